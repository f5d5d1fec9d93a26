"""The right half of the page: the result of the design, beside that of the pinned one."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

from nicegui import html, ui

from eegtwin.tools.commands.run.power_tables import power_tree
from eegtwin.tools.commands.run.report import run_document
from eegtwin.tools.commands.serve.draft import differences
from eegtwin.tools.commands.serve.fields import without_flags
from eegtwin.tools.commands.serve.workbench import Workbench
from eegtwin.tools.report.document import Table, figure, printable
from eegtwin.tools.simulation.result import RunResult
from eegtwin.tools.simulation.run_warnings import SYNTHETIC_WARNING

_DIFFERENCES_SHOWN = 8
_DAYS_FROM_H = 48
_SLOW_S = 3
# A difference below either of these is not worth a glance. The second is in the figure's own unit.
_SAME_SHARE, _SAME_STEP = 1e-4, 1e-5
_UPLOAD_ONE = "This is synthetic EEG. Upload a recording to see how your own signal compresses."


class Headline(NamedTuple):
    """A figure at the top of the page. `key` is its name in the JSON of `run`."""

    label: str
    key: str
    unit: str
    of: Callable[[RunResult], float | None]
    more_is_better: bool = False


HEADLINES = (
    Headline("Battery life", "battery_life_h", "h", lambda run: run.battery_life_h, True),
    Headline("Mean current", "mean_current_ma", "mA", lambda run: run.mean_current_ma),
    Headline("Peak current", "peak_current_ma", "mA", lambda run: run.peak_current_ma),
    Headline("Signal error, 1 to 40 Hz", "error_uv", "µV", lambda run: run.error_uv),
    Headline("Worst latency", "latency_ms.max", "ms", lambda run: run.latency_ms.max),
    Headline("Samples lost", "lost_percent", "%", lambda run: run.lost_percent),
)


def change(headline: Headline, result: RunResult, pinned: RunResult) -> tuple[str, str]:
    """Return a figure's difference from the pinned one, and whether it is "better" or "worse"."""
    new, old = headline.of(result), headline.of(pinned)
    if new is None or old is None:
        return ("same as pinned" if new == old else f"pinned: {figure(old, headline.unit)}"), ""
    step = new - old
    if abs(step) <= max(_SAME_SHARE * abs(old), _SAME_STEP):
        return "same as pinned", ""
    sign = "+" if step > 0 else "−"
    text = sign + figure(abs(step), headline.unit, digits=2)
    if old and headline.unit != "%":
        percent = figure(abs(100 * step / old), "%", digits=2).replace(" ", "\N{NO-BREAK SPACE}")
        text += f" ({sign}{percent})"
    return text, "better" if (step > 0) == headline.more_is_better else "worse"


def show_headlines(bench: Workbench) -> None:
    """Add the main figures, each with its difference from the pinned design."""
    result = bench.shown.result
    is_days = result.battery_life_h >= _DAYS_FROM_H
    asides = {
        "battery_life_h": figure(result.battery_life_days, "days") * is_days,
        "mean_current_ma": "standby included" * bool(result.usage),
    }
    # The problems scroll out of view, and a gain must not look good while the design has one.
    if is_faulty := bool(result.problems) or not result.passed:
        asides["battery_life_h"] = "has a problem" if result.problems else "breaks a limit"
    with ui.element().classes("headlines" + " faulty" * is_faulty):
        for headline in HEADLINES:
            with ui.element():
                ui.label(headline.label)
                value = ui.label(figure(headline.of(result), headline.unit)).classes("value")
                value.props["data-figure"] = headline.key
                if any(asides.values()):  # even if it is empty, so that the differences line up
                    ui.label(asides.get(headline.key, "")).classes("aside")
                text, verdict = change(headline, result, bench.pinned.result)
                ui.label(text).classes(f"change {verdict}")


