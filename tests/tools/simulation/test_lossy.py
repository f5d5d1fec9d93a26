"""The lossy codecs in whole runs, and their decoders on real and sparse signals."""

import numpy as np
import pytest

from eegtwin.firmware_model.codecs.sensing_codecs import features_nj, seeded_matrix
from eegtwin.firmware_model.knob.model import load_knob
from eegtwin.firmware_model.power.parts.files import load_part
from eegtwin.host.sensing.decoders import Reconstructor, wavelet_basis
from eegtwin.tools import load_scenario, run
from eegtwin.tools.commands.pareto.segments import SensedSegments, cut_segments
from eegtwin.traces import InputError
from tests.support import design_of, simulate, write_trace

KINDS = ["transform", "cs", "adaptive-cs"]


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("decoder", ["l1", "learned"])
def test_samples_add_up_and_the_step_changes_nothing(tmp_path, kind, decoder):
    chosen = {"codec.kind": kind, "codec.decoder": decoder, "codec.target_prd_percent": 30}
    chosen |= {"duration_s": 20.3, "buffer.size_kib": 1, "decimation.rates.T7": 0}
    path = write_trace(tmp_path / "t.csv", (5, 1, 0.3), (9, 0, 1), (99, 1, 0))
    design = design_of(chosen | {"channel.trace": path})
    (result, rows), (stepped, stepped_rows) = simulate(design), simulate(design, step_ns=7 * 10**8)
    samples = result.samples
    assert result == stepped
    assert np.array_equal(rows.codes, stepped_rows.codes)
    assert samples.acquired == samples.delivered + samples.skipped + samples.lost
    assert samples.delivered == 13 * samples.skipped
    assert samples.lost > 0
    assert rows.index[-1] == 2598  # the last segment is short


def test_l1_recovers_a_sparse_signal_and_learned_a_fully_measured_one():
    coefficients = np.zeros(128)
    coefficients[[20, 45, 100]] = 3000, -2000, 1500
    sparse = np.rint(8000 + coefficients @ wavelet_basis(128)).astype(np.int32)[None]
    matrix, priors = (
        seeded_matrix(load_scenario().codec, load_scenario().seed, 128),
        load_knob(None).priors,
    )
    assert SensedSegments(sparse, matrix).prd_percent(Reconstructor("l1", {}), 40, 16) < 2
    real = cut_segments(design_of().sampler, 128)[:50]
    assert (
        SensedSegments(real, matrix).prd_percent(Reconstructor("learned", priors), 128, 16).mean()
        < 1
    )


@pytest.mark.parametrize("bound_uj", [64, 150, 400])
def test_no_segment_passes_its_energy_bound_and_decisions_are_paid_for(tmp_path, bound_uj):
    chosen = {"codec.kind": "adaptive-cs", "codec.energy_bound_uj": bound_uj, "duration_s": 30}
    table = design_of(chosen).new_framer().make(0, 3840, 3840).table
    spent_uj = (0.4 * 8 * table["length"] + 1e6 * table["classifier_j"]) / 14
    assert 0.85 * bound_uj < spent_uj.max() <= bound_uj
    (tmp_path / "free.toml").write_text(
        "kind = 'classifier'\nfigures = {node_nj = 0, support_vector_nj = 0}"
    )
    paid, free = (
        run(load_scenario(None, chosen | more)).energy_j.parts["cpu"]
        for more in ({}, {"codec.classifier": tmp_path / "free.toml"})
    )
    leaked_j = 30 * load_part("knob-130nm")["leakage_nw"] * 1e-9
    assert paid - free - leaked_j == pytest.approx(table["classifier_j"].sum(), rel=0.02)


