"""Build the two nodes and the sink of a scenario, and run them."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from eegtwin.firmware_model.two_node.free_sampler import FreeClock, FreeSampler
from eegtwin.firmware_model.two_node.mixer import Mixer, MixingFramer, bipolar
from eegtwin.firmware_model.two_node.node_pair import MAX_STEP_NS, NodePair
from eegtwin.host.receiver import Sink
from eegtwin.host.rows import Rows
from eegtwin.radio.sync.clock import NodeClock
from eegtwin.tools.commands.sync.pair import PairDesign
from eegtwin.tools.results import Progress
from eegtwin.tools.simulation.headset_link import HeadsetLink
from eegtwin.tools.simulation.quality import Distortion
from eegtwin.traces.base.kernels import Codes
from eegtwin.traces.base.units import SECOND_NS


@dataclass(frozen=True, slots=True)
class WiredReference:
    """The bipolar signal that a wire would give: both electrodes at the secondary's instants."""

    channels: tuple[str, ...]
    clock: FreeClock
    bits: int
    pair: PairDesign

    def read(self, start: int, stop: int) -> Codes:
        """Return the codes of these rows, as [channel, row]."""
        instants_ns = self.clock.instants_ns(np.arange(start, stop))
        primary, secondary = (one.sample(instants_ns, self.bits) for one in self.pair.electrodes)
        return bipolar(primary, secondary, self.bits)[None]


@dataclass(frozen=True, slots=True)
class _MixerInput:
    """The `Sink` that hands the primary's rows to the secondary's mixer."""

    mixer: Mixer

    def take(self, rows: Rows) -> None:
        self.mixer.take(rows.index, rows.arrival_ns, rows.codes[0])

    def finish(self, total_rows: int) -> None:
        pass


class TwoNodeRun:
    """Simulate two nodes and measure the distortion of their signal, which `sinks` get too."""

    def __init__(self, pair: PairDesign, sinks: Sequence[Sink], step_ns: int = MAX_STEP_NS) -> None:
        self.pair, design = pair, pair.design
        self.session = session = pair.new_session(design.duration_ns)
        first = self._sampler(0, session.medium.primary.clock, session.primary.start_ns)
        second = self._sampler(1, session.medium.secondary.clock, session.secondary.start_ns)
        tracker, primary_start_ns = session.secondary.tracker, session.secondary.primary_start_ns
        mixer = Mixer(pair.name, second, tracker, primary_start_ns)
        self.wired = WiredReference((pair.name,), second.clock, second.bits, pair)
        self.distortion = Distortion(self.wired)

        primary = pair.node(0).new_headset(session.env, source=first, loss=pair.between_nodes())
        self.primary = HeadsetLink(pair.node(0), primary, [_MixerInput(mixer)])
        primary.finished.callbacks.append(lambda _: self.primary.finish())

        wait_ns = round(design.scenario.sync.wait_s * SECOND_NS)
        framer = MixingFramer(pair.node(1).new_framer(mixer), mixer, wait_ns, design.parts.cycles)
        secondary = pair.node(1).new_headset(
            session.env, source=mixer, framer=framer, loss=pair.to_sink()
        )
        self.secondary = HeadsetLink(pair.node(1), secondary, [self.distortion, *sinks])
        self._nodes = NodePair(session, primary, secondary, framer, step_ns)

    def run(self, progress: Progress) -> None:
        """Run to the end, or until either battery is empty."""
        self._nodes.run(progress)
        self.secondary.finish()
        if any(link.headset.battery_empty.triggered for link in (self.primary, self.secondary)):
            # The protocol ran ahead of the nodes. Its errors count only for as long as they lived.
            self.session = self.pair.new_session(max(self.secondary.headset.sampled_ns, 1))
            self.session.run_alone()

    def _sampler(self, channel: int, clock: NodeClock, start_ns: float) -> FreeSampler:
        sampler, zero_ns = self.pair.design.sampler, self.session.zero_ns
        return FreeSampler(
            channels=(sampler.channels[channel],),
            clock=FreeClock(sampler.clock.rate_hz, clock=clock, start_ns=start_ns, zero_ns=zero_ns),
            bits=sampler.bits,
            electrode=self.pair.electrodes[channel],
        )
