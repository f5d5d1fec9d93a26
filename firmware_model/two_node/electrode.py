"""The voltage at an electrode, which a node may sample between a recording's rows."""

import math
from dataclasses import dataclass
from typing import Self

import numpy as np

from eegtwin.firmware_model.acquisition.sampler import Sampler
from eegtwin.firmware_model.two_node.interpolation import PASSBAND, REACH, interpolate
from eegtwin.traces.base.kernels import Codes, Floats
from eegtwin.traces.base.large_arrays import new_array, pieces, release
from eegtwin.traces.base.units import SECOND_NS

FINE_BITS = 5  # the electrode's voltage is held finer than the ADC's step
_ROLL_OFF = 0.04  # the width of the filter's edge, as a share of the sample rate
_SETTLING_ROWS = 2**14  # the filter's response to a full-scale 24-bit step dies out in this


@dataclass(frozen=True, slots=True)
class Electrode:
    """One EEG channel of a repeating recording, to be sampled at any time.

    It is made from `signal_uv`, which is a `channel` of `sampler` before it is quantised.
    """

    fine_codes: Codes  # the signal, extended at both ends with the rows that repeat there
    rate_hz: int  # of `fine_codes`

    @classmethod
    def of(cls, sampler: Sampler, channel: int, signal_uv: Floats) -> Self:
        """Return the signal behind an anti-alias filter, which passes nothing above PASSBAND."""
        return cls._low_passed(sampler, channel, signal_uv, PASSBAND, oversampling=1)

    @classmethod
    def unfiltered(cls, sampler: Sampler, channel: int, signal_uv: Floats) -> Self:
        """Return the smooth curve through every sample of the signal.

        An edge that is symmetric about half the sample rate changes no sample. The curve is held
        at twice the rate, so that all of it is in the band that `interpolate` follows.
        """
        return cls._low_passed(sampler, channel, signal_uv, (1 + _ROLL_OFF) / 2, oversampling=2)

    @classmethod
    def _low_passed(
        cls, sampler: Sampler, channel: int, signal_uv: Floats, stop: float, oversampling: int
    ) -> Self:
        """Filter the signal. The gain reaches zero at the share `stop` of the sample rate."""
        fine_codes = new_array((oversampling * signal_uv.size + 2 * REACH + 1,), np.int32)
        settling_rows = oversampling * _SETTLING_ROWS
        for piece in pieces(fine_codes, signal_uv):
            rows = piece.stop - piece.start
            size = (math.ceil(rows / settling_rows) + 2) * settling_rows  # for a fast FFT
            padded_rows = np.arange(size) + (piece.start - REACH - settling_rows)
            levels = signal_uv.take(padded_rows // oversampling, mode="wrap")
            levels = (levels - sampler.zero_uv[channel]) / sampler.step_uv
            levels = levels.clip(0, 2**sampler.bits - 1)
            levels *= oversampling * (padded_rows % oversampling == 0)  # zeros between the samples
            roll_off = np.clip((stop - oversampling * np.fft.rfftfreq(size)) / _ROLL_OFF, 0, 1)
            levels = np.fft.irfft(np.fft.rfft(levels) * np.sin(np.pi / 2 * roll_off) ** 2, size)
            fine_codes[piece] = np.rint(levels[settling_rows:][:rows] * 2**FINE_BITS)
        return cls(fine_codes, oversampling * sampler.clock.rate_hz)

    def sample(self, instants_ns: Floats, bits: int, spare_bits: int = 0) -> Codes:
        """Return the ADC codes, of `bits` bits, that the signal has at these times.

        Each has `spare_bits` more below its step, which must be fewer than FINE_BITS.
        """
        rows = instants_ns * (self.rate_hz / SECOND_NS) % (self.fine_codes.size - 2 * REACH - 1)
        fine = interpolate(self.fine_codes, rows + REACH)
        release(self.fine_codes)
        return without_low_bits(fine, FINE_BITS - spare_bits).clip(0, (2**bits - 1) << spare_bits)


def without_low_bits(codes: Codes, bits: int) -> Codes:
    """Return the codes with this many of their lowest bits rounded away."""
    return np.asarray((codes + ((1 << bits) >> 1)) >> bits)
