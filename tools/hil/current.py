"""Compare a meter's capture, or a live PPK2, with the battery current that the twin predicts."""

import contextlib
import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from eegtwin.tools.commands.calibrate.live_meter import (
    LiveMeter,
    meter_port,
    open_live_meter,
    wiring_warnings,
)
from eegtwin.tools.commands.calibrate.report import live_meter_table
from eegtwin.tools.hil.report import current_plot, current_table
from eegtwin.tools.hil.result import CurrentFigures, Findings
from eegtwin.tools.report.document import figure, span
from eegtwin.tools.results import Progress, part_of, quietly
from eegtwin.tools.scenario.schema import Scenario
from eegtwin.tools.simulation.design import Design, prepare
from eegtwin.tools.simulation.power_figures import PowerFigures, power_figures
from eegtwin.tools.simulation.requirements import check_limit
from eegtwin.tools.simulation.simulation import Simulation
from eegtwin.traces.base.errors import InputError
from eegtwin.traces.base.kernels import Floats
from eegtwin.traces.current.capture import Capture, open_capture
from eegtwin.traces.current.events.grid import open_grid

_ERROR_PERCENT = 20
_SHORT_S = 5  # a frame may take a second, and a mean needs several
_NOTABLE_MISSING = 0.01
_BINS = 120
_BOOT_S = 2.0  # for a device to start, and for its USB port to appear
_MIN_MARKED_S = 0.1


class CurrentMeter:
    """The source of a test's current: a file, a live PPK2 or nothing. `current_meter` makes one."""

    def __init__(self, findings: Findings[CurrentFigures] | None = None) -> None:
        self._findings = findings

    def mark(self) -> None:
        """Note that the device is at work now. A live mean is from the first mark to the last."""

    def findings(self, doubt: str | None = None) -> Findings[CurrentFigures] | None:
        """End a live capture, and return the comparison. There is none without a source.

        `doubt` says why the device did not draw what it would in use, if that is so. A live
        current is then judged only by the limits that the scenario states.
        """
        return self._findings


class _LiveCurrentMeter(CurrentMeter):
    def __init__(self, meter: LiveMeter, scenario: Scenario, power: PowerFigures) -> None:
        super().__init__()
        self._meter, self._scenario, self._power = meter, scenario, power
        self._start_s: float | None = None
        self._stop_s = 0.0

    def mark(self) -> None:
        self._stop_s = self._meter.elapsed_s()
        if self._start_s is None:
            self._start_s = self._stop_s

    def findings(self, doubt: str | None = None) -> Findings[CurrentFigures]:
        start_s, stop_s = self._start_s or 0.0, self._stop_s
        if stop_s - start_s < _MIN_MARKED_S:
            start_s, stop_s = 0.0, math.inf
            doubt = doubt or (
                "The device streamed too briefly to find that time in the current capture, so "
                "the mean is of the whole capture."
            )
        battery_v = self._power.discharge.recording_v
        live, warnings = self._meter.finish(battery_v, "the battery's mean voltage")
        capture = replace(
            open_capture(self._meter.path).window(start_s, stop_s),
            name=live.file or f"ppk2:{live.port}",
            meter="PPK2",
        )
        found = _compare(_measure(capture), self._scenario, self._power, is_judged=not doubt)
        window_s = round(start_s, 3), round(start_s + found.figures.duration_s, 3)
        warnings += wiring_warnings(live, found.figures.measured_current_ua)
        unjudged = []
        if doubt and self._scenario.require.max_current_error_percent is None:
            unjudged = [f"{doubt} The current is not compared with the prediction."]
        elif doubt:
            warnings.append(f"{doubt} Do not rely on the check of the current.")
        return replace(
            found,
            figures=found.figures.model_copy(update={"live": live, "window_s": window_s}),
            warnings=[*warnings, *found.warnings],
            unjudged=unjudged,
            tables=[*found.tables, live_meter_table(live)],
        )


@contextlib.contextmanager
def current_meter(
    source: str | Path | None,
    scenario: Scenario,
    *,
    rate_hz: float | None = None,
    supply_v: float | None = None,
    out: Path | None = None,
    progress: Progress = quietly,
) -> Iterator[CurrentMeter]:
    """Read a capture's file, or run the meter `ppk2:PORT` until the block ends.

    Enter it before the device is opened: a bad file then costs no test, and a device that is
    powered through the meter has started. A live capture is saved in `out`.
    """
    port = meter_port(source, supply_v)
    if source is None:
        yield CurrentMeter()
    elif port is None:
        yield CurrentMeter(
            check_current(Path(source), scenario, rate_hz=rate_hz, progress=progress)
        )
    else:
        if rate_hz is not None:
            raise InputError("a live PPK2 has a fixed sample rate; leave --current-rate-hz out")
        power = _predict(prepare(scenario), progress)
        with open_live_meter(port, supply_v=supply_v, out=out) as meter:
            meter.wait(_BOOT_S)
            yield _LiveCurrentMeter(meter, scenario, power)


