"""`eegtwin calibrate` as a Python call: from a power meter's capture to a chip's part file."""

from dataclasses import replace
from pathlib import Path

from eegtwin.firmware_model.power.parts.chip import fit_event_charge
from eegtwin.firmware_model.power.parts.files import load_part, part_toml
from eegtwin.firmware_model.power.parts.part import Figure, Part
from eegtwin.radio.ble.advertising import RANDOM_DELAY_NS
from eegtwin.radio.ble.parameters import (
    ADVERTISING_INTERVALS_MS,
    CONNECTION_INTERVALS_MS,
    nearest_allowed,
)
from eegtwin.tools.commands.calibrate.report import calibration_document, calibration_plots
from eegtwin.tools.commands.calibrate.result import CalibrationResult
from eegtwin.tools.commands.link.command import solve
from eegtwin.tools.commands.link.traffic import Traffic
from eegtwin.tools.report.document import printable
from eegtwin.tools.report.out_folder import claim
from eegtwin.tools.report.page import write_result
from eegtwin.tools.results import Progress, quietly
from eegtwin.tools.scenario.files import input_files
from eegtwin.tools.scenario.load import load_scenario
from eegtwin.tools.scenario.schema import Scenario
from eegtwin.traces.base.units import MS_NS
from eegtwin.traces.current.capture import open_capture
from eegtwin.traces.current.events.fit import measure_events

_SUSPECT_RATIO = 1.5  # warn if the measured and modelled charge differ by more than this factor
_SUSPECT_SLEEP_RATIO = 20  # warn if the measured sleep current is this many times the chip's


def calibrate(
    capture: str | Path,
    scenario: Scenario,
    traffic: Traffic | None = None,
    *,
    rate_hz: float | None = None,
    out: str | Path | None = None,
    progress: Progress = quietly,
) -> CalibrationResult:
    """Fit the scenario's chip to a capture of its supply current, taken under `traffic`.

    The default is an idle link. With `out`, that folder gets the fitted chip as `part.toml`.
    """
    folder = claim(out, "calibrate", [capture, *input_files(scenario)], ["part.toml"])
    traffic = traffic or Traffic(bytes_per_event=0)
    chip = load_part(scenario.radio.chip, "chip", "radio.chip")
    solve(scenario, traffic, chip)  # a bad scenario is refused before a long file is read
    source = open_capture(Path(capture), rate_hz)
    events = measure_events(source, progress)
    scenario = _with_measured_interval(scenario, traffic, events.interval_ms)
    warnings = [*source.notes, *events.notes]
    if traffic.radio(scenario)[0].interval_ms != scenario.radio.interval_ms:
        central = scenario.radio.central
        warnings.append(f"{central} would not grant this interval, so it is ignored.")
        scenario = load_scenario(scenario, {"radio.central": "any"})

    def charge_uc(part: Part) -> float:
        return solve(scenario, traffic, part).result.charge_per_event_uc

    supply_v = scenario.radio.supply_v
    origin = printable(f"{source.name} ({source.meter}), {traffic} at {supply_v:g} V")
    sleep = Figure(value=round(max(events.sleep_current_ua, 0), 4), grade="measured", source=origin)
    fitted = fit_event_charge(chip, charge_uc, events.charge_per_event_uc, f"Fitted to {origin}")
    description = printable(f"{chip.name}, calibrated on {source.name}")
    fitted = replace(fitted.with_figures(sleep_ua=sleep), description=description)

    if fitted["rx_1m_ma"] != chip["rx_1m_ma"]:
        warnings.append(
            f"The events cost less than the {chip.name}'s packets alone, so its radio currents "
            f"were scaled by {fitted['rx_1m_ma'] / chip['rx_1m_ma']:.2f}. Check the chip and PHY."
        )
    before_uc = charge_uc(chip)
    if not 1 / _SUSPECT_RATIO < events.charge_per_event_uc / before_uc < _SUSPECT_RATIO:
        warnings.append(
            f"The events are {events.charge_per_event_uc / before_uc:.2g} times what the model "
            f"gives for {traffic} on the {chip.name}. Check that the scenario, and "
            "--bytes-per-event or --advertise-bytes, say what the board was doing."
        )
    if events.charge_spread_uc > events.charge_per_event_uc / 2:
        warnings.append(
            "The events differ by over half their mean, and the fit takes them all to be alike. "
            "Capture a link with the same traffic in every event."
        )
    if events.sleep_current_ua > _SUSPECT_SLEEP_RATIO * chip["sleep_ua"]:
        warnings.append(
            f"The sleep current is far above the {chip.name}'s {chip['sleep_ua']:g} µA. If the "
            "capture holds the front end too, a run with this part counts that twice."
        )
    result = CalibrationResult(
        capture=source.name,
        meter=source.meter,
        traffic=str(traffic),
        chip=chip.name,
        duration_s=events.duration_s,
        sample_rate_hz=events.sample_rate_hz,
        missing_fraction=events.missing_fraction,
        events=events.events,
        mean_current_ua=events.mean_current_ua,
        sleep_current_ua=events.sleep_current_ua,
        interval_ms=events.interval_ms,
        charge_per_event_uc=events.charge_per_event_uc,
        charge_spread_uc=events.charge_spread_uc,
        uncalibrated_charge_uc=before_uc,
        uncalibrated_sleep_ua=chip["sleep_ua"],
        figures={name: one for name, one in fitted.figures.items() if one != chip.figures[name]},
        warnings=warnings,
        scenario=scenario,
    )
    if folder:
        plots = calibration_plots(events, solve(scenario, traffic, fitted).current_pulses())
        files = {"part.toml": lambda path: path.write_text(part_toml(fitted), "utf-8")}
        write_result(folder, result, calibration_document(result), plots, files)
    return result


def _with_measured_interval(scenario: Scenario, traffic: Traffic, measured_ms: float) -> Scenario:
    """Return the scenario with the allowed interval nearest to the one in the capture.

    The interval affects an event's charge, because the receive window widens with it.
    """
    if traffic.advertise_bytes is not None:
        mean_delay_ms = RANDOM_DELAY_NS / MS_NS / 2
        interval_ms = nearest_allowed(measured_ms - mean_delay_ms, *ADVERTISING_INTERVALS_MS)
    else:
        skips = 0 if traffic.bytes_per_event else scenario.radio.peripheral_latency
        interval_ms = nearest_allowed(measured_ms / (1 + skips), *CONNECTION_INTERVALS_MS)
    return load_scenario(scenario, {"radio.interval_ms": interval_ms})
