"""The page's section for `eegtwin advise`, whose changes can be applied with a click."""

from functools import partial

from nicegui import ui

from eegtwin.tools.commands.advise.report import advice_document, describe_cost, describe_gain
from eegtwin.tools.commands.advise.result import AdviceResult
from eegtwin.tools.commands.serve.results import note, show_table
from eegtwin.tools.commands.serve.workbench import Workbench
from eegtwin.tools.report.document import figure, printable
from eegtwin.traces.base.errors import InputError

_PROGRESS_EVERY_S = 0.3


def show_advice(bench: Workbench) -> None:
    """Add the advice for the design that is shown, or the button that asks for it."""
    ui.label("Which single change adds the most battery life?").classes("heading")
    if isinstance(bench.advice, AdviceResult):
        _show_changes(bench, bench.advice)
    elif bench.advising.is_running:
        bar = ui.linear_progress(show_value=False).props("instant-feedback")
        ui.timer(_PROGRESS_EVERY_S, lambda: bar.set_value(bench.advising.done))
        ui.button("Stop", on_click=bench.stop_advising).props("flat dense no-caps")
    else:
        if isinstance(bench.advice, InputError):
            note("failed", "No advice.", bench.uploads.without_folders(str(bench.advice)))
        with ui.element().classes("pinning"):
            ui.label(
                "Try other codecs, radio settings, parts and loads, one at a time. Each needs a "
                "full run, so this takes a few seconds."
            ).classes("caption")
            button = ui.button("Advise", icon="lightbulb", on_click=bench.advise)
            button.props("unelevated no-caps").set_enabled(not bench.mistakes)


def _show_changes(bench: Workbench, advice: AdviceResult) -> None:
    document = advice_document(advice)
    ui.label(printable(document.lead)).classes("caption")
    for change in advice.changes:
        with ui.element().classes("advice"):
            with ui.element():
                ui.label(describe_gain(advice, change.gain_percent)).classes("change better")
                ui.label(figure(change.battery_life_h, "h")).classes("caption")
            with ui.element():
                ui.label(printable(change.description))
                ui.label(printable(f"Drawbacks: {describe_cost(change)}")).classes("caption")
            apply = partial(bench.apply, change.settings)
            ui.button("Apply", on_click=apply).props("outline dense no-caps")
    with ui.expansion("All changes that were tried").props("dense"), ui.element():
        for table in document.tables[bool(advice.changes) :]:
            ui.label(printable(table.title)).classes("subheading")
            show_table(table)