def check_current(
    path: Path, scenario: Scenario, *, rate_hz: float | None = None, progress: Progress = quietly
) -> Findings[CurrentFigures]:
    """Compare the mean current in a capture with the mean current of the simulated scenario.

    The meter must be in series with the battery. `rate_hz` is its rate, for a file with no times.
    """
    design = prepare(scenario)
    try:
        capture = open_capture(path, rate_hz)
    except InputError as refusal:  # in `hil`, --rate-hz is the EEG recording's rate
        raise InputError(str(refusal).replace("--rate-hz", "--current-rate-hz")) from None
    measured = _measure(capture, part_of(progress, 0, 0.5))
    return _compare(measured, scenario, _predict(design, part_of(progress, 0.5, 1)))


@dataclass(frozen=True, slots=True, kw_only=True)
class _Measurement:
    """A capture's mean current, and its mean in each bin of time for the plot."""

    capture: Capture
    duration_s: float
    missing_fraction: float
    mean_ua: float
    edges_s: Floats
    bins_ua: Floats


def _measure(capture: Capture, progress: Progress = quietly) -> _Measurement:
    # A mean needs no events, so it works with a slow meter and with irregular radio traffic.
    with open_grid(capture, progress) as grid:
        edges = np.linspace(0, grid.size, min(_BINS, grid.size) + 1).astype(np.int64)
        charges_uc, seen_s = grid.integrate(np.column_stack([edges[:-1], edges[1:]]))
    if not seen_s.any():
        raise InputError(
            f"{capture.name} has too few consecutive readings to compute a mean; record for longer"
        )
    measured_ua = float(charges_uc.sum() / seen_s.sum())
    if measured_ua <= 0:
        raise InputError(
            f"{capture.name} has a mean current of {measured_ua:.3g} µA, which no running device "
            "draws; put the meter in series with the battery, or swap its leads"
        )
    return _Measurement(
        capture=capture,
        duration_s=grid.duration_s,
        missing_fraction=max(0.0, round(1 - float(seen_s.sum()) / (grid.size * grid.step_s), 6)),
        mean_ua=measured_ua,
        edges_s=edges.astype(np.float64) * grid.step_s,
        bins_ua=np.divide(charges_uc, seen_s, out=np.full(seen_s.size, np.nan), where=seen_s > 0),
    )


def _predict(design: Design, progress: Progress) -> PowerFigures:
    simulation = Simulation(design)
    simulation.run(progress)
    return power_figures(simulation.headset)


def _compare(
    measured: _Measurement, scenario: Scenario, power: PowerFigures, *, is_judged: bool = True
) -> Findings[CurrentFigures]:
    """Set a measured current against the predicted. Unless `is_judged`, no default limit holds."""
    capture, measured_ua = measured.capture, measured.mean_ua
    predicted_ua = 1e6 * power.discharge.recording_a  # a capture is taken while the board records
    mean_ua = 1e3 * power.mean_current_ma
    measured_mean_ua = mean_ua + scenario.usage.active_fraction * (measured_ua - predicted_ua)
    figures = CurrentFigures(
        capture=capture.name,
        meter=capture.meter,
        duration_s=measured.duration_s,
        missing_fraction=measured.missing_fraction,
        battery_v=power.discharge.recording_v,
        measured_current_ua=measured_ua,
        predicted_current_ua=predicted_ua,
        error_percent=100 * (measured_ua / predicted_ua - 1),
        battery_life_h=power.battery_life_h * mean_ua / measured_mean_ua,
        predicted_battery_life_h=power.battery_life_h,
    )
    limits = scenario.require
    what = f"the difference of the measured {figure(measured_ua, 'µA')} from the predicted "
    what += figure(predicted_ua, "µA")
    error, life = abs(figures.error_percent), figures.battery_life_h
    default = _ERROR_PERCENT if is_judged else None
    return Findings(
        figures=figures,
        checks=[
            *check_limit(limits, "max_current_error_percent", what, error, "%", default=default),
            *check_limit(
                limits, "min_battery_life_h", "battery life at the measured current", life, "h"
            ),
        ],
        warnings=[*capture.notes, *_warnings(figures)],
        tables=[current_table(figures)],
        plots=[current_plot(measured.edges_s, measured.bins_ua, figures)],
    )


def _warnings(figures: CurrentFigures) -> list[str]:
    warnings = []
    if round(figures.duration_s, 2) < _SHORT_S:  # as it is shown
        warnings.append(
            f"{figures.capture} lasts only {span(figures.duration_s)}, so its mean depends on "
            f"which bursts of current it caught. Capture {_SHORT_S} s or more."
        )
    if figures.missing_fraction >= _NOTABLE_MISSING:
        warnings.append(
            f"{100 * figures.missing_fraction:.2g} % of {figures.capture} is missing. The mean "
            "current is computed from the rest."
        )
    return warnings
