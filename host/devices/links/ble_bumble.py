"""A bleak backend over bumble, which drives a controller without the system's Bluetooth stack."""

import asyncio
import contextlib
from collections.abc import AsyncIterator, Iterator
from typing import Any, cast

from bleak.args import SizedBuffer
from bleak.assigned_numbers import gatt_char_props_to_strs
from bleak.backends.characteristic import BleakGATTCharacteristic
from bleak.backends.client import BaseBleakClient, NotifyCallback
from bleak.backends.descriptor import BleakGATTDescriptor
from bleak.backends.device import BLEDevice
from bleak.backends.scanner import AdvertisementData, AdvertisementDataCallback, BaseBleakScanner
from bleak.backends.service import BleakGATTService, BleakGATTServiceCollection
from bleak.exc import BleakError
from bleak.uuids import normalize_uuid_str
from bumble.core import UUID, AdvertisingData, BaseBumbleError
from bumble.device import Advertisement, Connection, Device, Peer
from bumble.hci import Address
from bumble.transport import open_transport

from eegtwin.traces.base.errors import InputError

WANTED_MTU = 517
_POWER_ON_S = 10
_DISCONNECT_S = 2


@contextlib.contextmanager
def _as_bleak_errors() -> Iterator[None]:
    """Turn bumble's errors into bleak's, and keep a real cancellation apart from a lost link."""
    task = asyncio.current_task()
    cancels = task.cancelling() if task else 0
    try:
        yield
    except BaseBumbleError as error:
        raise BleakError(str(error) or type(error).__name__) from error
    except asyncio.CancelledError:
        if task and task.cancelling() > cancels:
            raise
        # Nobody cancelled the task: this is how bumble ends a request whose link is gone.
        raise BleakError("the link dropped") from None
    if task and task.cancelling() > cancels:
        # Python 3.11's `wait_for`, which bumble uses, loses a cancel that comes with the answer.
        raise asyncio.CancelledError


@contextlib.asynccontextmanager
async def open_controller(adapter: str, address: Address | None = None) -> AsyncIterator[Device]:
    """Give a powered device on a bumble transport such as `usb:0`."""
    async with contextlib.AsyncExitStack() as stack:
        try:
            with _as_bleak_errors():
                async with asyncio.timeout(_POWER_ON_S):
                    source, sink = await stack.enter_async_context(await open_transport(adapter))
                    own = address or Address.generate_static_address()
                    device = Device.with_hci("eegtwin", own, source, sink)
                    await device.power_on()
        except Exception as error:  # each transport's library has errors of its own
            remedy = (
                "Use the port that a running `eegtwin emulate` printed."
                if adapter.startswith("tcp")
                else (
                    "Name a transport of the Bumble library, such as usb:0; `bumble-usb-probe` "
                    "lists them. You need write permission for a USB controller, and the "
                    "system's Bluetooth service must not be using it."
                )
            )
            cause = str(error) or type(error).__name__
            raise InputError(f"cannot open the adapter {adapter}: {cause}. {remedy}") from None
        yield device


class BumbleScanner(BaseBleakScanner):
    """A bleak scanner on a bumble device, which is passed as `controller`."""

    def __init__(
        self,
        detection_callback: AdvertisementDataCallback | None,
        service_uuids: list[str] | None,
        scanning_mode: str,
        *,
        controller: Device,
        **options: Any,
    ) -> None:
        super().__init__(detection_callback, service_uuids)
        self._controller = controller

    async def start(self) -> None:
        """Start listening for advertisements."""
        self._controller.on(Device.EVENT_ADVERTISEMENT, self._on_advertisement)
        with _as_bleak_errors():
            await self._controller.start_scanning()

    async def stop(self) -> None:
        """Stop listening for advertisements."""
        self._controller.remove_listener(Device.EVENT_ADVERTISEMENT, self._on_advertisement)
        with _as_bleak_errors():
            async with asyncio.timeout(_DISCONNECT_S):
                await self._controller.stop_scanning()

    def _on_advertisement(self, heard: Advertisement) -> None:
        kinds = AdvertisingData.COMPLETE_LOCAL_NAME, AdvertisingData.SHORTENED_LOCAL_NAME
        names = [value for kind, value in heard.data.ad_structures if kind in kinds]
        address = heard.address.to_string(with_type_qualifier=False)
        known = self.seen_devices.get(address)
        name = names[0].decode(errors="replace") if names else known[0].name if known else None
        data = AdvertisementData(name, {}, {}, [], None, heard.rssi, ())
        details = self._controller, heard.address
        self.call_detection_callbacks(
            self.create_or_update_device(address, address, name, details, data), data
        )


