"""The search over (M, b): against a run, known curves and the full search."""

import numpy as np
import pytest

from eegtwin.firmware_model.codecs.sensing_codecs import seeded_matrix
from eegtwin.firmware_model.knob.model import load_knob
from eegtwin.host.sensing.decoders import Reconstructor
from eegtwin.tools.commands.pareto.baselines import nyquist_points
from eegtwin.tools.commands.pareto.command import Curve
from eegtwin.tools.commands.pareto.segments import SensedSegments
from eegtwin.traces.base.pareto_front import pareto_order
from tests.support import design_of, eegtwin_json, simulate


@pytest.mark.parametrize("decoder", ["l1", "learned"])
def test_the_search_sees_what_a_run_delivers(decoder):
    design = design_of({"codec.kind": "cs", "codec.decoder": decoder, "duration_s": 20})
    segments = design.sampler.codes[:, : 20 * 128].reshape(-1, 128)
    sensed = SensedSegments(
        segments, seeded_matrix(design.scenario.codec, design.scenario.seed, 128)
    )
    searched = sensed.prd_percent(Reconstructor(decoder, load_knob(None).priors), 64, 6).mean()
    assert simulate(design)[0].prd_percent == pytest.approx(searched, rel=1e-3)


def test_areas_and_turning_points_of_straight_lines():
    assert pareto_order(np.array([1, 2, 2, 3, 4]), np.array([9.0, 7, 5, 6, 1])).tolist() == [
        0,
        2,
        4,
    ]
    shallow, steep = (
        Curve(np.array([0.0, 10]), np.array(ends, float)) for ends in ([60, 40], [100, 0])
    )
    assert steep.area(2, 6) == pytest.approx(240)
    assert shallow.turning_point_uj(steep) == pytest.approx(5)
    assert steep.turning_point_uj(shallow) == 0


def test_the_front_of_many_points_with_ties_has_the_first_of_each_unbeaten_point():
    costs, scatter = np.random.default_rng(0).integers(0, [[300], [40]], (2, 30_000))
    errors = 0.5 * (scatter - costs // 2)
    expected = []
    for cost in np.unique(costs):
        best = min(np.flatnonzero(costs == cost), key=errors.__getitem__)
        if not expected or errors[best] < errors[expected[-1]]:
            expected.append(best)
    assert pareto_order(costs, errors).tolist() == expected


def test_plain_pcm_has_the_error_of_an_even_quantiser():
    uniform = np.random.default_rng(0).integers(0, 2**14, (40, 512)).astype(np.int32)
    points = nyquist_points(uniform, 14, 0.4)
    assert [point.prd_percent for point in points[:4]] == pytest.approx(
        [50, 25, 12.5, 6.25], rel=0.02
    )
    assert points[-1].prd_percent == 0


@pytest.mark.slow
@pytest.mark.long
def test_the_sampled_search_is_within_two_points_of_the_full_one(data, tmp_path):
    flags = "pareto", "--eeg", data / "formats/plain.csv", "--segment", 128
    sampled, full = eegtwin_json(*flags, "--out", tmp_path), eegtwin_json(*flags, "--full")
    for key, gain in full["auc_gain_percent"].items():
        assert sampled["auc_gain_percent"][key] == pytest.approx(gain, abs=2)
    assert 20 < full["auc_gain_percent"]["vs_8_bit"] < full["auc_gain_percent"]["vs_16_bit"]
    assert any("random sample" in warning for warning in sampled["warnings"])
    assert any("lower limit" in warning for warning in sampled["warnings"])
    assert "at least" in (tmp_path / "report.html").read_text(encoding="utf-8")
    for point in sampled["front"]:
        assert point["energy_uj"] == pytest.approx(
            0.4 * (point["measurements"] * point["bits"] + 23 + 34 / 14)
        )
