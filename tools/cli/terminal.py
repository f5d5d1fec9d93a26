"""All output to the terminal. Results go to standard output, and the rest to standard error."""

import codecs
import contextlib
import functools
import io
import json
import logging
import sys
import time
import unicodedata
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import TYPE_CHECKING

import typer
from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

from eegtwin.tools.cli.signals import reraising_signals
from eegtwin.tools.report.document import Document, counted, printable
from eegtwin.tools.report.junit import write_junit
from eegtwin.tools.report.terms import Terms
from eegtwin.traces.base.errors import InputError
from eegtwin.traces.base.output import write_error
from eegtwin.traces.base.shell import command_line

if TYPE_CHECKING:  # `eegtwin --help` imports this module, and must not load pydantic
    from eegtwin.tools.results import Progress, Result

_BAR_DELAY_S = 1.0
_LOGGED_EVERY_S = 5.0
_ENCODING_HANDLER = "eegtwin-spelling"
_SPELLINGS = {
    "µ": "u",
    "μ": "u",
    "×": "x",
    "±": "+/-",
    "°": "deg",
    "ε": "epsilon",
    "Ω": "ohm",
    "−": "-",
    "–": "-",
    "≤": "<=",
    "≥": ">=",
    "≈": "~",
    "→": "->",
    "·": "*",
    "─": "-",
}
_unwritten_junit: list[Path] = []  # the file of --junit, until this run has written it


def _plain(text: str, style: str = "") -> Text:
    """Return text that is shown as it is, even if it holds markup or a terminal's escape codes."""
    return Text(printable(text), style)


def say(label: str, message: str, style: str = "yellow", details: Sequence[str] = ()) -> None:
    """Print "label: message" on standard error, with the label in a Rich `style`.

    Each of the `details` follows on a line of its own.
    """
    first = Text.assemble((f"{label}: ", style), _plain(message))
    for line in (first, *(_plain(f"  {detail}") for detail in details)):
        Console(stderr=True).print(line, soft_wrap=True)


def expect_junit(path: Path) -> None:
    """Note that this command is to write a JUnit file, for `fail_stale_junit`."""
    _unwritten_junit[:] = [path]


def fail_stale_junit(message: str, details: Sequence[str] = ()) -> None:
    """After an error, replace the JUnit file of an earlier run, which a CI server would show."""
    for path in _unwritten_junit:
        if path.is_file() and path.stat().st_size:
            from eegtwin.tools.results import Check

            error = Check(name="error", passed=False, message=message, details=[*details])
            write_junit(path, "eegtwin", [error], ())


def show(
    result: "Result",
    document: Document,
    *,
    as_json: bool,
    out: Path | None,
    junit: Path | None = None,
    error: str | None = None,
) -> None:
    """Print a result, and write its checks to `junit` if that is given.

    Then exit with status 2 if there is an `error`, or with 1 if a check failed. `out` is the folder
    of the report, whose path is printed.
    """
    if junit:
        write_junit(junit, document.title, document.checks, result.unjudged)
        _unwritten_junit.clear()
        if not document.checks and not result.unjudged:
            say(
                "warning",
                f"{junit} holds no test, because the scenario sets no limit in [require].",
            )
    failed = [check for check in document.checks if not check.passed]
    with _explaining_write_errors():
        _print_failures(document, as_json=as_json)
        for warning in document.other_warnings:
            say("warning", warning)
        if as_json:
            print(result.to_json())
        else:
            _print_tables(document)
            if failed:  # the top may have scrolled away, or be in another file
                tally = f"\n{len(failed):,} of {counted(len(document.checks), 'check')} failed."
                Console().print(Text(tally, "bold red"))
            if out:
                report = Text("\nReport: ") + _plain(str(out / "report.html"))
                Console().print(report, soft_wrap=True)
    if error:
        raise InputError(error)
    if failed:
        raise typer.Exit(1)


def _print_failures(document: Document, *, as_json: bool) -> None:
    """Print the checks that failed on standard error, and then the problems with the result."""
    failed = [check for check in document.checks if not check.passed]
    for check in failed:
        say("failed", f"{check.name}: {check.message}", "bold red", check.details)
    console = Console(stderr=as_json)  # a reader of the saved output must see the problems too
    said = {check.message for check in failed} if as_json or console.is_terminal else set()
    for problem in sorted(document.problems, key=lambda problem: problem.only_warns):
        if problem.message not in said:
            label = Text("problem: ", "yellow" if problem.only_warns else "bold red")
            console.print(label + _plain(f"{problem.key}: {problem.message}"), soft_wrap=True)


