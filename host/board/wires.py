"""A board's byte stream, over a serial port or the Nordic UART service."""

import asyncio
import contextlib
import queue
import threading
from collections.abc import Coroutine, Iterator
from typing import TYPE_CHECKING, Any

from eegtwin.host.board.client import Wire
from eegtwin.host.devices.kinds import KINDS, check_kind
from eegtwin.host.devices.protocols.twin import GATT
from eegtwin.radio.ble.timing import MAX_VALUE_BYTES
from eegtwin.traces.base.errors import InputError, need_extra

if TYPE_CHECKING:
    from eegtwin.host.devices.links.serial_port import OpenPort

_READ_S = 0.05
_WRITE_S = 30


@contextlib.contextmanager
def open_wire(device: str, adapter: str | None = None) -> Iterator[Wire]:
    """Connect to a board, named as `twin:PORT` or `twin-ble:NAME`, while the context is open."""
    name, _, address = device.partition(":")
    check_kind(name, [known for known, kind in KINDS.items() if kind.is_board])
    if KINDS[name].transport == "serial":
        need_extra("hil", "serial")
        from eegtwin.host.devices.links.serial_port import open_port

        with open_port(address, waits=True) as port:
            yield SerialWire(port)
    else:
        need_extra("hil", "bleak")
        with contextlib.closing(_BleWire()) as wire:
            wire.open(address, adapter)
            yield wire


class SerialWire:
    """A `Wire` over an open serial port."""

    def __init__(self, port: "OpenPort") -> None:
        self._port = port

    def write(self, data: bytes) -> None:
        """Send bytes to the board."""
        for start in range(0, len(data), 512):  # so that a slow line meets the write timeout
            self._port.write(data[start : start + 512])

    def read(self) -> bytes:
        """Return the bytes that have arrived, or `b""` after the port's timeout."""
        first = self._port.read(1)
        return first + self._port.read(self._port.in_waiting)


class _BleWire:
    """A `Wire` over BLE. bleak is asynchronous, so this has its own thread and event loop."""

    def __init__(self) -> None:
        self._loop, self._heard = asyncio.new_event_loop(), queue.SimpleQueue[bytes]()
        self._stack = contextlib.AsyncExitStack()
        self._thread = threading.Thread(target=self._loop.run_forever, daemon=True)
        self._thread.start()

    def open(self, name: str, adapter: str | None) -> None:
        self._call(self._open(name, adapter))

    def write(self, data: bytes) -> None:
        self._call(self._write(data))

    def read(self) -> bytes:
        try:
            return self._heard.get(timeout=_READ_S)
        except queue.Empty:
            if self._device.dropped.is_set():
                raise ConnectionError from None
            return b""

    def close(self) -> None:
        try:
            self._call(self._stack.aclose())
        finally:
            self._loop.call_soon_threadsafe(self._loop.stop)
            self._thread.join()
            self._loop.close()

    def _call(self, work: Coroutine[Any, Any, None]) -> None:
        asyncio.run_coroutine_threadsafe(work, self._loop).result()

    async def _open(self, name: str, adapter: str | None) -> None:
        from eegtwin.host.devices.links.ble import find_characteristics
        from eegtwin.host.devices.links.ble_central import LINK_ERRORS, connect

        self._device = await self._stack.enter_async_context(connect(GATT, name, adapter))
        notify, target = find_characteristics(self._device, GATT)
        if target is None:
            raise InputError(
                f"{self._device.name} has no characteristic to write commands to; add the RX "
                "characteristic of the Nordic UART Service to its firmware"
            )
        self._target, self._errors = target, LINK_ERRORS
        try:
            await self._device.client.start_notify(
                next(iter(notify.values())), lambda _, data: self._heard.put(bytes(data))
            )
        except LINK_ERRORS as error:
            raise InputError(
                f"{self._device.name} refuses to send notifications: {error}. Reset it."
            ) from None

    async def _write(self, data: bytes) -> None:
        size = min(self._target.max_write_without_response_size, MAX_VALUE_BYTES)
        try:
            for start in range(0, len(data), size):
                async with asyncio.timeout(_WRITE_S):
                    await self._device.write(self._target, data[start : start + size])
        except self._errors as error:
            raise ConnectionError from error
