"""An emulated device as a BLE peripheral on bumble."""

import asyncio
import contextlib
import hashlib
from collections.abc import AsyncIterator, Mapping, Sequence
from functools import partial
from typing import Protocol, runtime_checkable

from bumble import att, hci
from bumble.core import UUID, AdvertisingData, BaseBumbleError
from bumble.device import Connection, Device
from bumble.gatt import GATT_DEVICE_INFORMATION_SERVICE, Characteristic, Service

from eegtwin.host.devices.interfaces import NORDIC_UART, DevicePort, Gatt, Packet, Responder
from eegtwin.host.devices.ports.virtual_air import VirtualAir
from eegtwin.radio.ble.timing import max_value_bytes
from eegtwin.traces.base.errors import InputError

STALL_S = 5.0  # as a supervision timeout: a host that takes nothing for this long is dropped
_MAX_QUEUED_PACKETS = 64
_POLL_S = 0.001
_ADVERTISING_MS = 100
_SIG_BASE = "-0000-1000-8000-00805f9b34fb"
_Properties = Characteristic.Properties


@runtime_checkable
class Readable(Protocol):
    """A firmware that has values for the characteristics in `Gatt.info_uuids`."""

    readable: Mapping[str, bytes]  # by UUID


class Peripheral:
    """The `DevicePort` of an emulated BLE device, which accepts one host at a time.

    `air` is the virtual link that it is on, or None on a real controller.
    """

    def __init__(
        self, device: Device, firmware: Responder, gatt: Gatt, address: str, air: VirtualAir | None
    ) -> None:
        self.address = address
        self._device, self._firmware, self._gatt, self._air = device, firmware, gatt, air
        self._connection: Connection | None = None
        self._subscribed: dict[str, int] = {}  # the handle, by UUID
        self._in_reach, self._has_changed, self._settling = True, asyncio.Event(), asyncio.Lock()
        self._failure: InputError | None = None
        self._add_services()
        device.on(Device.EVENT_CONNECTION, self._on_connection)
        device.on(Device.EVENT_FLUSH, self._on_controller_lost)

    async def send(self, packets: Sequence[Packet]) -> None:
        """Notify the host of each packet. Wait for a slow host, and drop one that has stalled."""
        for packet in packets:
            self._notify(packet)
            await self._drain(_MAX_QUEUED_PACKETS)
        if self._failure:
            raise self._failure

    async def set_in_reach(self, in_reach: bool) -> None:
        """Advertise while in range. Out of range, stop advertising and end the connection."""
        self._in_reach = in_reach
        await self._settle()

    async def follow_hosts(self) -> None:
        """Advertise again whenever a host has left."""
        while await self._has_changed.wait():
            self._has_changed.clear()
            await self._settle()

    async def _settle(self) -> None:
        """Advertise or disconnect, as the range and the connection require."""
        async with self._settling:
            if self._failure:
                return
            if not self._in_reach:
                await self._device.stop_advertising()
                await self._drain(0)
                await self._disconnect()
            elif not self._connection:
                await self._device.start_advertising(
                    advertising_interval_min=_ADVERTISING_MS,
                    advertising_interval_max=_ADVERTISING_MS,
                )

    async def _disconnect(self) -> None:
        if self._connection:
            with contextlib.suppress(BaseBumbleError, TimeoutError):  # the host may be first
                async with asyncio.timeout(STALL_S):
                    await self._connection.disconnect()

    async def _drain(self, max_packets: int) -> None:
        clock = asyncio.get_running_loop().time
        deadline_s = clock() + STALL_S
        while self._is_behind(max_packets):
            if clock() > deadline_s:
                if self._air:
                    self._air.drop_stalled_hosts()
                await self._disconnect()
                return
            await asyncio.sleep(_POLL_S)

    def _is_behind(self, max_packets: int) -> bool:
        if not self._connection or not (queue := self._connection.data_packet_queue):
            return False
        return queue.pending > max_packets or bool(self._air and self._air.is_congested)

    def _notify(self, packet: Packet) -> None:
        """Queue a packet. This never waits, so that no reply can come between its pieces."""
        if not self._connection or packet.source not in self._subscribed:
            return
        size, data = max_value_bytes(self._connection.att_mtu), packet.data
        if len(data) > size and not self._gatt.is_stream:
            self._failure = InputError(
                f"a packet of {len(data)} bytes does not fit the host's MTU of {size + 3}; make "
                f"the host request an MTU of at least {len(data) + 3}"
            )
            return
        for at in range(0, len(data) or 1, size):
            notification = att.ATT_Handle_Value_Notification(
                attribute_handle=self._subscribed[packet.source],
                attribute_value=data[at : at + size],
            )
            self._device.gatt_server.send_gatt_pdu(self._connection, bytes(notification))

    def _add_services(self) -> None:
        gatt = self._gatt
        values = self._firmware.readable if isinstance(self._firmware, Readable) else {}
        by_uuid = dict.fromkeys(gatt.notify, _Properties.NOTIFY)
        if gatt.write or gatt.start or gatt.dialogue:
            writes = _Properties.WRITE | _Properties.WRITE_WITHOUT_RESPONSE
            write = gatt.write or gatt.notify[0]
            by_uuid[write] = by_uuid.get(write, _Properties(0)) | writes
        own = [self._new_characteristic(uuid, properties) for uuid, properties in by_uuid.items()]
        standard: list[Characteristic[bytes]] = []
        for uuid, value in values.items():
            fixed = Characteristic(_uuid(uuid), _Properties.READ, Characteristic.READABLE, value)
            (standard if uuid.endswith(_SIG_BASE) else own).append(fixed)
        service_uuid = _uuid(gatt.service or NORDIC_UART.service)
        self._device.add_service(Service(service_uuid, own))
        if standard:
            self._device.add_service(Service(GATT_DEVICE_INFORMATION_SERVICE, standard))
        name = (AdvertisingData.COMPLETE_LOCAL_NAME, gatt.emulated_name.encode())
        flags = (AdvertisingData.FLAGS, b"\x06")  # discoverable, LE only
        self._device.advertising_data = bytes(AdvertisingData([flags, name]))
        service = service_uuid.to_bytes(force_128=True)
        services = (AdvertisingData.COMPLETE_LIST_OF_128_BIT_SERVICE_CLASS_UUIDS, service)
        self._device.scan_response_data = bytes(AdvertisingData([services]))

    def _new_characteristic(self, uuid: str, properties: _Properties) -> Characteristic[bytes]:
        value = att.AttributeValue(read=lambda _: b"", write=partial(self._on_write, uuid))
        characteristic = Characteristic[bytes](
            _uuid(uuid), properties, Characteristic.WRITEABLE, value
        )

        def on_subscription(connection: Connection, notifies: bool, indicates: bool) -> None:
            self._subscribed.pop(uuid, None)
            if notifies:
                self._subscribed[uuid] = characteristic.handle
                self._on_write(uuid, connection, b"")

        characteristic.on(Characteristic.EVENT_SUBSCRIPTION, on_subscription)
        return characteristic

    def _on_write(self, uuid: str, connection: Connection, data: bytes) -> None:
        for reply in self._firmware.command(Packet(uuid, bytes(data))):
            self._notify(reply)

    def _on_connection(self, connection: Connection) -> None:
        self._connection = connection
        connection.on(Connection.EVENT_DISCONNECTION, self._on_disconnection)
        self._has_changed.set()  # it may have slipped in as the device went out of reach

    def _on_disconnection(self, reason: int) -> None:
        self._connection, self._subscribed = None, {}
        self._firmware.hang_up()
        self._has_changed.set()

    def _on_controller_lost(self) -> None:
        self._failure = InputError(f"the adapter {self.address} is gone; plug it in, and restart")


