"""All that reaches the terminal. Results go to standard output, the rest to standard error."""

import contextlib
import functools
import json
import logging
import shlex
import sys
import time
from collections.abc import Callable, Iterator
from pathlib import Path

import typer
from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

from eegtwin.tools.cli.signals import insisting_on_signals
from eegtwin.tools.cli.streams import naming_standard_output
from eegtwin.tools.report.document import Document, printable
from eegtwin.tools.report.junit import write_junit
from eegtwin.tools.results import Progress, Result
from eegtwin.traces.base.errors import InputError

_QUIET_S = 1.0
_LOGGED_EVERY_S = 5.0


def _plain(text: str, style: str = "") -> Text:
    """Users' text is neither markup nor a terminal's escape code."""
    return Text(printable(text), style)


def say(label: str, message: str, style: str = "yellow") -> None:
    Console(stderr=True).print(
        Text.assemble((f"{label}: ", style), _plain(message)), soft_wrap=True
    )


def show(
    result: Result,
    document: Document,
    *,
    as_json: bool,
    out: Path | None,
    junit: Path | None = None,
    error: str | None = None,
) -> None:
    """Print a result. Then exit with status 2 for an `error`, or with 1 if a check failed."""
    if junit:
        write_junit(junit, document.title, document.checks, result.unjudged)
        if not document.checks and not result.unjudged:
            say("warning", f"{junit} holds no test, because no require.* limit is set.")
    for warning in document.warnings:
        say("warning", warning)
    with naming_standard_output():
        if as_json:
            print(result.to_json())
        else:
            _print_tables(document)
            if out:
                report = Text("\nReport: ") + _plain(str(out / "report.html"))
                Console().print(report, soft_wrap=True)
    for check in document.checks:
        if not check.passed:
            say("failed", f"{check.name}: {check.message}", "bold red")
    if error:
        raise InputError(error)
    if not all(check.passed for check in document.checks):
        raise typer.Exit(1)


def _print_tables(document: Document) -> None:
    console = Console()
    if not console.is_terminal:
        console.width = max(console.width, 160)  # a log has no edge to wrap at
    console.print(_plain(document.title, "bold"), _plain(document.lead), sep="\n")
    if document.headlines:
        pairs = [
            Text.assemble(f"{name} ", _plain(v, "bold cyan")) for name, v in document.headlines
        ]
        console.print(Text("\n") + Text("   ").join(pairs))
    for table in document.tables:
        if table.brief and table.rows:
            grid = Table(
                show_header=bool(table.header), box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False
            )
            for column, name in enumerate(table.header or table.rows[0]):
                is_number = column in table.numeric
                grid.add_column(
                    _plain(name), justify="right" if is_number else "left", overflow="fold"
                )
            for row in table.rows:
                grid.add_row(*map(_plain, row))
            console.print(Text("\n") + _plain(table.title, "bold"), grid)
    for check in document.checks:
        if check.passed and document.lists_passed:
            console.print(Text("passed: ", "green") + _plain(f"{check.name}: {check.message}"))


def announcer(
    next_command: str, *, as_json: bool, adapter: str | None
) -> Callable[[dict[str, str]], None]:
    """Return what says that a stand-in device is ready, on standard output as it is now."""
    stdout = sys.stdout

    def announce(place: dict[str, str]) -> None:
        is_virtual = not adapter and not place["device"].endswith(place["port"])
        words = [place["device"], *(["--adapter", place["port"]] if is_virtual else [])]
        hint = (
            f"Ready on {place['port']}. Try: eegtwin {next_command} {shlex.join(words)} --out out"
        )
        print(json.dumps(place) if as_json else printable(hint), file=stdout, flush=True)

    return announce


class _Notes(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        say("note", record.getMessage())


@functools.cache
def show_notes() -> None:
    """From now on, print what the product logs."""
    log = logging.getLogger("eegtwin")
    log.setLevel(logging.INFO)
    log.addHandler(_Notes())


@contextlib.contextmanager
def notes() -> Iterator[None]:
    """Say why there is a long wait, and keep all else off standard output."""
    from eegtwin.traces.base.kernels import on_first_compile

    with (
        on_first_compile(lambda: say("note", "Compiling kernels, once. This takes a while.")),
        contextlib.redirect_stdout(sys.stderr),  # a user's application may print
    ):
        yield


@contextlib.contextmanager
def progress_bar(label: str) -> Iterator[Progress]:
    """Show a bar once the work has taken a second."""
    from rich.progress import Progress as Bars

    console = Console(stderr=True)
    bars = Bars(console=console, transient=True, redirect_stdout=False)
    task, started = bars.add_task(label, total=1.0), time.monotonic()

    def update(done: float) -> None:
        insist()
        bars.update(task, completed=done)
        if console.is_terminal and time.monotonic() - started > _QUIET_S:
            bars.start()

    try:
        with notes(), insisting_on_signals() as insist:
            yield update
    finally:
        if bars.live.is_started:
            bars.stop()


@contextlib.contextmanager
def status_line() -> Iterator[Callable[[str], None]]:
    """Keep one line up to date. A log gets it now and then."""
    console, due_s = Console(stderr=True), time.monotonic() + _LOGGED_EVERY_S

    def log(text: str) -> None:
        nonlocal due_s
        if time.monotonic() > due_s:
            due_s = time.monotonic() + _LOGGED_EVERY_S
            say("status", text)

    with notes(), console.status("") as line:
        yield (lambda text: line.update(_plain(text))) if console.is_terminal else log
