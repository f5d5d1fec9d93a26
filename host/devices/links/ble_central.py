"""Find a BLE device and connect to it, with a remedy for each way in which that fails."""

import asyncio
import contextlib
from collections.abc import AsyncIterator, Callable, Sequence
from functools import partial
from typing import Any, NamedTuple

from bleak import BleakClient, BleakScanner
from bleak.backends.characteristic import BleakGATTCharacteristic as Characteristic
from bleak.backends.client import BaseBleakClient
from bleak.backends.device import BLEDevice
from bleak.exc import BleakBluetoothNotAvailableError, BleakDBusError, BleakError
from bleak.exc import BleakBluetoothNotAvailableReason as Reason

from eegtwin.host.devices.interfaces import Gatt
from eegtwin.traces.base.errors import InputError, need_extra

LINK_ERRORS = (BleakError, OSError, EOFError)  # the last when the system's bus goes away
SEARCH_S = 10.0
MORE_MATCHES_S = 1.0  # to listen after the first match, in case other devices match too
_CONNECT_S = 20
_TRIES, RETRY_S = 3, 0.5
# A connection interval or two. Every link can carry one packet in each.
UNANSWERED_WRITE_S = 0.03
_POLL_S = 0.02

_NO_ADAPTER = (
    "this computer has no Bluetooth LE adapter. Plug one in, or name a bumble transport with "
    "--adapter."
)
_NO_SERVICE = (
    "the Bluetooth service is not running. Install BlueZ and run `sudo systemctl start "
    "bluetooth`, or name a bumble transport with --adapter."
)
_IS_OFF = (
    "Bluetooth is off. Switch it on; on Linux, run `rfkill unblock bluetooth` and "
    "`bluetoothctl power on`."
)
_NO_PERMISSION = (
    "there is no permission to use Bluetooth. On Linux, run `sudo usermod -aG bluetooth $USER` and "
    "log in again. Elsewhere, allow it for the terminal in the privacy settings."
)
_BY_REASON = {
    Reason.NO_BLUETOOTH: _NO_ADAPTER,
    Reason.NO_BLE_CENTRAL_ROLE: _NO_ADAPTER,
    Reason.POWERED_OFF: _IS_OFF,
    Reason.DENIED_BY_USER: _NO_PERMISSION,
    Reason.DENIED_BY_SYSTEM: _NO_PERMISSION,
    Reason.DENIED_BY_UNKNOWN: _NO_PERMISSION,
}
_BY_BUS_ERROR = {
    "AccessDenied": _NO_PERMISSION,
    "NotAuthorized": _NO_PERMISSION,
    "NotReady": _IS_OFF,
    **dict.fromkeys(("ServiceUnknown", "NameHasNoOwner", "NoSuchUnit", "TimedOut"), _NO_SERVICE),
}


class Advertiser(NamedTuple):
    """A BLE device whose advertisement was received."""

    device: BLEDevice
    name: str
    rssi_dbm: int

    def is_a(self, gatt: Gatt) -> bool:
        """Return whether its name marks it as this kind of device."""
        return any(mark.casefold() in self.name.casefold() for mark in gatt.name_marks)

    def __str__(self) -> str:
        return f"{self.name or 'a nameless device'} at {self.device.address}"


class Central(NamedTuple):
    """The system's Bluetooth, or a controller that bumble drives."""

    scanner_options: dict[str, Any]
    client_backend: type[BaseBleakClient] | None

    @contextlib.asynccontextmanager
    async def listening(self) -> AsyncIterator[Callable[[], list[Advertiser]]]:
        """Scan while the context is open. Yield a function that lists the devices found so far."""
        try:
            async with BleakScanner(**self.scanner_options) as scanner:
                yield lambda: [
                    Advertiser(device, data.local_name or device.name or "", data.rssi)
                    for device, data in scanner.discovered_devices_and_advertisement_data.values()
                ]
        except LINK_ERRORS as error:
            raise InputError(f"cannot search for BLE devices: {_explain(error)}") from None


@contextlib.asynccontextmanager
async def open_central(adapter: str | None) -> AsyncIterator[Central]:
    """Open the bumble transport that `adapter` names, or else use the system's Bluetooth."""
    if not adapter:
        yield Central({}, None)
        return
    need_extra("hil", "bumble")
    from eegtwin.host.devices.links.ble_bumble import BumbleClient, BumbleScanner, open_controller

    async with open_controller(adapter) as controller:
        yield Central({"backend": BumbleScanner, "controller": controller}, BumbleClient)


