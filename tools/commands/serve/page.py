"""The workbench's one page: the design on the left, and what it gives on the right."""

from collections.abc import Callable
from pathlib import Path

from nicegui import html, ui

from eegtwin.tools.commands.serve import results
from eegtwin.tools.commands.serve.advice_view import show_advice
from eegtwin.tools.commands.serve.current_view import CurrentView
from eegtwin.tools.commands.serve.form import Form
from eegtwin.tools.commands.serve.workbench import Topic, Workbench
from eegtwin.tools.report.document import printable
from eegtwin.tools.report.page import BLUE, FOOTER
from eegtwin.tools.scenario.title import design_title

_PROGRESS_EVERY_S = 0.3
_LEFT_OUT = (
    "The download is the last design that ran without an error. It does not include your later "
    "changes."
)


def build_page(bench: Workbench) -> None:
    """Add the page's content for one browser tab, and keep it up to date until that is closed."""

    def download() -> None:
        name, text = bench.download()
        ui.download.content(text.encode(errors="replace"), name, "application/toml")
        if bench.is_behind:
            ui.notify(_LEFT_OUT, type="warning", multi_line=True, timeout=0, close_button="OK")
        if bench.uploads.holds(bench.shown.scenario.recording.path):
            ui.notify(
                "Save the scenario in the same folder as the recording, or give the recording to "
                "`eegtwin run` with --eeg."
            )

    def show_title(bench: Workbench) -> None:
        html.h1(printable(design_title(bench.shown.scenario)))

    ui.add_css(Path(__file__).with_name("page.css").read_text(encoding="utf-8"))
    ui.colors(primary=BLUE, negative="#c62828")
    with html.header():
        redraw_title = _redrawn(bench, show_title)
        ui.button("Download scenario", icon="download", on_click=download).props(
            "unelevated no-caps"
        )
    with ui.element().classes("workbench") as whole:
        with ui.element().classes("top"):
            redraw_headlines = _redrawn(bench, results.show_headlines)
            bar = ui.linear_progress(show_value=False, size="3px").props("instant-feedback")
        with ui.element().classes("notes"):
            redraw_problems = _redrawn(bench, results.show_problems)
        with ui.element().classes("design"):
            form = Form(bench)
        with ui.element().classes("outcome"):
            with html.section():
                current = CurrentView(bench)
            with html.section():
                redraw_tree = _redrawn(bench, results.show_power_tree)
            with html.section():
                redraw_advice = _redrawn(bench, show_advice)
            with html.section(), ui.expansion("More figures").props("dense"):
                redraw_details = _redrawn(bench, results.show_details)
            ui.label(FOOTER).classes("caption")

    of_result = redraw_title, redraw_headlines, redraw_problems, redraw_tree, redraw_details
    updates: dict[Topic, tuple[Callable[[], None], ...]] = {
        "settings": (form.sync,),
        "result": of_result,
        "current": (current.refresh,),
        "advice": (redraw_advice,),
    }

    def grey_if_behind() -> None:
        whole.classes(replace="workbench" + " stale" * bench.is_behind)

    def update(topic: Topic) -> None:
        grey_if_behind()
        for one in updates[topic]:
            one()

    def show_progress() -> None:
        jobs = [job for job in (bench.running, bench.tracing) if job.is_running]
        bar.value = max(jobs[0].done, 0.05) if jobs else 0

    grey_if_behind()
    ui.timer(_PROGRESS_EVERY_S, show_progress)
    bench.listeners.append(update)
    ui.context.client.on_delete(lambda: bench.listeners.remove(update))


def _redrawn(bench: Workbench, show: Callable[[Workbench], None]) -> Callable[[], None]:
    """Add what `show` adds, and return a function that replaces it with what it would add now."""
    container = ui.element()

    def redraw() -> None:
        with container.clear():
            show(bench)

    redraw()
    return redraw
