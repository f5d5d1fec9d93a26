"""Turn exceptions into a message and an exit status. Status 1 is reserved for a failed check."""

import contextlib
import os
import signal
import sys
import traceback
from collections.abc import Iterator
from typing import Any, NoReturn

import typer

from eegtwin.tools.cli.help import Group
from eegtwin.tools.cli.signals import TERMINATING
from eegtwin.tools.cli.terminal import fail_stale_junit, say
from eegtwin.tools.version import VERSION
from eegtwin.traces.base.errors import DetailedError, InputError, Terminated

_BAD_INPUT = 2
_BROKEN_PIPE = 141  # the status that a shell reports for SIGPIPE


class _WrappedError(Exception):
    """A wrapper that hides an exception from Typer, which would turn it into exit status 1."""


class Commands(Group):
    """The top-level group of commands. It leaves exceptions to `failures_as_statuses`."""

    def invoke(self, ctx: Any) -> Any:
        """Run a command, and wrap the exceptions that Typer would otherwise handle itself."""
        try:
            return super().invoke(ctx)
        except Terminated:
            raise
        except (EOFError, BrokenPipeError, SystemExit, typer.Abort) as error:
            raise _WrappedError from error


@contextlib.contextmanager
def failures_as_statuses() -> Iterator[None]:
    """Wrap the whole program, and turn each exception into a message and an exit status."""
    for number in TERMINATING:
        signal.signal(number, _terminate)
    _refuse_hard_exits()
    try:
        try:
            yield
        except InputError:
            _drop_unwritable_output()  # or the flush would replace this error with a vaguer one
            raise
        finally:
            if sys.stdout:
                sys.stdout.flush()  # so that a full disk raises here, and not while Python exits
    except _WrappedError as wrapped:
        _fail(wrapped.__cause__ or wrapped)
    except Exception as error:
        _fail(error)


def _terminate(number: int, _: object) -> NoReturn:
    """Handle SIGTERM by raising, so that unfinished files are removed, as they are on Ctrl-C."""
    raise Terminated(128 + number)


def _refuse_hard_exits() -> None:
    """Make `os._exit` in a user's code an error.

    No `except` can catch it, and `os._exit(0)` would look like a run that passed.
    """
    hard_exit, own_pid = os._exit, os.getpid()

    def refuse(status: int) -> NoReturn:
        if os.getpid() != own_pid:  # a forked worker always ends in this way
            hard_exit(status)
        caller = traceback.extract_stack(limit=2)[0]
        _say_error(
            f"{caller.filename} called os._exit({status}), which would end eegtwin with no result. "
            "Remove that call."
        )
        hard_exit(_BAD_INPUT)

    os._exit = refuse


def _fail(error: BaseException) -> NoReturn:
    # Rich catches a BrokenPipeError and raises SystemExit, so look at the context too.
    is_closed_pipe = any(isinstance(one, BrokenPipeError) for one in (error, error.__context__))
    is_quiet = is_closed_pipe and not isinstance(error, InputError)
    if is_quiet:
        pass
    elif isinstance(error, MemoryError):
        _say_error("out of memory; use fewer channels or a shorter recording")
    elif isinstance(error, DetailedError):
        _say_error(*error.args)
    elif isinstance(error, InputError | OSError):
        _say_error(str(error))
    else:
        traceback.print_exception(error)
        _say_error(
            f"eegtwin {VERSION} stopped because of a bug of its own ({type(error).__name__}), so "
            "there is no result. Please report it in the issue tracker of the repository that you "
            "installed it from. Include the command, its input files and the lines above."
        )
    _drop_unwritable_output()
    sys.exit(_BROKEN_PIPE if is_quiet else _BAD_INPUT)


def _say_error(message: str, *details: str) -> None:
    with contextlib.suppress(OSError):
        say("error", message, "bold red", details)
    with contextlib.suppress(InputError, OSError):
        fail_stale_junit(message, details)


def _drop_unwritable_output() -> None:
    """Discard output that cannot be written. Python would retry at exit, and give status 120."""
    for stream in filter(None, (sys.stdout, sys.stderr)):
        try:
            stream.flush()
        except OSError:
            os.dup2(os.open(os.devnull, os.O_WRONLY), stream.fileno())
