"""How a command ends when something goes wrong. Status 1 is kept for a limit that is broken."""

import contextlib
import os
import signal
import sys
import traceback
from collections.abc import Iterator
from typing import Any, NoReturn

import typer
from typer.core import TyperGroup

from eegtwin.tools.version import VERSION
from eegtwin.traces.base.errors import InputError, Terminated

_BAD_INPUT = 2
_READER_GONE = 141  # as a shell gives for SIGPIPE


class _EscapedError(Exception):
    """Carries its cause past Typer, which would make status 1 of it."""


class Commands(TyperGroup):
    def invoke(self, ctx: Any) -> Any:
        try:
            return super().invoke(ctx)
        except Terminated:
            raise
        except (EOFError, BrokenPipeError, SystemExit, typer.Abort) as error:
            raise _EscapedError from error


@contextlib.contextmanager
def failures_as_statuses() -> Iterator[None]:
    """Around the whole program: turn each exception into a message and an exit status."""
    signal.signal(signal.SIGTERM, _terminate)
    _refuse_hard_exits()
    try:
        try:
            yield
        finally:
            if sys.stdout:
                sys.stdout.flush()  # so that a full disk is met here, and not as Python ends
    except _EscapedError as escaped:
        _fail(escaped.__cause__ or escaped)
    except Exception as error:
        _fail(error)


def _terminate(number: int, _: object) -> NoReturn:
    """As with Ctrl-C, unfinished files are cleared away."""
    raise Terminated(128 + number)


def _refuse_hard_exits() -> None:
    """No `except` sees `os._exit(0)` in a user's code, and it would look like a pass."""
    hard_exit, own_pid = os._exit, os.getpid()

    def refuse(status: int) -> NoReturn:
        if os.getpid() != own_pid:  # a forked worker always ends in this way
            hard_exit(status)
        caller = traceback.extract_stack(limit=2)[0]
        _say(f"{caller.filename} called os._exit({status}); take that call out")
        hard_exit(_BAD_INPUT)

    os._exit = refuse


def _fail(error: BaseException) -> NoReturn:
    # Rich meets a closed pipe itself, and exits.
    is_closed_pipe = any(isinstance(one, BrokenPipeError) for one in (error, error.__context__))
    is_quiet = is_closed_pipe and not isinstance(error, InputError)
    if is_quiet:
        pass
    elif isinstance(error, MemoryError):
        _say("out of memory; use fewer channels or a shorter recording")
    elif isinstance(error, InputError | OSError):
        _say(str(error))
    else:
        traceback.print_exception(error)
        _say(
            f"eegtwin {VERSION} met a fault of its own ({type(error).__name__}), so there is no "
            "verdict. Please report it in the issue tracker of the repository that you installed "
            "it from, with the command, its files and the lines above."
        )
    _drop_unwritable_output()
    sys.exit(_READER_GONE if is_quiet else _BAD_INPUT)


def _say(message: str) -> None:
    from eegtwin.tools.cli.terminal import say

    with contextlib.suppress(OSError):
        say("error", message, "bold red")


def _drop_unwritable_output() -> None:
    """Python would try it once more as it ends, and then exit with 120."""
    for stream in filter(None, (sys.stdout, sys.stderr)):
        try:
            stream.flush()
        except OSError:
            os.dup2(os.open(os.devnull, os.O_WRONLY), stream.fileno())
