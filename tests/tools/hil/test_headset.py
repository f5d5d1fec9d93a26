"""A headset's stream against the limits: made-up captures with known faults, and one emulator."""

import numpy as np
import pytest

from eegtwin import tools
from eegtwin.host.devices.interfaces import Packet, SignalLayout
from eegtwin.host.devices.protocols import cyton
from eegtwin.host.devices.recording import capture
from eegtwin.host.rows import Origin, Rows
from eegtwin.tools.commands.record.signal_meter import SignalMeter
from eegtwin.tools.hil.headset import judge_headset
from eegtwin.tools.hil.headset_measurement import measure_capture, probe_link
from eegtwin.tools.report.document import Document
from eegtwin.tools.report.page import write_report
from tests.support import emulator, write_trace

RATE_HZ = 250


def noise_uv(seconds, channels=8, rate_hz=RATE_HZ):
    return np.random.default_rng(1).normal(0, 4, (channels, seconds * rate_hz))


def tone_uv(rms_uv, hz, rows, rate_hz=RATE_HZ):
    return rms_uv * np.sqrt(2) * np.sin(2 * np.pi * hz * np.arange(rows) / rate_hz + 1)


def verdicts(outcome):
    return {check.name.removeprefix("require."): check.passed for check in outcome.checks}


def failures(outcome):
    return {c.name.removeprefix("require."): c.message for c in outcome.checks if not c.passed}


@pytest.fixture(scope="module")
def clean_link():
    return probe_link(tools.load_scenario())


@pytest.fixture
def judged(tmp_path, clean_link):
    """Judge the capture of a Cyton that sends this signal, whose packets take about 3 ms."""

    def judge(signal_uv, settings=None, *, ppm=0, lost=(), stall_s=(0, 0), reconnects_at=None):
        firmware, rows = cyton.PROTOCOL.new_firmware(), np.arange(signal_uv.shape[1])
        codes = np.rint(signal_uv / firmware.layout.step_uv + 2**23).clip(0, 2**24 - 1)
        times_s = 1 + rows / RATE_HZ / (1 + 1e-6 * ppm)
        times_s += np.random.default_rng(2).exponential(0.003, rows.size)
        times_s[(stall_s[0] < times_s) & (times_s < stall_s[1])] = stall_s[1]
        times_ns = (1e9 * np.maximum.accumulate(times_s)).astype(int).tolist()
        events = [capture.Connected({})]
        for row, is_lost in enumerate(np.isin(rows, lost)):
            packets = firmware.sample(codes[:, row].astype(np.int32))
            events += [capture.Connected({})] * (row == reconnects_at)
            events += [Packet("", one.data, times_ns[row]) for one in packets if not is_lost]
        with (tmp_path / "capture.jsonl").open("w") as file:
            writer = capture.CaptureWriter(file, capture.CaptureHeader("cyton"))
            writer.write([*events, capture.Ended(times_ns[-1])])
        scenario = tools.load_scenario(None, settings)
        measured = measure_capture(tmp_path / "capture.jsonl", scenario, clean_link)
        return judge_headset(measured, scenario)

    return judge


def metered(signal_uv, rate_hz, is_off=False):
    layout = SignalLayout(channels=("A",), rate_hz=rate_hz, bits=16, step_uv=0.1, zero_uv=(0.0,))
    codes, index = np.rint(10 * signal_uv + 2**15).astype(np.int32), np.arange(signal_uv.size)
    origins = np.full(codes.shape, np.where(is_off, Origin.OFF, Origin.SENT), np.uint8)
    meter, rows = SignalMeter(layout), Rows(index, index, codes, origins)
    for start in range(0, len(rows), 300):
        meter.take(rows[start : start + 300])
    meter.finish(len(rows))
    return meter.figures()["A"]


@pytest.mark.parametrize("rate_hz", [64, 80, 128, 500])
@pytest.mark.parametrize(("hz", "expected_uv"), [(50.1, (6, 0)), (59.9, (0, 6)), (37, (0, 0))])
def test_hum_is_found_wherever_it_folds_to(rate_hz, hz, expected_uv):
    signal_uv = noise_uv(20, 1, rate_hz) + tone_uv(6, hz, 20 * rate_hz, rate_hz)
    figures = metered(signal_uv + np.linspace(-900, 900, signal_uv.size), rate_hz)
    assert (figures.hum_50_uv, figures.hum_60_uv) == pytest.approx(expected_uv, abs=0.7)
    assert figures.noise_uv == pytest.approx(4 if any(expected_uv) else np.hypot(4, 6), rel=0.1)


@pytest.mark.parametrize(("rate_hz", "blind"), [(50, "hum_50_uv"), (120, "hum_60_uv")])
def test_hum_that_a_rate_hides_is_not_called_zero(rate_hz, blind):
    assert getattr(metered(noise_uv(3, 1, rate_hz), rate_hz), blind) is None


def test_values_that_a_decoder_filled_in_are_not_signal():
    is_off = np.arange(10 * RATE_HZ) % 1000 > 400
    figures = metered(np.where(is_off, 0, noise_uv(10, 1)), RATE_HZ, is_off)
    assert (figures.noise_uv, figures.flat_percent) == (pytest.approx(4, rel=0.08), 0)


def test_a_sound_headset_passes_the_defaults(judged):
    outcome = judged(noise_uv(6), ppm=40)
    names = "max_rate_error_percent", "max_lost_percent", "max_flat_percent", "max_railed_percent"
    assert (verdicts(outcome), outcome.warnings) == (dict.fromkeys(names, True), [])


