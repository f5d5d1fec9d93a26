"""Simulate one headset and its receiver, and measure error, latency and fidelity."""

import gc
import itertools
from collections.abc import Callable, Iterator, Sequence
from contextlib import nullcontext

import simpy

from eegtwin.firmware_model.acquisition.sampler import SampleSource
from eegtwin.firmware_model.frames.custom_framer import CustomFramer
from eegtwin.firmware_model.headset import Headset
from eegtwin.host.decoders.custom_frames import CustomFrameDecoder
from eegtwin.host.decoders.frames import FrameDecoder
from eegtwin.host.receiver import Decoder, Receiver, Sink
from eegtwin.tools.results import Progress, quietly
from eegtwin.tools.simulation.band_error import BandError
from eegtwin.tools.simulation.bci_design import DecisionStats
from eegtwin.tools.simulation.design import Design
from eegtwin.tools.simulation.fidelity import Fidelity
from eegtwin.tools.simulation.observers import report_progress
from eegtwin.tools.simulation.quality import Distortion, Latency
from eegtwin.traces.base.kernels import Integers
from eegtwin.traces.base.overlap import has_spare_core
from eegtwin.traces.loss import LossTrace
from eegtwin.traces.meter import Meter

_simulations_made = itertools.count()


class HeadsetAndReceiver:
    """The two ends of a link: a headset, and a `Receiver` that passes its rows to `sinks`.

    The receiver uses the decoder of the design's packet format, unless `decoder` is given.
    """

    def __init__(
        self,
        design: Design,
        headset: Headset,
        sinks: Sequence[Sink],
        decoder: Decoder | None = None,
    ) -> None:
        self.design, self.headset = design, headset
        self.decoder = decoder or design.packet_format.new_decoder(design, headset.sampler)
        self.receiver = Receiver(self.decoder, headset.sampler, sinks)
        headset.env.process(self.receiver.listen(headset))

    def finish(self) -> None:
        """Tell the receiver that nothing more will come."""
        self.receiver.finish(self.headset.acquired_rows)


class Measurements:
    """The sinks that compare received rows with what the design's own sampler gives."""

    def __init__(self, design: Design) -> None:
        sampler = design.sampler
        self.distortion, self.latency = Distortion(sampler), Latency(sampler)
        self.band_error = BandError(
            sampler,
            design.duration_ns,
            segment_rows=design.scenario.codec.segment if design.segment_codec else 1,
            joined_rows=max((codec.joined_rows for codec in design.lower_codecs), default=0),
            is_seamless=design.sha256 is None,  # synthetic EEG loops smoothly
        )
        self.fidelities = {one.name: Fidelity(sampler, one) for one in design.applications}

    @property
    def measuring_sinks(self) -> list[Sink]:
        """All of them, for a receiver to feed."""
        return [self.distortion, self.band_error, self.latency, *self.fidelities.values()]


class Simulation(HeadsetAndReceiver, Measurements):
    """One run of a design, in which what arrives is compared with what was sampled.

    `sinks` also get the received rows. They may get them on a second thread, some steps behind the
    headset, so they must not look at it. `on_decisions` gets the decisions of a brain-computer
    interface (BCI) headset. A `meter` with a log records each pulse of current. `step_ns` limits
    the length of the headset's steps. `source` and `loss` are as in `Design.new_headset`.
    """

    def __init__(
        self,
        design: Design,
        *,
        sinks: Sequence[Sink] = (),
        on_decisions: Callable[[Integers], None] | None = None,
        meter: Meter | None = None,
        step_ns: int | None = None,
        source: SampleSource | None = None,
        loss: Iterator[LossTrace] | None = None,
    ) -> None:
        _free_earlier_simulations()
        Measurements.__init__(self, design)
        sampler, env = design.sampler, simpy.Environment()
        self.decisions = DecisionStats(design.bci, sampler, on_decisions) if design.bci else None
        headset = design.new_headset(env, source=source, loss=loss, meter=meter, step_ns=step_ns)
        sinks = [*self.measuring_sinks, *sinks]
        super().__init__(design, headset, sinks, self.decisions.decoder if self.decisions else None)

    def run(self, progress: Progress = quietly) -> None:
        """Run to the end, or until the battery is empty. `progress` is told the share done."""
        env = self.headset.env
        env.process(report_progress(self.headset, progress))
        # An application, a custom codec or a packet format's hooks may be a user's own code.
        is_built_in = type(self.decoder) is FrameDecoder and not self.fidelities
        overlaps = is_built_in and has_spare_core()
        try:
            with self.receiver.on_second_thread() if overlaps else nullcontext():
                env.run(env.process(self.headset.run()))
        finally:
            self.close()
        self.finish()

    def close(self) -> None:
        """End the processes of a user's codec, if the design has one."""
        for end in (self.headset.framer, self.decoder):
            if isinstance(end, CustomFramer | CustomFrameDecoder):
                end.close()


def _free_earlier_simulations() -> None:
    """Collect young garbage, unless this is the first simulation.

    SimPy's processes form reference cycles, in which a finished simulation holds megabytes in few
    objects. Python's collector counts only objects, so it would let hundreds of them pile up.
    """
    if next(_simulations_made):
        gc.collect(1)
