"""Build the two nodes and the sink of a bipolar signal, and run them.

Each node has one electrode. The primary sends its samples to the secondary. The secondary aligns
them with its own, subtracts, and sends this bipolar signal to the sink, which is the receiver.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from eegtwin.firmware_model.acquisition.high_pass import high_pass
from eegtwin.firmware_model.acquisition.rate_table import RateTable
from eegtwin.firmware_model.codecs.table import CODECS
from eegtwin.firmware_model.two_node.electrode import Electrode
from eegtwin.firmware_model.two_node.free_sampler import FreeClock, FreeSampler, free_clocks
from eegtwin.firmware_model.two_node.interpolation import REACH
from eegtwin.firmware_model.two_node.mixer import Mixer, MixingFramer, bipolar
from eegtwin.firmware_model.two_node.node_pair import MAX_STEP_NS, NodePair
from eegtwin.host.receiver import Sink
from eegtwin.host.rows import LatestRows, Rows
from eegtwin.host.segmentation import Segmenter
from eegtwin.tools.commands.sync.links import (
    check_two_nodes,
    loss_between_nodes,
    loss_to_sink,
    new_session,
    session_until,
)
from eegtwin.tools.results import Progress
from eegtwin.tools.scenario.load import load_scenario
from eegtwin.tools.scenario.schema import Scenario
from eegtwin.tools.simulation.design import Design, prepare, with_codec
from eegtwin.tools.simulation.quality import Distortion
from eegtwin.tools.simulation.simulation import HeadsetAndReceiver
from eegtwin.traces.base.errors import InputError
from eegtwin.traces.base.kernels import Codes
from eegtwin.traces.base.units import SECOND_NS
from eegtwin.traces.recordings.recording import UnknownChannelError
from eegtwin.traces.recordings.resample import resample

_LATEST_S = 3
_OR_SPLIT = "give each node several channels with --set sync.primary_channels=A,B,C."


@dataclass(frozen=True, slots=True)
class PairDesign:
    """The design of two nodes, and the signal at the electrode of each.

    `design` has both EEG channels. There and in `electrodes`, the primary's comes first.
    """

    design: Design
    electrodes: tuple[Electrode, ...]

    @property
    def name(self) -> str:
        """The name of the bipolar signal, such as "C4-A1"."""
        return "-".join(self.design.sampler.channels)

    @property
    def zero_uv(self) -> float:
        """The voltage that code 0 of the bipolar signal stands for."""
        sampler = self.design.sampler
        return float(
            sampler.zero_uv[0] - sampler.zero_uv[1] - sampler.step_uv * 2**sampler.bits / 2
        )

    def node(self, channel: int) -> Design:
        """Return the design of the primary (0) or of the secondary (1)."""
        design, table, own = self.design, self.design.rate_table, [channel]
        if design.segment_codec and channel == 0:
            # A lossy codec's error here could be far larger than the bipolar signal itself.
            lossless = design.scenario.codec.model_copy(update={"kind": "lossless"})
            design = with_codec(design, lossless)
        # The primary runs longer: interpolating the last row needs REACH of its rows after it.
        extra_ns = 0 if channel else (REACH + 2) * SECOND_NS // design.sampler.clock.rate_hz
        own_table = RateTable(table.rates[:, own], table.at_random[own], table.filtered[own])
        return replace(design, rate_table=own_table, duration_ns=design.duration_ns + extra_ns)


def prepare_pair(scenario: Scenario) -> PairDesign:
    """Return the design of a scenario's two nodes. Raise InputError for what they cannot do."""
    check_two_nodes(scenario)
    for is_unsupported, need in (
        (scenario.link_aware.enabled, "link_aware.enabled = false"),
        (scenario.applications, "no applications"),
        (CODECS[scenario.codec.kind].is_custom, "a built-in codec.kind"),
        (scenario.firmware.policy, "no firmware.policy"),
        (scenario.sampler.channels, "its channels in --pair, not in sampler.channels"),
    ):
        if is_unsupported:
            raise InputError(f"a bipolar pair needs {need}. Change that, or {_OR_SPLIT}")
    try:
        design = prepare(load_scenario(scenario, {"sampler.channels": scenario.sync.pair}))
    except UnknownChannelError as error:
        raise InputError(f"{error}. Name two with --pair A,B, or {_OR_SPLIT}") from None
    if not design.rate_table.rates.all():
        raise InputError("a bipolar signal needs both channels; raise the decimation rate above 0")
    signals_uv = resample(design.recording, scenario.sampler.rate_hz).signal_uv
    if corner_hz := design.scenario.sampler.high_pass_hz:
        signals_uv = high_pass(signals_uv, scenario.sampler.rate_hz, corner_hz)
        scenario = load_scenario(scenario, {"sampler.high_pass_hz": corner_hz})
    electrodes = (Electrode.of(design.sampler, *channel) for channel in enumerate(signals_uv))
    return PairDesign(replace(design, scenario=scenario), tuple(electrodes))


