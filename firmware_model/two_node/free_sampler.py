"""A node that samples a band-limited signal at the instants of its own drifting clock."""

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
_ROLL_OFF = 0.04  # of the rate
_SETTLING_ROWS = 2**14  # by then the filter has forgotten a full-scale step of 24 bits


@dataclass(frozen=True, slots=True, kw_only=True)
class FreeClock(SampleClock):
    """Row 0 is taken when `clock` shows `start_ns`. The run's time zero is true time `zero_ns`."""

    clock: NodeClock
    start_ns: float
    zero_ns: float

    def local_ns(self, rows: Integers) -> Floats:
        return self.start_ns + rows * (SECOND_NS / self.rate_hz)

    def instants_ns(self, rows: Integers) -> Floats:
        """Return when these rows are taken. Within a second the drift is a straight line."""
        if not rows.size:
            return np.zeros(0)
        seconds = np.arange(rows.min() // self.rate_hz, rows.max() // self.rate_hz + 2)
        knots_ns = self.clock.true_ns(self.local_ns(seconds * self.rate_hz)) - self.zero_ns
        return np.asarray(np.interp(rows, seconds * self.rate_hz, knots_ns))

    def times_ns(self, rows: Integers) -> Integers:
        return np.rint(self.instants_ns(rows)).clip(0).astype(np.int64)

    def rows_before(self, time_ns: int) -> int:
        true_ns = time_ns + self.zero_ns
        elapsed_ns = true_ns + float(self.clock.lead_ns(true_ns)) - self.start_ns
        near = max(math.floor(elapsed_ns * self.rate_hz / SECOND_NS) - 1, 0)
        return near + int((self.times_ns(near + np.arange(4)) < time_ns).sum())


@dataclass(frozen=True, slots=True)
class Electrode:
    """A recording that repeats, behind an anti-alias filter, as a signal of continuous time."""

    fine_codes: Codes  # with the other end's rows around it
    rate_hz: int

    @classmethod
    def of(cls, sampler: Sampler, channel: int, signal_uv: Floats) -> Self:
        """`signal_uv` is that channel at the sampler's rate, before it is rounded."""
        fine_codes = new_array((signal_uv.size + 2 * REACH + 1,), np.int32)
        for piece in pieces(fine_codes, signal_uv):
            rows = piece.stop - piece.start
            size = (math.ceil(rows / _SETTLING_ROWS) + 2) * _SETTLING_ROWS  # a quick FFT
            around = np.arange(size) + (piece.start - REACH - _SETTLING_ROWS)
            levels = signal_uv.take(around, mode="wrap") - sampler.zero_uv[channel]
            levels = (levels / sampler.step_uv).clip(0, 2**sampler.bits - 1)
            below = np.clip((PASSBAND - np.fft.rfftfreq(size)) / _ROLL_OFF, 0, 1)
            levels = np.fft.irfft(np.fft.rfft(levels) * np.sin(np.pi / 2 * below) ** 2, size)
            fine_codes[piece] = np.rint(levels[_SETTLING_ROWS:][:rows] * 2**_FINE_BITS)
        return cls(fine_codes, sampler.clock.rate_hz)

    def sample(self, instants_ns: Floats, bits: int) -> Codes:
        rows = instants_ns * (self.rate_hz / SECOND_NS) % (self.fine_codes.size - 2 * REACH - 1)
        fine = interpolate(self.fine_codes, rows + REACH)
        release(self.fine_codes)
        return np.asarray(((fine + (1 << (_FINE_BITS - 1))) >> _FINE_BITS).clip(0, 2**bits - 1))


@dataclass(frozen=True, slots=True, kw_only=True)
class FreeSampler:
    """The `Source` of one channel."""

    channels: tuple[str, ...]
    clock: FreeClock
    bits: int
    electrode: Electrode

    def read(self, start: int, stop: int) -> Codes:
        instants_ns = self.clock.instants_ns(np.arange(start, stop))
        return self.electrode.sample(instants_ns, self.bits)[None]
