"""Connection events: fragmentation, retries, latency and supervision.

An event is a row of exchanges, each a packet from the central and the peripheral's answer.
A failed exchange is repeated, and two failures in a row close the event. A message goes out as
notifications of its own, the last of which may be short.
"""

from eegtwin.radio.air import ChannelState, attempt_fails
from eegtwin.radio.ble.advertising import (
    SETUP_INTERVAL_NS,
    SETUP_PAYLOAD_BYTES,
    advertise,
    start_advertising,
)
from eegtwin.radio.ble.hopping import select_channel
from eegtwin.radio.ble.propagation import Propagation, wifi_survival
from eegtwin.radio.ble.state import Ble, Stage
from eegtwin.radio.ble.timing import HEADER_BYTES, INTER_FRAME_NS
from eegtwin.radio.link import Link, LinkOutcome
from eegtwin.traces.base.kernels import kernel
from eegtwin.traces.base.units import US_NS
from eegtwin.traces.meter import Meter, Phase, spend

WINDOW_MARGIN_NS = 32 * US_NS  # Nordic's allowance for jitter, on each side of the anchor


@kernel
def step_ble(
    link: Link, ble: Ble, air: ChannelState, paths: Propagation, meter: Meter
) -> LinkOutcome:
    if ble.stage == Stage.ANCHOR:
        _open_event(link, ble, air, paths, meter)
    elif ble.stage == Stage.END_EXCHANGE:
        return _end_exchange(link, ble)
    elif ble.stage == Stage.GO_ON:
        _go_on(link, ble, air, paths, meter)
    elif ble.stage == Stage.ADVERTISE:
        advertise(link, ble, air, paths, meter)
    else:
        was_up = link.up
        start_advertising(link, ble, link.next_ns)
        return LinkOutcome.DROPPED if was_up else LinkOutcome.NOTHING
    return LinkOutcome.NOTHING


