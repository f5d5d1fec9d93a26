"""The report of `eegtwin segment`: a table of the segments, and a plot of how they were found."""

import itertools
from functools import partial

import numpy as np

from eegtwin.host.segmentation import smoothed, steady_energy, window_difference
from eegtwin.tools.commands.segment.result import SegmentResult
from eegtwin.tools.report.document import Document, Table, counted, figure, span, time_unit
from eegtwin.tools.report.flat import is_flat
from eegtwin.tools.report.page import RED, Axes, Canvas, Plot
from eegtwin.traces.base.kernels import Floats
from eegtwin.traces.base.large_arrays import PIECE_VALUES, release

_BRIEF_SEGMENTS = 25
_LISTED_SEGMENTS = 200
_DRAWN_BINS = 4000
_SETTLING_WINDOWS = 20  # the time that the high-pass filter needs to settle


def segment_document(result: SegmentResult) -> Document:
    """Return the summary, with the start, end and length of the first 200 segments."""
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
    """Return a plot of the signal, its energy and the criterion, with the boundaries marked."""
    caption = (
        "The energy is the smoothed output of the non-linear energy operator. The criterion is "
        "the difference between the mean energy in the window before a point and in the window "
        "after it. Red lines are the boundaries. Large artefacts run off the scale."
    )
    rows, curves = outline_curves(signal_uv, min(result.window, signal_uv.size))
    if is_flat(curves[0]):
        return Plot("The signal", "It never changes, so it has no boundaries.")
    draw = partial(_draw, result=result, rows=rows, curves=curves)
    return Plot("Signal, energy and criterion", caption, draw, height_in=5.2)


def _draw(canvas: Canvas, result: SegmentResult, rows: Floats, curves: Floats) -> None:
    unit_s, unit = time_unit(result.duration_s)
    marks = np.array(result.boundaries_s) / unit_s
    labels = "Signal, µV", "Energy, µV²", "Criterion, µV²"
    panels = canvas.subplots(len(labels), sharex=True)
    for axes, label, heights in zip(panels, labels, curves, strict=True):
        axes.plot(rows / result.sample_rate_hz / unit_s, heights, linewidth=0.8)
        across = axes.get_xaxis_transform()
        axes.vlines(marks, 0, 1, transform=across, color=RED, linewidth=0.8, zorder=1)
        axes.set(ylabel=label, xlim=(0, result.duration_s / unit_s))
        _leave_out_artefacts(axes, heights)
    panels[-1].set(xlabel=f"Time, {unit}")


def _leave_out_artefacts(axes: Axes, heights: Floats) -> None:
    """Let a rare huge value run off the scale, or all the rest would be a flat line."""
    low, high = np.percentile(heights, [3, 97])
    room = 2 * (high - low)
    if room and np.ptp(heights) > 3 * room:
        axes.set_ylim(max(low - room, heights.min()), min(high + room, heights.max()))


def outline_curves(signal_uv: Floats, window: int) -> tuple[Floats, Floats]:
    """Reduce the signal, the energy and the criterion to few enough points to draw.

    Time is divided into bins, and each bin gives two points: its minimum and its maximum. Return
    the row number of each point, and the values as [curve, point].
    """
    starts = np.arange(0, signal_uv.size, -(-signal_uv.size // _DRAWN_BINS))
    margin = _SETTLING_WINDOWS * max(window, 64)
    parts = -(-signal_uv.size // max(PIECE_VALUES, margin))
    edges, extremes = np.append(starts, signal_uv.size), []
    for bins in np.array_split(np.arange(starts.size), min(parts, starts.size)):
        first, stop = max(edges[bins[0]] - margin, 0), edges[bins[-1] + 1]
        curves = _curves(signal_uv[first : stop + margin], window)[:, : stop - first]
        ends = [end.reduceat(curves, edges[bins] - first, 1) for end in (np.minimum, np.maximum)]
        extremes.append(np.stack(ends, axis=-1).reshape(len(curves), -1))
        release(signal_uv)
    return starts.repeat(2).astype(float), np.hstack(extremes)


def _curves(signal_uv: Floats, window: int) -> Floats:
    """Return the signal, its smoothed energy and the criterion as [curve, row]."""
    energy = smoothed(steady_energy(signal_uv, window), window)
    rise = np.empty_like(energy)
    window_difference(energy, window, rise)
    curves = np.zeros((3, signal_uv.size))
    curves[0] = signal_uv
    curves[1:, 1:-1] = energy, abs(rise) / window
    if energy.size:  # the operator has no value at the ends
        curves[1, [0, -1]] = energy[[0, -1]]
    return curves
