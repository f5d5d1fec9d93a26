"""The Cyton with its Daisy board: 16 channels at 125 Hz."""

from eegtwin.host.devices.interfaces import DeviceDecoder, DeviceInfo, Firmware
from eegtwin.host.devices.protocols.cyton import CytonDecoder
from eegtwin.host.devices.protocols.cyton_firmware import CytonFirmware


def new_decoder(facts: DeviceInfo) -> DeviceDecoder:
    return CytonDecoder(facts, boards=2)


def new_firmware() -> Firmware:
    return CytonFirmware(boards=2)
