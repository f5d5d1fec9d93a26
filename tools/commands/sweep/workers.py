"""Hand runs to workers, and try a run again if its worker dies.

The workers are this process, a pool of local processes, or a cluster (see cluster.py).
"""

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
from typing import Generic, Protocol, TypeVar

from threadpoolctl import threadpool_limits

from eegtwin.tools.commands.sweep.outcome import RunOutcome, run_one
from eegtwin.tools.scenario.schema import Scenario
from eegtwin.tools.simulation.sources import RecordingCache
from eegtwin.traces.base.errors import InputError
from eegtwin.traces.base.overlap import usable_cores

Label = TypeVar("Label")
Kept = TypeVar("Kept")
# Makes one run, and returns what is kept of it. For a pool of processes it must be picklable.
Runner = Callable[[Scenario, RecordingCache], Kept]
_MAX_JOBS = 1024
_MAX_TRIES = 3
_MAX_WINDOWS_POOL = 61  # Python refuses a larger one
_QUEUED_PER_WORKER = 4
_WARM_UP_SCENARIO = {"duration_s": 1, "sampler": {"channels": ["Cz"]}}  # loads the kernels
_sources = RecordingCache()  # used only in a worker process


class Workers(Protocol[Kept]):
    """Something that makes runs."""

    @property
    def count(self) -> int:
        """The number of runs that can be made at once in the background."""

    def submit(self, scenario: Scenario) -> Future[Kept]:
        """Start or queue a run.

        The future raises an exception if its worker died, and InputError if the worker cannot make
        any run.
        """

    def check(self) -> None:
        """Raise InputError if no run can ever end. Called when runs are slow to end, or fail."""


class InProcess(Generic[Kept]):
    """`Workers` that make each run in this process, one at a time."""

    count = 0  # so that no run is queued

    def __init__(self, sources: RecordingCache, runner: Runner[Kept]) -> None:
        self._sources, self._runner = sources, runner

    def submit(self, scenario: Scenario) -> Future[Kept]:
        """Make the run, and return a future that is already done."""
        future = Future[Kept]()
        future.set_result(self._runner(scenario, self._sources))
        return future

    def check(self) -> None:
        """Do nothing, because there is no worker to lose."""


class LocalProcesses(contextlib.AbstractContextManager["LocalProcesses[Kept]"], Generic[Kept]):
    """`Workers` in a pool of `count` processes. Leaving the `with` block ends them."""

    def __init__(self, count: int, sources: RecordingCache, runner: Runner[Kept]) -> None:
        self._runner = runner
        self.count = count = min(count, _MAX_WINDOWS_POOL) if sys.platform == "win32" else count
        if _can_fork():  # forks share imports, kernels and the recording
            run_one(Scenario.parse(_WARM_UP_SCENARIO), RecordingCache())
            context = multiprocessing.get_context("fork")
            self._pool = ProcessPoolExecutor(count, context, _start_worker, (sources,))
            self._pool.submit(int)  # forks them now, before the caller opens its store
        else:
            self._pool = self._new_pool(count)

    def submit(self, scenario: Scenario) -> Future[Kept]:
        """Queue a run. If a process has died, replace the pool first."""
        try:
            return self._pool.submit(_run_in_worker, self._runner, scenario)
        except BrokenExecutor:
            self._pool.shutdown()
            self._pool = self._new_pool(self.count)
            return self._pool.submit(_run_in_worker, self._runner, scenario)

    def check(self) -> None:
        """Do nothing, because `submit` replaces a broken pool."""

    def __exit__(self, error: type[BaseException] | None, *_: object) -> None:
        if error:  # a run may have hours to go
            for process in (self._pool._processes or {}).values():
                process.kill()
        self._pool.shutdown(cancel_futures=True)

    @staticmethod
    def _new_pool(count: int) -> ProcessPoolExecutor:
        return ProcessPoolExecutor(count, multiprocessing.get_context("spawn"), _start_worker)


def count_processes(jobs: int | None) -> int:
    """Check `--jobs`, and return the number of local processes. None means one for each core."""
    if jobs is not None and not 1 <= jobs <= _MAX_JOBS:
        raise InputError(f"--jobs takes 1 to {_MAX_JOBS} local processes")
    return jobs or usable_cores()


def _can_fork() -> bool:
    """Return whether forking is safe, and the program has not chosen to spawn its processes."""
    is_allowed = (
        hasattr(os, "fork") and multiprocessing.get_start_method(allow_none=True) != "spawn"
    )
    return is_allowed and sys.platform == "linux" and threading.active_count() == 1


def _start_worker(sources: RecordingCache | None = None) -> None:
    """Set up a worker process. It leaves Ctrl-C to its parent, and ends when the parent does."""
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


def _run_in_worker(runner: Runner[Kept], scenario: Scenario) -> Kept:
    return runner(scenario, _sources)


def run_jobs(
    jobs: Iterator[tuple[Label, Scenario]],
    workers: Workers[Kept],
    on_end: Callable[[Label, Kept | RunOutcome], None],
) -> None:
    """Run every job's scenario, and call `on_end` with the job's label and the outcome.

    When a worker dies, each run that was under way is tried again alone, to find the one that
    caused it. A run fails after three tries.
    """
    running: dict[Future[Kept], tuple[Label, Scenario, int]] = {}
    retries: deque[tuple[Label, Scenario, int]] = deque()
    while True:
        if retries and not running:
            label, scenario, tries = retries.popleft()
            running[workers.submit(scenario)] = label, scenario, tries
        elif not retries and not any(tries for *_, tries in running.values()):
            while len(running) <= _QUEUED_PER_WORKER * workers.count and (job := next(jobs, None)):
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
            elif tries + 1 < _MAX_TRIES:
                retries.append((label, scenario, tries + 1))
            else:
                on_end(label, RunOutcome("failed", "its worker process died on every attempt"))
