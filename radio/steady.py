"""A link under a constant load, with no headset: the calculator behind `eegtwin link`."""

from dataclasses import dataclass

import numpy as np

from eegtwin.radio.air import ChannelSpans
from eegtwin.radio.ble.propagation import Propagation
from eegtwin.radio.ble.state import advertising_ns
from eegtwin.radio.link import LinkOutcome, RadioChip
from eegtwin.radio.radio import Radio, is_in_event, new_radio, offer, step_radio
from eegtwin.radio.settings import ChannelSettings, RadioSettings
from eegtwin.traces.base.kernels import Floats, Integers, kernel
from eegtwin.traces.base.units import MS_NS, NEVER_NS, SECOND_NS
from eegtwin.traces.meter import Meter

_SHORTEST_NS = 120 * SECOND_NS
_FEWEST_EVENTS = 200
_LOGGED_PULSES = 1 << 17


@dataclass(frozen=True, slots=True, kw_only=True)
class LinkLoad:
    """Messages of these sizes in turn, one each `period_ns`, or back to back if that is 0."""

    message_bytes: tuple[int, ...] = ()
    period_ns: int = 0
    downlink_bytes: int = 0  # with each message
    advertised_bytes: int | None = None  # advertise instead of connecting
    connectable: bool = True


@dataclass(frozen=True, slots=True, kw_only=True)
class SteadyState:
    duration_s: float
    spent_j: Floats  # by phase
    power_w: float
    events: int
    packets: int
    failures: int
    delivered_bytes: int
    keeps_up: bool
    drops: int
    pulses: Floats  # from the start, as far as the log reaches

    @property
    def throughput_kbps(self) -> float:
        return 8e-3 * self.delivered_bytes / self.duration_s


def steady_state(
    settings: RadioSettings, channel: ChannelSettings, chip: RadioChip, seed: int, load: LinkLoad
) -> SteadyState:
    """Run the link that a simulation runs, with path loss and Wi-Fi but no bursts or outages."""
    in_reach = load.advertised_bytes is None
    radio, paths = new_radio(settings, channel, chip, seed, in_reach=in_reach)
    cycle_ns = round(settings.interval_ms * MS_NS) * (1 + settings.peripheral_latency)
    if load.advertised_bytes is not None:
        radio.ble.advertising_ns = advertising_ns(load.advertised_bytes)
        radio.ble.connectable = load.connectable
        radio.ble.fast_advertising_ns = radio.ble.slow_advertising_ns = radio.ble.interval_ns
    # Whole cycles of the link and of the load, so that the ends cut off as little as they can.
    round_ns = max(load.period_ns * len(load.message_bytes), cycle_ns)
    duration_ns = -(-max(_SHORTEST_NS, _FEWEST_EVENTS * cycle_ns) // round_ns) * round_ns
    spans = np.array([0, NEVER_NS]), np.array([in_reach]), np.array([float(not in_reach)])
    meter = Meter.new(_LOGGED_PULSES)
    sizes = np.array(load.message_bytes, np.int64)
    waiting, drops = _serve(
        radio, spans, paths, meter, sizes, load.period_ns, load.downlink_bytes, duration_ns
    )
    if not in_reach:
        duration_ns = int(radio.link.next_ns)
    offered = duration_ns // load.period_ns if load.period_ns else 0
    behind = waiting + radio.ble.downlink_bytes / max(load.downlink_bytes, 1)
    return SteadyState(
        duration_s=duration_ns / SECOND_NS,
        spent_j=meter.spent_j,
        power_w=meter.radio_j / (duration_ns / SECOND_NS),
        events=int(radio.link.events),
        packets=int(radio.link.packets),
        failures=int(radio.link.failures),
        delivered_bytes=int(radio.link.delivered_bytes),
        keeps_up=bool(behind <= 0.01 * offered + cycle_ns / max(load.period_ns, 1)),
        drops=drops,
        pulses=meter.take_pulses(),
    )


@kernel
def _serve(
    radio: Radio,
    spans: ChannelSpans,
    paths: Propagation,
    meter: Meter,
    sizes: Integers,
    period_ns: int,
    downlink_bytes: int,
    duration_ns: int,
) -> tuple[int, int]:
    """Return the messages left waiting, and how often the link dropped."""
    link = radio.link
    made = taken = drops = now_ns = 0
    while True:
        has_message = sizes.size > 0 and (taken < made or period_ns == 0)
        if has_message and link.takes_data and link.message_bytes == 0:
            offer(radio, sizes[taken % sizes.size], now_ns)
            taken += 1
        elif period_ns and made * period_ns <= min(link.next_ns, duration_ns - 1):
            now_ns = made * period_ns
            made += 1
            radio.ble.downlink_bytes += downlink_bytes
        elif link.next_ns < duration_ns or is_in_event(radio):
            now_ns = link.next_ns
            drops += step_radio(radio, spans, paths, meter) == LinkOutcome.DROPPED
        else:
            return max(made - taken, 0) if sizes.size else 0, drops
