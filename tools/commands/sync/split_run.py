"""Run two nodes that each send their own EEG channels to the sink, which merges them.

The primary's clock is the time axis of the run, and the recording plays at its pace. So the primary
takes the very samples of a wired headset, and the secondary takes its own between them.

Each node is a `Simulation` in an environment of its own, as is the sync protocol. Nothing flows
from a node to the protocol or to the other node, so they take turns, in long steps.
"""

import contextlib
import itertools
from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np
import simpy

from eegtwin.firmware_model.acquisition.decimation import FILTER_REACH
from eegtwin.firmware_model.two_node.aligner import Aligner, Unaligned
from eegtwin.firmware_model.two_node.free_sampler import FreeSampler, free_clocks
from eegtwin.firmware_model.two_node.node_pair import MAX_STEP_NS, step_for
from eegtwin.host.merger import Merger
from eegtwin.host.receiver import Sink
from eegtwin.radio.sync.medium import SyncRadio
from eegtwin.tools.commands.sync.links import loss_to_sink, new_session, session_until
from eegtwin.tools.commands.sync.split_design import SplitDesign
from eegtwin.tools.results import Progress
from eegtwin.tools.simulation.simulation import Measurements, Simulation


class _Node:
    """A node's simulation, run a step at a time. The node pays for what its sync `radio` spends."""

    def __init__(self, simulation: Simulation, radio: SyncRadio) -> None:
        self.headset, self._radio, self._paid_j = simulation.headset, radio, 0.0
        self._process: simpy.Process = self.headset.env.process(self.headset.run())

    def run_until(self, stop_ns: int) -> None:
        headset, env = self.headset, self.headset.env
        if not headset.finished.triggered:
            headset.charge("sync", self._radio.spent_j - self._paid_j)
            self._paid_j = self._radio.spent_j
            env.run(self._process | env.timeout(stop_ns - env.now))
            env.run(env.timeout(0))  # for the receiver to take what the last step delivered


class SplitRun:
    """A simulation of two nodes, whose merged signal is `measured` against the wired headset's.

    `sinks` get the merged rows too, and `on_gap` is as in `Merger`. `step_ns` is the longest step
    that the nodes take at once.
    """

    def __init__(
        self,
        split: SplitDesign,
        sinks: Sequence[Sink] = (),
        on_gap: Callable[[int, int, int], None] = lambda node, start, stop: None,
        step_ns: int = MAX_STEP_NS,
    ) -> None:
        self.wired = wired = split.wired
        self.session = new_session(wired, wired.duration_ns)
        self.measured = Measurements(wired)
        sinks = [*self.measured.measuring_sinks, *sinks]
        self.merger = Merger(split.places, wired.sampler.bits, sinks, on_gap)
        self._primary_clock, own_clock = free_clocks(self.session, wired.sampler.clock.rate_hz)
        primary, secondary = split.nodes
        own = FreeSampler(
            channels=secondary.sampler.channels,
            clock=own_clock,
            bits=wired.sampler.bits,
            electrodes=split.electrodes,
            spare_bits=split.spare_bits,
            pace=self._primary_clock,
        )
        sync, protocol = wired.scenario.sync, self.session.secondary
        self._source = source = (
            Aligner(own, protocol.tracker, protocol.primary_start_ns)
            if sync.method == "two-way"
            else Unaligned(own, sync.skew_ppm)
        )
        # The secondary runs until it has as many rows as the primary.
        rows = wired.sampler.clock.rows_before(wired.duration_ns)
        secondary = replace(secondary, duration_ns=source.clock.time_ns(rows))
        self.nodes = [
            Simulation(node, sinks=[sink], source=own, loss=loss_to_sink(wired, node.scenario.seed))
            for node, own, sink in zip(
                (primary, secondary), (None, source), self.merger.inputs, strict=True
            )
        ]
        self._step_ns = min(step_for(node.headset, step_ns) for node in self.nodes)

    @property
    def rows(self) -> int:
        """The number of rows that both nodes have taken."""
        return min(node.headset.acquired_rows for node in self.nodes)

    @property
    def duration_ns(self) -> int:
        """The time for which the primary has sampled."""
        return self.nodes[0].headset.sampled_ns

    def run(self, progress: Progress) -> None:
        """Run to the end, or until either battery is empty."""
        with contextlib.ExitStack() as stack:
            for close in (self.merger.close, *(node.close for node in self.nodes)):
                stack.callback(close)
            self._take_turns(progress)
            for node in self.nodes:
                node.finish()
            self.merger.finish(self.rows)

    def _take_turns(self, progress: Progress) -> None:
        session, medium = self.session, self.session.medium
        probing = session.env.process(session.measure_errors(self._step_ns))
        nodes = list(map(_Node, self.nodes, (medium.primary, medium.secondary)))
        for stop_ns in itertools.count(self._step_ns, self._step_ns):
            self._run_protocol(stop_ns)
            # The emptier battery goes first, so that the other node can stop at the same time.
            for node in sorted(nodes, key=lambda node: node.headset.gauge.fraction):
                node.run_until(stop_ns)
                if node.headset.battery_empty.triggered:
                    stop_ns = node.headset.now_ns
            progress(self.duration_ns / self.wired.duration_ns)
            if any(node.headset.battery_empty.triggered for node in nodes):
                self.session = session_until(self.wired, self.duration_ns)
                return
            if all(node.headset.finished.triggered for node in nodes):
                session.env.run(probing)
                return

    def _run_protocol(self, stop_ns: int) -> None:
        """Run the protocol past all the rows that the secondary reads in a step up to `stop_ns`."""
        session, secondary = self.session, self.nodes[1].headset
        ahead_rows = secondary.framer.rows_per_frame + FILTER_REACH
        last_row = self.wired.sampler.clock.rows_before(stop_ns) + ahead_rows
        if isinstance(self._source, Aligner):
            # A frame may be coded again until it is queued, and the session probes a step behind.
            oldest_row = np.array([secondary.state.framed_rows - FILTER_REACH])
            oldest_ns = self._source.own_times_ns(oldest_row)[0] - self._step_ns
            session.secondary.tracker.forget(oldest_ns)
        session.env.run(session.reached(self._primary_clock.time_ns(last_row)))
