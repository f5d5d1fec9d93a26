"""The kinds of device, and how a name such as `cyton:/dev/ttyUSB0` becomes a link.

A protocol's module has `new_decoder(facts)`, and if it has them `new_firmware()` and `GATT`.
Modules load only when they are named, because each needs its own libraries.
"""

import importlib
from collections.abc import Iterable
from dataclasses import dataclass
from types import ModuleType
from typing import Literal

from eegtwin.host.devices.interfaces import DeviceLink
from eegtwin.traces.base.errors import InputError, need_extra

PROTOCOLS = ("emotiv", "cyton", "cyton-daisy", "ganglion", "muse", "twin", "cortex")
Transport = Literal["serial", "ble", "hid", "cortex"]
_LIBRARIES = {"serial": "serial", "ble": "bleak", "hid": "hid", "cortex": "websockets"}


@dataclass(frozen=True, slots=True)
class Kind:
    protocol: str
    transport: Transport


KINDS = {
    "emotiv-usb": Kind("emotiv", "hid"),
    "emotiv-ble": Kind("emotiv", "ble"),
    "cortex": Kind("cortex", "cortex"),
    "cyton": Kind("cyton", "serial"),
    "cyton-daisy": Kind("cyton-daisy", "serial"),
    "ganglion": Kind("ganglion", "ble"),
    "muse": Kind("muse", "ble"),
    "twin": Kind("twin", "serial"),
    "twin-ble": Kind("twin", "ble"),
}


def check_kind(name: str, known: Iterable[str]) -> None:
    if name not in known:
        raise InputError(f"there is no kind of device {name!r} here; use one of {', '.join(known)}")


def check_adapter(name: str, kind: Kind, adapter: str | None) -> None:
    if adapter and kind.transport != "ble":
        raise InputError(f"--adapter is for BLE devices, and {name} is none; leave it out")


def load_protocol(protocol: str) -> ModuleType:
    check_kind(protocol, PROTOCOLS)
    if protocol == "emotiv":
        need_extra("hil", "cryptography")
    return importlib.import_module(f"eegtwin.host.devices.protocols.{protocol.replace('-', '_')}")


def find_link(device: str, adapter: str | None = None) -> tuple[Kind, DeviceLink]:
    """`adapter` is a bumble transport to use instead of the system's Bluetooth."""
    name, _, address = device.partition(":")
    check_kind(name, KINDS)
    kind = KINDS[name]
    need_extra("hil", _LIBRARIES[kind.transport])
    check_adapter(name, kind, adapter)
    if kind.transport == "ble":
        from eegtwin.host.devices.links.ble import ble_link

        return kind, ble_link(load_protocol(kind.protocol).GATT, address, adapter)
    if kind.transport == "hid":
        from eegtwin.host.devices.links.hid import emotiv_link

        return kind, emotiv_link(address)
    if kind.transport == "cortex":
        from eegtwin.host.devices.links.cortex import cortex_link

        return kind, cortex_link(address)
    from eegtwin.host.devices.links.serial import cyton_link, plain_link

    if name == "twin":
        return kind, plain_link(address, load_protocol("twin").HELLO)
    return kind, cyton_link(address, daisy=name == "cyton-daisy")
