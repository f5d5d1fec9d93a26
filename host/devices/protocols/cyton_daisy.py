"""The Cyton with its Daisy board: 16 channels at 125 Hz."""

from functools import partial

from eegtwin.host.devices.interfaces import DeviceProtocol
from eegtwin.host.devices.protocols.cyton import CytonDecoder
from eegtwin.host.devices.protocols.cyton_dialogue import cyton_profile
from eegtwin.host.devices.protocols.cyton_firmware import CytonFirmware

PROTOCOL = DeviceProtocol(
    new_decoder=partial(CytonDecoder, boards=2),
    new_firmware=partial(CytonFirmware, boards=2),
    serial=cyton_profile(daisy=True),
)
