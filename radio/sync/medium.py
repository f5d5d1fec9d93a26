"""What lies between the two nodes: their timers, their radios' costs and the air.

SimPy's time here is true time in floating-point nanoseconds, because a flight takes less than one.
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
_PAYLOAD_BYTES = 20  # a number, and the reply's three stamps
_LATE_NS = 20 * US_NS, MS_NS


@dataclass(frozen=True, slots=True)
class Message:
    exchange: int
    part: int  # 0, 1 or REPLY
    stamps_ns: tuple[float, ...] = ()
    triggers: bool = False


class SyncMedium:
    """Carries messages between its two ports, `primary` and `secondary`."""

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

    def carry(self, message: Message) -> None:
        receiver = self.secondary if message.part == REPLY else self.primary
        if message.part == 0:
            self._errors_ns = self.baseband.exchange()
        if message.part != REPLY:
            receiver.spent_j += receiver.listening_j
        survives, is_late, lateness = self._rng.random(3)
        if survives < (1 - self.settings.lost_fraction) * (1 - self._channel_loss()):
            marked_ns = self.env.now + self.flight_ns + self._errors_ns[message.part]
            late_ns = _LATE_NS[0] + lateness * (_LATE_NS[1] - _LATE_NS[0])
            marked_ns += late_ns * (is_late < self.settings.late_fraction)
            heard = message, receiver.clock.stamp(marked_ns)
            end = self.env.timeout(max(marked_ns - self.env.now, 0) + self.message_ns)
            end.callbacks.append(lambda _: receiver.hear(heard))

    def _channel_loss(self) -> float:
        while self._piece.end_ns <= self.env.now:
            self._piece = next(self._loss)
        span = np.searchsorted(self._piece.edges_ns, int(self.env.now), "right") - 1
        return float(self._piece.lost_fraction[span])


class SyncRadio:
    """All that a node's firmware has: its own timer, and a radio that stamps what it hears."""

    def __init__(self, air: SyncMedium, clock: NodeClock, chip: RadioChip) -> None:
        settings = air.settings
        self.clock, self.spent_j = clock, 0.0
        self.turnaround_ns = air.message_ns + INTER_FRAME_NS + settings.timer_resolution_ns
        # What the firmware's author would expect of a stamp, from the radio's data sheet.
        self.stamp_error_ns = math.hypot(
            settings.timer_resolution_ns / math.sqrt(12),
            settings.jitter_ns,
            air.baseband.symbol_ns,
            settings.delay_spread_ns,
        )
        # Each message wakes the radio anew, inside a window that the nodes' connection keeps.
        fixed_nj = (chip.wake_ns + chip.wind_down_ns) * chip.overhead_w
        fixed_nj += chip.ramp_ns * chip.turnaround_w + chip.stack_ns_per_packet * chip.cpu_w
        self.listening_j = 1e-9 * (
            fixed_nj + (air.message_ns + WINDOW_MARGIN_NS) * chip.receive_2m_w
        )
        self._sending_j = 1e-9 * (fixed_nj + air.message_ns * chip.transmit_w)
        self._air, self._heard = air, air.env.event()

    @property
    def now_ns(self) -> float:
        return self._air.env.now + float(self.clock.lead_ns(self._air.env.now))

    def wait_until(self, local_ns: float) -> ProcessGenerator:
        """Sleep to the timer's nearest tick, and return it."""
        env, local_ns = self._air.env, self.clock.tick(local_ns)
        yield env.timeout(max(float(self.clock.true_ns(local_ns)) - env.now, 0))
        return local_ns

    def send(self, message: Message) -> None:
        self.spent_j += self._sending_j
        self._air.carry(message)

    def receive(self) -> simpy.Event:
        """Return an event whose value is the next message and its stamp."""
        return self._heard

    def receive_within(self, patience_ns: float) -> ProcessGenerator:
        """Return the next message and its stamp, or None."""
        self.spent_j += self.listening_j
        heard = self._heard
        yield heard | self._air.env.timeout(patience_ns)
        return heard.value if heard.triggered else None

    def hear(self, heard: tuple[Message, float]) -> None:
        self._heard.succeed(heard)
        self._heard = self._air.env.event()
