"""The radio model against published measurements, and the fit of each chip to them."""

import pytest

from eegtwin.firmware_model.power.parts.chip import fit_event_charge
from eegtwin.firmware_model.power.parts.files import load_part
from eegtwin.tools import validate
from eegtwin.tools.commands.validate.command import published_points


def test_the_model_is_within_its_limits_with_a_point_held_out_for_each_chip():
    points = {point.name: point for point in validate().points}
    for name, kbps in {"T1": 192, "T2": 702.8, "T3": 1327.5}.items():
        assert points[name].model == pytest.approx(kbps, rel=0.03)
    charges = {"C1": 2.575, "O1": 8.43, "O3": 13.28, "O4": 20.24}
    for name, value in (charges | {"A1": 28.7, "A2": 27, "A3": 17.9, "A4": 15.8}).items():
        assert points[name].model == pytest.approx(value, rel=0.15)
    held_out = {point.chip for point in points.values() if point.role == "test"}
    assert held_out == {"nrf52832", "nrf52840", "nrf54l15"}


@pytest.mark.parametrize("name", ["C1", "O1", "A1"])
def test_each_chips_overhead_is_what_its_one_fit_point_gives(name):
    point = next(point for point in published_points() if point.name == name)
    chip = load_part(point.radio["chip"])
    fitted = fit_event_charge(chip, point.model, point.published, "")
    assert point.role == "fit"
    assert chip["overhead_ma"] == pytest.approx(fitted["overhead_ma"], abs=1e-3)


def test_the_fit_has_no_cliff_where_the_overhead_runs_out():
    point = next(point for point in published_points() if point.name == "C1")
    chip = load_part("nrf54l15")
    bare_uc = point.model(chip.scaled({"overhead_ma": 0}))
    above, below = (fit_event_charge(chip, point.model, bare_uc * k, "") for k in (1.01, 0.99))
    assert below["tx_0_dbm_ma"] == pytest.approx(0.99 * above["tx_0_dbm_ma"], rel=1e-3)


def test_whole_devices_and_centrals_are_shown_near_what_was_measured():
    result = validate()
    points = {point.name: point for point in result.points}
    for name, measured, tolerance in (
        ("Neckband", 22.2, 0.15),
        ("Brainboard", 11, 0.15),
        ("iPhone", 446, 0.25),
        ("Mac", 500, 0.25),
    ):
        assert points[name].model == pytest.approx(measured, rel=tolerance)
        assert name not in [check.name for check in result.checks]
