"""Overlap the two halves of a long job: the caller makes items, and a second thread uses them.

Items are used one at a time and in order, so the thread changes no result. It gains time only if
both halves spend most of theirs in kernels, which let other threads run.
"""

import multiprocessing
import os
import threading
from collections import deque
from collections.abc import Callable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager
from typing import TypeVar

Item = TypeVar("Item")

# The first large items are used by the caller itself. So a short job starts no thread, and kernels
# are compiled where Ctrl-C can stop that.
WARM_UP_ITEMS = 3
MAX_QUEUED_ITEMS = 3


def usable_cores() -> int:
    """Return the number of CPU cores that this process may run on."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def has_spare_core() -> bool:
    """Return whether a second thread is likely to get a core of its own.

    A worker process or thread is taken to be one of several, which fill the cores already.
    """
    is_main_thread = threading.current_thread() is threading.main_thread()
    return is_main_thread and multiprocessing.parent_process() is None and usable_cores() > 1


@contextmanager
def overlapped(
    use: Callable[[Item], None], is_large: Callable[[Item], bool]
) -> Iterator[Callable[[Item], None]]:
    """Provide a function that does what `use` does, but may return before the item has been used.

    Only an item that `is_large` is worth waking the thread for. When the block ends, every item has
    been used and the thread is gone. If `use` raises an error, it gets no more items, and a later
    call or the end of the block raises that error.
    """
    queued: deque[Future[None]] = deque()
    large_items = 0

    def use_after(earlier: Future[None] | None, item: Item) -> None:
        if earlier:
            earlier.result()  # passes its error on
        use(item)

    def submit(item: Item) -> None:
        nonlocal large_items
        while queued and (queued[0].done() or len(queued) >= MAX_QUEUED_ITEMS):
            queued.popleft().result()
        large_items += (large := is_large(item))
        if queued or (large and large_items > WARM_UP_ITEMS):
            queued.append(pool.submit(use_after, queued[-1] if queued else None, item))
        else:
            use(item)

    pool = ThreadPoolExecutor(1, "eegtwin-overlap")  # it starts its thread at the first item
    try:
        yield submit
        while queued:
            queued.popleft().result()
    finally:
        pool.shutdown(cancel_futures=True)
