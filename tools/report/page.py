"""Write a document and its plots as one self-contained HTML file."""

import base64
import io
import warnings
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, TypeAlias

from eegtwin.tools.report.document import Document, printable
from eegtwin.tools.report.out_folder import OutFolder
from eegtwin.tools.results import Result
from eegtwin.tools.version import VERSION

if TYPE_CHECKING:
    from matplotlib import axes, figure

# Names for annotations, so that no module imports matplotlib before a plot is drawn.
Canvas: TypeAlias = "figure.Figure"
Axes: TypeAlias = "axes.Axes"

# Okabe and Ito's colours, which colour-blind readers can tell apart.
BLUE, ORANGE, GREEN, RED, PURPLE, SKY, YELLOW, GREY = COLOURS = (
    "#0072b2", "#e69f00", "#009e73", "#d55e00", "#cc79a7", "#56b4e9", "#f0e442", "#8a929b",
)  # fmt: skip

_WIDTH_IN = 9.6


@dataclass(frozen=True, slots=True)
class Plot:
    """One picture in a report. `draw` is called with an empty figure when the page is written."""

    title: str
    caption: str
    draw: Callable[[Canvas], None]
    height_in: float = 2.8


def write_report(folder: Path, document: Document, plots: Sequence[Plot]) -> None:
    """Draw the plots, and write them and the document into `folder` as `report.html`."""
    import jinja2

    source = Path(__file__).with_name("page.html").read_text(encoding="utf-8")
    template = jinja2.Template(source, autoescape=True, trim_blocks=True, lstrip_blocks=True)
    images = [(plot, base64.b64encode(_render(plot)).decode()) for plot in plots]
    page = template.render(document=document, images=images, version=VERSION)
    lines = map(printable, page.split("\n"))
    (folder / "report.html").write_text("\n".join(lines) + "\n", encoding="utf-8")


def write_result(
    out: OutFolder,
    result: Result,
    document: Document,
    plots: Sequence[Plot],
    files: Mapping[str, Callable[[Path], object]] = {},
) -> None:
    """Write a finished result, its report and any other files: all of them, or none.

    `files` maps the name of each other file to a function that writes it to a given path.
    """
    with out.staged() as folder:
        result.save(folder)
        write_report(folder, document, plots)
        for name, write in files.items():
            write(folder / name)


def _render(plot: Plot) -> bytes:
    """Return the plot as a PNG image."""
    import matplotlib.style
    from cycler import cycler
    from matplotlib.figure import Figure
    from matplotlib.ticker import LogLocator

    style = {
        "axes.prop_cycle": cycler(color=COLOURS),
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
        "lines.linewidth": 1.3,
        "text.parse_math": False,  # so that a $ in an EEG channel's name is not read as TeX
    }
    image = io.BytesIO()
    with matplotlib.style.context(["default", style]), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        canvas = Figure(figsize=(_WIDTH_IN, plot.height_in), layout="constrained")
        plot.draw(canvas)
        for axis in (axis for axes in canvas.axes for axis in (axes.xaxis, axes.yaxis)):
            if axis.get_scale() == "log":  # its default labels need `text.parse_math`
                axis.set_major_formatter("{x:,g}")
                low, high = sorted(axis.get_view_interval())
                axis.set_minor_locator(LogLocator(subs=(2, 5)))
                axis.set_minor_formatter("{x:,g}" if high < 30 * low else "")
        canvas.savefig(image, format="png", dpi=150)
    return image.getvalue()
