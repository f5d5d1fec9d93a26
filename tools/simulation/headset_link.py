"""A headset and a receiver as a SimPy process.

SimPy owns time and every change of state. In between, the headset advances in bulk, but never
past the next event that another process has scheduled.
"""

import functools
from collections.abc import Iterator, Sequence

import simpy
from simpy.events import ProcessGenerator

from eegtwin.firmware_model.acquisition.sampler import SampleSource
from eegtwin.firmware_model.frames.framer import Framer
from eegtwin.firmware_model.headset import Headset
from eegtwin.firmware_model.scheduler import StopReason
from eegtwin.host.decoders.epoc_reports import ReportDecoder
from eegtwin.host.decoders.frames import FrameDecoder
from eegtwin.host.receiver import Decoder, Receiver, Sink
from eegtwin.tools.results import Progress, quietly
from eegtwin.tools.simulation.design import Design
from eegtwin.traces.base.units import HOUR_S, MS_NS, NEVER_NS, SECOND_NS
from eegtwin.traces.loss import LossTrace
from eegtwin.traces.meter import Meter

_SAMPLES_PER_STEP = 1 << 18  # about what a core's cache holds


class HeadsetLink:
    """One headset and the receiver that it sends to. `after_step` is told the share done."""

    def __init__(
        self,
        design: Design,
        *,
        source: SampleSource,
        framer: Framer,
        loss: Iterator[LossTrace],
        sinks: Sequence[Sink],
        decoder: Decoder | None = None,
        meter: Meter | None = None,
        step_ns: int | None = None,
        after_step: Progress = quietly,
    ) -> None:
        scenario = design.scenario
        channels, rate_hz = len(source.channels), source.clock.rate_hz
        self.design = design
        self.env = simpy.Environment()
        self.headset = Headset(
            sampler=source,
            framer=framer,
            link_aware=scenario.link_aware.enabled,
            has_knob=scenario.codec.kind == "adaptive-cs",
            parts=design.parts,
            buffer=scenario.buffer,
            radio=design.radio,
            channel=scenario.channel,
            loss=loss,
            seed=scenario.seed,
            duration_ns=design.duration_ns,
            meter=meter or Meter.new(),
        )
        if design.radio.kind == "epoc":
            decoder = ReportDecoder(source.channels, rate_hz)
        elif decoder is None:
            segments = design.lossy.new_decoder(scenario) if design.lossy else None
            decoder = FrameDecoder(channels, segments)
        self.receiver = Receiver(
            decoder, channels=channels, rate_hz=rate_hz, bits=source.bits, sinks=sinks
        )
        self.battery_emptied = False
        self.drops = 0
        self._step_ns = step_ns or _SAMPLES_PER_STEP * SECOND_NS // (channels * rate_hz)
        self._after_step = after_step
        self._up_since_ns = 0 if self.headset.radio.link.up else NEVER_NS
        self._earlier_up_ns = 0

    @property
    def connected_ns(self) -> int:
        return self._earlier_up_ns + max(self.headset.sampled_ns - self._up_since_ns, 0)

    @property
    def decided_rows(self) -> int:
        """Rows that arrived as decisions, and not as samples."""
        return 0

    @property
    def battery_life_h(self) -> float:
        """When the battery emptied, or else when it would at the mean power."""
        headset, lived_s = self.headset, max(self.headset.sampled_ns, 1) / SECOND_NS
        if self.battery_emptied:
            return lived_s / HOUR_S
        spent = max(sum(headset.energy_j().values()), 1e-30) / headset.ledger.battery_j
        return lived_s / spent / HOUR_S

    @functools.cached_property
    def _process(self) -> simpy.Process:
        return self.env.process(self._live())

    @property
    def is_done(self) -> bool:
        return not self._process.is_alive

    def run(self) -> None:
        self.env.run(self._process)
        self.finish()

    def run_until(self, time_ns: int) -> None:
        if not self.is_done and time_ns > self.env.now:
            self.env.run(time_ns)

    def finish(self) -> None:
        """Tell the receiver that nothing more will come."""
        self.receiver.finish(self.headset.acquired_rows)

    def _live(self) -> ProcessGenerator:
        end_ns = self.design.duration_ns
        while self.env.now < end_ns and not self.battery_emptied:
            yield from self._step(end_ns)
        # The last frame is made as the run ends. A link that is up gets a frame's time to send.
        flush_end_ns = end_ns + SECOND_NS + 2 * round(self.design.radio.interval_ms * MS_NS)
        stop = StopReason.TIME
        while (
            self.env.now < flush_end_ns
            and self.headset.radio.link.takes_data
            and not self.battery_emptied
            and stop != StopReason.ALL_SENT
        ):
            stop = yield from self._step(flush_end_ns)

    def _step(self, end_ns: int) -> ProcessGenerator:
        env, headset = self.env, self.headset
        stop, delivery = headset.advance(int(min(env.now + self._step_ns, env.peek(), end_ns)))
        self.receiver.feed(delivery)
        yield env.timeout(headset.now_ns - env.now)
        if stop == StopReason.CONNECTED:
            self._up_since_ns = headset.now_ns
        elif stop == StopReason.DROPPED:
            self._earlier_up_ns, self._up_since_ns = self.connected_ns, NEVER_NS
            self.drops += 0 < headset.now_ns < self.design.duration_ns
            headset.take_back_frame()
        elif stop == StopReason.WATCHED_LEVEL:
            headset.react()
        elif stop == StopReason.BATTERY_EMPTY:
            self.battery_emptied = True
        self._after_step(headset.sampled_ns / self.design.duration_ns)
        return stop
