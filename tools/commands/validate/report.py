"""The report of `eegtwin validate`: tables of the points, and a plot of their errors."""

from functools import partial

from eegtwin.tools.commands.validate.result import ValidatedPoint, ValidationResult
from eegtwin.tools.report.document import Document, Table, figure
from eegtwin.tools.report.page import BLUE, GREY, ORANGE, Canvas, Plot, is_narrow

_UNITS = {
    "throughput_kbps": "kbps",
    "charge_uc": "µC",
    "energy_uj": "µJ",
    "mean_current_ua": "µA",
    "mean_current_ma": "mA",
    "mean_power_mw": "mW",
}
_ROLES = {
    "fit": ("Published figures that the model was fitted to", ORANGE),
    "test": ("Published figures kept out of the fit, as a test", BLUE),
    "shown": ("Published figures with no pass limit", GREY),
}
_LEAD = (
    "The figures that have a pass limit are for nearly idle links, advertising and throughput. "
    "Whole devices have no pass limit, because none was published with its meter, all its parts "
    "and all its settings. Evidence: A = measured, with the set-up stated; B = measured, with "
    "details missing; C = a maker's rough figure; O = a vendor's model; S = a specification; D = "
    "calculated."
)


def validation_document(result: ValidationResult) -> Document:
    """Return the report: a table of the points of each role, and one of conditions and sources."""
    tables = [
        Table(
            title,
            ("Point", "Chip", "Evidence", "Published", "Model", "Error"),
            [
                (
                    point.name,
                    point.chip,
                    point.evidence,
                    f"{point.published:,g} {_UNITS[point.quantity]}",
                    figure(point.model, _UNITS[point.quantity], digits=4),
                    f"{point.error_percent:+z.1f} %",
                )
                for point in result.points
                if point.role == role
            ],
            numeric=(3, 4, 5),
        )
        for role, (title, _) in _ROLES.items()
    ]
    sources = [(point.name, point.conditions, point.source, point.note) for point in result.points]
    header = "Point", "Conditions", "Source", "Note"
    passed = f"{sum(check.passed for check in result.checks)} of {len(result.checks)}"
    return Document(
        title="The model compared with published figures",
        lead=_LEAD,
        headlines=[("Figures within their limits", passed)],
        tables=[*tables, Table("Conditions and sources", header, sources, brief=False)],
        checks=result.checks,
        lists_passed=False,
    )


def error_plot(points: list[ValidatedPoint]) -> Plot:
    """Plot the model's error at each point, coloured by the point's role."""
    caption = (
        "The lines mark 15 %, the limit for an event's charge. The limit for throughput is 3 %."
    )
    return Plot("Error of the model", caption, partial(_draw, points=points), height_in=3.8)


def _draw(canvas: Canvas, points: list[ValidatedPoint]) -> None:
    axes = canvas.subplots()
    if is_narrow(canvas):  # the names would overlap side by side
        canvas.set_figheight(1.2 + 0.17 * len(points))
    for role, (title, colour) in _ROLES.items():
        of_role = [point for point in points if point.role == role]
        errors = [point.error_percent for point in of_role]
        names = [point.name for point in of_role]
        pair = (errors, names) if is_narrow(canvas) else (names, errors)
        axes.plot(*pair, "o", color=colour, label=title)
    for limit in (-15, 15):
        line = axes.axvline if is_narrow(canvas) else axes.axhline
        line(limit, color=GREY, linestyle="--", linewidth=1)
    if is_narrow(canvas):
        axes.set(xlabel="Difference from the published figure, %", ylim=(len(points), -1))
    else:
        axes.tick_params(axis="x", rotation=90)
        axes.set(ylabel="Difference from the published figure, %", xmargin=0.02)
    canvas.legend(ncols=3, loc="outside upper center")
