"""The secondary's data path when both nodes send to the sink: resample onto the primary's clock.

That comes before decimation and coding. Row n of either node's frames is then the same instant, so
no timing has to reach the sink, and a lost frame costs only its own rows.
"""

import math
from dataclasses import dataclass

import numpy as np

from eegtwin.firmware_model.acquisition.sampler import SampleClock, Sampler
from eegtwin.firmware_model.power.front_end import FrontEnd
from eegtwin.firmware_model.power.parts.part import Figure, Part
from eegtwin.firmware_model.two_node.electrode import FINE_BITS, without_low_bits
from eegtwin.firmware_model.two_node.free_sampler import FreeSampler
from eegtwin.firmware_model.two_node.interpolation import PRODUCTS, REACH, interpolate
from eegtwin.radio.sync.tracker import ClockTracker
from eegtwin.traces.base.kernels import Codes, Floats, Integers
from eegtwin.traces.base.units import SECOND_NS


@dataclass(frozen=True, slots=True)
class _AlignedClock(SampleClock):
    """When each aligned row is ready: REACH rows after its instant."""

    def times_ns(self, rows: Integers) -> Integers:
        """Return the time at which each of these rows is ready."""
        return SampleClock(self.rate_hz).times_ns(rows + REACH)

    def rows_before(self, time_ns: int) -> int:
        """Count the rows that are ready strictly before `time_ns`."""
        return max(SampleClock(self.rate_hz).rows_before(time_ns) - REACH, 0)


class Aligner:
    """The secondary's `SampleSource`: its `own` samples, interpolated at the primary's instants.

    It knows the primary's clock only from the estimates of `tracker`. The primary takes its row 0
    when its clock shows `primary_start_ns`.
    """

    def __init__(self, own: FreeSampler, tracker: ClockTracker, primary_start_ns: float) -> None:
        self.channels, self.bits = own.channels, own.bits
        self.clock: SampleClock = _AlignedClock(own.clock.rate_hz)
        self._own, self._tracker, self._primary_start_ns = own, tracker, primary_start_ns

    def read(self, start: int, stop: int) -> Codes:
        """Return the rows from `start` up to `stop`, as [channel, row]."""
        elapsed_ns = self.own_times_ns(np.arange(start, stop)) - self._own.clock.start_ns
        positions = (elapsed_ns * (self.clock.rate_hz / SECOND_NS)).clip(0)
        first, last = int(positions.min()) - REACH, int(positions.max()) + REACH + 1
        codes = self._own.read(max(first, 0), last + 1)
        if first < 0:  # the filter starts full of the first sample
            codes = np.pad(codes, ((0, 0), (-first, 0)), mode="edge")
        aligned = np.array([interpolate(channel, positions - first) for channel in codes])
        return without_low_bits(aligned, self._own.spare_bits).clip(0, 2**self.bits - 1)

    def own_times_ns(self, rows: Integers) -> Floats:
        """Estimate when the primary takes these rows, by the secondary's clock."""
        primary_ns = self._primary_start_ns + rows * (SECOND_NS / self.clock.rate_hz)
        return self._tracker.own_times_ns(primary_ns)


class Unaligned:
    """The `SampleSource` of a secondary that does not track the primary: its `own` samples.

    A run counts time by the primary's clock, which is faster than this node's by `skew_ppm`.
    """

    def __init__(self, own: FreeSampler, skew_ppm: float) -> None:
        self.channels, self.bits, self.read = own.channels, own.bits, own.read
        self.clock = SampleClock(own.clock.rate_hz, -skew_ppm)


def spare_bits(front_end: FrontEnd, sampler: Sampler) -> int:
    """Return how many of the ADC's bits below the sampler's step the filter uses, up to 4.

    With them a sample is rounded to that step once, as on a wired headset, and not twice. There are
    none if the front end's part does not give its width, its reference and a gain.
    """
    adc_bits, reference_v = int(front_end.figure("bits")), front_end.figure("reference_v")
    if not (reference_v and front_end.gain):
        return 0
    adc_step_uv = 2e6 * reference_v / front_end.gain / 2**adc_bits
    finer_bits = math.floor(math.log2(sampler.step_uv / adc_step_uv))
    return max(min(finer_bits, adc_bits - sampler.bits, FINE_BITS - 1), 0)


def with_aligning(cycles: Part) -> Part:
    """Return the cycle counts of firmware that interpolates each sample as it reads it."""
    per_sample = cycles["read_per_sample"] + cycles["per_product"] * PRODUCTS
    return cycles.with_figures(read_per_sample=Figure(value=per_sample))
