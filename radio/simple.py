"""The two links that have no connection procedure and send a message as one packet.

`epoc` sends each message once, with no acknowledgement, even when the receiver is out of reach.
`per-bit` is an ideal link with a fixed energy per bit. It waits until the receiver is in reach, and
repeats a packet that fails.
"""

from eegtwin.radio.air import ChannelState, attempt_fails, single_send_fails
from eegtwin.radio.link import Link, LinkOutcome
from eegtwin.traces.base.kernels import Record, kernel
from eegtwin.traces.meter import Meter, Phase, spend

# The `epoc` link is not documented. Assumed: 1 Mbit/s, with preamble, address and CRC.
_SEND_ONCE_BIT_NS = 1000
_SEND_ONCE_OVERHEAD_BYTES = 8


class SimpleLink(Record):
    """The settings and state of an `epoc` or `per-bit` link."""

    sends_once: bool  # true for `epoc`, false for `per-bit`
    bit_ns: float  # the time of one bit, for `per-bit`
    bit_j: float  # the energy of one bit, for `per-bit`
    sending: bool  # a packet is on the air until `link.next_ns`
    failed: bool  # that packet will not arrive


@kernel
def step_simple(link: Link, simple: SimpleLink, air: ChannelState, meter: Meter) -> LinkOutcome:
    """Do the first of these that applies, at `link.next_ns`.

    - A packet is on the air: finish it.
    - The receiver has come into reach or gone out of it: report that.
    - There is no message: wait until the radio channel next changes.
    - Otherwise, start to send the message.
    """
    now_ns = link.next_ns
    if simple.sending:
        simple.sending = False
        link.failures += simple.failed
        if not simple.failed:
            link.delivered_bytes += link.message_bytes
        elif not simple.sends_once:
            return LinkOutcome.NOTHING  # the message stays, and the next step sends it again
        link.message_bytes = 0
        return LinkOutcome.LOST if simple.failed else LinkOutcome.DELIVERED
    if link.up != air.in_reach:
        link.up = air.in_reach
        link.takes_data = link.up or simple.sends_once
        return LinkOutcome.CONNECTED if link.up else LinkOutcome.DROPPED
    if link.message_bytes == 0:
        link.next_ns = air.until_ns
        return LinkOutcome.NOTHING

    simple.sending = True
    link.events += 1
    link.packets += 1
    if simple.sends_once:
        simple.failed = single_send_fails(air, now_ns)
        link.next_ns = _send_once(link, meter, now_ns)
    else:
        simple.failed = attempt_fails(air, now_ns, 1.0)
        bits = 8 * link.message_bytes
        duration_ns = round(bits * simple.bit_ns)
        power_w = bits * simple.bit_j / (duration_ns * 1e-9)
        link.next_ns = spend(meter, Phase.TRANSMIT, now_ns, duration_ns, power_w)
    return LinkOutcome.NOTHING


@kernel
def _send_once(link: Link, meter: Meter, now_ns: int) -> int:
    """Spend the energy of one unacknowledged packet, and return when its transmission ends."""
    air_ns = 8 * (link.message_bytes + _SEND_ONCE_OVERHEAD_BYTES) * _SEND_ONCE_BIT_NS
    at_ns = spend(meter, Phase.WAKE, now_ns, link.wake_ns, link.overhead_w)
    at_ns = spend(meter, Phase.RAMP, at_ns, link.ramp_ns, link.turnaround_w)
    at_ns = spend(meter, Phase.TRANSMIT, at_ns, air_ns, link.transmit_w)
    spend(meter, Phase.WIND_DOWN, at_ns, link.wind_down_ns, link.overhead_w)
    return at_ns
