"""The path of the paper's Figure 3: primary to secondary to sink, through a whole run.

Nothing flows back along that path, so each stage may run ahead of the next. The secondary still
uses only what had arrived, and what it had measured, by the time that it makes a frame.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from eegtwin.firmware_model.decimation import FILTER_REACH
from eegtwin.firmware_model.free_sampler import FreeClock, FreeSampler
from eegtwin.firmware_model.mixer import Mixer, MixingFramer, bipolar
from eegtwin.host.receiver import Sink
from eegtwin.host.rows import Rows
from eegtwin.radio.sync.medium import Port
from eegtwin.tools.results import Progress
from eegtwin.tools.simulation.engine import Hop
from eegtwin.tools.simulation.quality import Distortion
from eegtwin.tools.sync.pair import Pair
from eegtwin.tools.sync.timekeeping import Timekeeping
from eegtwin.traces.kernels import Codes
from eegtwin.traces.meter import Phase, spend
from eegtwin.traces.units import SECOND_NS

_STEP_NS = 120 * SECOND_NS
_LEAD_NS = 30 * SECOND_NS  # more than a receiver holds back to fill in skipped samples


@dataclass(frozen=True, slots=True)
class Wired:
    """The bipolar signal that a wire would give: both electrodes at the secondary's instants."""

    channels: tuple[str, ...]
    clock: FreeClock
    bits: int
    pair: Pair

    def read(self, start: int, stop: int) -> Codes:
        instants_ns = self.clock.instants_ns(np.arange(start, stop))
        primary, secondary = (one.sample(instants_ns, self.bits) for one in self.pair.electrodes)
        return bipolar(primary, secondary, self.bits)[None]


@dataclass(frozen=True, slots=True)
class _ToMixer:
    mixer: Mixer

    def take(self, rows: Rows) -> None:
        self.mixer.take(rows.index, rows.arrival_ns, rows.codes[0])

    def finish(self, total_rows: int) -> None:
        pass


class Night:
    """It ends early when either battery empties."""

    def __init__(self, pair: Pair, sinks: Sequence[Sink], step_ns: int = _STEP_NS) -> None:
        design, scenario = pair.design, pair.design.scenario
        self.pair, self._step_ns = pair, step_ns
        self.timekeeping = time = Timekeeping(
            scenario.sync, pair.chip, pair.between_nodes(), scenario.seed, design.duration_ns
        )
        first = self._sampler(0, time.air.primary, time.primary.start_ns)
        second = self._sampler(1, time.air.secondary, time.secondary.start_ns)
        self._mixer = Mixer(
            pair.name, second, time.secondary.tracker, time.secondary.primary_start_ns
        )
        self.wired = Wired((pair.name,), second.clock, second.bits, pair)
        self.distortion = Distortion(self.wired)
        self.primary = Hop(
            pair.node(0),
            source=first,
            framer=pair.node(0).new_framer(first),
            loss=pair.between_nodes(),
            sinks=[_ToMixer(self._mixer)],
        )
        framer = pair.node(1).new_framer(self._mixer)
        frame_ns = (framer.rows_per_frame + FILTER_REACH) * SECOND_NS // scenario.sampler.rate_hz
        wait_ns = frame_ns + round(scenario.sync.wait_s * SECOND_NS)
        self.secondary = Hop(
            pair.node(1),
            source=self._mixer,
            framer=MixingFramer(framer, self._mixer, wait_ns, design.parts.cycles),
            loss=pair.to_sink(),
            sinks=[self.distortion, *sinks],
        )
        self._lead_ns = frame_ns + wait_ns + _LEAD_NS
        self._booked_j = {self.primary: 0.0, self.secondary: 0.0}

    def run(self, progress: Progress) -> None:
        primary, secondary, air = self.primary, self.secondary, self.timekeeping.air
        duration_ns, now_ns = self.pair.design.duration_ns, 0
        while now_ns < duration_ns + self._lead_ns and not self._is_over:
            now_ns += self._step_ns
            self.timekeeping.run_until(now_ns)
            self._book(primary, air.primary.spent_j)
            if not primary.is_done:
                primary.run_until(now_ns)
                if primary.is_done:
                    primary.finish()
            self._book(secondary, air.secondary.spent_j + self._central_j())
            emptied = primary.battery_emptied
            secondary.run_until(primary.headset.now_ns if emptied else now_ns - self._lead_ns)
            self._mixer.forget(int(secondary.headset.node.framed_rows) - FILTER_REACH)
            progress(secondary.headset.sampled_ns / duration_ns)
        if not self._is_over:
            secondary.run_until(now_ns + self._lead_ns)
        secondary.finish()

    @property
    def _is_over(self) -> bool:
        return self.primary.battery_emptied or self.secondary.is_done

    def _sampler(self, channel: int, port: Port, start_ns: float) -> FreeSampler:
        sampler, zero_ns = self.pair.design.sampler, self.timekeeping.zero_ns
        return FreeSampler(
            channels=(sampler.channels[channel],),
            clock=FreeClock(
                sampler.clock.rate_hz, clock=port.clock, start_ns=start_ns, zero_ns=zero_ns
            ),
            bits=sampler.bits,
            electrode=self.pair.electrodes[channel],
        )

    def _central_j(self) -> float:
        """The secondary is the other end of the primary's link: it hears what that sends."""
        meter, link = self.primary.headset.ledger.meter, self.primary.headset.radio.link
        sent_j, heard_j = meter.spent_j[Phase.TRANSMIT], meter.spent_j[Phase.RECEIVE]
        ratio = link.receive_w / link.transmit_w
        swapped_j = sent_j * (ratio - 1) + heard_j * (1 / ratio - 1)
        return float(meter.radio_j - self._booked_j[self.primary] + swapped_j)

    def _book(self, hop: Hop, total_j: float) -> None:
        """Bring up to `total_j` what a node's radio spent outside its own link."""
        more_w = total_j - self._booked_j[hop]
        spend(hop.headset.ledger.meter, Phase.WAKE, hop.headset.now_ns, SECOND_NS, more_w)
        self._booked_j[hop] = total_j