class BumbleClient(BaseBleakClient):
    """A bleak client for a device that `BumbleScanner` found. It has no pairing or descriptors."""

    def __init__(self, device: BLEDevice, **options: Any) -> None:
        super().__init__(device, **options)
        self._controller, self._peer_address = cast(tuple[Device, Address], device.details)
        self._name = device.name or device.address
        self._connection: Connection | None = None

    @property
    def name(self) -> str:
        """The device's advertised name, or else its address."""
        return self._name

    @property
    def mtu_size(self) -> int:
        """The ATT MTU in bytes, or BLE's minimum while there is no connection."""
        return self._connection.att_mtu if self._connection else 23

    @property
    def is_connected(self) -> bool:
        """Whether the connection is up."""
        return self._connection is not None

    async def connect(self, pair: bool, **options: Any) -> None:
        """Connect, ask for a large MTU, and discover the services. `pair` is ignored."""
        with _as_bleak_errors():
            async with asyncio.timeout(self._timeout):
                self._connection = await self._controller.connect(self._peer_address, timeout=None)
                self._connection.on(Connection.EVENT_DISCONNECTION, self._drop)
                peer = Peer(self._connection)
                await peer.request_mtu(WANTED_MTU)
                self.services = await self._discover(peer)

    async def _discover(self, peer: Peer) -> BleakGATTServiceCollection:
        services = BleakGATTServiceCollection()
        for remote in await peer.discover_services():
            service = BleakGATTService(remote, remote.handle, _text(remote.uuid))
            services.add_service(service)
            for one in await peer.discover_characteristics(service=remote):
                properties = list(gatt_char_props_to_strs(one.properties))
                characteristic = BleakGATTCharacteristic(
                    one, one.handle, _text(one.uuid), properties, lambda: self.mtu_size - 3, service
                )
                services.add_characteristic(characteristic)
        return services

    def _drop(self, reason: int) -> None:
        self._connection = None
        if self._disconnected_callback:
            self._disconnected_callback()

    @contextlib.contextmanager
    def _request(self) -> Iterator[None]:
        if not self._connection:
            raise BleakError("Not connected")
        with _as_bleak_errors():
            yield

    async def disconnect(self) -> None:
        """End the connection, if there is one."""
        if self._connection:
            with _as_bleak_errors():
                async with asyncio.timeout(_DISCONNECT_S):
                    await self._connection.disconnect()

    async def read_gatt_char(
        self, characteristic: BleakGATTCharacteristic, **options: Any
    ) -> bytearray:
        """Read a characteristic's value."""
        with self._request():
            return bytearray(await characteristic.obj.read_value())

    async def write_gatt_char(
        self, characteristic: BleakGATTCharacteristic, data: SizedBuffer, response: bool
    ) -> None:
        """Write to a characteristic. With `response`, wait for the device to confirm it."""
        with self._request():
            await characteristic.obj.write_value(bytes(data), with_response=response)

    async def start_notify(
        self, characteristic: BleakGATTCharacteristic, callback: NotifyCallback, **options: Any
    ) -> None:
        """Subscribe to a characteristic, and pass each value to `callback`."""
        with self._request():
            await characteristic.obj.subscribe(lambda value: callback(bytearray(value)))

    async def stop_notify(self, characteristic: BleakGATTCharacteristic) -> None:
        """Unsubscribe from a characteristic."""
        with self._request():
            await characteristic.obj.unsubscribe()

    async def pair(self, *arguments: Any, **options: Any) -> None:
        """Not supported."""
        raise NotImplementedError

    async def unpair(self) -> None:
        """Not supported."""
        raise NotImplementedError

    async def read_gatt_descriptor(
        self, descriptor: BleakGATTDescriptor, **options: Any
    ) -> bytearray:
        """Not supported."""
        raise NotImplementedError

    async def write_gatt_descriptor(
        self, descriptor: BleakGATTDescriptor, data: SizedBuffer
    ) -> None:
        """Not supported."""
        raise NotImplementedError


def _text(uuid: UUID) -> str:
    return normalize_uuid_str(uuid.to_hex_str())
