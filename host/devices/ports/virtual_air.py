"""A virtual BLE link, on which each host that connects over TCP gets a controller of its own."""

import asyncio
import contextlib
from collections.abc import AsyncIterator

from bumble import hci, ll
from bumble.controller import Controller
from bumble.core import InvalidPacketError
from bumble.device import Device
from bumble.link import LocalLink
from bumble.transport.common import AsyncPipeSink, PacketParser

_MAX_UNREAD_BYTES = 1 << 16
_ACL_BYTES = 251  # as with data length extension, so that a notification is one packet


class _Host:
    """A host's TCP connection, which receives the HCI packets of its virtual controller."""

    def __init__(self, writer: asyncio.StreamWriter) -> None:
        self.writer = writer

    @property
    def is_stalled(self) -> bool:
        return self.writer.transport.get_write_buffer_size() > _MAX_UNREAD_BYTES

    def on_packet(self, packet: bytes) -> None:
        if not self.writer.is_closing():
            self.writer.write(packet)


class VirtualAir:
    """A virtual radio link between an emulated device and hosts on this computer."""

    def __init__(self) -> None:
        self.address = ""  # as `--adapter` takes it
        self._link = LocalLink()  # type: ignore[no-untyped-call]
        self._hosts: dict[asyncio.Task[None], _Host] = {}

    @property
    def is_congested(self) -> bool:
        """Whether any host has stopped reading from its controller."""
        return any(host.is_stalled for host in self._hosts.values())

    def drop_stalled_hosts(self) -> None:
        """Close the TCP connection of every host that has stopped reading."""
        for host in self._hosts.values():
            if host.is_stalled:
                host.writer.transport.abort()

    async def new_device(self, name: str, address: hci.Address) -> Device:
        """Return a powered bumble device with its own controller on this link."""
        controller = Controller(name, link=self._link)
        controller.le_acl_data_packet_length = _ACL_BYTES
        device = Device.with_hci(name, address, controller, AsyncPipeSink(controller))
        await device.power_on()
        return device

    @contextlib.asynccontextmanager
    async def serving(self) -> AsyncIterator[None]:
        """Accept hosts on a free loopback port while the context is open, and set `address`."""
        server = await asyncio.start_server(self._on_connection, "127.0.0.1", 0)
        self.address = f"tcp-client:127.0.0.1:{server.sockets[0].getsockname()[1]}"
        try:
            yield
        finally:
            server.close()
            for host in self._hosts.values():
                host.writer.transport.abort()
            await asyncio.gather(*self._hosts)

    def _on_connection(self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        host = _Host(writer)
        task = asyncio.create_task(self._serve(reader, host))
        self._hosts[task] = host
        task.add_done_callback(self._hosts.pop)

    async def _serve(self, reader: asyncio.StreamReader, host: _Host) -> None:
        controller = Controller("host", host_sink=host, link=self._link)
        parser = PacketParser(controller)
        with contextlib.suppress(OSError, InvalidPacketError), contextlib.closing(host.writer):
            while data := await reader.read(4096):
                parser.feed_data(data)
        # A host may die without disconnecting. Act as a real link's supervision timeout would.
        controller.pending_le_connection = None
        for connection in controller.le_connections.values():
            connection.send_ll_control_pdu(ll.TerminateInd(hci.HCI_CONNECTION_TIMEOUT_ERROR))
        self._link.remove_controller(controller)
