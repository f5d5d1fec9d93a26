"""The two links with no connection procedure, which send a message as one packet.

`epoc` sends once, blindly. `per-bit` waits until it is in reach and repeats what fails.
"""

from eegtwin.radio.air import ChannelState, attempt_fails, report_fails
from eegtwin.radio.link import Link, LinkOutcome
from eegtwin.traces.base.kernels import Record, kernel
from eegtwin.traces.meter import Meter, Phase, spend

# The EPOC's radio is not documented. Assumed: 1 Mbit/s, with preamble, address and CRC.
EPOC_BIT_NS = 1000
EPOC_OVERHEAD_BYTES = 8


class SimpleLink(Record):
    blind: bool
    bit_ns: float
    bit_j: float
    sending: bool
    failed: bool


@kernel
def step_simple(link: Link, simple: SimpleLink, air: ChannelState, meter: Meter) -> LinkOutcome:
    now_ns = link.next_ns
    if simple.sending:
        simple.sending = False
        link.failures += simple.failed
        if not simple.failed:
            link.delivered_bytes += link.message_bytes
        elif not simple.blind:
            return LinkOutcome.NOTHING
        link.message_bytes = 0
        return LinkOutcome.LOST if simple.failed else LinkOutcome.DELIVERED
    if link.up != air.in_reach:
        link.up = air.in_reach
        link.takes_data = link.up or simple.blind
        return LinkOutcome.CONNECTED if link.up else LinkOutcome.DROPPED
    if link.message_bytes == 0:
        link.next_ns = air.until_ns
        return LinkOutcome.NOTHING

    simple.sending = True
    link.events += 1
    link.packets += 1
    if simple.blind:
        simple.failed = report_fails(air, now_ns)
        link.next_ns = _send_report(link, meter, now_ns)
    else:
        simple.failed = attempt_fails(air, now_ns, 1.0)
        bits = 8 * link.message_bytes
        duration_ns = round(bits * simple.bit_ns)
        power_w = bits * simple.bit_j / (duration_ns * 1e-9)
        link.next_ns = spend(meter, Phase.TRANSMIT, now_ns, duration_ns, power_w)
    return LinkOutcome.NOTHING


@kernel
def _send_report(link: Link, meter: Meter, now_ns: int) -> int:
    air_ns = 8 * (link.message_bytes + EPOC_OVERHEAD_BYTES) * EPOC_BIT_NS
    at_ns = spend(meter, Phase.WAKE, now_ns, link.wake_ns, link.overhead_w)
    at_ns = spend(meter, Phase.RAMP, at_ns, link.ramp_ns, link.turnaround_w)
    at_ns = spend(meter, Phase.TRANSMIT, at_ns, air_ns, link.transmit_w)
    spend(meter, Phase.WIND_DOWN, at_ns, link.wind_down_ns, link.overhead_w)
    return at_ns
