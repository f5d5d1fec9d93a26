"""The sampler of a node whose clock runs free, and so drifts away from true time."""

import math
from dataclasses import dataclass
from typing import Self

import numpy as np

from eegtwin.firmware_model.acquisition.sampler import SampleClock, Sampler
from eegtwin.firmware_model.two_node.interpolation import PASSBAND, REACH, interpolate
from eegtwin.radio.sync.clock import NodeClock
from eegtwin.traces.base.kernels import Codes, Floats, Integers
from eegtwin.traces.base.large_arrays import new_array, pieces, release
from eegtwin.traces.base.units import SECOND_NS

_FINE_BITS = 5  # the electrode's voltage is held finer than the ADC's step
_ROLL_OFF = 0.04  # the width of the anti-alias filter's edge, as a share of the sample rate
_SETTLING_ROWS = 2**14  # the filter's response to a full-scale 24-bit step dies out in this


@dataclass(frozen=True, slots=True, kw_only=True)
class FreeClock(SampleClock):
    """The `SampleClock` of a node, which follows that node's drifting `clock`.

    Row 0 is taken when `clock` shows `start_ns`. The run's time zero is the true time `zero_ns`.
    """

    clock: NodeClock
    start_ns: float
    zero_ns: float

    def local_ns(self, rows: Integers) -> Floats:
        """Return what the node's own clock shows when these rows are taken."""
        return self.start_ns + rows * (SECOND_NS / self.rate_hz)

    def instants_ns(self, rows: Integers) -> Floats:
        """Return the run's time, unrounded, when these rows are taken.

        Within each second, the drift is taken to be linear.
        """
        if not rows.size:
            return np.zeros(0)
        seconds = np.arange(rows.min() // self.rate_hz, rows.max() // self.rate_hz + 2)
        second_marks_ns = self.clock.true_ns(self.local_ns(seconds * self.rate_hz)) - self.zero_ns
        return np.asarray(np.interp(rows, seconds * self.rate_hz, second_marks_ns))

    def times_ns(self, rows: Integers) -> Integers:
        """Return `instants_ns` rounded to whole nanoseconds, and never before time zero."""
        return np.rint(self.instants_ns(rows)).clip(0).astype(np.int64)

    def rows_before(self, time_ns: int) -> int:
        """Count the rows taken strictly before `time_ns`."""
        true_ns = time_ns + self.zero_ns
        elapsed_ns = true_ns + float(self.clock.lead_ns(true_ns)) - self.start_ns
        near = max(math.floor(elapsed_ns * self.rate_hz / SECOND_NS) - 1, 0)
        return near + int((self.times_ns(near + np.arange(4)) < time_ns).sum())


@dataclass(frozen=True, slots=True)
class Electrode:
    """One EEG channel of a repeating recording, anti-alias filtered, to be sampled at any time."""

    fine_codes: Codes  # the signal, extended at both ends with the rows that repeat there
    rate_hz: int

    @classmethod
    def of(cls, sampler: Sampler, channel: int, signal_uv: Floats) -> Self:
        """Filter `signal_uv`, which is `channel` at the sampler's rate before it is quantised."""
        fine_codes = new_array((signal_uv.size + 2 * REACH + 1,), np.int32)
        for piece in pieces(fine_codes, signal_uv):
            rows = piece.stop - piece.start
            size = (math.ceil(rows / _SETTLING_ROWS) + 2) * _SETTLING_ROWS  # for a fast FFT
            padded_rows = np.arange(size) + (piece.start - REACH - _SETTLING_ROWS)
            levels = signal_uv.take(padded_rows, mode="wrap") - sampler.zero_uv[channel]
            levels = (levels / sampler.step_uv).clip(0, 2**sampler.bits - 1)
            roll_off = np.clip((PASSBAND - np.fft.rfftfreq(size)) / _ROLL_OFF, 0, 1)
            levels = np.fft.irfft(np.fft.rfft(levels) * np.sin(np.pi / 2 * roll_off) ** 2, size)
            fine_codes[piece] = np.rint(levels[_SETTLING_ROWS:][:rows] * 2**_FINE_BITS)
        return cls(fine_codes, sampler.clock.rate_hz)

    def sample(self, instants_ns: Floats, bits: int) -> Codes:
        """Return the ADC codes, of `bits` bits, that the signal has at these times."""
        rows = instants_ns * (self.rate_hz / SECOND_NS) % (self.fine_codes.size - 2 * REACH - 1)
        fine = interpolate(self.fine_codes, rows + REACH)
        release(self.fine_codes)
        return np.asarray(((fine + (1 << (_FINE_BITS - 1))) >> _FINE_BITS).clip(0, 2**bits - 1))


@dataclass(frozen=True, slots=True, kw_only=True)
class FreeSampler:
    """The `SampleSource` of one node: it samples one electrode at the times of its own clock."""

    channels: tuple[str, ...]
    clock: FreeClock
    bits: int
    electrode: Electrode

    def read(self, start: int, stop: int) -> Codes:
        """Return the rows from `start` up to `stop`, as [channel, row]."""
        instants_ns = self.clock.instants_ns(np.arange(start, stop))
        return self.electrode.sample(instants_ns, self.bits)[None]
