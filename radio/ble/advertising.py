"""Advertising after a drop, until a central that scans all the time connects again."""

from eegtwin.radio.air import ChannelState, attempt_fails
from eegtwin.radio.ble.propagation import Propagation
from eegtwin.radio.ble.state import Ble, Stage
from eegtwin.radio.ble.timing import CONNECT_REQUEST_NS, INTER_FRAME_NS
from eegtwin.radio.link import Link
from eegtwin.traces.base.hashing import draw
from eegtwin.traces.base.kernels import kernel
from eegtwin.traces.base.units import MS_NS, SECOND_NS, US_NS
from eegtwin.traces.meter import Meter, Phase, spend

FAST_PERIOD_NS = 30 * SECOND_NS
RANDOM_DELAY_NS = 10 * MS_NS
LISTEN_NS = 60 * US_NS
HANDSHAKE_BYTES = 34

# Discovery and subscription took 17 events in the BlueJoule-GATT benchmark. The rest is assumed.
SETUP_EVENTS = 17
SETUP_INTERVAL_NS = 30 * MS_NS
SETUP_PAYLOAD_BYTES = 12
FIRST_ANCHOR_NS = 2500 * US_NS


@kernel
def start_advertising(link: Link, ble: Ble, now_ns: int) -> None:
    link.up = link.takes_data = False
    link.next_ns = ble.dropped_ns = now_ns
    ble.up_sent = ble.down_sent = 0
    ble.stage = Stage.ADVERTISE


@kernel
def advertise(link: Link, ble: Ble, air: ChannelState, paths: Propagation, meter: Meter) -> None:
    """Run one advertising event on all three channels, or on one if the central answers."""
    now_ns = link.next_ns
    survival = paths.uplink_survival[HANDSHAKE_BYTES] * paths.downlink_survival[HANDSHAKE_BYTES]
    answered = not attempt_fails(air, now_ns, survival)
    link.events += 1
    at_ns = spend(meter, Phase.WAKE, now_ns, link.wake_ns, link.overhead_w)
    for _ in range(1 if answered else 3):
        at_ns = spend(meter, Phase.RAMP, at_ns, link.ramp_ns, link.turnaround_w)
        at_ns = spend(meter, Phase.TRANSMIT, at_ns, ble.advertising_ns, link.transmit_w)
        if ble.connectable:
            listen_ns = CONNECT_REQUEST_NS if answered else LISTEN_NS
            at_ns = spend(meter, Phase.TURNAROUND, at_ns, INTER_FRAME_NS, link.turnaround_w)
            at_ns = spend(meter, Phase.RECEIVE, at_ns, listen_ns, ble.advertising_receive_w)
    spend(meter, Phase.WIND_DOWN, at_ns, link.wind_down_ns, link.overhead_w)

    if answered:
        ble.stage = Stage.ANCHOR
        ble.setup_events = SETUP_EVENTS
        ble.counter = ble.may_skip = 0
        ble.synced_ns = at_ns
        ble.deadline_ns = at_ns + 6 * min(ble.interval_ns, SETUP_INTERVAL_NS)
        link.next_ns = ble.anchor_ns = at_ns + FIRST_ANCHOR_NS
    else:
        is_fast = now_ns - ble.dropped_ns < FAST_PERIOD_NS
        link.next_ns += ble.fast_advertising_ns if is_fast else ble.slow_advertising_ns
        link.next_ns += int(draw(ble.access_address, now_ns) * RANDOM_DELAY_NS)
