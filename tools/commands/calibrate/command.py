"""`eegtwin calibrate` as a Python call: from a power meter's capture to a part and a scenario."""

import contextlib
import logging
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

from eegtwin.firmware_model.power.parts.files import load_part, part_toml
from eegtwin.tools.commands.calibrate.board import FittedBoard, fit_board
from eegtwin.tools.commands.calibrate.event_charge import model_charge_uc
from eegtwin.tools.commands.calibrate.interval import ImplausibleError, with_measured_interval
from eegtwin.tools.commands.calibrate.live_meter import meter_port, open_live_meter, wiring_warnings
from eegtwin.tools.commands.calibrate.report import calibration_document, calibration_plots
from eegtwin.tools.commands.calibrate.result import CalibrationResult, LiveMeterFigures
from eegtwin.tools.commands.calibrate.windows import (
    capture_states,
    check_steady,
    state_warnings,
    window_text,
)
from eegtwin.tools.commands.link.traffic import Traffic
from eegtwin.tools.report.document import printable
from eegtwin.tools.report.out_folder import claim
from eegtwin.tools.report.page import write_result
from eegtwin.tools.results import Progress, part_of, quietly
from eegtwin.tools.scenario.files import input_files
from eegtwin.tools.scenario.load import load_scenario
from eegtwin.tools.scenario.schema import Scenario
from eegtwin.tools.scenario.write import write_portable
from eegtwin.traces.base.errors import InputError
from eegtwin.traces.base.units import HOUR_S
from eegtwin.traces.current.capture import check_window, open_capture
from eegtwin.traces.current.events.fit import measure_events

_PART_FILE, _SCENARIO_FILE = "part.toml", "scenario.toml"
_MIN_LIVE_S, _MAX_LIVE_S = 0.01, 24 * HOUR_S
_LIVE_SHARE = 0.9  # of the progress bar

_log = logging.getLogger(__name__)


