"""Fitting a chip to a meter's capture."""

import numpy as np
import pytest

from eegtwin.firmware_model.power.parts.files import load_part
from eegtwin.tools import Traffic, calibrate, link, load_scenario, run
from tests.support import eegtwin_json


def write_capture(path, *, sleep_ua, charge_uc, interval_ms):
    """Three seconds of two-level events, with a meter's noise and a hundredth of the rows gone."""
    rng, times_ms = np.random.default_rng(5), np.arange(300_000) / 100
    within_ms = (times_ms + 7) % interval_ms
    shape = np.select([within_ms < 0.999, within_ms < 1.499], [0.2, 1.6])  # 1 µC for each mA
    current_ua = sleep_ua + 1000 * charge_uc * shape
    current_ua += rng.normal(0, 0.3 + 0.02 * current_ua)
    rows = np.column_stack([times_ms, current_ua])[rng.random(times_ms.size) > 0.01]
    np.savetxt(path, rows, "%.3f", ",", header="Timestamp(ms),Current(uA)", comments="")


@pytest.mark.slow
@pytest.mark.parametrize("charge_uc", [6.0, 1.1])
def test_a_calibrated_part_gives_back_the_captures_figures(tmp_path, charge_uc):
    write_capture(tmp_path / "ppk.csv", sleep_ua=4.5, charge_uc=charge_uc, interval_ms=75)
    result = eegtwin_json("calibrate", "ppk.csv", "--out", ".", cwd=tmp_path)
    mean_ua = 4.5 + charge_uc / 0.075
    assert result["mean_current_ua"] == pytest.approx(mean_ua, rel=0.02)
    assert result["sleep_current_ua"] == pytest.approx(4.5, rel=0.02)
    assert result["interval_ms"] == pytest.approx(75, rel=0.02)
    assert result["charge_per_event_uc"] == pytest.approx(charge_uc, rel=0.02)
    fitted = load_scenario(None, {"radio.chip": tmp_path / "part.toml", "radio.interval_ms": 75})
    assert link(fitted, Traffic(bytes_per_event=0)).mean_current_ua == pytest.approx(
        mean_ua, rel=0.02
    )


@pytest.mark.parametrize("traffic", [Traffic(bytes_per_event=300), Traffic(advertise_bytes=20)])
def test_calibrating_on_the_models_own_waveform_changes_nothing(tmp_path, traffic):
    scenario = load_scenario(None, {"radio.interval_ms": 100})
    link(scenario, traffic, out=tmp_path)
    result = calibrate(tmp_path / "current.csv", scenario, traffic)
    assert [said for said in result.warnings if "The interval varies" not in said] == []
    for name, figure in result.figures.items():
        assert figure.value == pytest.approx(load_part("nrf52840")[name], rel=0.02)


@pytest.mark.slow
def test_calibrating_on_a_whole_streaming_headset_gets_two_warnings(tmp_path):
    scenario = load_scenario(None, {"duration_s": 6})
    run(scenario, waveform_s=(1, 5), out=tmp_path)
    said = " ".join(calibrate(tmp_path / "current.csv", scenario).warnings)
    assert "The events differ" in said
    assert "counts the front end twice" in said
