"""Emotiv's USB dongle, through hidapi. The host only reads."""

import asyncio
import contextlib
import os
import sys
import threading
import time
from typing import Any

from eegtwin.firmware_model.frames.epoc_report import REPORT_BYTES
from eegtwin.host.devices.interfaces import DeviceLink, FoundDevice, Listener
from eegtwin.traces.base.errors import InputError

Interface = dict[str, Any]  # as hid.enumerate describes it

_USB_IDS = ((0x1234, 0xED02), (0x21A1, 0x0001))
_PRODUCTS = ("emotiv", "eeg signals", "brain waves", "receiver dongle l01")
_BLANK_PRODUCT = "00000000000"  # some dongles have no other name
_CABLE = "EPOC+"  # a headset on its cable, where it does not stream
_READ_MS = 100
_WATCH_S = 0.05
_SWITCHED_OFF_S = 3.0


def find_dongles() -> list[FoundDevice]:
    """List the attached Emotiv dongles. Each is opened briefly, to see whether it can be."""
    found = []
    for serial, interfaces in _dongles().items():
        remedy = ""
        try:
            for device in _open(interfaces):
                device.close()
        except InputError as error:
            remedy = str(error)
        product = interfaces[0].get("product_string") or "no name"
        found.append(FoundDevice(_device_name(serial), f"Emotiv dongle ({product})", remedy))
    return found


def emotiv_link(serial: str) -> DeviceLink:
    """Return a link to the dongle with this serial number, or to the only one if it is empty.

    After the first connection, the link reconnects only to that same dongle.
    """

    async def link(listener: Listener) -> None:
        nonlocal serial
        serial, interfaces = _choose(serial)
        devices = _open(interfaces)
        reader = _Reader(listener, serial)
        threads = [
            threading.Thread(target=reader.read, args=(one,), daemon=True) for one in devices
        ]
        for thread in threads:
            thread.start()
        try:
            while not reader.stop.is_set() and any(thread.is_alive() for thread in threads):
                await asyncio.sleep(_WATCH_S)
        finally:
            reader.stop.set()
            for thread in threads:
                thread.join()

    return link


class _Reader:
    """Reads all of a dongle's USB interfaces until one gives a report, and then only that one.

    Models differ in which interface carries the EEG. Each is read by a thread, because hidapi
    queues few reports and the event loop may be busy.
    """

    def __init__(self, listener: Listener, serial: str) -> None:
        self.stop = threading.Event()
        self._listener, self._info = listener, {"serial": serial}
        self._live: dict[str, Any] = {}  # setdefault picks one winner among the threads
        listener.connected(self._info)

    def read(self, device: Any) -> None:
        heard_s = None
        # An unplugged dongle shows as an error in reading.
        with contextlib.closing(device), contextlib.suppress(OSError):
            while not self.stop.is_set() and self._live.get("device", device) is device:
                report = bytes(device.read(64, _READ_MS))
                if len(report) < REPORT_BYTES or self._live.setdefault("device", device) != device:
                    continue
                # The dongle stays while its headset is off. The headset may return in another mode.
                if heard_s is not None and time.monotonic() - heard_s > _SWITCHED_OFF_S:
                    self._listener.connected(self._info)
                self._listener.data("", report)
                heard_s = time.monotonic()
        if self._live.get("device") is device:
            self.stop.set()


def _dongles() -> dict[str, list[Interface]]:
    import hid

    dongles: dict[str, dict[bytes, Interface]] = {}
    for interface in filter(_is_dongle, hid.enumerate()):
        # Some systems list an interface once for each of its usages.
        dongles.setdefault(interface.get("serial_number") or "", {})[interface["path"]] = interface
    return {serial: list(by_path.values()) for serial, by_path in dongles.items()}


def _is_dongle(interface: Interface) -> bool:
    product = interface.get("product_string") or ""
    names = f"{interface.get('manufacturer_string')} {product}".casefold()
    is_known = (interface["vendor_id"], interface["product_id"]) in _USB_IDS
    is_known |= product == _BLANK_PRODUCT
    return product != _CABLE and (is_known or any(name in names for name in _PRODUCTS))


def _choose(serial: str) -> tuple[str, list[Interface]]:
    dongles = _dongles()
    if not dongles:
        raise InputError(
            "no Emotiv dongle is attached. Plug it in, or use emotiv-ble for a headset without one."
        )
    if serial in dongles:
        return serial, dongles[serial]
    if len(dongles) == 1 and (not serial or "" in dongles):
        only, interfaces = dongles.popitem()
        return only or serial, interfaces
    trouble = f"no Emotiv dongle has the serial {serial}" if serial else "there are several dongles"
    raise InputError(f"{trouble}; use one of {', '.join(map(_device_name, dongles))}")


def _device_name(serial: str) -> str:
    return f"emotiv-usb:{serial}" if serial else "emotiv-usb"


def _open(interfaces: list[Interface]) -> list[Any]:
    """Open the interfaces. Only the last must open, because it is the usual one for EEG."""
    import hid

    devices: list[Any] = []
    for interface in sorted(interfaces, key=lambda one: -one.get("interface_number", 0)):
        device = hid.device()
        try:
            device.open_path(interface["path"])
        except OSError:
            if not devices:
                raise InputError(_why_closed(interface)) from None
        else:
            devices.append(device)
    return devices


def _why_closed(interface: Interface) -> str:
    """Guess why the dongle did not open, since hidapi gives no reason.

    Without permission hidapi cannot read the serial number, which tells that case from a busy
    dongle.
    """
    busy = "the Emotiv dongle is busy. Close EMOTIV Launcher and any other program that reads it."
    if sys.platform != "linux":
        return busy
    rule = (
        f'SUBSYSTEMS=="usb", ATTRS{{idVendor}}=="{interface["vendor_id"]:04x}", '
        f'ATTRS{{idProduct}}=="{interface["product_id"]:04x}", TAG+="uaccess"'
    )
    remedy = (
        f"put the line {rule} in /etc/udev/rules.d/70-emotiv.rules, run "
        "sudo udevadm control --reload, and plug the dongle in again."
    )
    path = interface["path"]
    is_denied = path.startswith(b"/dev/") and not os.access(path, os.R_OK | os.W_OK)
    if is_denied or not interface.get("serial_number"):
        return f"there is no permission to open the Emotiv dongle; {remedy}"
    return f"{busy} If no program has it open, you lack permission: {remedy}"
