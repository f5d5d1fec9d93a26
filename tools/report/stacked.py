"""Plot EEG channels one below the other, which is the usual way to show EEG."""

import warnings
from collections.abc import Sequence
from functools import partial

import numpy as np

from eegtwin.tools.report.document import printable
from eegtwin.tools.report.flat import is_flat
from eegtwin.tools.report.page import BLUE, Axes, Canvas, Plot, is_narrow
from eegtwin.traces.base.kernels import Floats

_LABEL_CHARS = 12
_MAX_OVERSHOOT = 2  # beyond the usual margin, in spacings between channels


def stack_channels(axes: Axes, names: Sequence[str], spacing_uv: float, time_unit: str) -> Floats:
    """Label the axes, and return the vertical offset of each EEG channel as [channel, 1].

    The channels are `spacing_uv` apart, rounded to one significant digit.
    """
    spacing_uv = float(f"{max(spacing_uv, 1):.1g}")
    offsets_uv = -spacing_uv * np.arange(len(names), dtype=np.float64)
    axes.set_yticks(offsets_uv, [printable(name)[:_LABEL_CHARS] for name in names])
    axes.set(xlabel=f"Time, {time_unit}. Channels are {spacing_uv:,g} µV apart.", xmargin=0)
    axes.set_ylim(offsets_uv[-1] - spacing_uv, spacing_uv)
    return offsets_uv[:, None]


def channels_plot(
    title: str,
    caption: str,
    names: Sequence[str],
    times_s: Floats,
    signal_uv: Floats,
    height_in: float,
) -> Plot:
    """Plot each EEG channel, centred on its median. NaN leaves a gap."""
    if is_flat(signal_uv):
        return Plot(title, f"No signal changes from {times_s[0]:,.1f} to {times_s[-1]:,.1f} s.")
    draw = partial(_draw_channels, names=names, times_s=times_s, signal_uv=signal_uv)
    return Plot(title, caption, draw, height_in)


def _draw_channels(
    canvas: Canvas, names: Sequence[str], times_s: Floats, signal_uv: Floats
) -> None:
    axes = canvas.subplots()
    with warnings.catch_warnings(action="ignore", category=RuntimeWarning):  # a channel that is off
        centred_uv = signal_uv - np.nanmedian(signal_uv, axis=1, keepdims=True)
        spreads_uv = np.nan_to_num(np.nanstd(centred_uv, axis=1))
    # Make room for the largest signal, but not so much that the others look flat.
    spacing_uv = np.clip(3 * spreads_uv.max(), *np.median(spreads_uv) * np.array([6, 30]))
    offsets_uv = stack_channels(axes, names, spacing_uv, "s")
    stacked_uv = centred_uv + offsets_uv
    axes.plot(times_s, stacked_uv.T, color=BLUE, linewidth=0.4 if is_narrow(canvas) else 0.7)
    # Show the whole of a blink on an outer channel, but not of a spike that would dwarf the rest.
    low_uv, high_uv = axes.get_ylim()
    room_uv, margin_uv = _MAX_OVERSHOOT * spacing_uv, 0.1 * spacing_uv
    axes.set_ylim(
        np.clip(np.nanmin(stacked_uv) - margin_uv, low_uv - room_uv, low_uv),
        np.clip(np.nanmax(stacked_uv) + margin_uv, high_uv, high_uv + room_uv),
    )
