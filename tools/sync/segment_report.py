"""What `eegtwin segment` found, as a result, a document and a plot."""

import itertools
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from eegtwin.host.segmentation import smoothed, steady_energy, window_difference
from eegtwin.tools.report.document import Document, Table, counted, figure, span, time_unit
from eegtwin.tools.report.page import RED, Plot
from eegtwin.tools.results import Result
from eegtwin.traces.kernels import Floats

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_BRIEF_SEGMENTS = 25
_LISTED_SEGMENTS = 200
_DRAWN_POINTS = 4000


class SegmentResult(Result):
    recording: str
    channel: str
    sample_rate_hz: float
    duration_s: float
    window: int
    boundaries_s: list[float]


def segment_document(result: SegmentResult) -> Document:
    spans = list(itertools.pairwise([0.0, *result.boundaries_s, result.duration_s]))
    rows = [
        (f"{start_s:,.2f}", f"{stop_s:,.2f}", f"{stop_s - start_s:,.2f}")
        for start_s, stop_s in spans[:_LISTED_SEGMENTS]
    ]
    title = "Segments" if len(rows) == len(spans) else f"The first {len(rows)} segments"
    is_brief = len(rows) <= _BRIEF_SEGMENTS
    return Document(
        title=f"Segments of {result.channel} in {result.recording}",
        lead=(
            f"{span(result.duration_s)} at {result.sample_rate_hz:g} Hz, in windows of "
            f"{counted(result.window, 'sample')}. A boundary is a significant step in energy, "
            f"not a sleep stage.{'' if is_brief else ' --json lists them all.'}"
        ),
        headlines=[
            ("Boundaries", f"{len(result.boundaries_s):,}"),
            ("Median segment", figure(float(np.median(np.diff(spans))), "s")),
        ],
        tables=[Table(title, ("From, s", "To, s", "Length, s"), rows, (0, 1, 2), is_brief)],
        warnings=result.warnings,
    )


def segment_plot(result: SegmentResult, signal_uv: Floats) -> Plot:
    caption = (
        "The energy is the non-linear operator's, smoothed. The criterion is the difference "
        "between its means in the windows before and after. Red lines are the boundaries. "
        "Large artefacts run off the scale."
    )
    draw = partial(_draw, result=result, signal_uv=signal_uv)
    return Plot("Signal, energy and criterion", caption, draw, height_in=5.2)


def _draw(canvas: "Figure", result: SegmentResult, signal_uv: Floats) -> None:
    window = min(result.window, signal_uv.size)
    energy = smoothed(steady_energy(signal_uv, window), window)
    rise = np.empty_like(energy)
    window_difference(energy, window, rise)
    unit_s, unit = time_unit(result.duration_s)
    marks = np.array(result.boundaries_s) / unit_s
    curves = {"Signal, µV": signal_uv, "Energy, µV²": energy, "Criterion, µV²": abs(rise) / window}
    panels = canvas.subplots(len(curves), sharex=True)
    for axes, (label, values) in zip(panels, curves.items(), strict=True):
        rows, heights = _outline(values)
        axes.plot(rows / result.sample_rate_hz / unit_s, heights, linewidth=0.8)
        across = axes.get_xaxis_transform()
        axes.vlines(marks, 0, 1, transform=across, color=RED, linewidth=0.8, zorder=1)
        axes.set(ylabel=label, xlim=(0, result.duration_s / unit_s))
        _leave_out_artefacts(axes, heights)
    panels[-1].set(xlabel=f"Time, {unit}")


def _leave_out_artefacts(axes: "Axes", heights: Floats) -> None:
    """Let a rare huge value run off the scale, or all the rest would be a flat line."""
    if heights.size:
        low, high = np.percentile(heights, [3, 97])
        room = 2 * (high - low)
        if room and np.ptp(heights) > 3 * room:
            axes.set_ylim(max(low - room, heights.min()), min(high + room, heights.max()))


def _outline(values: Floats) -> tuple[Floats, Floats]:
    """Return rows and values few enough to draw, with every extreme among them."""
    if values.size <= _DRAWN_POINTS:
        return np.arange(values.size, dtype=float), values
    starts = np.linspace(0, values.size, _DRAWN_POINTS // 2, endpoint=False).astype(int)
    extremes = [np.minimum.reduceat(values, starts), np.maximum.reduceat(values, starts)]
    return starts.repeat(2).astype(float), np.column_stack(extremes).ravel()
