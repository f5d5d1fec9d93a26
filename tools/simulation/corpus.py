"""Many recordings, read for training or a search, and the threads that work on them."""

import contextlib
import hashlib
import os
from collections.abc import Iterator, Sequence
from concurrent.futures import Executor, ThreadPoolExecutor
from pathlib import Path

from threadpoolctl import threadpool_limits

from eegtwin.tools.scenario.load import load_scenario
from eegtwin.tools.scenario.schema import Scenario
from eegtwin.tools.simulation.design import Design, prepare
from eegtwin.traces.base.errors import InputError

_MAX_THREADS = 8
UNDECIMATED: dict[str, object] = {
    "decimation": {},
    "link_aware": {},
    "applications": [],
    "bci": {},
    "require": {},
}


@contextlib.contextmanager
def workers() -> Iterator[Executor]:
    """Kernels and BLAS let go of the interpreter. BLAS's own threads would only get in the way."""
    pool = ThreadPoolExecutor(min(os.cpu_count() or 1, _MAX_THREADS))
    try:
        with threadpool_limits(1):
            yield pool
    finally:
        pool.shutdown(cancel_futures=True)


def read_corpus(
    scenario: Scenario, recordings: Sequence[str | Path], pool: Executor
) -> Iterator[Design]:
    """Give each recording in turn, as the scenario's sampler takes it."""

    def read(path: str | Path) -> Design:
        return prepare(
            load_scenario(scenario, {**UNDECIMATED, "codec.kind": "raw", "recording.path": path})
        )

    seen: dict[bytes, str | Path] = {}
    for path, design in zip(recordings, pool.map(read, recordings), strict=True):
        signal = hashlib.sha256(design.sampler.codes.data).digest()  # a file may be packed anew
        if signal in seen:
            raise InputError(f"{path} is the same recording as {seen[signal]}; name it once")
        seen[signal] = path
        yield design
