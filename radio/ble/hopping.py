"""Frequency hopping, by channel selection algorithm #2 of the Bluetooth Core specification."""

from eegtwin.traces.base.kernels import Integers, kernel

DATA_CHANNELS = 37


def centre_mhz(channel: int) -> int:
    """Return a BLE data channel's frequency. Advertising channel 38 sits between 10 and 11."""
    return 2404 + 2 * channel + (2 if channel > 10 else 0)


@kernel
def select_channel(access_address: int, event_counter: int, used: Integers) -> int:
    """Return the BLE channel of a connection event. `used` is the channel map, in rising order."""
    identifier = ((access_address >> 16) ^ access_address) & 0xFFFF
    number = (event_counter ^ identifier) & 0xFFFF
    for _ in range(3):
        # Mirror the bits of each byte.
        number = ((number & 0xAAAA) >> 1) | ((number & 0x5555) << 1)
        number = ((number & 0xCCCC) >> 2) | ((number & 0x3333) << 2)
        number = ((number & 0xF0F0) >> 4) | ((number & 0x0F0F) << 4)
        number = (17 * number + identifier) & 0xFFFF
    number ^= identifier
    unmapped = number % DATA_CHANNELS
    for channel in used:
        if channel == unmapped:
            return unmapped
    return int(used[(used.size * number) >> 16])
