"""A board on a serial port, offered as a Nordic UART service."""

import asyncio
import threading
from collections.abc import Callable

from eegtwin.host.board.client import Wire
from eegtwin.host.devices.interfaces import Packet
from eegtwin.host.devices.ports.peripheral import open_peripheral
from eegtwin.host.devices.protocols.twin import GATT


class _Relay:
    """A `Responder` that passes the BLE host's writes to the board."""

    def __init__(self, wire: Wire) -> None:
        self._wire = wire

    def command(self, packet: Packet) -> list[Packet]:
        self._wire.write(packet.data)
        return []

    def hang_up(self) -> None:
        pass


async def relay(
    wire: Wire, adapter: str | None, on_ready: Callable[[str], None], stop: threading.Event
) -> None:
    """Pass bytes between a board and a BLE host until `stop` is set.

    `on_ready` is given the address of the virtual link, or of the controller.
    """
    async with open_peripheral(_Relay(wire), GATT, adapter) as port:
        on_ready(port.address)
        while not stop.is_set():
            if data := await asyncio.to_thread(wire.read):
                await port.send([Packet(GATT.notify[0], data)])