def _uuid(text: str) -> UUID:
    return UUID(text[4:8] if text.startswith("0000") and text.endswith(_SIG_BASE) else text)


@contextlib.asynccontextmanager
async def open_peripheral(
    firmware: Responder, gatt: Gatt, adapter: str | None
) -> AsyncIterator[DevicePort]:
    """Offer an emulated device over BLE while the context is open.

    Without an `adapter` the link is virtual, and the host uses the port's `address` as its adapter.
    """
    # The same at every start, so that a host finds its device again. The top bits say "static".
    digest = hashlib.sha256(f"{gatt.emulated_name} {adapter}".encode()).digest()
    address = hci.Address(digest[:5] + bytes([digest[5] | 0xC0]))
    async with contextlib.AsyncExitStack() as stack:
        if adapter:
            from eegtwin.host.devices.links.ble_bumble import open_controller

            device = await stack.enter_async_context(open_controller(adapter, address))
            port = Peripheral(device, firmware, gatt, adapter, None)
        else:
            air = VirtualAir()
            await stack.enter_async_context(air.serving())
            device = await air.new_device(gatt.emulated_name, address)
            port = Peripheral(device, firmware, gatt, air.address, air)
        await port.set_in_reach(True)
        following = asyncio.create_task(port.follow_hosts())
        try:
            yield port
        finally:
            await port.set_in_reach(False)
            following.cancel()
            with contextlib.suppress(asyncio.CancelledError):
                await following
