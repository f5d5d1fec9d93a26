"""Write a document and its plots as one self-contained HTML file."""

import base64
import textwrap
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeAlias

from eegtwin.tools.report.document import Document, printable
from eegtwin.tools.report.out_folder import OutFolder
from eegtwin.tools.report.table_layout import lay_out
from eegtwin.tools.report.terms import Terms
from eegtwin.tools.results import Result
from eegtwin.tools.version import VERSION

if TYPE_CHECKING:
    from matplotlib import axes, figure

    from eegtwin.traces.base.kernels import Floats

# Names for annotations, so that no module imports matplotlib before a plot is drawn.
Canvas: TypeAlias = "figure.Figure"
Axes: TypeAlias = "axes.Axes"

# Okabe and Ito's colours, which colour-blind readers can tell apart.
BLUE, ORANGE, GREEN, RED, PURPLE, SKY, YELLOW, GREY = COLOURS = (
    "#0072b2", "#e69f00", "#009e73", "#d55e00", "#cc79a7", "#56b4e9", "#f0e442", "#8a929b",
)  # fmt: skip

FOOTER = (
    f"eegtwin {VERSION}. The model is based on data sheets, published measurements and stated "
    "assumptions. It has not been compared with a physical headset."
)

# A plot that is scaled down to a phone cannot be read, so each is drawn again for one.
_WIDTH_IN, _PHONE_WIDTH_IN = 9.6, 4.0
_DPI, _PHONE_DPI = 150, 180
_PHONE = "screen and (max-width: 700px)"


@dataclass(frozen=True, slots=True)
class Plot:
    """One picture in a report.

    When the page is written, `draw` is called with an empty wide figure, and then with a narrow
    one. So it must be quick, and change nothing else. If the picture would be empty or flat, `draw`
    is None, and the caption says in one line what it would have shown.
    """

    title: str
    caption: str
    draw: Callable[[Canvas], None] | None = None
    height_in: float = 2.8


def is_narrow(canvas: Canvas) -> bool:
    """Return whether this is the figure for a phone."""
    return canvas.get_figwidth() <= _PHONE_WIDTH_IN


def side_by_side(canvas: Canvas, count: int, **options: Any) -> list[Axes]:
    """Return a row of panels, or on a phone a column of them. `options` are those of `subplots`."""
    if is_narrow(canvas):
        canvas.set_figheight(canvas.get_figheight() * (0.15 + 0.75 * count))
    shape = (count, 1) if is_narrow(canvas) else (1, count)
    return list(canvas.subplots(*shape, squeeze=False, **options).flat)


def fill_steps(axes: Axes, values: "Floats", edges: "Floats", **style: Any) -> None:
    """Fill the area under steps, each of which lies between two `edges`.

    Matplotlib's `stairs` does the same, but is slow for a thousand steps.
    """
    axes.fill_between(edges, [*values, values[-1]], step="post", **style)


def tick_label(canvas: Canvas, name: str) -> str:
    """Return a user's name in at most two short lines. A long one loses its middle."""
    name, width = printable(name), 15 if is_narrow(canvas) else 30
    if len(lines := textwrap.wrap(name, width)) > 2:
        lines = [name[: width - 1] + "…", name[-width:]]
    return "\n".join(lines)


def write_report(folder: Path, document: Document, plots: Sequence[Plot]) -> None:
    """Draw the plots, and write them and the document into `folder` as `report.html`."""
    import jinja2

    source = Path(__file__).with_name("page.html").read_text(encoding="utf-8")
    template = jinja2.Template(source, autoescape=True, trim_blocks=True, lstrip_blocks=True)
    terms, tables = Terms(), [table for table in document.tables if table.rows]
    notes = [*document.warnings, *(check.message for check in document.checks)]
    page = template.render(
        document=document,
        opening_terms=terms.first_used_in_opening(document) + terms.first_used_in(notes),
        plots=[(one, _render(one), terms.first_used_in([one.title, one.caption])) for one in plots],
        tables=[(lay_out(table), terms.first_used_in_table(table)) for table in tables],
        phone=_PHONE,
        footer=FOOTER,
    )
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


def _render(plot: Plot) -> list[str]:
    """Return the plot's wide and narrow PNG images in base64, or none if it has only a caption."""
    if plot.draw is None:
        return []
    from eegtwin.tools.report.drawing import draw_png

    return [
        base64.b64encode(draw_png(plot.draw, (width_in, plot.height_in), dpi, COLOURS)).decode()
        for width_in, dpi in ((_WIDTH_IN, _DPI), (_PHONE_WIDTH_IN, _PHONE_DPI))
    ]
