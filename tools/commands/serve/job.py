"""Work on a thread, which a newer request replaces."""

import asyncio
import threading
import traceback
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import Generic, TypeVar

from eegtwin.tools.results import Progress
from eegtwin.traces.base.errors import InputError

Value = TypeVar("Value")


class StoppedError(Exception):
    """Raised from a `Progress`, to end work that is no longer wanted."""


class Job(Generic[Value]):
    """One kind of work for `thread`, of which only the latest request counts."""

    def __init__(self, thread: ThreadPoolExecutor) -> None:
        self.is_running = False
        self.done = 0.0  # the share of the work
        self._thread, self._superseded = thread, threading.Event()
        self._tasks: set[asyncio.Task[None]] = set()

    def start(
        self, work: Callable[[Progress], Value], then: Callable[[Value | InputError], None]
    ) -> None:
        """Stop the last request and begin `work`. `then` gets its outcome, on the event loop."""
        self.stop()
        self._superseded = superseded = threading.Event()
        self.is_running, self.done = True, 0.0

        def progress(done: float) -> None:
            if superseded.is_set():
                raise StoppedError
            self.done = done

        def attempt() -> Value | InputError:
            try:
                progress(0)
                return work(progress)
            except InputError as error:
                return error
            except Exception as error:
                if not superseded.is_set():
                    traceback.print_exception(error)
                return InputError(
                    f"eegtwin stopped because of a bug of its own, {error!r}. Please report it."
                )

        async def finish() -> None:
            outcome = await asyncio.get_running_loop().run_in_executor(self._thread, attempt)
            if not superseded.is_set():
                self.is_running = False
                then(outcome)

        task = asyncio.create_task(finish())
        self._tasks.add(task)  # the event loop holds it only weakly
        task.add_done_callback(self._tasks.discard)

    def stop(self) -> None:
        """Make the work end at its next step, and drop its outcome."""
        self._superseded.set()
        self.is_running = False