def calibrate(
    capture: str | Path,
    scenario: Scenario,
    traffic: Traffic | None = None,
    *,
    rate_hz: float | None = None,
    window_s: tuple[float, float] | None = None,
    duration_s: float | None = None,
    supply_v: float | None = None,
    out: str | Path | None = None,
    progress: Progress = quietly,
) -> CalibrationResult:
    """Fit the model of the radio chip to a power meter's capture of your board.

    If no plausible fit is found, no exception is raised. The result's `is_fitted` is then false,
    and a warning says why.

    Args:
        capture: A capture of the main rail's current, from a Nordic PPK2, a Joulescope or an Otii.
            Or "ppk2:PORT", to measure now with a PPK2.
        scenario: The design that the board ran during the capture.
        traffic: What the link carried during the capture. Default: an idle connection.
        rate_hz: The sample rate of the capture, if its file has no times.
        window_s: The start and the stop of the part to use, in seconds from the first reading.
        duration_s: With "ppk2:PORT": how long to measure.
        supply_v: With "ppk2:PORT": power the device from the PPK2, at this voltage. Default: the
            PPK2 only measures.
        out: A folder for `result.json` and `report.html`. If there is a fit, it also gets the
            fitted chip as `part.toml`, and a `scenario.toml` that uses it.
        progress: Called now and then with the fraction of the work that is done, from 0 to 1.

    Returns:
        The measured currents and charges, and the chip's figures that the fit changed.
    """
    inputs = [capture, *input_files(scenario)]
    folder = claim(out, "calibrate", inputs, [_PART_FILE, _SCENARIO_FILE])
    traffic = traffic or Traffic(bytes_per_event=0)
    chip = load_part(scenario.radio.chip, "chip", "radio.chip")
    model_charge_uc(scenario, traffic, chip)  # a bad scenario is refused before a long file is read
    port = meter_port(capture, supply_v)
    _check_duration(duration_s, window_s, is_live=port is not None)
    live: LiveMeterFigures | None = None
    warnings: list[str] = []
    with contextlib.ExitStack() as stack:
        if port is not None and duration_s:
            meter = stack.enter_context(
                open_live_meter(
                    port,
                    supply_v=supply_v,
                    out=folder.path if folder else None,
                    duration_s=duration_s,
                )
            )
            meter.wait(duration_s, part_of(progress, 0, _LIVE_SHARE))
            live, warnings = meter.finish(scenario.radio.supply_v, "which is radio.supply_v")
            capture, progress = meter.path, part_of(progress, _LIVE_SHARE, 1)
        source = open_capture(Path(capture), rate_hz)
        if live:
            source = replace(source, name=live.file or f"ppk2:{port}", meter="PPK2")
        fit = measure_events(source.window(*window_s) if window_s else source, progress)
    if live:
        warnings += wiring_warnings(live, fit.mean_current_ua)
    if window_s:
        window_s = round(fit.start_s, 6), round(fit.start_s + fit.duration_s, 6)
    states = capture_states(fit.states)
    warnings += [*source.notes, *fit.notes, *state_warnings(states)]
    name = f"{source.name} at {window_text(window_s)} s" if window_s else source.name
    origin = printable(f"{name} ({source.meter}), {traffic} at {scenario.radio.supply_v:g} V")

    given_ms, board = scenario.radio.interval_ms, None
    try:
        scenario = with_measured_interval(scenario, traffic, fit)
        if traffic.radio(scenario)[0].interval_ms != scenario.radio.interval_ms:
            central = scenario.radio.central
            warnings.append(
                f"{central} would not grant the measured interval, so radio.central is ignored."
            )
            scenario = load_scenario(scenario, {"radio.central": "any"})
        check_steady(states)
        board = fit_board(fit, scenario, traffic, chip, origin=origin, given_ms=given_ms)
        warnings += board.warnings
    except ImplausibleError as cause:
        warnings.append(f"No part is fitted: {cause}")

    figures = board.chip.figures if board else {}
    result = CalibrationResult(
        capture=source.name,
        meter=source.meter,
        live=live,
        traffic=str(traffic),
        chip=chip.name,
        window_s=window_s,
        duration_s=fit.duration_s,
        sample_rate_hz=fit.sample_rate_hz,
        missing_fraction=fit.missing_fraction,
        events=fit.events,
        mean_current_ua=fit.mean_current_ua,
        sleep_current_ua=fit.sleep_current_ua,
        other_current_ua=fit.other_current_ua,
        interval_ms=fit.interval_ms,
        charge_per_event_uc=fit.charge_per_event_uc,
        charge_spread_uc=fit.charge_spread_uc,
        states=states,
        uncalibrated_charge_uc=model_charge_uc(scenario, traffic, chip),
        uncalibrated_sleep_ua=chip["sleep_ua"],
        is_fitted=board is not None,
        figures={name: one for name, one in figures.items() if one != chip.figures[name]},
        added_loads_ua=board.added_loads_ua if board else {},
        fitted_current_ua=board.link.result.rail_current_ua if board else None,
        warnings=warnings,
        scenario=scenario,
    )
    if folder:
        description = printable(f"{chip.name}, calibrated on {source.name}")
        files = _fitted_files(board, description, folder.path) if board else {}
        plots = calibration_plots(fit, board.link.current_pulses() if board else None)
        is_stale = not board and (folder.path / _PART_FILE).exists()
        write_result(folder, result, calibration_document(result), plots, files)
        if is_stale:
            _log.info(
                "The earlier fit in %s was removed, because it is not from this capture.",
                folder.path,
            )
    return result


def _check_duration(
    duration_s: float | None, window_s: tuple[float, float] | None, *, is_live: bool
) -> None:
    """Refuse a duration or a window that would waste a live capture."""
    if not is_live:
        if duration_s is not None:
            raise InputError("--duration-s is for ppk2:PORT; for a part of a file, use --window-s")
        return
    if duration_s is None:
        raise InputError("a live meter needs a duration; add, for example, --duration-s 20")
    if not _MIN_LIVE_S <= duration_s <= _MAX_LIVE_S:
        raise InputError(
            f"--duration-s {duration_s:g} is out of range; use {_MIN_LIVE_S} s up to a day"
        )
    if window_s:
        check_window(*window_s)
        if window_s[0] >= duration_s:
            raise InputError(
                f"--window-s starts at {window_s[0]:g} s, and --duration-s is {duration_s:g}; "
                "start it earlier, or capture for longer"
            )


def _fitted_files(
    board: FittedBoard, description: str, folder: Path
) -> dict[str, Callable[[Path], object]]:
    """Return the functions that write the part and the scenario, which will be in `folder`."""
    part = part_toml(replace(board.chip, description=description))
    scenario = load_scenario(board.scenario, {"radio.chip": folder.absolute() / _PART_FILE})
    return {
        _PART_FILE: lambda path: path.write_text(part, "utf-8"),
        _SCENARIO_FILE: lambda path: write_portable(path, scenario, folder),
    }
