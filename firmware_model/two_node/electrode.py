"""The voltage at an electrode, which a node may sample between a recording's rows."""

import math
from collections.abc import Sequence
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
_MARGIN_ROWS = 2 * REACH + 1
_SETTLING_ROWS = 2**14  # the filter's response to a full-scale 24-bit step dies out in this


@dataclass(frozen=True, slots=True)
class Electrode:
    """One EEG channel of a repeating recording, to be sampled at any time."""

    fine_codes: Codes  # the signal, extended at both ends with the rows that repeat there
    rate_hz: int  # of `fine_codes`

    @classmethod
    def of(cls, sampler: Sampler, channel: int, signal_uv: Floats) -> Self:
        """Put an anti-alias filter on `signal_uv`, which is `channel` before it is quantised."""
        fine_codes = new_array((signal_uv.size + _MARGIN_ROWS,), np.int32)
        _low_pass(sampler, channel, signal_uv, fine_codes, stop=PASSBAND, oversampling=1)
        return cls(fine_codes, sampler.clock.rate_hz)

    @classmethod
    def unfiltered(cls, sampler: Sampler, channels: Sequence[int]) -> tuple[Self, ...]:
        """Return, for each of these EEG channels, the smooth curve through the ADC's input.

        A filter whose edge is symmetric about half the sample rate changes no sample. The curve is
        held at twice the rate, so that all of it is in the band that `interpolate` follows.
        """
        assert sampler.analog
        signal_uv, stop = sampler.analog.signal_uv, (1 + _ROLL_OFF) / 2
        curves = new_array((len(channels), 2 * signal_uv.shape[1] + _MARGIN_ROWS), np.int32)
        for channel, fine_codes in zip(channels, curves, strict=True):
            _low_pass(sampler, channel, signal_uv[channel], fine_codes, stop=stop, oversampling=2)
        return tuple(cls(fine_codes, 2 * sampler.clock.rate_hz) for fine_codes in curves)

    def sample(self, instants_ns: Floats, bits: int, spare_bits: int = 0) -> Codes:
        """Return the ADC codes, of `bits` bits, that the signal has at these times.

        Each has `spare_bits` more below its step, which must be fewer than FINE_BITS.
        """
        rows = instants_ns * (self.rate_hz / SECOND_NS) % (self.fine_codes.size - _MARGIN_ROWS)
        fine = interpolate(self.fine_codes, rows + REACH)
        release(self.fine_codes)
        return without_low_bits(fine, FINE_BITS - spare_bits).clip(0, (2**bits - 1) << spare_bits)


def without_low_bits(codes: Codes, bits: int) -> Codes:
    """Return the codes with this many of their lowest bits rounded away."""
    return np.asarray((codes + ((1 << bits) >> 1)) >> bits)


def _low_pass(
    sampler: Sampler,
    channel: int,
    signal_uv: Floats,
    fine_codes: Codes,
    *,
    stop: float,
    oversampling: int,
) -> None:
    """Filter the signal into `fine_codes`. Nothing passes above the share `stop` of its rate."""
    settling_rows = oversampling * _SETTLING_ROWS
    for piece in pieces(fine_codes, signal_uv):
        rows = piece.stop - piece.start
        size = (math.ceil(rows / settling_rows) + 2) * settling_rows  # for a fast FFT
        padded_rows = np.arange(size) + (piece.start - REACH - settling_rows)
        levels = signal_uv.take(padded_rows // oversampling, mode="wrap") - sampler.zero_uv[channel]
        levels = (levels / sampler.step_uv).clip(0, 2**sampler.bits - 1)
        levels *= oversampling * (padded_rows % oversampling == 0)  # zeros between the samples
        roll_off = np.clip((stop - oversampling * np.fft.rfftfreq(size)) / _ROLL_OFF, 0, 1)
        levels = np.fft.irfft(np.fft.rfft(levels) * np.sin(np.pi / 2 * roll_off) ** 2, size)
        fine_codes[piece] = np.rint(levels[settling_rows:][:rows] * 2**FINE_BITS)
