"""Draw a plot as a PNG image. This imports matplotlib, so import it only to write a page."""

import io
import warnings
from collections.abc import Callable, Sequence
from typing import Any

import matplotlib.style
from cycler import cycler
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.legend import Legend
from matplotlib.ticker import LogLocator

_LEGEND_ROW_IN = 0.2
_STYLE: dict[Any, Any] = {
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.grid": True,
    "axes.axisbelow": True,
    "axes.formatter.useoffset": False,
    "axes.titlesize": 10,
    "axes.titlelocation": "left",
    "grid.color": "#e8eaed",
    "font.size": 9.5,
    "legend.frameon": False,
    "legend.columnspacing": 1.2,
    "legend.handlelength": 1.5,
    "lines.linewidth": 1.3,
    "text.parse_math": False,  # so that a $ in an EEG channel's name is not read as TeX
}


class _Figure(Figure):
    """A figure whose legend wraps to its width. The figure grows by the rows that this adds."""

    def legend(self, *args: Any, ncols: int = 1, **options: Any) -> Legend:
        legend = super().legend(*args, ncols=ncols, **options)
        entries = len(legend.get_texts())
        rows = asked_rows = -(-entries // ncols)
        while rows < entries and legend.get_window_extent().width > 0.97 * self.bbox.width:
            legend.remove()
            rows += 1
            legend = super().legend(*args, ncols=-(-entries // rows), **options)
        self.set_figheight(self.get_figheight() + _LEGEND_ROW_IN * (rows - asked_rows))
        return legend


def draw_png(
    draw: Callable[[Figure], None], size_in: tuple[float, float], dpi: int, colours: Sequence[str]
) -> bytes:
    """Call `draw` with an empty figure of this width and height, and return the image."""
    image, style = io.BytesIO(), _STYLE | {"axes.prop_cycle": cycler(color=colours)}
    with matplotlib.style.context(["default", style]), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        figure = _Figure(figsize=size_in, dpi=dpi, layout="constrained")
        renderer = FigureCanvasAgg(figure)
        draw(figure)
        for axis in (axis for axes in figure.axes for axis in (axes.xaxis, axes.yaxis)):
            if axis.get_scale() == "log":  # its default labels need `text.parse_math`
                axis.set_major_formatter("{x:,g}")
                low, high = sorted(axis.get_view_interval())
                axis.set_minor_locator(LogLocator(subs=(2, 5)))
                axis.set_minor_formatter("{x:,g}" if high < 30 * low else "")
        renderer.print_png(image)  # type: ignore[no-untyped-call]  # `savefig` would draw twice
    return image.getvalue()
