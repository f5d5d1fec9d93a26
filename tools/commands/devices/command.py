"""`eegtwin devices` as a Python call."""

from eegtwin.host.devices.kinds import kinds_on
from eegtwin.tools.report.document import Document, Table, counted
from eegtwin.tools.results import Figures, Result
from eegtwin.traces.base.errors import InputError, need_extra
from eegtwin.traces.base.event_loop import run_async


class ListedDevice(Figures):
    """A device as `record` takes it, what it is, and what to do if it cannot be opened."""

    device: str
    description: str
    remedy: str


class DevicesResult(Result):
    """The devices that are attached or advertising."""

    devices: list[ListedDevice]


def list_devices(*, adapter: str | None = None, scan_s: float = 3.0) -> DevicesResult:
    """List the headsets and boards that are plugged in, or advertising over BLE.

    If one kind of connection cannot be searched, the result has a warning about it.

    Args:
        adapter: A Bluetooth controller to use directly, such as "usb:0", or the port of an emulated
            device. Default: the system's Bluetooth.
        scan_s: How long to scan for BLE devices.

    Returns:
        The devices, each with the name to give to `record`.
    """
    if not 0 <= scan_s <= 600:
        raise InputError(f"--scan-s {scan_s:g} is out of range; use 0 to 600")
    for module in ("serial", "hid", "bleak"):
        need_extra("hil", module)
    from eegtwin.host.devices.links import ble, hid, serial

    ports = {
        name: kind.serial_profile()
        for name, kind in kinds_on("serial").items()
        if not kind.needs_format
    }
    gatts = {name: kind.gatt() for name, kind in kinds_on("ble").items() if not kind.needs_format}
    searches = [lambda: serial.find_ports(ports), hid.find_dongles]
    if scan_s:
        searches.append(lambda: run_async(ble.scan(gatts, adapter, scan_s)))
    found, warnings = [], []
    for search in searches:
        try:
            found += search()
        except InputError as error:
            warnings.append(str(error))
    return DevicesResult(
        devices=[ListedDevice(**one._asdict()) for one in found], warnings=warnings
    )


def devices_document(result: DevicesResult) -> Document:
    """Return the list of devices for the terminal, with each remedy as a warning."""
    rows = [(one.device, one.description) for one in result.devices]
    remedies = [f"{one.device}: {one.remedy}" for one in result.devices if one.remedy]
    return Document(
        title="Devices",
        lead=f"Found {counted(len(result.devices), 'device')}. To work without hardware, use "
        "`eegtwin emulate`.",
        tables=[Table("Names to give to `eegtwin record`", ("Device", "What it is"), rows)],
        warnings=[*result.warnings, *remedies],
    )
