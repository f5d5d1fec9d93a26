"""The table of devices, and how a name such as `cyton:/dev/ttyUSB0` becomes a link to one.

To add a serial or BLE device, write a module in `protocols/` that exports a `DeviceProtocol` as
`PROTOCOL`, and add a row to `KINDS`. A protocol's module is imported only when it is used, because
each needs its own libraries. `eegtwin --help` reads the table, so this file must not import numpy.
"""

import importlib
from collections.abc import Collection
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Literal, TypeVar, assert_never

from eegtwin.traces.base.errors import InputError, need_extra

if TYPE_CHECKING:
    from eegtwin.firmware_model.packets.described import DescribedFormat
    from eegtwin.host.devices.interfaces import (
        DeviceLink,
        DeviceProtocol,
        Firmware,
        Gatt,
        SerialProfile,
    )

Transport = Literal["serial", "ble", "emotiv-dongle", "cortex-service"]
_Value = TypeVar("_Value")


@dataclass(frozen=True, slots=True)
class Kind:
    """A kind of device: one protocol over one transport.

    `protocol` names the module in `protocols/`, with `-` for `_`. Captures store that name, and
    `eegtwin decode` takes it. `library` is a package of the `hil` extra that the module imports.
    `is_board` marks a board that sends the twin's own frames: `emulate` runs the simulation for
    it, and `hil` compares it with the simulation frame by frame.

    A kind that `needs_format` is made from a packet format, which `with_format` gives it. Its
    module has a function `protocol_of` in place of `PROTOCOL`.

    `model` names the module of one model among a kind's, so that this model can be emulated.
    """

    protocol: str
    transport: Transport
    library: str | None = None
    is_board: bool = False
    needs_format: bool = False
    format: "DescribedFormat | None" = field(default=None, compare=False)
    model: str | None = field(default=None, compare=False)

    def with_format(self, described: "DescribedFormat | None") -> "Kind":
        """Return this kind with a packet format. Refuse a needless one, or the lack of one."""
        if described and not self.needs_format:
            raise InputError(
                f"--format is for a board of your own, but {self.protocol} has its own packets. "
                "Leave --format out, or name the board as serial:PORT, ble:NAME or custom."
            )
        if self.needs_format and not described:
            raise InputError(
                "a board of your own needs --format, with the file that describes its packets or "
                "the name of a built-in format. `eegtwin init --packet FILE` writes such a file."
            )
        return replace(self, format=described)

    def load(self) -> "DeviceProtocol":
        """Import the protocol's module, and return the protocol."""
        if self.library:
            need_extra("hil", self.library)
        name = f"eegtwin.host.devices.protocols.{(self.model or self.protocol).replace('-', '_')}"
        module, described = importlib.import_module(name), self.with_format(self.format).format
        protocol: DeviceProtocol = module.protocol_of(described) if described else module.PROTOCOL
        return protocol

    def serial_profile(self) -> "SerialProfile":
        """Load the protocol of a serial device, and return how to start and stop the device."""
        return self._required(self.load().serial, "serial")

    def gatt(self) -> "Gatt":
        """Load the protocol of a BLE device, and return the device's GATT service."""
        return self._required(self.load().gatt, "gatt")

    def new_firmware(self) -> "Firmware":
        """Load the protocol, and return a new emulated device."""
        return self._required(self.load().new_firmware, "new_firmware")()

    def _required(self, value: _Value | None, name: str) -> _Value:
        if value is None:
            raise TypeError(f"the PROTOCOL of {self.protocol} has no `{name}`; add it")
        return value


KINDS = {
    "emotiv-usb": Kind("emotiv", "emotiv-dongle", library="cryptography"),
    "emotiv-ble": Kind("emotiv", "ble", library="cryptography"),
    "cortex": Kind("cortex", "cortex-service"),
    "cyton": Kind("cyton", "serial"),
    "cyton-daisy": Kind("cyton-daisy", "serial"),
    "ganglion": Kind("ganglion", "ble"),
    "muse": Kind("muse", "ble"),
    "twin": Kind("twin", "serial", is_board=True),
    "twin-ble": Kind("twin", "ble", is_board=True),
    "serial": Kind("custom", "serial", needs_format=True),
    "ble": Kind("custom", "ble", needs_format=True),
}
# Further models that can be emulated. The host finds out which model it has, so they are no kinds.
_MODELS = {"muse-athena": "muse"}