def test_loss_is_counted_and_leaves_noise_and_hum_as_they_were(judged):
    signal_uv = noise_uv(12)
    signal_uv[2] += tone_uv(10, 60, 3000)
    lost = np.r_[501:1000:2, 1500:2250]
    limits = {"max_lost_percent": 34, "max_gap_percent": 33, "max_noise_uv": 5, "max_hum_uv": 9}
    outcome = judged(signal_uv, {"require": limits}, lost=lost, reconnects_at=2250)
    figures, channel = outcome.figures, outcome.figures.signal["ch3"]
    assert failures(outcome).keys() == {"max_gap_percent", "max_hum_uv"}
    assert "hum on ch3 at 60 Hz" in failures(outcome)["max_hum_uv"]
    assert (channel.noise_uv, channel.hum_60_uv) == pytest.approx((4, 10), rel=0.05)
    assert (figures.gaps, figures.connections, channel.flat_percent) == (251, 2, 0)
    link = figures.link
    assert (link.connected_fraction, link.lost_percent) == pytest.approx((0.75, 100 / 9), rel=0.01)


def test_dead_and_railed_channels_fail_by_name_unless_they_are_left_out(judged, tmp_path):
    signal_uv = noise_uv(6)
    signal_uv[1], signal_uv[3, 750:], signal_uv[4] = 120, 0, -2e5
    signal_uv[5] += tone_uv(1.5e5, 7, 1500)  # clips for 30 % of the time
    outcome = judged(signal_uv, {"require.max_noise_uv": 1e6})
    messages = failures(outcome)
    assert messages["max_flat_percent"].startswith("time with a flat signal on ch2 is 100 %")
    assert messages["max_flat_percent"].endswith("these also fail: ch4")
    assert messages["max_railed_percent"].startswith("time at full scale on ch5 is 100 %")
    assert messages["max_railed_percent"].endswith("these also fail: ch6")
    assert "noise on ch2 cannot be judged" in messages["max_noise_uv"]
    write_report(tmp_path, Document(title="", lead="", tables=outcome.tables), outcome.plots)
    assert not failures(judged(signal_uv, {"sampler.channels": "ch1,ch3"}))


def test_a_scenario_that_names_another_rate_or_other_channels_fails(judged):
    outcome = judged(noise_uv(2), {"sampler.channels": "ch1,O2", "sampler.rate_hz": 128})
    assert failures(outcome).keys() == {"sampler.channels", "sampler.rate_hz"}


@pytest.mark.parametrize("ppm", [-40_000, 40_000])
def test_a_rate_that_is_plainly_off_fails_with_no_limit_set(judged, ppm):
    outcome = judged(noise_uv(6), ppm=ppm)
    assert failures(outcome).keys() == {"max_rate_error_percent"}
    assert outcome.figures.measured_rate_hz == pytest.approx(250 + ppm / 4000, abs=0.05)


@pytest.mark.parametrize(("ppm", "verdict"), [(0, True), (-450, None), (350, None), (800, False)])
def test_drift_is_judged_only_as_far_as_it_is_resolved(judged, ppm, verdict):
    outcome = judged(noise_uv(20), {"require.max_drift_ppm": 400}, ppm=ppm, stall_s=(17.5, 19.2))
    figures = outcome.figures
    assert figures.drift_ppm == pytest.approx(ppm, abs=20)
    assert 100 < figures.drift_doubt_ppm < 400
    assert (verdicts(outcome).get("max_drift_ppm"), figures.lost_percent) == (verdict, 0)
    assert any("max_drift_ppm was not checked" in w for w in outcome.warnings) == (verdict is None)


def test_a_run_too_short_for_a_rate_says_so(judged):
    outcome = judged(noise_uv(3), {"require.max_drift_ppm": 1})
    assert (failures(outcome), outcome.figures.drift_ppm) == ({}, None)
    assert "rate and clock drift were not checked" in outcome.warnings[0]


@pytest.mark.parametrize(("limits", "failed"), [({}, {"stream"}), ({"max_gap_percent": 45}, set())])
def test_a_headset_that_dies_fails_unless_gaps_are_expected(judged, limits, failed):
    outcome = judged(noise_uv(12), {"require": limits}, lost=np.r_[2000:3000])
    assert failures(outcome).keys() == failed
    assert outcome.figures.silent_end_s == pytest.approx(4, abs=0.1)


@pytest.mark.slow
def test_an_emulated_headset_shows_its_channels_loss(tmp_path):
    site = write_trace(tmp_path / "site.csv", (600, 1, 0.2))
    limits = {"require.max_lost_percent": 5}
    scenario = tools.load_scenario(None, {"channel.trace": site, "duration_s": 3, **limits})
    with emulator("cyton", "--set", f"channel.trace={site}") as place:
        result = tools.hil_test(place["device"], scenario, out=tmp_path)
    assert failures(result).keys() == {"max_lost_percent"}
    assert result.headset.link.lost_percent == pytest.approx(20, abs=7)
    assert result.headset.scenario_link.lost_percent == pytest.approx(20, abs=1)
    assert (tmp_path / "recording-1/recording.bdf").exists()
    assert tools.load_scenario(tmp_path / "result.json").sampler.rate_hz == RATE_HZ


def test_simulations_name_the_limits_that_they_cannot_judge():
    limits = {"max_hum_uv": 0, "max_current_error_percent": 0, "max_lost_percent": 1}
    scenario = tools.load_scenario(None, {"duration_s": 2, "require": limits})
    run, sync = tools.run(scenario), tools.sync_nodes(scenario)
    for result in (run, sync):
        assert [check.name for check in result.checks] == ["require.max_lost_percent"]
    for result in (run, sync, tools.compare([scenario, scenario])):
        assert any("max_hum_uv, require.max_current_error" in text for text in result.warnings)
