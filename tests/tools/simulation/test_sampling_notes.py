"""Recordings that clip or are resampled: what is done, what is said, and that the flags work."""

import json
import re
from pathlib import Path

import numpy as np
import pytest

from eegtwin import tools
from eegtwin.tools.commands.run.report import describe_prd, run_document
from eegtwin.tools.commands.sync.bipolar_run import prepare_pair
from eegtwin.tools.scenario.load import load_scenario, parse_assignments
from eegtwin.tools.simulation.design import prepare
from eegtwin.tools.simulation.sampling_notes import ALL_KEYS, DEVICE_KEYS
from eegtwin.tools.simulation.unused_settings import unused_settings

TIME_S = np.arange(20 * 128) / 128
ALPHA_UV = 20 * np.sin(2 * np.pi * 10 * TIME_S)
DRIFT_UV = 40_000 + 2000 * TIME_S + ALPHA_UV
HUGE_UV = 300 * ALPHA_UV
ADS1299 = {"sampler.front_end": "ads1299", "sampler.bits": 24, "sampler.gain": 24}


@pytest.fixture
def scenario(tmp_path):
    def write(signal_uv, settings=None, rate_hz=128):
        path, rows = tmp_path / "board.csv", np.column_stack([signal_uv, -signal_uv])
        np.savetxt(
            path, rows, "%.3f", ",", header=f"# Sample rate: {rate_hz} Hz\nO1,O2", comments=""
        )
        return load_scenario(None, {"recording.path": path, **(settings or {})})

    return write


def only(texts, words):
    (text,) = [text for text in texts if words in text]
    return text


def offers(warning):
    """Return the settings of each way out that a warning gives."""
    return [
        parse_assignments(re.findall(r"--set (\S+)", way)) for way in warning.split(" or else ")
    ]


def test_drift_that_would_clip_is_filtered_and_its_flags_keep_it(scenario):
    result = tools.run(drifting := scenario(DRIFT_UV))
    assert (result.clipped_samples, result.scenario.sampler.high_pass_hz) == (0, 0.16)
    warning = only(result.warnings, "Drift would have clipped")
    unfiltered = tools.run(load_scenario(drifting, {"sampler.high_pass_hz": 0}))
    assert f"clipped {100 * unfiltered.clipped_fraction:.3g} %" in warning
    for base in (drifting, result.scenario):
        kept = prepare(load_scenario(base, *offers(warning))).sampler
        assert kept.microvolts(kept.codes, [0, 1])[0] == pytest.approx(DRIFT_UV, abs=0.26)


@pytest.mark.parametrize(
    ("signal_uv", "settings"),
    [
        (DRIFT_UV, {"sampler.high_pass_hz": 0}),
        (DRIFT_UV, {"sampler.step_uv": 0.5}),
        (DRIFT_UV, {"sampler.high_pass_hz": 0, "radio.kind": "epoc"}),
        (DRIFT_UV, {"sampler.high_pass_hz": 0, "sampler.bits": 2}),
        (20 * DRIFT_UV, ADS1299),
        (400 * DRIFT_UV, ADS1299),  # too much for its lowest gain
        (HUGE_UV, {}),  # which no filter helps
        (HUGE_UV, {"sampler.high_pass_hz": 0.5}),
    ],
)
def test_much_clipping_is_told_and_each_way_out_ends_it(scenario, signal_uv, settings):
    result = tools.run(clipping := scenario(signal_uv, settings))
    assert result.scenario == clipping
    share = f"{100 * result.clipped_samples / (2 * signal_uv.size):#.3g} %".replace(". ", " ")
    warning = only(result.warnings, "were clipped")
    assert share in warning
    headlines = dict(run_document(result).headlines)
    assert (headlines["Samples clipped"], "Distortion (PRD)" in headlines) == (share, False)
    assert describe_prd(result).endswith(f"but {share} clipped")
    for flags in offers(warning):
        assert flags
        assert not prepare(load_scenario(clipping, flags)).sampler.clipped.any()


def test_the_highest_gain_that_fits_is_offered(scenario):
    # The ramp reaches ±400 mV. 4.5 V over a gain of 12 is 375 mV, and over 8 it is 562 mV.
    warning = only(prepare(scenario(20 * DRIFT_UV, ADS1299)).notes, "were clipped")
    assert offers(warning) == [{"sampler.gain": 8}, {"sampler.high_pass_hz": 0.16}]


def test_a_packet_format_is_told_the_scale_that_fits(scenario, tmp_path):
    def notes(uv_per_count):
        (path := tmp_path / "packet.toml").write_text(
            f"sample_rate_hz = 128\nchannels = 2\nuv_per_count = {uv_per_count}\n"
            'header = [{bytes = "A0"}]\nrow = [{samples = "i16le"}]'
        )
        return prepare(scenario(DRIFT_UV, {"packet.format": path})).notes

    warning = only(notes(0.1), "were clipped")
    assert offers(warning) == [{"sampler.high_pass_hz": 0.16}]
    growth = float(re.search(r"were (\S+) times", warning)[1])
    assert growth == pytest.approx(20_000 / 3276.8, 0.06)
    assert not any("were clipped" in note for note in notes(0.1 * growth))


def test_a_layout_with_no_file_is_told_to_be_unused():
    unused = unused_settings(load_scenario(None, {"recording.unit": "mV"}))
    assert list(unused) == ["recording.unit is not used, because there is no recording file."]


