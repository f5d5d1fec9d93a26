"""The state behind the page: the design that is being edited, its result, and the work under way.

It knows nothing of the browser. Its methods are called on the event loop and return at once, and
its `listeners` are told when something has changed. Every open page shows this one state, so a page
that is reloaded loses nothing.
"""

import re
from collections.abc import Callable, Mapping
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any, Literal

from eegtwin.tools.commands.advise.command import advise
from eegtwin.tools.commands.advise.result import AdviceResult
from eegtwin.tools.commands.run.current_trace import CurrentTrace, Span
from eegtwin.tools.commands.serve.draft import Draft
from eegtwin.tools.commands.serve.job import Job
from eegtwin.tools.commands.serve.preview import Preview, preview
from eegtwin.tools.commands.serve.uploads import Uploads
from eegtwin.tools.results import Progress, quietly
from eegtwin.tools.scenario.load import load_scenario
from eegtwin.tools.scenario.schema import Scenario
from eegtwin.tools.scenario.write import scenario_toml
from eegtwin.tools.simulation.sources import RecordingCache
from eegtwin.traces.base.errors import InputError

Topic = Literal["settings", "result", "current", "advice"]
NamedSpan = Literal["whole_run", "first_periods", "busiest_event"]

_MIN_SPAN_NS = 10_000


class Workbench:
    """A design to edit. Raise InputError if `scenario` cannot be run as it is.

    `shown` is the last design that could be run, and `mistakes` says why the `draft` is not that.
    `progress` follows the first run, which is made at once.
    """

    def __init__(self, scenario: Scenario, folder: Path, progress: Progress = quietly) -> None:
        self._sources = RecordingCache()
        self.draft, self.uploads = Draft(scenario), Uploads(folder)
        self.shown = self.pinned = preview(scenario, self._sources, progress)
        self.draft.accept(self.shown.design.scenario)
        self.mistakes: dict[str, str] = {}
        self.zoom: NamedSpan | Span = "first_periods"
        self.trace: CurrentTrace | InputError = self.shown.trace(self.span, quietly)
        self.advice: AdviceResult | InputError | None = None
        self.listeners: list[Callable[[Topic], None]] = []
        # Runs and traces share a thread, because they share `_sources` and a user's code.
        self._threads = ThreadPoolExecutor(1), ThreadPoolExecutor(1)
        self.running = Job[Preview](self._threads[0])
        self.tracing = Job[CurrentTrace](self._threads[0])
        self.advising = Job[AdviceResult](self._threads[1])

    def close(self) -> None:
        """Stop all work, and wait for the threads."""
        for job in (self.running, self.tracing, self.advising):
            job.stop()
        for thread in self._threads:
            thread.shutdown()

    def enter(self, key: str, entered: Any) -> None:
        """Take what the page sends for a field, and run the design with it."""
        try:
            self.draft.enter(key, entered)
        except InputError as error:
            self.running.stop()
            self.mistakes[key] = str(error)
            self._tell("settings")
            self._tell("result")
        else:
            self._run()

    def add(self, section: str, name: str) -> None:
        """Add a rail or a load. Raise InputError if its name cannot be used."""
        self.draft.add(section, name)
        self._run()

    def remove(self, section: str, name: str) -> None:
        """Remove a rail or a load."""
        self.draft.remove(section, name)
        self._run()

    def apply(self, settings: Mapping[str, Any]) -> None:
        """Make a change that `advice` lists."""
        self.draft.apply(settings)
        self._run()

    def use_recording(self, path: Path | None) -> None:
        """Play an upload, or synthetic EEG."""
        self.draft.use_recording(path)
        designs = self.shown, self.pinned
        self.uploads.keep_only([path, *(one.scenario.recording.path for one in designs)])
        self._run()

    def pin(self) -> None:
        """Compare each later result with the one that is shown now."""
        self.pinned = self.shown
        self._tell("result")

    def return_to_pinned(self) -> None:
        """Drop every change since the pinned design."""
        self.draft = Draft(self.pinned.scenario, self.draft.trusted)
        self._run()

    def download(self) -> tuple[str, str]:
        """Return a file name and the TOML of the design that is shown.

        An upload is named with no folder, because the copy here will be deleted.
        """
        scenario, source = self.shown.scenario, self.draft.trusted._source
        if self.uploads.holds(path := scenario.recording.path):
            recording = scenario.recording.model_copy(update={"path": Path(path or "").name})
            scenario = scenario.model_copy(update={"recording": recording})
        name = Path(source.path).stem if source.path else source.preset or "scenario"
        return f"{re.sub(r'[^A-Za-z0-9_-]+', '-', name)}.toml", scenario_toml(scenario)

    @property
    def is_behind(self) -> bool:
        """Whether there are changes that `shown` does not have."""
        return self.running.is_running or bool(self.mistakes)

    @property
    def span(self) -> Span:
        """The part of the run whose current is drawn."""
        end_ns = self.shown.whole_run[1]
        if isinstance(self.zoom, str):
            span: Span = getattr(self.shown, self.zoom) or self.shown.first_periods
            return span
        length_ns = min(max(self.zoom[1] - self.zoom[0], _MIN_SPAN_NS), end_ns)
        start_ns = min(max(self.zoom[0], 0), end_ns - length_ns)
        return start_ns, start_ns + length_ns

    def zoom_to(self, zoom: NamedSpan | Span) -> None:
        """Draw the current of this part of the run, and of each later run."""
        self.zoom, shown = zoom, self.shown
        span = self.span

        def show(outcome: CurrentTrace | InputError) -> None:
            self.trace = outcome
            self._tell("current")

        self.tracing.start(lambda progress: shown.trace(span, progress), show)

    def advise(self) -> None:
        """Look for the single changes that gain most for the design that is shown."""
        scenario, self.advice = self.shown.scenario, None

        def show(outcome: AdviceResult | InputError) -> None:
            self.advice = outcome
            self._tell("advice")

        self.advising.start(lambda progress: advise(scenario, progress=progress), show)
        self._tell("advice")

    def stop_advising(self) -> None:
        """Drop the advice, or stop looking for it."""
        self.advising.stop()
        self.advice = None
        self._tell("advice")

    def _run(self) -> None:
        opened, settings = self.draft.opened, self.draft.settings()

        def work(progress: Progress) -> Preview:
            return preview(load_scenario(opened, settings), self._sources, progress)

        self.tracing.stop()
        self.stop_advising()
        self.running.start(work, self._show)
        self._tell("settings")

    def _show(self, outcome: Preview | InputError) -> None:
        if isinstance(outcome, InputError):
            mistakes = self.draft.mistakes(outcome).items()
            self.mistakes = {key: self.uploads.without_folders(text) for key, text in mistakes}
        else:
            self.shown, self.mistakes = outcome, {}
            self.draft.accept(outcome.design.scenario)
            self.stop_advising()
        self.zoom_to(self.zoom)
        self._tell("settings")
        self._tell("result")

    def _tell(self, topic: Topic) -> None:
        for listener in list(self.listeners):
            listener(topic)
