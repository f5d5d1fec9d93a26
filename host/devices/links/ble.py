"""The host's end of a BLE device: subscribe, start it, keep it awake, and stop it."""

import asyncio
import contextlib
import logging
from collections import Counter
from collections.abc import Iterable, Mapping
from functools import partial
from itertools import chain, repeat
from typing import NamedTuple

from bleak import BleakClient
from bleak.backends.characteristic import BleakGATTCharacteristic as Characteristic

from eegtwin.host.devices.interfaces import DeviceLink, FoundDevice, Gatt, Listener, Packet
from eegtwin.host.devices.links.ble_central import LINK_ERRORS, BleConnection, connect, open_central
from eegtwin.host.devices.links.ble_port import BlePort
from eegtwin.host.devices.links.ble_silence import SilenceTimer
from eegtwin.traces.base.errors import DetailedError, InputError

_log = logging.getLogger(__name__)
KEEP_ALIVE_S = 5.0
_TICK_S = 0.1
_STOP_S = 2
_NOTIFIES, _WRITES = {"notify", "indicate"}, {"write", "write-without-response"}


class Characteristics(NamedTuple):
    """The characteristics of a connected device that the host subscribes to and writes to."""

    notify: dict[str, Characteristic]  # by the UUID that the protocol knows each by
    write: Characteristic | None


def find_characteristics(device: BleConnection, gatt: Gatt) -> Characteristics:
    """Find the characteristics that `gatt` names, or raise if the device is of another kind.

    Models of one device differ, so one characteristic that notifies is enough.
    """
    services = device.client.services
    holders = (one for one in services if any(c.uuid in gatt.notify for c in one.characteristics))
    service = services.get_service(gatt.service) if gatt.service else next(holders, None)
    offered = service.characteristics if service else []
    notifying = {one.uuid: one for one in offered if _NOTIFIES & {*one.properties}}
    writable = {one.uuid: one for one in offered if _WRITES & {*one.properties}}
    notify = {uuid: notifying[uuid] for uuid in gatt.notify if uuid in notifying}
    write = writable.get(gatt.write or "")
    if gatt.is_stream:  # some Nordic UARTs have their two UUIDs the other way round
        notify = notify or dict(zip(gatt.notify, notifying.values(), strict=False))
    if gatt.is_stream or not gatt.write:
        write = write or next(iter(writable.values()), None)
    if not notify or (gatt.start and not write and not gatt.is_stream):
        raise DetailedError(
            f"{device.name or device.client.address} does not offer the service "
            f"{gatt.service or f'with {gatt.notify[0]}'}, which this kind of device should have; "
            "check the kind of device, or the format's [ble] table. The device has these "
            "characteristics:",
            *(
                f"{one.uuid} in the service {holder.uuid}: {', '.join(one.properties)}"
                for holder in services
                for one in holder.characteristics
            ),
        )
    return Characteristics(notify, write)


def _find_model(device: BleConnection, gatt: Gatt) -> Gatt:
    offered = {one.uuid for service in device.client.services for one in service.characteristics}
    fitting = (one for one in gatt.other_models if offered >= {*one.notify} - {*one.optional})
    return next(fitting, gatt)


def ble_link(gatt: Gatt, name: str, adapter: str | None) -> DeviceLink:
    """Return a link to a BLE device. `name` is as for `connect`.

    After the first connection, the link reconnects only to that same device.
    """

    if not name and not gatt.name_marks:
        raise InputError("name the board, as in ble:NAME, or give the format a name under [ble]")

    silence = SilenceTimer()

    async def link(listener: Listener) -> None:
        nonlocal name
        async with connect(gatt, name, adapter) as device:
            name, model = device.client.address, _find_model(device, gatt)
            characteristics = find_characteristics(device, model)
            try:
                info = await _read_info(device.client, model)
                listener.connected({"name": device.name, "address": name, **info})
                await _stream(device, model, characteristics, listener, silence)
            except LINK_ERRORS as error:
                if device.client.is_connected:
                    raise InputError(
                        f"{device.name} refuses to stream: {str(error) or 'no answer'}. Switch it "
                        "off and on; if it asks for pairing, pair it in the system's settings."
                    ) from None

    return link


