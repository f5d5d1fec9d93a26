"""Fit a board to a measured capture: its chip, and a load for the rest of the current."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

from eegtwin.firmware_model.power.parts.part import Figure, Part
from eegtwin.tools.commands.calibrate.event_charge import fit_chip
from eegtwin.tools.commands.calibrate.interval import ImplausibleError, suits_a_connection
from eegtwin.tools.commands.calibrate.loads import share_current
from eegtwin.tools.commands.calibrate.windows import window_text
from eegtwin.tools.commands.link.command import LinkSolution, solve
from eegtwin.tools.commands.link.traffic import Traffic
from eegtwin.tools.report.document import figure
from eegtwin.tools.scenario.load import load_scenario
from eegtwin.tools.scenario.schema import Scenario
from eegtwin.traces.current.events.fit import EventFit

_TOLERANCE = 0.03


@dataclass(frozen=True, slots=True, kw_only=True)
class FittedBoard:
    """A fitted chip, and a scenario with the added loads. Its `radio.chip` is still the old one."""

    chip: Part
    scenario: Scenario
    added_loads_ua: dict[str, float]
    link: LinkSolution  # under the capture's traffic and interval
    warnings: list[str]


def fit_board(
    fit: EventFit, scenario: Scenario, traffic: Traffic, chip: Part, *, origin: str, given_ms: float
) -> FittedBoard:
    """Fit `chip` and a load to the capture, or raise ImplausibleError.

    `scenario` has the capture's interval, and `given_ms` is the one that the user's had. `origin`
    describes the capture, as the source of the new figures.
    """
    charge_uc, floor_ua, other_ua = (
        fit.charge_per_event_uc,
        fit.sleep_current_ua,
        fit.other_current_ua,
    )
    if charge_uc is None or floor_ua is None or other_ua is None:
        raise ImplausibleError("a fit needs the charge of an event and the sleep current.")
    fitted, warnings = fit_chip(scenario, traffic, chip, charge_uc, f"Fitted to {origin}")
    shares = share_current(
        scenario, chip, floor_ua=floor_ua, other_ua=other_ua, mean_ua=fit.mean_current_ua
    )
    if shares.sleep_ua is not None:
        sleep = Figure(value=round(shares.sleep_ua, 4), grade="measured", source=origin)
        fitted = fitted.with_figures(sleep_ua=sleep)
    loads = {
        f"loads.{name}.current_ma": round(ua / 1e3, 9) for name, ua in shares.added_loads_ua.items()
    }
    scenario = load_scenario(scenario, loads)
    link = solve(scenario, traffic, fitted)
    warnings += [*shares.warnings, *_mismatch(fit, link.result.rail_current_ua)]
    board = FittedBoard(
        chip=fitted,
        scenario=scenario,
        added_loads_ua=shares.added_loads_ua,
        link=link,
        warnings=warnings,
    )
    return board if traffic.advertise_bytes is None else _after_advertising(board, given_ms)


def _after_advertising(board: FittedBoard, given_ms: float) -> FittedBoard:
    """Keep an advertiser's interval in the scenario only if a connection may have it too."""
    scenario, interval_ms = board.scenario, board.scenario.radio.interval_ms
    if interval_ms == given_ms:
        return board
    if suits_a_connection(scenario):
        warning = (
            f"The fitted scenario has the advertising interval, {interval_ms:g} ms, in "
            "radio.interval_ms. `eegtwin run` would use that as the connection interval, so set "
            "radio.interval_ms before a run."
        )
    else:
        scenario = load_scenario(scenario, {"radio.interval_ms": given_ms})
        warning = (
            "The advertising interval is not a valid connection interval, so the fitted scenario "
            f"keeps {given_ms:g} ms. To see the capture's current, give `eegtwin link` --set "
            f"radio.interval_ms={interval_ms:.10g}."
        )
    return replace(board, scenario=scenario, warnings=[*board.warnings, warning])


def _mismatch(fit: EventFit, fitted_ua: float) -> Iterator[str]:
    """Warn if the fitted scenario does not give the capture's mean, with the cause if known."""
    if abs(fitted_ua - fit.mean_current_ua) <= _TOLERANCE * fit.mean_current_ua:
        return
    interval_s, cause = (fit.interval_ms or 0) / 1e3, ""
    if any(state.is_off for state in fit.states):
        cause = " The capture includes time with the supply off, which the scenario does not."
    elif fit.event_share < 1 - _TOLERANCE / 2:
        cause = " The model has an event in every interval, and the board skipped some."
    elif interval_s > _TOLERANCE * fit.duration_s:
        whole_s = fit.duration_s // interval_s * interval_s
        window = window_text((round(fit.start_s, 3), round(fit.start_s + whole_s, 3)))
        cause = (
            f" The capture lasts {fit.duration_s / interval_s:.1f} intervals, so its mean depends "
            f"on where it was cut; --window-s {window} holds a whole number of intervals."
        )
    yield (
        f"The fitted scenario draws {figure(fitted_ua, 'µA')}, and the capture "
        f"{figure(fit.mean_current_ua, 'µA')}.{cause}"
    )
