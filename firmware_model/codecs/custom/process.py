"""Run one instance of a user's encoder or decoder in a process of its own.

A crash or an endless loop there becomes an answer, and never takes eegtwin down with it.
"""

import contextlib
import pickle
import subprocess
import sys
import weakref
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Literal, NamedTuple

from eegtwin.firmware_model.codecs.custom import worker
from eegtwin.firmware_model.codecs.custom.build import worker_environment
from eegtwin.firmware_model.codecs.custom.sources import CodecSources
from eegtwin.traces.base.process_group import child_process, crash_signal
from eegtwin.traces.base.user_code import LOADING_TIMEOUTS, DetailedCodeError
from eegtwin.traces.base.watchdog import Watchdog

_CAUSES = {
    "SIGSEGV": "a bad pointer, a write past the end of an array, or a stack overflow",
    "SIGBUS": "a bad pointer",
    "SIGFPE": "a division by zero",
    "SIGABRT": "a failed assert, or a damaged heap or stack",
    "SIGILL": "a trap instruction, which a compiler may put where the code has undefined behaviour",
}


class Call(NamedTuple):
    """One call: the samples to encode or the bytes to decode, and the room for its output."""

    data: bytes
    rows: int
    channels: int
    bits: int
    room_bytes: int


class Failure(NamedTuple):
    """Why a call gave no output. `is_refusal` if the code itself reported that, and still runs."""

    clause: str
    details: Sequence[str] = ()
    is_refusal: bool = False


class CodecProcess:
    """The process of one encoder or decoder. It starts at the first call, and ends at `close`."""

    def __init__(
        self,
        name: Literal["encode", "decode"],
        sources: CodecSources,
        library: Path | None,
        timeout_s: float,
    ) -> None:
        self._name, self._sources, self._timeout_s = name, sources, timeout_s
        files = (path and str(path) for path in (library, sources.python_file))
        self._set_up = (sys.path, name, *files, dict(sources.defines))
        self._process: subprocess.Popen[bytes] | None = None
        self._cleanup = contextlib.ExitStack()
        self.close = weakref.finalize(self, self._cleanup.close)

    def call(self, calls: Sequence[Call]) -> list[bytes | Failure]:
        """Return the outcome of each call. The list ends early at a failure that is no refusal."""
        if not calls:
            return []
        if self._process is None:
            self._start()
        return list(self._exchange(list(map(tuple, calls)), len(calls), self._timeout_s))

    def _start(self) -> None:
        # -u shows what the codec printed before a crash. -B leaves no stale .pyc file beside it.
        started = child_process(
            [sys.executable, "-u", "-B", "-P", worker.__file__],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            env=worker_environment(self._sources),
        )
        self._process = self._cleanup.enter_context(started)
        (outcome,) = self._exchange(self._set_up, 1, LOADING_TIMEOUTS * self._timeout_s)
        if isinstance(outcome, Failure):
            raise DetailedCodeError(
                f"the {self._name}r in codec.source cannot be loaded. It {outcome.clause}",
                *outcome.details,
            )

    def _exchange(self, message: object, count: int, limit_s: float) -> Iterator[bytes | Failure]:
        """Send a message, and yield its `count` answers. Each may take `limit_s`."""
        process = self._process
        assert process and process.stdin and process.stdout  # noqa: PT018 (for the type checker)
        with Watchdog(limit_s, process.kill) as watchdog:
            try:
                pickle.dump(message, process.stdin)
                process.stdin.flush()
                for _ in range(count):
                    answer = pickle.load(process.stdout)
                    watchdog.feed()
                    if isinstance(answer, bytes):
                        yield answer
                        continue
                    kind, clause, *details = answer
                    yield Failure(clause, details, kind == worker.REFUSED)
                    if kind != worker.REFUSED:
                        return
            except (EOFError, OSError, pickle.UnpicklingError):
                status = process.wait()
                yield Failure(
                    _describe_timeout(limit_s) if watchdog.has_fired else _describe_exit(status)
                )


def _describe_timeout(limit_s: float) -> str:
    return (
        f"did not return within {limit_s:g} s. Look for an endless loop, or raise codec.timeout_s"
    )


def _describe_exit(status: int) -> str:
    """Say how a process ended, from its exit status."""
    if (name := crash_signal(status)) is None:
        return f"ended its process with the status {status}"
    return f"crashed with {name}" + (f": {_CAUSES[name]}" if name in _CAUSES else "")
