"""The hardware that the sync protocol runs on: each node's timer and radio, and the air.

SimPy's time here is true time in floating-point nanoseconds, because a message's time of flight is
less than one nanosecond.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import simpy
from simpy.events import ProcessGenerator

from eegtwin.radio.ble.connection import WINDOW_MARGIN_NS
from eegtwin.radio.ble.timing import INTER_FRAME_NS, air_time_ns
from eegtwin.radio.link import RadioChip
from eegtwin.radio.sync.baseband import Baseband
from eegtwin.radio.sync.clock import NodeClock
from eegtwin.radio.sync.settings import SyncSettings
from eegtwin.traces.base.randomness import random_stream
from eegtwin.traces.base.units import MS_NS, US_NS
from eegtwin.traces.loss import LossTrace

REPLY = 2
_LIGHT_M_PER_NS = 0.299792458
_PAYLOAD_BYTES = 20  # the exchange's number, and the reply's three stamps
_LATE_RANGE_NS = 20 * US_NS, MS_NS  # by how much a late time stamp is late


@dataclass(frozen=True, slots=True)
class Message:
    """One of the three messages of a sync exchange."""

    exchange: int  # the exchange's number
    part: int  # 0 or 1 for the secondary's two messages, or REPLY
    stamps_ns: tuple[float, ...] = ()  # in a reply: when both messages arrived, and when it left
    triggers: bool = False  # tells the primary to start sampling


class SyncMedium:
    """The air between the two nodes' radios, `primary` and `secondary`."""

    def __init__(
        self,
        env: simpy.Environment,
        settings: SyncSettings,
        chip: RadioChip,
        loss: Iterator[LossTrace],
        seed: int,
    ) -> None:
        self.env, self.settings, self.baseband = env, settings, Baseband(settings, seed)
        self.flight_ns = settings.distance_m / _LIGHT_M_PER_NS
        self.message_ns = self.baseband.training_ns + air_time_ns("2M", _PAYLOAD_BYTES)
        self.primary = SyncRadio(self, NodeClock(settings, seed, is_primary=True), chip)
        self.secondary = SyncRadio(self, NodeClock(settings, seed, is_primary=False), chip)
        self._loss, self._piece = loss, next(loss)
        self._rng = random_stream(seed, "sync messages")
        self._errors_ns = (0.0, 0.0, 0.0)

    def transmit(self, message: Message) -> None:
        """Deliver a message and its time stamp to the other node, unless it is lost."""
        receiver = self.secondary if message.part == REPLY else self.primary
        if message.part == 0:
            self._errors_ns = self.baseband.exchange()
        if message.part != REPLY:
            receiver.spent_j += receiver.listening_j
        loss_draw, late_draw, lateness = self._rng.random(3)
        if loss_draw < (1 - self.settings.lost_fraction) * (1 - self._channel_loss()):
            marked_ns = self.env.now + self.flight_ns + self._errors_ns[message.part]
            late_ns = _LATE_RANGE_NS[0] + lateness * (_LATE_RANGE_NS[1] - _LATE_RANGE_NS[0])
            marked_ns += late_ns * (late_draw < self.settings.late_fraction)
            received = message, receiver.clock.stamp(marked_ns)
            end = self.env.timeout(max(marked_ns - self.env.now, 0) + self.message_ns)
            end.callbacks.append(lambda _: receiver.deliver(received))

    def _channel_loss(self) -> float:
        while self._piece.end_ns <= self.env.now:
            self._piece = next(self._loss)
        span = np.searchsorted(self._piece.edges_ns, int(self.env.now), "right") - 1
        return float(self._piece.lost_fraction[span])


class SyncRadio:
    """A node's timer and radio, as its firmware sees them. The radio time-stamps each arrival.

    `spent_j` adds up the energy that the node spends on sync messages.
    """

    def __init__(self, medium: SyncMedium, clock: NodeClock, chip: RadioChip) -> None:
        settings = medium.settings
        self.clock, self.spent_j = clock, 0.0
        self.turnaround_ns = medium.message_ns + INTER_FRAME_NS + settings.timer_resolution_ns
        # The error that the firmware expects of a time stamp, going by the radio's data sheet.
        self.stamp_error_ns = math.hypot(
            settings.timer_resolution_ns / math.sqrt(12),
            settings.jitter_ns,
            medium.baseband.symbol_ns,
            settings.delay_spread_ns,
        )
        # Each message wakes the radio anew, inside a window that the nodes' connection keeps.
        fixed_nj = (chip.wake_ns + chip.wind_down_ns) * chip.overhead_w
        fixed_nj += chip.ramp_ns * chip.turnaround_w + chip.stack_ns_per_packet * chip.cpu_w
        window_ns = medium.message_ns + WINDOW_MARGIN_NS
        self.listening_j = 1e-9 * (fixed_nj + window_ns * chip.receive_2m_w)
        self._sending_j = 1e-9 * (fixed_nj + medium.message_ns * chip.transmit_w)
        self._medium, self._received = medium, medium.env.event()

    @property
    def now_ns(self) -> float:
        """The current time on this node's clock."""
        return self._medium.env.now + float(self.clock.lead_ns(self._medium.env.now))

    def wait_until(self, local_ns: float) -> ProcessGenerator:
        """Sleep until the timer's tick nearest to `local_ns`, and return that tick's local time."""
        env, local_ns = self._medium.env, self.clock.tick(local_ns)
        yield env.timeout(max(float(self.clock.true_ns(local_ns)) - env.now, 0))
        return local_ns

    def send(self, message: Message) -> None:
        """Send a message to the other node, and count the energy of sending it."""
        self.spent_j += self._sending_j
        self._medium.transmit(message)

    def receive(self) -> simpy.Event:
        """Return an event whose value is the next message and its stamp."""
        return self._received

    def receive_within(self, timeout_ns: float) -> ProcessGenerator:
        """Wait for the next message and return it with its stamp, or None after `timeout_ns`."""
        self.spent_j += self.listening_j
        received = self._received
        yield received | self._medium.env.timeout(timeout_ns)
        return received.value if received.triggered else None

    def deliver(self, received: tuple[Message, float]) -> None:
        """Wake the process that waits for a message, and give it the message and its stamp."""
        self._received.succeed(received)
        self._received = self._medium.env.event()
