"""The path of the paper's Figure 3: primary to secondary to sink, through a whole run.

Nothing flows back along that path, so each stage may run ahead of the next. The secondary still
uses only what had arrived, and what it had measured, by the time that it makes a frame.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from eegtwin.firmware_model.acquisition.decimation import FILTER_REACH
from eegtwin.firmware_model.two_node.free_sampler import FreeClock, FreeSampler
from eegtwin.firmware_model.two_node.mixer import Mixer, MixingFramer, bipolar
from eegtwin.host.receiver import Sink
from eegtwin.host.rows import Rows
from eegtwin.radio.sync.medium import SyncRadio
from eegtwin.tools.commands.sync.pair import PairDesign
from eegtwin.tools.results import Progress
from eegtwin.tools.simulation.headset_link import HeadsetLink
from eegtwin.tools.simulation.quality import Distortion
from eegtwin.traces.base.kernels import Codes
from eegtwin.traces.base.units import NEVER_NS, SECOND_NS
from eegtwin.traces.meter import Phase, spend

_STEP_NS = 120 * SECOND_NS
_LEAST_STEP_NS = SECOND_NS // 10
_STEPS_IN_A_LIFE = 500  # sync is paid for a step ahead, so a small battery needs short steps
_LEAD_NS = 30 * SECOND_NS  # more than a receiver holds back to fill in skipped samples


@dataclass(frozen=True, slots=True)
class WiredReference:
    """The bipolar signal that a wire would give: both electrodes at the secondary's instants."""

    channels: tuple[str, ...]
    clock: FreeClock
    bits: int
    pair: PairDesign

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


class TwoNodeRun:
    """It ends early when either battery empties."""

    def __init__(self, pair: PairDesign, sinks: Sequence[Sink], step_ns: int = _STEP_NS) -> None:
        design, scenario = pair.design, pair.design.scenario
        self.pair = pair
        self.timekeeping = time = pair.timekeeping(design.duration_ns)
        first = self._sampler(0, time.air.primary, time.primary.start_ns)
        second = self._sampler(1, time.air.secondary, time.secondary.start_ns)
        self._mixer = Mixer(
            pair.name, second, time.secondary.tracker, time.secondary.primary_start_ns
        )
        self.wired = WiredReference((pair.name,), second.clock, second.bits, pair)
        self.distortion = Distortion(self.wired)
        self.primary = HeadsetLink(
            pair.node(0),
            source=first,
            framer=pair.node(0).new_framer(first),
            loss=pair.between_nodes(),
            sinks=[_ToMixer(self._mixer)],
        )
        framer = pair.node(1).new_framer(self._mixer)
        frame_ns = (framer.rows_per_frame + FILTER_REACH) * SECOND_NS // scenario.sampler.rate_hz
        wait_ns = frame_ns + round(scenario.sync.wait_s * SECOND_NS)
        self.secondary = HeadsetLink(
            pair.node(1),
            source=self._mixer,
            framer=MixingFramer(framer, self._mixer, wait_ns, design.parts.cycles),
            loss=pair.to_sink(),
            sinks=[self.distortion, *sinks],
        )
        self._lead_ns = frame_ns + wait_ns + _LEAD_NS
        self.sync_j = {self.primary: 0.0, self.secondary: 0.0}  # what each has paid for
        self._central_booked_j = 0.0
        # Rows of a time, and the secondary's costs until then: for sync, and as the central.
        self._owed = [(0, time.air.secondary.spent_j, 0.0)]
        ledger = self.primary.headset.ledger
        longest_life_ns = SECOND_NS * ledger.battery_j / ledger.steady_w
        self._step_ns = int(min(step_ns, max(longest_life_ns / _STEPS_IN_A_LIFE, _LEAST_STEP_NS)))

    def run(self, progress: Progress) -> None:
        primary, secondary, air = self.primary, self.secondary, self.timekeeping.air
        duration_ns, now_ns = self.pair.design.duration_ns, 0
        while now_ns - self._lead_ns < min(duration_ns, self._death_ns) and not secondary.is_done:
            now_ns += self._step_ns
            self.timekeeping.run_until(now_ns)
            if not primary.is_done:
                self._book(primary, air.primary.spent_j)
                primary.run_until(now_ns)
                if primary.is_done:
                    primary.finish()
            self._owed.append((min(now_ns, duration_ns), air.secondary.spent_j, self._central_j()))
            self._run_secondary(now_ns - self._lead_ns)
            self._mixer.forget(int(secondary.headset.node.framed_rows) - FILTER_REACH)
            progress(secondary.headset.sampled_ns / duration_ns)
        if not secondary.is_done:
            self._run_secondary(now_ns + self._lead_ns)
        secondary.finish()
        if primary.battery_emptied or secondary.battery_emptied:
            # The protocol ran ahead of the nodes. Its errors count only for as long as they lived.
            self.timekeeping = self.pair.timekeeping(max(secondary.headset.sampled_ns, 1))
            self.timekeeping.run()

    def _run_secondary(self, until_ns: int) -> None:
        """It lags the primary and the protocol, and pays only for the time that it reaches."""
        until_ns = min(until_ns, self._death_ns)
        times_ns, *costs_j = np.array(self._owed).T
        sync_j, central_j = (float(np.interp(until_ns, times_ns, one)) for one in costs_j)
        del self._owed[: max(int(times_ns.searchsorted(until_ns)) - 1, 0)]
        self._book(self.secondary, sync_j, central_j - self._central_booked_j)
        self._central_booked_j = central_j
        self.secondary.run_until(until_ns)

    @property
    def _death_ns(self) -> int:
        """When the primary's battery emptied, as far as it has run."""
        return self.primary.headset.now_ns if self.primary.battery_emptied else NEVER_NS

    def _sampler(self, channel: int, port: SyncRadio, start_ns: float) -> FreeSampler:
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
        return float(meter.radio_j - self.sync_j[self.primary] + swapped_j)

    def _book(self, hop: HeadsetLink, sync_j: float, other_j: float = 0.0) -> None:
        """Bring a node's cost of sync up to `sync_j`, and charge its radio `other_j` as well."""
        for_a_second_w = sync_j - self.sync_j[hop] + other_j
        spend(hop.headset.ledger.meter, Phase.WAKE, hop.headset.now_ns, SECOND_NS, for_a_second_w)
        self.sync_j[hop] = sync_j