@dataclass(frozen=True, slots=True)
class WiredReference:
    """The bipolar signal that a wire would give: both electrodes on the secondary's clock."""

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


class BipolarRun:
    """A simulation of two nodes, which measures the distortion of their bipolar signal.

    `sinks` get the received signal too. `step_ns` is the longest step that the nodes take at once.
    """

    def __init__(self, pair: PairDesign, sinks: Sequence[Sink], step_ns: int = MAX_STEP_NS) -> None:
        self.pair, design = pair, pair.design
        self.session = session = new_session(design, design.duration_ns)
        sampler, clocks = design.sampler, free_clocks(session, design.sampler.clock.rate_hz)
        first, second = (
            FreeSampler(channels=(name,), clock=clock, bits=sampler.bits, electrodes=(electrode,))
            for name, clock, electrode in zip(
                sampler.channels, clocks, pair.electrodes, strict=True
            )
        )
        tracker, primary_start_ns = session.secondary.tracker, session.secondary.primary_start_ns
        mixer = Mixer(pair.name, second, tracker, primary_start_ns)
        self.wired = WiredReference((pair.name,), second.clock, second.bits, pair)
        self.distortion = Distortion(self.wired)

        loss = loss_between_nodes(design)
        primary = pair.node(0).new_headset(session.env, source=first, loss=loss)
        self.primary = HeadsetAndReceiver(pair.node(0), primary, [_MixerInput(mixer)])
        primary.finished.callbacks.append(lambda _: self.primary.finish())

        wait_ns = round(design.scenario.sync.wait_s * SECOND_NS)
        framer = MixingFramer(pair.node(1).new_framer(mixer), mixer, wait_ns, design.parts.cycles)
        secondary = pair.node(1).new_headset(
            session.env,
            source=mixer,
            framer=framer,
            loss=loss_to_sink(design, design.scenario.seed),
        )
        self.secondary = HeadsetAndReceiver(pair.node(1), secondary, [self.distortion, *sinks])
        self._nodes = NodePair(session, primary, secondary, framer, step_ns)

    def run(self, progress: Progress) -> None:
        """Run to the end, or until either battery is empty."""
        self._nodes.run(progress)
        self.secondary.finish()
        if any(link.headset.battery_empty.triggered for link in (self.primary, self.secondary)):
            self.session = session_until(self.pair.design, self.secondary.headset.sampled_ns)


class SegmentingSink:
    """A `Sink` that finds segment boundaries, and keeps the last seconds for the report.

    `on_boundary` is called with the time of each boundary, in seconds. A gap does not count as a
    boundary: the segmenter starts again after it.
    """

    def __init__(self, rate_hz: int, on_boundary: Callable[[float], None]) -> None:
        self.boundaries_s: list[float] = []
        self.latest = LatestRows(1, _LATEST_S * rate_hz)
        self._rate_hz, self._on_boundary = rate_hz, on_boundary
        self._segmenter, self._first_row, self._next_row = Segmenter(rate_hz), 0, 0

    def take(self, rows: Rows) -> None:
        """Look for boundaries in newly received rows."""
        for run in rows.split_at_gaps():
            if run.index[0] != self._next_row:
                self._add_boundaries(self._segmenter.finish())
                self._segmenter, self._first_row = Segmenter(self._rate_hz), int(run.index[0])
            self._add_boundaries(self._segmenter.feed(run.codes[0].astype(float)))
            self._next_row = int(run.index[-1]) + 1
        self.latest.take(rows)

    def finish(self, total_rows: int) -> None:
        """Add the boundaries that the segmenter was still holding back."""
        self._add_boundaries(self._segmenter.finish())

    def _add_boundaries(self, rows: list[int]) -> None:
        for row in rows:
            self.boundaries_s.append((self._first_row + row) / self._rate_hz)
            self._on_boundary(self.boundaries_s[-1])
