"""Real meters' files, against values from a separate calculation."""

import pytest

from eegtwin.tools import Traffic, calibrate, link, load_scenario

pytestmark = pytest.mark.slow

CONNECT, ADVERTISE = "nrf52832-connect-then-advertise.ppk2", "nrf52832-advertise.ppk2"
IDLE, BEACON = Traffic(bytes_per_event=0), Traffic(advertise_bytes=30)
ONE_EVENT = {"mean_current_ua": 1729.5, "charge_per_event_uc": 10.37, "events": 1}
ADVERTISED = {"sleep_current_ua": 2.08, "charge_per_event_uc": 24.2, "other_current_ua": 78.8}


@pytest.mark.parametrize(
    ("name", "traffic", "right", "cause"),
    [
        (CONNECT, IDLE, {"mean_current_ua": 147.40}, "several states"),
        (ADVERTISE, IDLE, {"mean_current_ua": 87.57, **ADVERTISED}, "--advertise-bytes"),
        (ADVERTISE, BEACON, ADVERTISED, "idle link"),
        ("esp32-power-on.ppk2", IDLE, {"mean_current_ua": 93_370}, "Wi-Fi"),
        ("stm32wba-one-event.jls", IDLE, ONE_EVENT, "three events"),
        ("stm32wba-one-event.csv", IDLE, ONE_EVENT, "three events"),
    ],
)
def test_a_whole_capture_gives_its_figures_and_no_part(data, name, traffic, right, cause):
    result = calibrate(data / "current" / name, load_scenario(), traffic)
    assert {key: getattr(result, key) for key in right} == pytest.approx(right, rel=0.02)
    assert result.mean_current_ua == pytest.approx(right.get("mean_current_ua", 87.57), rel=1e-3)
    assert not result.is_fitted
    assert cause in result.warnings[-1]


@pytest.mark.parametrize(
    ("window_s", "traffic", "right"),
    [
        (
            (11, 40),
            IDLE,
            {"mean_current_ua": 244.42, "charge_per_event_uc": 3.63, "interval_ms": 15},
        ),
        ((42, 80), BEACON, {"mean_current_ua": 84.62, "interval_ms": 4006}),
    ],
)
def test_the_fitted_scenario_gives_a_steady_windows_mean(data, tmp_path, window_s, traffic, right):
    scenario = load_scenario(None, {"radio.chip": "nrf52832"})
    result = calibrate(
        data / "current" / CONNECT, scenario, traffic, window_s=window_s, out=tmp_path
    )
    assert {key: getattr(result, key) for key in right} == pytest.approx(right, rel=0.02)
    fitted = link(load_scenario(tmp_path / "scenario.toml"), traffic)
    assert fitted.rail_current_ua == pytest.approx(right["mean_current_ua"], rel=0.03)