def kinds_on(*transports: Transport) -> dict[str, Kind]:
    """Return the rows of the table that use one of these transports."""
    return {name: kind for name, kind in KINDS.items() if kind.transport in transports}


def kinds_by_protocol() -> dict[str, Kind]:
    """Return one row of the table for each protocol. The keys are what `eegtwin decode` takes."""
    return {kind.protocol: kind for kind in KINDS.values()}


def emulated_kinds() -> dict[str, Kind]:
    """Return what `eegtwin emulate` takes: each serial or BLE device, its protocol and models."""
    emulated: dict[str, Kind] = {}
    for name, kind in kinds_on("serial", "ble").items():
        emulated.setdefault(kind.protocol, kind)
        emulated[name] = kind
    return emulated | {model: replace(KINDS[name], model=model) for model, name in _MODELS.items()}


def emulated_kind(name: str, described: "DescribedFormat | None" = None) -> Kind:
    """Return the kind that `eegtwin emulate` plays under this name.

    As `custom`, a format is played over BLE if it has a `[ble]` table or needs notifications.
    """
    check_kind(name, kinds := emulated_kinds())
    kind = kinds[name].with_format(described)
    prefers_ble = described and (described.file.ble or not described.framing.is_stream)
    if prefers_ble and name == kind.protocol:
        kind = replace(kind, transport="ble")
    _check_transport(kind)
    return kind


def _check_transport(kind: Kind) -> None:
    if kind.format and kind.transport == "serial" and not kind.format.framing.is_stream:
        raise InputError(
            f'the format {kind.format.name} has framing = "notification", but a serial port has '
            "no notifications. Name the board as ble:NAME, or change the framing."
        )


def check_kind(name: str, known: Collection[str]) -> None:
    """Refuse a name that is not among the `known` ones, and list those."""
    if name not in known:
        raise InputError(f"there is no kind of device {name!r} here; use one of {', '.join(known)}")


def check_adapter(name: str, kind: Kind, adapter: str | None) -> None:
    """Refuse a Bluetooth adapter for a device that does not use BLE."""
    if adapter and kind.transport != "ble":
        raise InputError(
            f"--adapter is for BLE devices, and {name} does not use BLE; leave --adapter out"
        )


def load_protocol(name: str, described: "DescribedFormat | None" = None) -> "DeviceProtocol":
    """Return the protocol with this name. `described` is the packet format that `custom` needs."""
    check_kind(name, kinds := kinds_by_protocol())
    return kinds[name].with_format(described).load()


def find_link(
    device: str, adapter: str | None = None, described: "DescribedFormat | None" = None
) -> tuple[Kind, "DeviceLink"]:
    """Return the kind of a device named as `KIND[:ADDRESS]`, and a link that is not yet connected.

    `adapter` is a bumble transport to use instead of the system's Bluetooth. `described` is the
    packet format of a board of the user's own.
    """
    name, _, address = device.partition(":")
    check_kind(name, KINDS)
    kind = KINDS[name].with_format(described)
    _check_transport(kind)
    check_adapter(name, kind, adapter)
    match kind.transport:
        case "serial":
            need_extra("hil", "serial")
            from eegtwin.host.devices.links.serial import serial_link

            return kind, serial_link(kind.serial_profile(), address)
        case "ble":
            need_extra("hil", "bleak")
            from eegtwin.host.devices.links.ble import ble_link

            return kind, ble_link(kind.gatt(), address, adapter)
        case "emotiv-dongle":
            need_extra("hil", "hid")
            from eegtwin.host.devices.links.hid import emotiv_link

            return kind, emotiv_link(address)
        case "cortex-service":
            need_extra("hil", "websockets")
            from eegtwin.host.devices.links.cortex import cortex_link

            return kind, cortex_link(address)
    assert_never(kind.transport)
