"""Run a link under a constant load, with no headset. This is the calculator of `eegtwin link`."""

from dataclasses import dataclass

import numpy as np

from eegtwin.radio.air import ChannelSpans
from eegtwin.radio.ble.advertising import SETUP_EVENTS, SETUP_INTERVAL_NS
from eegtwin.radio.ble.config import advertising_ns
from eegtwin.radio.ble.propagation import Propagation
from eegtwin.radio.link import LinkOutcome, RadioChip
from eegtwin.radio.radio import Radio, is_in_event, new_radio, offer, step_radio
from eegtwin.radio.settings import ChannelSettings, RadioSettings
from eegtwin.traces.base.kernels import Floats, Integers, kernel
from eegtwin.traces.base.units import MS_NS, NEVER_NS, SECOND_NS
from eegtwin.traces.meter import Meter

_MIN_DURATION_NS = 120 * SECOND_NS
_MIN_EVENTS = 200
_LOGGED_PULSES = 1 << 17


@dataclass(frozen=True, slots=True, kw_only=True)
class LinkLoad:
    """A constant load for a link.

    A message is created every `period_ns`, or as fast as the link takes them if that is 0. The
    messages take their sizes from `message_bytes` in turn.
    """

    message_bytes: tuple[int, ...] = ()
    period_ns: int = 0
    downlink_bytes: int = 0  # that the central writes in each period
    advertised_bytes: int | None = None  # if set, advertise this much data instead of connecting
    connectable: bool = True


@dataclass(frozen=True, slots=True, kw_only=True)
class SteadyState:
    """What a link did under a constant load: its energy, its mean power and the `Link` counters."""

    duration_s: float
    spent_j: Floats  # indexed by Phase
    power_w: float
    events: int
    packets: int
    failures: int
    delivered_bytes: int
    keeps_up: bool  # false if the load is more than the link can carry
    drops: int
    pulses: Floats  # the meter's log, from the start until it was full

    @property
    def throughput_kbps(self) -> float:
        """The mean rate of the message data that was delivered."""
        return 8e-3 * self.delivered_bytes / self.duration_s


def steady_state(
    settings: RadioSettings, channel: ChannelSettings, chip: RadioChip, seed: int, load: LinkLoad
) -> SteadyState:
    """Run a link under `load` for long enough to average it, with the kernels of a full run.

    Path loss and Wi-Fi apply, but the radio channel has no bursts of loss and no outages.
    """
    in_reach = load.advertised_bytes is None
    radio, propagation = new_radio(settings, channel, chip, seed, in_reach=in_reach)
    cycle_ns = round(settings.interval_ms * MS_NS) * (1 + settings.peripheral_latency)
    if load.advertised_bytes is not None:
        config = radio.ble.config
        config.advertising_ns = advertising_ns(load.advertised_bytes)
        config.connectable = load.connectable
        config.fast_advertising_ns = config.slow_advertising_ns = config.interval_ns
    # Run for whole cycles of the link or of the load, so that a partial cycle biases no mean.
    repeat_ns = max(load.period_ns * len(load.message_bytes), cycle_ns)
    duration_ns = -(-max(_MIN_DURATION_NS, _MIN_EVENTS * cycle_ns) // repeat_ns) * repeat_ns
    spans = np.array([0, NEVER_NS]), np.array([in_reach]), np.array([float(not in_reach)])
    meter = Meter.new(_LOGGED_PULSES)
    sizes = np.array(load.message_bytes, np.int64)
    waiting, drops = _run_load(
        radio, spans, propagation, meter, sizes, load.period_ns, load.downlink_bytes, duration_ns
    )
    if not in_reach:
        duration_ns = int(radio.link.next_ns)
    messages = duration_ns // load.period_ns if load.period_ns else 0
    backlog = waiting + radio.ble.downlink_queued_bytes / max(load.downlink_bytes, 1)
    return SteadyState(
        duration_s=duration_ns / SECOND_NS,
        spent_j=meter.spent_j,
        power_w=meter.radio_j / (duration_ns / SECOND_NS),
        events=int(radio.link.events),
        packets=int(radio.link.packets),
        failures=int(radio.link.failures),
        delivered_bytes=int(radio.link.delivered_bytes),
        keeps_up=bool(backlog <= 0.01 * messages + cycle_ns / max(load.period_ns, 1)),
        drops=drops,
        pulses=meter.take_pulses(),
    )


def reconnection_j(
    settings: RadioSettings, channel: ChannelSettings, chip: RadioChip, seed: int
) -> float:
    """Return the energy to advertise until a central in reach connects, and to set the link up."""
    radio, propagation = new_radio(settings, channel, chip, seed, in_reach=False)
    spans = np.array([0, NEVER_NS]), np.array([True]), np.array([0.0])
    duration_ns = SETUP_EVENTS * min(round(settings.interval_ms * MS_NS), SETUP_INTERVAL_NS)
    meter = Meter.new()
    _run_load(radio, spans, propagation, meter, np.zeros(0, np.int64), 0, 0, duration_ns)
    return meter.radio_j


@kernel
def _run_load(
    radio: Radio,
    spans: ChannelSpans,
    propagation: Propagation,
    meter: Meter,
    sizes: Integers,
    period_ns: int,
    downlink_bytes: int,
    duration_ns: int,
) -> tuple[int, int]:
    """Create messages and step the radio, in time order, for `duration_ns`.

    An event that is open at the end is finished. Return how many messages are still waiting, and
    how often the link dropped.
    """
    link = radio.link
    created = offered = drops = now_ns = 0
    while True:
        has_message = sizes.size > 0 and (offered < created or period_ns == 0)
        if has_message and link.takes_data and link.message_bytes == 0:
            offer(radio, sizes[offered % sizes.size], now_ns)
            offered += 1
        elif period_ns and created * period_ns <= min(link.next_ns, duration_ns - 1):
            now_ns = created * period_ns
            created += 1
            radio.ble.downlink_queued_bytes += downlink_bytes
        elif link.next_ns < duration_ns or is_in_event(radio):
            now_ns = link.next_ns
            drops += step_radio(radio, spans, propagation, meter) == LinkOutcome.DROPPED
        else:
            return max(created - offered, 0) if sizes.size else 0, drops