def test_a_little_clipping_changes_nothing(scenario):
    result = tools.run(scenario(np.where(TIME_S > 19.9, 9000, ALPHA_UV)))
    assert (result.clipped_samples, result.scenario.sampler.high_pass_hz) == (24, None)
    assert "Distortion (PRD)" in dict(run_document(result).headlines)
    (flags,) = offers(only(result.warnings, "24 samples were clipped"))
    assert not tools.run(load_scenario(result.scenario, flags)).clipped_samples


def test_no_flag_is_offered_that_the_command_overrides(scenario):
    drifting = scenario(DRIFT_UV, {"sampler.step_uv": 0.5}, rate_hz=250)
    notes = " ".join(prepare(drifting, fixed=DEVICE_KEYS).notes)
    assert offers(notes) == [{"sampler.high_pass_hz": 0.16}]
    assert offers(" ".join(prepare(drifting, fixed=ALL_KEYS).notes)) == [{}]


def test_a_saved_result_repeats_as_it_was_run(scenario, tmp_path):
    first, path = tools.run(scenario(DRIFT_UV)), tmp_path / "result.json"
    first.save(tmp_path)
    assert tools.run(load_scenario(path)).bits_per_sample == first.bits_per_sample
    saved = json.loads(path.read_text())
    del saved["scenario"]["sampler"]["high_pass_hz"]  # as a version without the filter saved it
    path.write_text(json.dumps(saved))
    assert tools.run(load_scenario(path)).clipped_fraction > 0.7


def test_a_looped_recording_has_no_transient_where_it_starts_again(scenario):
    result = tools.run(scenario(DRIFT_UV, {"duration_s": 70}))
    assert (result.clipped_samples, result.error_uv < 1) == (0, True)


def test_what_the_filter_changes_in_the_band_is_error(scenario):
    settings = {"sampler.high_pass_hz": 5, "sampler.bits": 24}
    result, sampler = tools.run(one := scenario(ALPHA_UV, settings)), prepare(one).sampler
    difference_uv = (sampler.microvolts(sampler.codes, [0, 1])[0] - ALPHA_UV)[128:]
    assert result.error_uv == pytest.approx(difference_uv.std(), 0.01)
    assert result.band_error_percent == pytest.approx(100 * 5 / np.hypot(5, 10), 0.02)


def test_two_nodes_sample_the_filtered_signal(scenario):
    pair = prepare_pair(scenario(DRIFT_UV, {"sync.pair": "O1,O2"}))
    codes = pair.electrodes[0].sample(TIME_S[256:-256] * 1e9, 14)
    assert codes == pytest.approx(pair.design.sampler.codes[0, 256:-256], abs=2)
    assert pair.design.scenario.sampler.high_pass_hz == 0.16


def test_resampling_is_told_with_the_power_that_it_removes(scenario):
    # At 256 Hz these are tones of 20 Hz and 100 Hz, and the second has 4 / 5 of the power.
    fast = scenario(ALPHA_UV + 40 * np.sin(2 * np.pi * 50 * TIME_S) + 50 * TIME_S, rate_hz=256)
    warning = only(prepare(fast).notes, "from 256 Hz to sampler.rate_hz = 128")
    assert "removed about 80 %" in warning
    assert not any("resampled" in n for n in prepare(load_scenario(fast, *offers(warning))).notes)
    assert "removed" not in only(prepare(scenario(ALPHA_UV, rate_hz=100)).notes, "resampled")


@pytest.mark.parametrize("name", ["r13_dc_drift.csv", "r14_gamma_at_256hz.csv"])
def test_the_flags_of_all_warnings_together_keep_a_recording_whole(data, name):
    given = load_scenario(None, {"recording.path": data / "../cases/recordings" / name})
    design = prepare(load_scenario(given, *offers(" ".join(prepare(given).notes))))
    received_uv = design.sampler.microvolts(design.sampler.codes, slice(None))
    assert received_uv == pytest.approx(design.recording.signal_uv, abs=0.26)


def test_the_flags_keep_a_filter_that_was_applied_unasked(scenario):
    drifting = scenario(5 * DRIFT_UV + 400 * ALPHA_UV * (TIME_S < 5) - 8000 * TIME_S)
    (flags,) = offers(only(tools.run(drifting).warnings, "were clipped"))
    assert flags["sampler.high_pass_hz"] == 0.16
    assert tools.run(load_scenario(drifting, flags)).clipped_samples == 0


def test_link_says_what_was_done_to_the_signal(scenario):
    assert only(tools.link(scenario(DRIFT_UV)).warnings, "Drift would have clipped")


@pytest.mark.slow
def test_a_sweep_warns_of_every_recording_and_saves_no_unasked_filter(scenario, tmp_path):
    noise_uv, paths = np.random.default_rng(0).normal(0, 1, TIME_S.size), []
    for name, signal_uv in {"a": DRIFT_UV + 300 * noise_uv, "b": DRIFT_UV, "c": ALPHA_UV}.items():
        paths.append(Path(scenario(signal_uv).recording.path).rename(tmp_path / f"{name}.csv"))
    vary = {"codec.kind": ["raw", "lossless"]}
    result = tools.sweep_designs(load_scenario(), vary, tmp_path / "out", recordings=paths, jobs=1)
    filtered = re.findall(r"samples of (\w)\.csv, so the signal went", " ".join(result.warnings))
    assert (filtered, result.best.result.scenario.sampler.high_pass_hz) == (["a", "b"], 0.16)
    assert load_scenario(tmp_path / "out/scenario.toml").sampler.high_pass_hz is None
