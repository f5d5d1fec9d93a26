import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from eegtwin.tools import load_scenario, run
from eegtwin.tools.commands.run import current_trace
from eegtwin.tools.commands.serve import preview as previews
from eegtwin.tools.commands.serve.preview import preview
from eegtwin.tools.results import quietly
from eegtwin.tools.simulation.sources import RecordingCache

BLINKING = {"loads.led": {"current_ma": 5, "on_ms": 20, "period_ms": 100, "rail": "battery"}}


def previewed(settings, source=None):
    scenario = load_scenario(source, {"duration_s": 6, "sampler.channels": 4, **settings})
    return preview(scenario, RecordingCache(), quietly)


@given(st.lists(st.tuples(st.integers(-9, 70), st.integers(0, 30), st.integers(0, 9)), max_size=9))
def test_means_and_peaks_equal_those_of_each_nanosecond(pulses):
    each_ns = np.zeros(60)
    for start_ns, duration_ns, current_ua in pulses:
        each_ns[max(start_ns, 0) : max(start_ns + duration_ns, 0)] += current_ua
    rows, edges_ns = np.array(pulses, float).reshape(-1, 3), np.linspace(0, 60, 7)
    steps = each_ns.reshape(6, 10)
    assert current_trace._means_ua(rows, edges_ns) == pytest.approx(steps.mean(axis=1))
    assert current_trace._peaks_ua(rows, edges_ns) == pytest.approx(steps.max(axis=1))


@pytest.mark.parametrize("settings", [{}, BLINKING, {"radio.kind": "none"}, {"radio.kind": "epoc"}])
def test_the_whole_run_has_the_mean_current_of_the_result(settings):
    shown = previewed({**settings, "duration_s": 60})
    trace = shown.trace(shown.whole_run, quietly)
    # The last frame is sent after the end.
    assert trace.mean_ma.mean() == pytest.approx(shown.result.mean_current_ma, rel=0.01)
    assert (trace.peak_ma >= trace.mean_ma - 1e-9).all()


@pytest.mark.slow
def test_a_trace_equals_the_meters_file(tmp_path):
    shown = previewed(BLINKING)
    run(shown.scenario, waveform_s=(1, 2.2), out=tmp_path)
    meter_ua = np.loadtxt(tmp_path / "current.csv", delimiter=",", skiprows=1, usecols=1)
    trace = shown.trace((1_000_000_000, 2_200_000_000), quietly)
    assert trace.mean_ma == pytest.approx(meter_ua.reshape(1200, -1).mean(axis=1) / 1e3, abs=1e-5)
    assert trace.peak_ma.max() == pytest.approx(meter_ua.max() / 1e3, rel=1e-4)
    assert "Battery current" in (tmp_path / "report.html").read_text()


def test_a_load_that_blinks_faster_than_the_steps_keeps_its_peak():
    def whole(period_ms):
        led = {"current_ma": 50, "on_ms": period_ms / 10, "period_ms": period_ms, "rail": "battery"}
        shown = previewed({"loads.led": led, "radio.kind": "none", "buffer.memory": "ram"})
        return shown.trace(shown.whole_run, quietly)

    fast, slow = whole(0.1), whole(1000)
    assert fast.mean_ma.mean() == pytest.approx(slow.mean_ma.mean(), rel=1e-3)
    assert np.median(fast.peak_ma - fast.mean_ma) == pytest.approx(45, rel=0.02)


def test_a_span_whose_bursts_were_not_kept_is_simulated_again(monkeypatch):
    settings = {**BLINKING, "duration_s": 400, "radio.interval_ms": 7.5, "channel.kind": "office"}
    monkeypatch.setattr(previews, "_KEPT_BURSTS", 10**7)
    kept = previewed(settings)
    monkeypatch.setattr(previews, "_KEPT_BURSTS", 1000)
    replayed = previewed(settings)
    assert replayed.kept.stop_ns < 150e9 < kept.kept.stop_ns
    for span in (kept.whole_run, (150_000_000_000, 150_020_000_000)):
        for ours, theirs in zip(
            replayed.trace(span, quietly), kept.trace(span, quietly), strict=True
        ):
            assert ours == pytest.approx(theirs, rel=1e-6)


@pytest.mark.parametrize(("period_ms", "meets_motor"), [(1000, True), (3000, False)])
def test_the_busiest_event_is_shown_without_a_motor_if_it_can_be(period_ms, meets_motor):
    motor = {"loads.motor": {"current_ma": 60, "on_ms": period_ms / 2, "period_ms": period_ms}}
    start_ns, stop_ns = previewed({"codec.kind": "raw"} | motor).busiest_event
    assert (start_ns / 1e6 % period_ms < period_ms / 2) == meets_motor
    assert stop_ns - start_ns > 3.6e6  # it carries a frame


def test_the_busiest_event_is_the_one_that_carries_a_frame():
    shown = previewed({"codec.kind": "raw", "radio.interval_ms": 100})
    start_ns, stop_ns = shown.busiest_event
    # 128 rows of 4 channels at 14 bits are 896 bytes, which take 3.6 ms at 2 Mbit/s.
    assert 3.6e6 < stop_ns - start_ns < 10e6
    assert start_ns % 1e9 < 101e6
    assert previewed({"radio.kind": "none"}).busiest_event is None