def test_the_circuit_can_work_out_the_features_in_place_of_the_cpu(tmp_path):
    chosen = {"codec.kind": "adaptive-cs", "duration_s": 30}
    in_circuit = chosen | {"codec.features": "circuit"}
    cpu, circuit = (run(load_scenario(None, one)) for one in (chosen, in_circuit))
    design, part = design_of(chosen), load_part("knob-130nm")
    saved_nj = features_nj(design.parts, design.radio, 128) - 128 * part["features_per_sample_nj"]
    expected_j = 30e-9 * (14 * saved_nj - part["features_leakage_nw"])
    saved_j = cpu.energy_j.parts["cpu"] - circuit.energy_j.parts["cpu"]
    assert saved_j == pytest.approx(expected_j, rel=0.05)

    (tmp_path / "old.toml").write_text(
        "kind = 'classifier'\nfigures = {node_nj = 1, support_vector_nj = 1}"
    )
    with pytest.raises(InputError, match="has no figure features_per_sample_nj"):
        design_of(in_circuit | {"codec.classifier": tmp_path / "old.toml"})


@pytest.mark.parametrize(
    ("chosen", "message"),
    [
        ({"codec.kind": "cs", "codec.measurements": 129}, "at most 128"),
        ({"codec.kind": "cs", "codec.segment": 256}, "128 or 512"),
        ({"codec.kind": "cs", "decimation.rates.O1": 0.5}, "0 or 1"),
        ({"codec.kind": "adaptive-cs", "codec.segment": 512}, "segments of 128"),
        ({"codec.kind": "adaptive-cs", "codec.energy_bound_uj": 5}, "too low"),
        (
            {
                "codec.kind": "adaptive-cs",
                "codec.energy_bound_uj": 50,
                "codec.target_prd_percent": 5,
            },
            "out of reach",
        ),
    ],
)
def test_impossible_codec_settings_are_refused(chosen, message):
    with pytest.raises(InputError, match=message):
        design_of(chosen)


@pytest.fixture(scope="module")
def unseen(data):
    """The people whom the shipped knob and prior never saw."""
    paths = [
        path
        for path in sorted(data.glob("epoc/*.gz"))
        if path.name not in load_knob(None).recordings
    ]
    assert len(paths) == 5
    return paths


def mean_figures(paths, **codec):
    results = [
        run(load_scenario(None, {"recording.path": p, "codec": codec, "duration_s": 100}))
        for p in paths
    ]
    return np.mean([(result.bits_per_sample, result.prd_percent) for result in results], axis=0)


@pytest.mark.slow
def test_on_unseen_people_learned_has_about_half_the_prd_of_l1(unseen):
    l1, learned = (mean_figures(unseen, kind="cs", decoder=name)[1] for name in ("l1", "learned"))
    assert learned < 0.52 * l1


@pytest.mark.slow
@pytest.mark.long
def test_on_unseen_people_the_knob_saves_a_tenth_of_the_bits(unseen):
    bits, prd = mean_figures(unseen, kind="adaptive-cs", target_prd_percent=20)
    codes = [design_of({"recording.path": path}).sampler.codes[:, :12_800] for path in unseen]
    segments = np.vstack([some.reshape(-1, 128) for some in codes])
    sensed = SensedSegments(segments[np.ptp(segments, axis=1) > 0], load_knob(None).matrix)
    learned = Reconstructor("learned", load_knob(None).priors)
    fixed = min(
        count * width + 14 + 9 + 34 / 14
        for width in (3, 4, 5, 6)
        for count in range(30, 129)
        if count * width < 1.3 * 128 * bits
        and sensed.prd_percent(learned, count, width).mean() <= prd
    )
    assert prd == pytest.approx(20, rel=0.15)
    assert 128 * bits <= 0.9 * fixed


def test_transform_meets_ten_percent_in_two_bits(unseen):
    bits, prd = mean_figures(unseen, kind="transform")
    assert bits <= 2
    assert 9 < prd <= 10


def test_learned_allows_for_a_coarse_adc():
    chosen = {"codec.kind": "cs", "sampler.bits": 8, "duration_s": 30}
    l1, learned = (
        run(load_scenario(None, chosen | {"codec.decoder": d})) for d in ("l1", "learned")
    )
    assert learned.prd_percent < l1.prd_percent