class BleConnection(NamedTuple):
    """A connected BLE device. `dropped` is set when the connection ends."""

    client: BleakClient
    name: str  # as advertised
    dropped: asyncio.Event

    async def write(self, target: Characteristic, data: bytes) -> None:
        """Write once, and return when there is room for the next write.

        Only a response shows that. macOS drops a write without response if its queue is full, and
        bleak does not wait, so such writes are paced.
        """
        has_response = "write" in target.properties
        await self.client.write_gatt_char(target, data, has_response)
        if not has_response:
            await asyncio.sleep(UNANSWERED_WRITE_S)


@contextlib.asynccontextmanager
async def connect(gatt: Gatt, name: str, adapter: str | None) -> AsyncIterator[BleConnection]:
    """Find a device and stay connected to it while the context is open.

    `name` is an address, a name or part of one, or empty for the only device of this kind.
    A first try often fails with real devices, so it makes several.
    """
    for _ in range(_TRIES):
        async with open_central(adapter) as central:
            heard, dropped = await _find(central, gatt, name), asyncio.Event()
            client = BleakClient(
                heard.device,
                partial(_note_drop, dropped),
                timeout=_CONNECT_S,
                backend=central.client_backend,
            )
            try:
                try:
                    await client.connect()
                except LINK_ERRORS as error:
                    name, cause = heard.device.address, str(error) or "it does not answer"
                else:
                    dropped.clear()  # BlueZ reports the tries that failed on the way
                    yield BleConnection(client, heard.name, dropped)
                    return
            finally:
                with contextlib.suppress(*LINK_ERRORS):
                    await client.disconnect()
        await asyncio.sleep(RETRY_S)
    raise InputError(
        f"cannot connect to {heard} in {_TRIES} tries: {cause}. Move it closer, or switch it off "
        "and on."
    )


def _note_drop(dropped: asyncio.Event, client: BleakClient) -> None:
    dropped.set()


async def _find(central: Central, gatt: Gatt, name: str) -> Advertiser:
    async with central.listening() as heard:
        with contextlib.suppress(TimeoutError):
            async with asyncio.timeout(SEARCH_S):
                while not _matches(heard(), gatt, name):
                    await asyncio.sleep(_POLL_S)
        if any(not _is_at(one, name) for one in _matches(heard(), gatt, name)):
            await asyncio.sleep(MORE_MATCHES_S)
        everything = heard()
    matches = _matches(everything, gatt, name)
    if len(matches) > 1:
        raise InputError(
            f"several devices match: {', '.join(sorted(map(str, matches)))}. Put the name or the "
            "address of one of them after the colon."
        )
    if not matches:
        others = ", ".join(sorted(str(one) for one in everything if one.is_a(gatt)))
        raise InputError(
            f"no device named like {name or ' or '.join(gatt.name_marks)} is advertising. Switch "
            "it on, move it closer, and disconnect it from any phone, dongle or other program."
            + (f" Other devices of this kind were found: {others}." if others else "")
        )
    return matches[0]


def _is_at(one: Advertiser, address: str) -> bool:
    return one.device.address.casefold() == address.casefold()


def _matches(heard: Sequence[Advertiser], gatt: Gatt, name: str) -> list[Advertiser]:
    if not name:
        return [one for one in heard if one.is_a(gatt)]
    alike = [one for one in heard if name.casefold() in one.name.casefold()]
    return (
        [one for one in heard if _is_at(one, name)]
        or [one for one in alike if one.name.casefold() == name.casefold()]
        or [one for one in alike if one.is_a(gatt)]
        or alike
    )


def _explain(error: Exception) -> str:
    remedy = None
    if isinstance(error, BleakBluetoothNotAvailableError):
        remedy = _BY_REASON.get(error.reason)
    elif isinstance(error, BleakDBusError):
        remedy = _BY_BUS_ERROR.get(error.dbus_error.rpartition(".")[2])
    elif isinstance(error, PermissionError):
        remedy = _NO_PERMISSION
    elif isinstance(error, FileNotFoundError | ConnectionRefusedError):  # no system bus at all
        remedy = _NO_SERVICE
    return remedy or f"{str(error) or 'no answer'}. Check the adapter, or switch it off and on."
