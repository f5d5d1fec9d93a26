"""What Ctrl-C and SIGTERM do to a command."""

import contextlib
import signal
import threading
from collections.abc import Callable, Iterator
from typing import Any


@contextlib.contextmanager
def _handled_by(handle: Callable[[int, Any], None]) -> Iterator[None]:
    """`handle` is given the signal and its usual handler."""
    usual = {int(n): signal.getsignal(n) for n in (signal.SIGINT, signal.SIGTERM)}
    for number in usual:
        signal.signal(number, lambda number, _: handle(number, usual[number]))
    try:
        yield
    finally:
        for number, handler in usual.items():
            signal.signal(number, handler)


@contextlib.contextmanager
def stop_on_signals() -> Iterator[threading.Event]:
    """Give a flag that either signal sets, so that work can end well. A second ends it."""
    stop = threading.Event()

    def handle(number: int, usual: Any) -> None:
        stop.set()
        signal.signal(number, usual)

    with _handled_by(handle):
        yield stop


@contextlib.contextmanager
def insisting_on_signals() -> Iterator[Callable[[], None]]:
    """Give a call that raises an interrupt again: NumPy drops one that hits its own look-ups."""
    raised: list[tuple[int, Any]] = []

    def insist() -> None:
        for number, usual in raised:
            usual(number, None)

    def handle(number: int, usual: Any) -> None:
        if callable(usual):  # and not ignored, as in a shell's background
            raised.append((number, usual))
            insist()

    with _handled_by(handle):
        yield insist
