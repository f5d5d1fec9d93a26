"""The sizes and air times that the Bluetooth Core specification fixes."""

from eegtwin.radio.settings import Phy
from eegtwin.traces.base.units import US_NS

INTER_FRAME_NS = 150 * US_NS  # the gap between two packets
MIC_BYTES = 4  # the message integrity check of an encrypted packet
ATT_HEADER_BYTES = 3
L2CAP_HEADER_BYTES = 4
HEADER_BYTES = ATT_HEADER_BYTES + L2CAP_HEADER_BYTES  # in front of each notification or write
MAX_VALUE_BYTES = 512  # the data of one notification or write
MIN_PAYLOAD_LIMIT_BYTES = 27  # the largest payload without data length extension
MAX_PAYLOAD_BYTES = 251
MAX_ADVERTISING_BYTES = 31
ADDRESS_BYTES = 6
CONNECT_REQUEST_NS = 352 * US_NS

# The air time of an empty packet, and of each further byte.
PACKET_NS: dict[Phy, tuple[int, int]] = {
    "1M": (80 * US_NS, 8 * US_NS),
    "2M": (44 * US_NS, 4 * US_NS),
    "coded-s2": (462 * US_NS, 16 * US_NS),
    "coded-s8": (720 * US_NS, 64 * US_NS),
}


def max_value_bytes(mtu: int) -> int:
    """Return the most data that one notification or write holds at this ATT MTU."""
    return min(mtu - ATT_HEADER_BYTES, MAX_VALUE_BYTES)


def air_time_ns(phy: Phy, payload_bytes: int, *, encrypted: bool = False) -> int:
    """Return how long a packet with this link-layer payload is on the air."""
    empty_ns, byte_ns = PACKET_NS[phy]
    return empty_ns + byte_ns * (payload_bytes + (MIC_BYTES if encrypted and payload_bytes else 0))
