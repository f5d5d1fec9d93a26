"""Channels drawn one below the other, as EEG is read."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from eegtwin.tools.report.document import printable
from eegtwin.traces.kernels import Floats

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_LABEL_CHARS = 16


def stack_channels(axes: "Axes", names: Sequence[str], spacing_uv: float, time_unit: str) -> Floats:
    """Label the axes, and return the height of each channel as [channel, 1]."""
    spacing_uv = float(f"{max(spacing_uv, 1):.1g}")
    places_uv = -spacing_uv * np.arange(len(names), dtype=np.float64)
    axes.set_yticks(places_uv, [printable(name)[:_LABEL_CHARS] for name in names])
    axes.set(xlabel=f"Time, {time_unit}. The channels are {spacing_uv:,g} µV apart.", xmargin=0)
    axes.set_ylim(places_uv[-1] - spacing_uv, spacing_uv)
    return places_uv[:, None]