def show_problems(bench: Workbench) -> None:
    """Add what is wrong: bad settings, broken limits, what cannot be built, and warnings."""
    document = run_document(bench.shown.result)
    for message in dict.fromkeys(bench.mistakes.values()):
        note("failed", "Not run.", message)
    for check in document.other_checks:
        if not check.passed:
            note("failed", "Failed.", f"{check.name}: {check.message}")
    for problem in document.problems:
        note("" if problem.only_warns else "failed", "Problem.", problem.message)
    for warning in document.other_warnings:
        message = without_flags(warning.replace(SYNTHETIC_WARNING, _UPLOAD_ONE))
        note("", "", bench.uploads.without_folders(message))
    if (wall_s := bench.shown.wall_s) > _SLOW_S:
        note("", "", f"This run took {wall_s:.0f} s. For quicker answers, set a lower duration_s.")
    if not (document.problems or bench.mistakes) and bench.shown.result.passed:
        limits = "It meets every limit. " if document.checks else ""
        note("passed", "", f"{limits}No problem was found with its rails, cell, CPU or memory.")
    with ui.element().classes("pinning"):
        ui.label(printable(_describe_differences(bench))).classes("caption")
        is_pinned = bench.shown.scenario == bench.pinned.scenario
        if not (is_pinned or bench.mistakes):
            ui.button("Pin this design", icon="push_pin", on_click=bench.pin).props(
                "outline dense no-caps"
            )
        if not is_pinned or bench.mistakes:
            ui.button("Back to pinned", icon="undo", on_click=bench.return_to_pinned).props(
                "flat dense no-caps"
            )


def show_power_tree(bench: Workbench) -> None:
    """Add the power tree, with a bar for each row's share of the cell's power."""
    tree = power_tree(bench.shown.result)
    powers_mw = [float(row[-1]) for row in tree.rows]
    standby = ", standby included" * bool(bench.shown.result.usage)
    ui.label(tree.title).classes("heading")
    ui.label(f"Mean values over the cell's whole discharge{standby}.").classes("caption")
    with ui.element().classes("tree"):
        show_table(tree, lambda row: _bar(powers_mw[row] / (powers_mw[0] or 1)))


def show_details(bench: Workbench) -> None:
    """Add the other tables of a run's report."""
    result = bench.shown.result
    document = run_document(result)
    ui.label(printable(document.lead)).classes("caption")
    for table in document.tables:
        if table != power_tree(result):
            ui.label(printable(table.title)).classes("subheading")
            show_table(table)


def show_table(table: Table, last_cell: Callable[[int], object] | None = None) -> None:
    """Add a table. `last_cell` is given each row's number, and fills one more cell."""

    def cells(tag: Callable[[str], ui.element], texts: Sequence[str]) -> None:
        for column, text in enumerate(texts):
            tag(printable(text)).classes("number" * (column in table.numeric))

    with ui.element().classes("scroll-x"), html.table():
        if table.header:
            with html.tr():
                cells(html.th, [*table.header, *[""] * bool(last_cell)])
        for number, row in enumerate(table.rows):
            with html.tr():
                cells(html.td, row)
                if last_cell:
                    with html.td().classes("last"):
                        last_cell(number)


def note(kind: str, label: str, message: str) -> None:
    """Add a message in a box. `kind` is "failed", "passed", or "" for a warning."""
    with ui.element().classes(f"note {kind}"):
        if label:
            html.b(f"{label} ")
        html.span(printable(message))


def _bar(fraction: float) -> None:
    ui.element().classes("bar").style(f"width: {100 * fraction:.1f}%")


def _describe_differences(bench: Workbench) -> str:
    changes = [
        f"{key}: {old} → {new}" if old else f"{key} {new}"
        for key, old, new in differences(bench.pinned.scenario, bench.shown.scenario)
    ]
    if not changes and bench.mistakes:
        return "These figures are for the pinned design."
    if not changes:
        return (
            "This design is pinned as the reference. Change a setting to see what difference it "
            "makes."
        )
    more = len(changes) - _DIFFERENCES_SHOWN
    rest = f"; and {more} more" if more > 0 else ""
    stale = "These figures are for the last design that ran without an error. " * bool(
        bench.mistakes
    )
    return (
        f"{stale}Changes from the pinned design: {'; '.join(changes[:_DIFFERENCES_SHOWN])}{rest}."
    )
