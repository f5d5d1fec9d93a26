"""Fit a chip to the measured charge of an event, and refuse a fit that the chip cannot explain.

The fit moves charge that every event pays. If the capture was taken with other settings than the
scenario's, it would still match that capture, and be far off for any other traffic. So it is judged
by what it does to an idle link.
"""

from collections.abc import Iterator
from contextlib import suppress

from eegtwin.firmware_model.power.parts.chip import fit_event_charge
from eegtwin.firmware_model.power.parts.part import Part
from eegtwin.tools.commands.calibrate.interval import ImplausibleError
from eegtwin.tools.commands.link.command import solve
from eegtwin.tools.commands.link.traffic import Traffic
from eegtwin.tools.report.document import figure
from eegtwin.tools.scenario.load import load_scenario
from eegtwin.tools.scenario.schema import Scenario
from eegtwin.traces.base.errors import InputError

_IDLE = Traffic(bytes_per_event=0)
_IDLE_LINK = {
    "radio.interval_ms": 50,
    "radio.peripheral_latency": 0,
    "radio.supervision_timeout_ms": 4000,
    "radio.central": "any",
}
_PLAUSIBLE_IDLE_RATIOS = 1 / 3, 2.5
_SUSPECT_RATIO = 1.5  # warn if the measured and modelled charge differ by more than this factor
_SCAN_RESPONSES = " The model sends no scan responses, so record with no scanner near."
_LIKELY_SETTINGS = {
    "radio.regulator": ("dcdc", "ldo"),
    "radio.tx_power_dbm": (0, 4, 8),
    "radio.supply_v": (1.8, 3.0),
    "radio.phy": ("1M", "coded-s8"),
}


def model_charge_uc(scenario: Scenario, traffic: Traffic, chip: Part) -> float:
    """Return the charge of one event in the model."""
    return solve(scenario, traffic, chip).result.charge_per_event_uc


def fit_chip(
    scenario: Scenario, traffic: Traffic, chip: Part, charge_uc: float, source: str
) -> tuple[Part, list[str]]:
    """Return the chip whose event costs `charge_uc`, and warnings. Or raise ImplausibleError."""
    fitted, idle_ratio = _fit(scenario, traffic, chip, charge_uc, source)
    model_uc = model_charge_uc(scenario, traffic, chip)
    if not _is_plausible(idle_ratio):
        others = ", or ".join(_settings_that_fit(scenario, traffic, chip, charge_uc))
        raise ImplausibleError(
            f"an event takes {figure(charge_uc, 'µC')}, and the model gives "
            f"{figure(model_uc, 'µC')} for {traffic} on the {chip.name}. A fit would make an idle "
            f"link cost {figure(idle_ratio, digits=2)} times as much. Check that radio.chip, its "
            "settings, and --bytes-per-event or --advertise-bytes say what the board was doing."
            + (_SCAN_RESPONSES if traffic.advertise_bytes is not None and idle_ratio > 1 else "")
            + (f" If the board used one of these settings, add it: {others}." if others else "")
        )
    warnings = []
    if fitted["rx_1m_ma"] != chip["rx_1m_ma"]:
        warnings.append(
            f"The events take less charge than the model needs for the {chip.name}'s packets "
            "alone, so the radio currents were scaled by "
            f"{fitted['rx_1m_ma'] / chip['rx_1m_ma']:.2f}. Check the chip and the PHY."
        )
    if not 1 / _SUSPECT_RATIO < charge_uc / model_uc < _SUSPECT_RATIO:
        warnings.append(
            f"The events take {charge_uc / model_uc:.2g} times what the model gives for {traffic} "
            f"on the {chip.name}. Check that the scenario, and --bytes-per-event or "
            "--advertise-bytes, say what the board was doing."
        )
    return fitted, warnings


def _fit(
    scenario: Scenario, traffic: Traffic, chip: Part, charge_uc: float, source: str
) -> tuple[Part, float]:
    """Return the fitted chip, and the factor by which it changes the cost of an idle link."""
    if charge_uc <= 0:
        return chip, 0.0
    fitted = fit_event_charge(
        chip, lambda part: model_charge_uc(scenario, traffic, part), charge_uc, source
    )
    idle = load_scenario(scenario, _IDLE_LINK)
    return fitted, model_charge_uc(idle, _IDLE, fitted) / model_charge_uc(idle, _IDLE, chip)


def _is_plausible(idle_ratio: float) -> bool:
    return _PLAUSIBLE_IDLE_RATIOS[0] <= idle_ratio <= _PLAUSIBLE_IDLE_RATIOS[1]


def _settings_that_fit(
    scenario: Scenario, traffic: Traffic, chip: Part, charge_uc: float
) -> Iterator[str]:
    """Yield each single change of a setting that would bring the model near to the capture."""
    for key, values in _LIKELY_SETTINGS.items():
        for value in values:
            with suppress(InputError):  # the chip does not have it
                changed = load_scenario(scenario, {key: value})
                model_uc = model_charge_uc(changed, traffic, chip)
                is_near = 1 / _SUSPECT_RATIO < charge_uc / model_uc < _SUSPECT_RATIO
                if is_near and _is_plausible(_fit(changed, traffic, chip, charge_uc, "")[1]):
                    yield f"--set {key}={value} ({figure(model_uc, 'µC')})"