@kernel
def _open_event(link: Link, ble: Ble, air: ChannelState, paths: Propagation, meter: Meter) -> None:
    if ble.may_skip > 0 and link.message_bytes == 0:
        ble.may_skip -= 1
        _await_next_anchor(link, ble)
        return
    link.events += 1
    ble.may_skip = ble.exchanges = ble.errors = 0
    widening_ns = int(ble.drift * (ble.anchor_ns - ble.synced_ns))
    window_ns = min(widening_ns, ble.interval_ns // 2 - INTER_FRAME_NS) + WINDOW_MARGIN_NS
    at_ns = ble.anchor_ns - window_ns - link.ramp_ns - link.wake_ns
    at_ns = spend(meter, Phase.WAKE, at_ns, link.wake_ns, link.overhead_w)
    at_ns = spend(meter, Phase.RAMP, at_ns, link.ramp_ns, link.turnaround_w)
    if air.in_reach:
        spend(meter, Phase.RECEIVE, at_ns, window_ns, link.receive_w)
        ble.synced_ns = ble.anchor_ns
        if ble.hops:
            channel = select_channel(ble.access_address, ble.counter, paths.used_channels)
            ble.wifi_busy = paths.wifi_busy[channel]
        _begin_exchange(link, ble, air, paths, meter, ble.anchor_ns)
    else:
        at_ns = spend(meter, Phase.RECEIVE, at_ns, 2 * window_ns, link.receive_w)
        spend(meter, Phase.WIND_DOWN, at_ns, link.wind_down_ns, link.overhead_w)
        _await_next_anchor(link, ble)


@kernel
def _begin_exchange(
    link: Link, ble: Ble, air: ChannelState, paths: Propagation, meter: Meter, start_ns: int
) -> None:
    if link.up:
        ble.up_bytes = _next_fragment(ble, link.message_bytes, ble.up_sent)
        ble.down_bytes = _next_fragment(ble, ble.downlink_bytes, ble.down_sent)
        link.packets += ble.up_bytes > 0
    else:
        ble.up_bytes = ble.down_bytes = SETUP_PAYLOAD_BYTES
    at_ns = spend(meter, Phase.RECEIVE, start_ns, _packet_ns(ble, ble.down_bytes), link.receive_w)
    at_ns = spend(meter, Phase.TURNAROUND, at_ns, INTER_FRAME_NS, link.turnaround_w)
    at_ns = spend(meter, Phase.TRANSMIT, at_ns, _packet_ns(ble, ble.up_bytes), link.transmit_w)
    survival = paths.uplink_survival[ble.up_bytes] * paths.downlink_survival[ble.down_bytes]
    if ble.wifi_busy > 0:
        survival *= wifi_survival(ble.wifi_busy, at_ns - start_ns)
    ble.failed = attempt_fails(air, start_ns, survival)
    if not ble.failed and ble.up_bytes + ble.down_bytes > 0:
        packets = (ble.up_bytes > 0) + (ble.down_bytes > 0)
        spend(meter, Phase.STACK, start_ns, packets * link.stack_ns_per_packet, link.cpu_w)
    ble.exchanges += 1
    ble.stage = Stage.END_EXCHANGE
    link.next_ns = at_ns


@kernel
def _end_exchange(link: Link, ble: Ble) -> LinkOutcome:
    ble.stage = Stage.GO_ON
    if ble.failed:
        ble.errors += 1
        link.failures += link.up and ble.up_bytes > 0
        return LinkOutcome.NOTHING
    ble.errors = 0
    ble.deadline_ns = link.next_ns + ble.timeout_ns
    if not link.up:
        ble.setup_events -= 1
        link.up = link.takes_data = ble.setup_events == 0
        return LinkOutcome.CONNECTED if link.up else LinkOutcome.NOTHING
    if ble.down_bytes > 0:
        written_bytes, ble.down_sent = _acknowledge(
            ble, ble.downlink_bytes, ble.down_sent + ble.down_bytes
        )
        ble.downlink_bytes -= written_bytes
    if ble.up_bytes == 0:
        return LinkOutcome.NOTHING
    notified_bytes, ble.up_sent = _acknowledge(ble, link.message_bytes, ble.up_sent + ble.up_bytes)
    link.message_bytes -= notified_bytes
    link.delivered_bytes += notified_bytes
    return LinkOutcome.DELIVERED if link.message_bytes == 0 else LinkOutcome.NOTHING


@kernel
def _go_on(link: Link, ble: Ble, air: ChannelState, paths: Propagation, meter: Meter) -> None:
    """Begin another exchange if there is more data and the longest possible one would fit."""
    now_ns = link.next_ns
    worst_end_ns = now_ns + INTER_FRAME_NS + ble.longest_exchange_ns - ble.anchor_ns
    if (
        link.up
        and link.message_bytes + ble.downlink_bytes > 0
        and ble.errors < 2
        and ble.exchanges < ble.most_exchanges
        and worst_end_ns <= min(ble.event_length_ns, ble.interval_ns - ble.guard_ns)
    ):
        start_ns = spend(meter, Phase.TURNAROUND, now_ns, INTER_FRAME_NS, link.turnaround_w)
        _begin_exchange(link, ble, air, paths, meter, start_ns)
    else:
        spend(meter, Phase.WIND_DOWN, now_ns, link.wind_down_ns, link.overhead_w)
        ble.may_skip = ble.latency if link.up and ble.errors == 0 else 0
        _await_next_anchor(link, ble)


@kernel
def _await_next_anchor(link: Link, ble: Ble) -> None:
    ble.counter += 1
    ble.anchor_ns += ble.interval_ns if link.up else min(ble.interval_ns, SETUP_INTERVAL_NS)
    ble.stage = Stage.ANCHOR if ble.anchor_ns < ble.deadline_ns else Stage.TIME_OUT
    link.next_ns = max(link.next_ns, min(ble.anchor_ns, ble.deadline_ns))


@kernel
def _next_fragment(ble: Ble, message_bytes: int, sent_bytes: int) -> int:
    if message_bytes == 0:
        return 0
    return min(min(message_bytes, ble.value_bytes) + HEADER_BYTES - sent_bytes, ble.payload_bytes)


@kernel
def _acknowledge(ble: Ble, message_bytes: int, sent_bytes: int) -> tuple[int, int]:
    """Return the value bytes that are now complete, and the progress within the next value."""
    value_bytes = min(message_bytes, ble.value_bytes)
    return (value_bytes, 0) if sent_bytes == value_bytes + HEADER_BYTES else (0, sent_bytes)


@kernel
def _packet_ns(ble: Ble, payload_bytes: int) -> int:
    mic_bytes = ble.mic_bytes if payload_bytes else 0
    return ble.empty_packet_ns + ble.byte_ns * (payload_bytes + mic_bytes)
