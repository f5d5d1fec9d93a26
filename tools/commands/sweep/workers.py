"""Where runs are made: in this process, in local ones, or on a cluster. A worker may die."""

import contextlib
import gc
import multiprocessing
import os
import signal
import sys
import threading
from collections import deque
from collections.abc import Callable, Iterator
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, Future, ProcessPoolExecutor, wait
from typing import Protocol, TypeVar

from threadpoolctl import threadpool_limits

from eegtwin.tools.commands.sweep.outcome import RunOutcome, run_one
from eegtwin.tools.scenario.schema import Scenario
from eegtwin.tools.simulation.sources import RecordingCache
from eegtwin.traces.base.errors import InputError

Label = TypeVar("Label")
_TRIES = 3
_QUEUED_EACH = 4
_LOADS_KERNELS = {"duration_s": 1, "sampler": {"channels": ["Cz"]}}
_sources = RecordingCache()  # a worker process's


class Workers(Protocol):
    @property
    def count(self) -> int: ...

    def submit(self, scenario: Scenario) -> Future[RunOutcome]:
        """The future raises if its worker died, and InputError if that is unfit for any run."""

    def check(self) -> None:
        """Called while nothing ends. Raises InputError if nothing ever will."""


class InProcess:
    count = 0  # and so nothing waits

    def __init__(self, sources: RecordingCache) -> None:
        self._sources = sources

    def submit(self, scenario: Scenario) -> Future[RunOutcome]:
        future = Future[RunOutcome]()
        future.set_result(run_one(scenario, self._sources))
        return future

    def check(self) -> None:
        pass


class LocalProcesses(contextlib.AbstractContextManager["LocalProcesses"]):
    def __init__(self, count: int, sources: RecordingCache) -> None:
        self.count = count
        # Forks share imports, kernels and the recording, but are safe only beside no other thread.
        if sys.platform == "linux" and threading.active_count() == 1:
            run_one(Scenario.parse(_LOADS_KERNELS), RecordingCache())
            context = multiprocessing.get_context("fork")
            self._pool = ProcessPoolExecutor(count, context, _start_worker, (sources,))
            self._pool.submit(int)  # forks them now, before the caller opens its store
        else:
            self._pool = self._new_pool(count)

    def submit(self, scenario: Scenario) -> Future[RunOutcome]:
        try:
            return self._pool.submit(_run_in_worker, scenario)
        except BrokenExecutor:
            self._pool.shutdown()
            self._pool = self._new_pool(self.count)
            return self._pool.submit(_run_in_worker, scenario)

    def check(self) -> None:
        pass

    def __exit__(self, error: type[BaseException] | None, *_: object) -> None:
        if error:  # a run may have hours to go
            for process in (self._pool._processes or {}).values():
                process.kill()
        self._pool.shutdown(cancel_futures=True)

    @staticmethod
    def _new_pool(count: int) -> ProcessPoolExecutor:
        return ProcessPoolExecutor(count, multiprocessing.get_context("spawn"), _start_worker)


def _start_worker(sources: RecordingCache | None = None) -> None:
    global _sources
    _sources = sources or _sources
    signal.signal(signal.SIGTERM, signal.SIG_DFL)
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    os.dup2(2, 1)  # a user's application may print
    threadpool_limits(1)
    gc.set_threshold(200_000)
    threading.Thread(target=_end_with_parent, daemon=True).start()


def _end_with_parent() -> None:
    if parent := multiprocessing.parent_process():
        parent.join()
        os._exit(1)


def _run_in_worker(scenario: Scenario) -> RunOutcome:
    return run_one(scenario, _sources)


def work_through(
    jobs: Iterator[tuple[Label, Scenario]],
    workers: Workers,
    on_end: Callable[[Label, RunOutcome], None],
) -> None:
    """Keep the workers fed. A run that was under way when one died is tried again, alone."""
    running: dict[Future[RunOutcome], tuple[Label, Scenario, int]] = {}
    suspects: deque[tuple[Label, Scenario, int]] = deque()
    while True:
        if suspects and not running:
            running[workers.submit(suspects[0][1])] = suspects[0]
            suspects.popleft()
        elif not suspects and not any(tries for *_, tries in running.values()):
            while len(running) <= _QUEUED_EACH * workers.count and (job := next(jobs, None)):
                running[workers.submit(job[1])] = *job, 0
        if not running:
            return
        ended, _ = wait(running, timeout=2, return_when=FIRST_COMPLETED)
        if not ended or any(one.cancelled() or one.exception() for one in ended):
            workers.check()
        for future in ended:
            label, scenario, tries = running.pop(future)
            if not future.cancelled() and not future.exception():
                on_end(label, future.result())
            elif not future.cancelled() and isinstance(error := future.exception(), InputError):
                raise error
            elif tries + 1 < _TRIES:
                suspects.append((label, scenario, tries + 1))
            else:
                on_end(label, RunOutcome("failed", "its worker died each time that it was tried"))
