"""A BLE link that looks like a serial port, for the dialogue in a format's Python file."""

import asyncio
import contextlib
import io
import queue
from collections.abc import Callable, Coroutine, Iterable
from typing import Any

_WRITE_S = 30


class BlePort(io.RawIOBase):
    """It has `write`, `read` and `readline`, which block, and so are for another thread.

    Each write is one write to the characteristic. A read waits up to `timeout` seconds for a byte.
    """

    def __init__(self, write: Callable[[Iterable[bytes]], Coroutine[Any, Any, None]]) -> None:
        self.timeout = 1.0
        self._write, self._loop = write, asyncio.get_running_loop()
        self._received = queue.SimpleQueue[int]()

    def data(self, source: str, data: bytes) -> None:
        """Take a notification."""
        for byte in data:
            self._received.put(byte)

    def write(self, data: Any) -> int:
        """Send bytes to the device."""
        self._check_open()
        asyncio.run_coroutine_threadsafe(self._write([bytes(data)]), self._loop).result(_WRITE_S)
        return len(data)

    def read(self, size: int | None = 1) -> bytes:
        """Return `size` bytes, or fewer if the device falls silent."""
        self._check_open()
        got = bytearray()
        with contextlib.suppress(queue.Empty):
            while len(got) < (size or 0):
                got.append(self._received.get(timeout=self.timeout))
        return bytes(got)

    def _check_open(self) -> None:
        if self.closed:  # which ends a dialogue that is still going on
            raise OSError("the link is closed")
