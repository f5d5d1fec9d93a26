"""Compare a power meter's capture with the battery current that the twin predicts."""

from functools import partial
from pathlib import Path

import numpy as np

from eegtwin.tools.hil.report import current_table, draw_current
from eegtwin.tools.hil.result import CurrentFigures, Findings
from eegtwin.tools.report.document import figure, span
from eegtwin.tools.report.page import Plot
from eegtwin.tools.results import Progress, part_of, quietly
from eegtwin.tools.scenario.schema import Scenario
from eegtwin.tools.simulation.design import prepare
from eegtwin.tools.simulation.power_figures import power_figures
from eegtwin.tools.simulation.requirements import check_limit
from eegtwin.tools.simulation.simulation import Simulation
from eegtwin.traces.base.errors import InputError
from eegtwin.traces.current.capture import open_capture
from eegtwin.traces.current.events.grid import open_grid

_ERROR_PERCENT = 20
_SHORT_S = 5  # a frame may take a second, and a mean needs several
_NOTABLE_MISSING = 0.01
_BINS = 120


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
    # A mean needs no events, so it works with a slow meter and with irregular radio traffic.
    with open_grid(capture, part_of(progress, 0, 0.5)) as grid:
        edges = np.linspace(0, grid.size, min(_BINS, grid.size) + 1).astype(np.int64)
        charges_uc, seen_s = grid.integrate(np.column_stack([edges[:-1], edges[1:]]))
    if not seen_s.any():
        raise InputError(f"{path} has too few readings in a row for a mean; record for longer")
    measured_ua = float(charges_uc.sum() / seen_s.sum())
    if measured_ua <= 0:
        raise InputError(
            f"{path} has a mean current of {measured_ua:.3g} µA, which no running device draws; "
            "put the meter in series with the battery, or swap its leads"
        )

    simulation = Simulation(design)
    simulation.run(part_of(progress, 0.5, 1))
    power = power_figures(simulation.headset)
    predicted_ua = 1e6 * power.discharge.recording_a  # a capture is taken while the board records
    mean_ua = 1e3 * power.mean_current_ma
    measured_mean_ua = mean_ua + scenario.usage.active_fraction * (measured_ua - predicted_ua)
    figures = CurrentFigures(
        capture=capture.name,
        meter=capture.meter,
        duration_s=grid.duration_s,
        missing_fraction=max(0.0, round(1 - float(seen_s.sum()) / (grid.size * grid.step_s), 6)),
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
    bins_ua = np.divide(charges_uc, seen_s, out=np.full(seen_s.size, np.nan), where=seen_s > 0)
    edges_s = edges.astype(np.float64) * grid.step_s
    draw = partial(draw_current, edges_s=edges_s, bins_ua=bins_ua, figures=figures)
    return Findings(
        figures=figures,
        checks=[
            *check_limit(
                limits, "max_current_error_percent", what, error, "%", default=_ERROR_PERCENT
            ),
            *check_limit(
                limits, "min_battery_life_h", "battery life at the measured current", life, "h"
            ),
        ],
        warnings=[*capture.notes, *_warnings(figures)],
        tables=[current_table(figures)],
        plots=[Plot("Battery current", "The capture, averaged over short stretches.", draw)],
    )


def _warnings(figures: CurrentFigures) -> list[str]:
    warnings = []
    if round(figures.duration_s, 2) < _SHORT_S:  # as it is shown
        warnings.append(
            f"{figures.capture} lasts {span(figures.duration_s)}, so its mean depends on which "
            f"bursts it caught. Capture {_SHORT_S} s or more."
        )
    if figures.missing_fraction >= _NOTABLE_MISSING:
        warnings.append(
            f"{100 * figures.missing_fraction:.2g} % of {figures.capture} is missing. "
            "The mean is that of the rest."
        )
    return warnings