async def _read_info(client: BleakClient, gatt: Gatt) -> dict[str, str]:
    """Read the characteristics in `gatt.info_uuids`. A value that is not text is given in hex."""
    info = {}
    for key, uuid in gatt.info_uuids.items():
        with contextlib.suppress(*LINK_ERRORS):  # a decoder can do without any of them
            value = bytes(await client.read_gatt_char(uuid))
            text = value.rstrip(b"\0").decode("latin-1")
            info[key] = text if text.isascii() and text.isprintable() else value.hex()
    return info


async def _stream(
    device: BleConnection,
    gatt: Gatt,
    characteristics: Characteristics,
    listener: Listener,
    silence: SilenceTimer,
) -> None:
    """Start the device, and pass on its data until it drops the link or falls silent."""
    port: BlePort | None = None

    def forward(source: str, _: Characteristic, data: bytearray) -> None:
        (port or listener).data(source, bytes(data))
        if gatt.holds_eeg(Packet(source, bytes(data))):
            silence.note_data()

    async def write(commands: Iterable[bytes], gaps_s: Iterable[float] = ()) -> None:
        if target := characteristics.write:
            gaps_s = chain(gaps_s, repeat(gatt.command_gap_s))
            for command, gap_s in zip(commands, gaps_s, strict=False):
                await device.write(target, command)
                await asyncio.sleep(gap_s)

    try:
        port = BlePort(write) if gatt.dialogue else None
        for source, characteristic in characteristics.notify.items():
            with contextlib.suppress(*(LINK_ERRORS if source in gatt.optional else ())):
                await device.client.start_notify(characteristic, partial(forward, source))
        if port and gatt.dialogue:
            with port:
                await asyncio.to_thread(gatt.dialogue, port)
            port = None
        silence.begin_connection(gatt)
        await write(gatt.start, gatt.start_gaps_s)
        awake_s = 0.0
        while not await _has_dropped(device):
            silence.tick(_TICK_S)
            if silence.is_over:
                silent_s = silence.give_up()
                _log.info("%s is connected but has sent no EEG for %.0f s.", device.name, silent_s)
                return
            if gatt.probe and silence.take_probe():
                await write([gatt.probe])
            if gatt.keep_alive and (awake_s := awake_s + _TICK_S) >= KEEP_ALIVE_S:
                awake_s = 0.0
                await write([gatt.keep_alive])
    finally:
        with contextlib.suppress(*LINK_ERRORS):
            async with asyncio.timeout(_STOP_S + len(gatt.stop) * gatt.command_gap_s):
                await write(gatt.stop if device.client.is_connected else [])


async def _has_dropped(device: BleConnection) -> bool:
    """Wait for one tick, or until the link drops."""
    with contextlib.suppress(TimeoutError):
        async with asyncio.timeout(_TICK_S):
            await device.dropped.wait()
    return device.dropped.is_set()


async def scan(
    profiles: Mapping[str, Gatt], adapter: str | None, seconds: float
) -> list[FoundDevice]:
    """List the advertising devices of the kinds in `profiles`, strongest signal first.

    Devices that share a name are listed by address.
    """
    async with open_central(adapter) as central, central.listening() as heard:
        await asyncio.sleep(seconds)
        everything = sorted(heard(), key=lambda one: -one.rssi_dbm)
    name_counts = Counter(one.name.casefold() for one in everything)
    return [
        FoundDevice(
            f"{kind}:{one.name if name_counts[one.name.casefold()] == 1 else one.device.address}",
            f"{one}, {one.rssi_dbm} dBm",
        )
        for one in everything
        for kind, gatt in profiles.items()
        if one.is_a(gatt)
    ]