def _print_tables(document: Document) -> None:
    console = Console()
    if not console.is_terminal:
        console.width = max(console.width, 160)  # a log file has no width to wrap to
    terms = Terms()

    def explain(explanations: Sequence[str]) -> None:
        for explanation in explanations:
            console.print(Text(explanation, "dim"))

    console.print(_plain(document.title, "bold"), _plain(document.lead), sep="\n")
    if document.headlines:
        width = max(len(name) for name, _ in document.headlines)
        lines = (
            _plain(f"{name:<{width}}   ") + _plain(value, "bold cyan")
            for name, value in document.headlines
        )
        console.print("", *lines, sep="\n")
    explain(terms.first_used_in_opening(document))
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
            explain(terms.first_used_in_table(table))
    for check in document.checks:
        if check.passed and document.lists_passed:
            console.print(Text("passed: ", "green") + _plain(f"{check.name}: {check.message}"))


def announcer(
    next_command: str, *, as_json: bool, adapter: str | None
) -> Callable[[dict[str, str]], None]:
    """Return a function that prints that an emulated device is ready, and how to connect to it.

    `next_command` is the eegtwin command to suggest. The function keeps the current standard
    output, so it still prints there inside `notes`.
    """
    stdout = sys.stdout

    def announce(place: dict[str, str]) -> None:
        is_virtual = not adapter and not place["device"].endswith(place["port"])
        words = [place["device"], *(["--adapter", place["port"]] if is_virtual else [])]
        words += ["--format", place["format"]] if "format" in place else []
        command = command_line(["eegtwin", next_command, *words, "--out", "out"])
        hint = f"Ready on {place['port']}. Try: {command}"
        print(json.dumps(place) if as_json else printable(hint), file=stdout, flush=True)

    return announce


class _NoteHandler(logging.Handler):
    """A logging handler that prints each record as a note on standard error."""

    def emit(self, record: logging.LogRecord) -> None:
        say("note", record.getMessage())


@functools.cache
def show_notes() -> None:
    """Print eegtwin's log messages as notes from here on. A second call does nothing."""
    log = logging.getLogger("eegtwin")
    log.setLevel(logging.INFO)
    log.addHandler(_NoteHandler())


@contextlib.contextmanager
def notes() -> Iterator[None]:
    """Print a note if kernels have to be compiled, and send any `print` to standard error."""
    from eegtwin.traces.base.kernels import on_first_compile

    with (
        on_first_compile(
            lambda: say(
                "note", "Compiling kernels (the fast inner loops). Each is compiled only once."
            )
        ),
        contextlib.redirect_stdout(sys.stderr),  # a user's application may print
    ):
        yield


@contextlib.contextmanager
def progress_bar(label: str) -> Iterator["Progress"]:
    """Yield a `Progress` that shows a bar in a terminal, once the work has taken a second."""
    from rich.progress import Progress as Bars

    console = Console(stderr=True)
    bars = Bars(console=console, transient=True, redirect_stdout=False)
    task, started = bars.add_task(label, total=1.0), time.monotonic()

    def update(done: float) -> None:
        reraise()
        bars.update(task, completed=done)
        if console.is_terminal and time.monotonic() - started > _BAR_DELAY_S:
            bars.start()

    try:
        with notes(), reraising_signals() as reraise:
            yield update
    finally:
        if bars.live.is_started:
            bars.stop()


@contextlib.contextmanager
def status_line() -> Iterator[Callable[[str], None]]:
    """Yield a function that updates a status line. A log file gets a line every 5 s instead."""
    console, due_s = Console(stderr=True), time.monotonic() + _LOGGED_EVERY_S

    def log(text: str) -> None:
        nonlocal due_s
        if time.monotonic() > due_s:
            due_s = time.monotonic() + _LOGGED_EVERY_S
            say("status", text)

    with notes(), console.status("") as line:
        yield (lambda text: line.update(_plain(text))) if console.is_terminal else log


def prepare_streams() -> None:
    """Make the standard streams write an ASCII spelling of any character that they cannot encode.

    Redirected output on Windows is often in cp1252 or GBK.
    """
    codecs.register_error(_ENCODING_HANDLER, _spell_out)
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors=_ENCODING_HANDLER)


def _spell_out(error: UnicodeError) -> tuple[str, int]:
    if not isinstance(error, UnicodeEncodeError):
        raise error
    return "".join(map(_in_ascii, error.object[error.start : error.end])), error.end


def _in_ascii(character: str) -> str:
    parts = _SPELLINGS.get(character) or unicodedata.normalize("NFKD", character)
    unaccented = "".join(part for part in parts if not unicodedata.combining(part))
    plain = unaccented if unaccented.isascii() and unaccented else character
    return plain.encode("ascii", "backslashreplace").decode()


@contextlib.contextmanager
def _explaining_write_errors() -> Iterator[None]:
    """Name standard output in the error if writing to it fails, such as on a full disk."""
    try:
        yield
        if sys.stdout:
            sys.stdout.flush()
    except BrokenPipeError:
        raise
    except OSError as error:
        raise write_error("standard output", error) from None
