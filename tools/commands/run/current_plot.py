"""The plot of the battery current in a run's report."""

from functools import partial

from eegtwin.firmware_model.headset import Headset
from eegtwin.tools.commands.run.current_trace import (
    CurrentTrace,
    busiest_event,
    first_periods,
    trace_of,
)
from eegtwin.tools.commands.run.waveform import BurstWindow, CellCurrent
from eegtwin.tools.report.document import figure, time_unit
from eegtwin.tools.report.page import BLUE, ORANGE, Canvas, Plot, fill_steps, side_by_side

_TITLE = "Battery current"
_FLAT_RATIO = 1.001


def current_plot(headset: Headset, cell: CellCurrent, opening: BurstWindow) -> Plot:
    """Plot the first few frames of a finished run, and its busiest radio event."""
    traces = [trace_of(cell, opening, first_periods(headset, opening))]
    if (peak_ma := traces[0].peak_ma.max()) <= _FLAT_RATIO * traces[0].mean_ma.min():
        return Plot(
            _TITLE,
            f"The current is steady at the start of the run, at {figure(peak_ma, 'mA')}.",
            None,
        )
    if event := busiest_event(cell, opening):
        traces.append(trace_of(cell, opening, event))
    caption = (
        "The whole board's current while it records, when the cell's mean voltage is "
        f"{figure(cell.battery_v, 'V')}. Where pulses are too short to draw, the line is their "
        "peak and the shading is their mean. The dashed mean covers only the time that is shown."
    )
    if any(load.is_pulsed for load in headset.ledger.board.loads):
        caption += " Every pulsed load has its first pulse at the start of the run."
    return Plot(_TITLE, caption, partial(_draw, traces=traces), height_in=3.0)


def _draw(canvas: Canvas, traces: list[CurrentTrace]) -> None:
    panels = side_by_side(canvas, len(traces))
    titles = "Start of the run", "Busiest radio event"
    for axes, trace, title in zip(panels, traces, titles, strict=False):
        times_s = trace.edges_s - trace.edges_s[0]
        unit_s, unit = time_unit(times_s[-1])
        fill_steps(axes, trace.mean_ma, times_s / unit_s, fc=(BLUE, 0.3), lw=0)
        fill_steps(axes, trace.peak_ma, times_s / unit_s, fc="none", ec=BLUE, lw=0.8)
        mean_ma = trace.mean_ma.mean()
        axes.axhline(mean_ma, color=ORANGE, linestyle="--", linewidth=1)
        axes.set(xlabel=f"Time, {unit}", xmargin=0, xlim=(0, times_s[-1] / unit_s))
        axes.set(title=f"{title}: mean {figure(mean_ma, 'mA')} (dashed)", ylabel="mA")
        axes.set_ylim(0, 1.08 * trace.peak_ma.max())
