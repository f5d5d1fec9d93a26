"""A meter's capture, and a live PPK2, against the twin's current."""

import numpy as np
import pytest
from ppk2lab.testing.profiles import StepProfile

from eegtwin import tools
from eegtwin.tools.hil.current import check_current, current_meter
from eegtwin.tools.report.document import Document
from eegtwin.tools.report.page import write_report
from eegtwin.traces import InputError
from tests.host.meters.bench import AheadOfTime, bench

SETTINGS = {"duration_s": 6, "battery.capacity_mah": 100}


def scenario(**limits):
    return tools.load_scenario(None, {**SETTINGS, "require": limits})


def verdicts(outcome):
    return {check.name.removeprefix("require."): check.passed for check in outcome.checks}


def write_capture(path, times_s, currents_ma):
    rows = np.column_stack([times_s, currents_ma])
    np.savetxt(path, rows, "%.9g", ",", header="Time (s),I (mA)", comments="")
    return path


@pytest.fixture(scope="module")
def twin(tmp_path_factory):
    """A run, its waveform's file, and that waveform in mA as a meter at 1 kHz averages it."""
    folder = tmp_path_factory.mktemp("run")
    result = tools.run(scenario(), waveform_s=(0, 6), out=folder)
    currents_ua = np.loadtxt(folder / "current.csv", delimiter=",", skiprows=1, usecols=1)
    return result, folder / "current.csv", currents_ua.reshape(-1, 100).mean(axis=1) / 1e3


@pytest.mark.slow
def test_the_twins_own_waveform_agrees_with_it(twin):
    result, path, _ = twin
    outcome = check_current(path, scenario(max_current_error_percent=1))
    assert verdicts(outcome) == {"max_current_error_percent": True}
    assert outcome.figures.battery_life_h == pytest.approx(result.battery_life_h, rel=0.01)
    assert outcome.warnings == []


@pytest.mark.parametrize(
    ("factor", "agrees", "lasts"),
    [(0.7, False, True), (0.9, True, True), (1.15, True, False), (1.3, False, False)],
)
def test_a_scaled_waveform_is_off_by_its_factor(twin, tmp_path, factor, agrees, lasts):
    result, _, currents_ma = twin
    path = write_capture(
        tmp_path / "i.csv", np.arange(currents_ma.size) / 1e3, factor * currents_ma
    )
    outcome = check_current(path, scenario(min_battery_life_h=result.battery_life_h))
    assert outcome.figures.error_percent == pytest.approx(100 * (factor - 1), abs=1)
    assert outcome.figures.battery_life_h == pytest.approx(result.battery_life_h / factor, rel=0.01)
    assert verdicts(outcome) == {"max_current_error_percent": agrees, "min_battery_life_h": lasts}


def test_a_square_wave_has_its_mean_and_a_hole_is_not_taken_for_sleep(tmp_path):
    rows = np.r_[0:1000, 2000:4000]
    path = write_capture(tmp_path / "i.csv", 50 + rows / 1e3, np.where(rows % 50 < 5, 11, 1))
    outcome = check_current(path, scenario())
    assert outcome.figures.measured_current_ua == pytest.approx(2000, rel=0.002)
    assert outcome.figures.missing_fraction == pytest.approx(0.25, abs=0.002)
    assert 40 < outcome.figures.battery_life_h <= 50  # 100 mAh, less what a cell keeps back
    assert "lasts only 4.00 s" in outcome.warnings[0]
    assert "25 % of i.csv is missing" in outcome.warnings[1]
    write_report(tmp_path, Document(title="", lead="", tables=outcome.tables), outcome.plots)


def test_a_slow_meter_with_no_time_axis_and_no_events_serves(tmp_path):
    (tmp_path / "i.csv").write_text("I (mA)\n" + "1.5\n" * 20)
    figures = check_current(tmp_path / "i.csv", scenario(), rate_hz=2).figures
    assert (figures.measured_current_ua, figures.duration_s) == pytest.approx((1500, 10))


@pytest.mark.parametrize("current_ma", [0, -1.2])
def test_a_meter_that_is_wrongly_wired_does_not_pass_for_a_long_life(tmp_path, current_ma):
    path = write_capture(tmp_path / "i.csv", np.arange(100) / 10, np.full(100, current_ma))
    with pytest.raises(InputError, match="swap its leads"):
        check_current(path, scenario(min_battery_life_h=1))


@pytest.mark.parametrize(("length_s", "is_short"), [(4.9, True), (4.999, False)])
def test_a_capture_is_called_short_only_if_it_shows_as_short(tmp_path, length_s, is_short):
    times_s = np.arange(5000) * length_s / 5000
    path = write_capture(tmp_path / "short.csv", times_s, np.ones(5000))
    warnings = check_current(path, scenario()).warnings
    assert any("Capture 5 s or more" in warning for warning in warnings) == is_short


def measure_live(tmp_path, monkeypatch, chosen, marks_s, doubt=None):
    """The simulated device draws 30 mA for its first 0.3 s, then 4 mA for 0.4 s, and then 1 mA."""
    monkeypatch.setattr("eegtwin.tools.hil.current._BOOT_S", 0.1)
    steps = [(30_000, 30_000.0, 0), (40_000, 4000.0, 0)]
    with bench(AheadOfTime(profile=StepProfile(steps, default=(1000.0, 0)))) as served:
        with current_meter(f"ppk2:{served.port}", chosen, supply_v=5, out=tmp_path) as meter:
            assert served.meter.dut_power
            monkeypatch.setattr(meter._meter, "elapsed_s", iter(marks_s).__next__)
            for _ in marks_s:
                meter.mark()
            served.wait_until(lambda: served.sent_bytes > 400_000)
            outcome = meter.findings(doubt)
        served.wait_until_off()
    return outcome


@pytest.mark.slow
def test_a_live_mean_is_of_the_time_between_the_first_mark_and_the_last(tmp_path, monkeypatch):
    outcome = measure_live(tmp_path, monkeypatch, scenario(), [0.35, 0.5, 0.65])
    assert outcome.figures.measured_current_ua == pytest.approx(4000, rel=0.001)
    assert outcome.figures.window_s == (0.35, 0.65)
    assert "max_current_error_percent" in verdicts(outcome)
    assert "supplied 5 V" in outcome.warnings[0]
    assert (tmp_path / outcome.figures.live.file).exists()


@pytest.mark.slow
@pytest.mark.parametrize(
    ("marks_s", "doubt", "limits"),
    [([], None, {}), ([0, 1], "Odd.", {}), ([0, 1], "Odd.", {"max_current_error_percent": 1})],
)
def test_a_doubtful_current_is_judged_only_on_request(
    tmp_path, monkeypatch, marks_s, doubt, limits
):
    outcome = measure_live(tmp_path, monkeypatch, scenario(**limits), marks_s, doubt)
    assert verdicts(outcome) == dict.fromkeys(limits, False)
    said = outcome.warnings if limits else outcome.unjudged
    assert any(text.startswith(doubt or "The device streamed too briefly") for text in said)
