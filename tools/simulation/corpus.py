"""Read a set of recordings (a corpus) for training or for a search, on a pool of threads."""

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
# Overrides that make a scenario send every sample, with no applications and no requirements.
UNDECIMATED: dict[str, object] = {
    "decimation": {},
    "link_aware": {},
    "applications": [],
    "bci": {},
    "require": {},
}


@contextlib.contextmanager
def thread_pool() -> Iterator[Executor]:
    """Provide a pool of threads. They run in parallel, because kernels and BLAS release the GIL.

    BLAS is limited to one thread meanwhile, because its own threads would compete with the pool.
    """
    pool = ThreadPoolExecutor(min(os.cpu_count() or 1, _MAX_THREADS))
    try:
        with threadpool_limits(1):
            yield pool
    finally:
        pool.shutdown(cancel_futures=True)


def read_corpus(
    scenario: Scenario, recordings: Sequence[str | Path], pool: Executor
) -> Iterator[Design]:
    """Yield a design for each recording in turn, digitised by the scenario's sampler.

    Raise InputError if two have the same samples. The files' bytes are not compared, because one
    recording can be compressed in different ways.
    """

    def read(path: str | Path) -> Design:
        return prepare(
            load_scenario(scenario, {**UNDECIMATED, "codec.kind": "raw", "recording.path": path})
        )

    seen: dict[bytes, str | Path] = {}
    for path, design in zip(recordings, pool.map(read, recordings), strict=True):
        digest = hashlib.sha256(design.sampler.codes.data).digest()
        if digest in seen:
            raise InputError(f"{path} is the same recording as {seen[digest]}; name it once")
        seen[digest] = path
        yield design
