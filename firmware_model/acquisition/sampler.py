"""The ADC and its clock, which turn a recording into the codes that the firmware reads.

A row is one sampling instant, with a sample of every EEG channel.
"""

import math
from dataclasses import dataclass
from fractions import Fraction
from itertools import compress
from typing import Protocol

import numpy as np
from numpy.typing import NDArray

from eegtwin.firmware_model.acquisition.adc_range import MUCH_CLIPPING, RangeFit, fit_range
from eegtwin.firmware_model.acquisition.analog_input import AnalogInput, analog_input
from eegtwin.firmware_model.acquisition.high_pass import USUAL_HIGH_PASS_HZ
from eegtwin.firmware_model.settings import SamplerSettings
from eegtwin.traces.base.kernels import Codes, Floats, Integers
from eegtwin.traces.base.large_arrays import PIECE_VALUES, in_memory, new_array, pieces, release
from eegtwin.traces.base.units import SECOND_NS
from eegtwin.traces.recordings.recording import Recording

EPOC_RANGE_UV = 2**14 / 1.95  # the input range of the Emotiv EPOC's ADC
# The least share of the clipping that a filter must end. A signal that is simply too large also
# clips a little more or less once it is filtered.
_WORTH_FILTERING = 0.25


@dataclass(frozen=True, slots=True)
class SampleClock:
    """The ADC's clock, which says when each row is sampled. Row 0 is sampled at time zero.

    `error_ppm` changes the times of the rows, but not the values of their samples.
    """

    rate_hz: int
    error_ppm: float = 0.0

    @property
    def period_ns(self) -> float:
        """The true time from one row to the next, with the clock's error."""
        return SECOND_NS / (self.rate_hz * (1 + self.error_ppm * 1e-6))

    def times_ns(self, rows: Integers) -> Integers:
        """Return the time at which each of these rows is sampled."""
        return np.asarray(np.rint(rows * self.period_ns), np.int64)

    def time_ns(self, row: int) -> int:
        """Return the time at which one row is sampled."""
        return int(self.times_ns(np.array(row)))

    def rows_before(self, time_ns: int) -> int:
        """Count the rows taken strictly before `time_ns`."""
        near = max(math.floor(Fraction(time_ns) / Fraction(self.period_ns)) - 1, 0)
        return near + int((self.times_ns(near + np.arange(4)) < time_ns).sum())


class SampleSource(Protocol):
    """Anything that a framer can read ADC codes from, such as a `Sampler`."""

    @property
    def channels(self) -> tuple[str, ...]:
        """The names of the EEG channels."""

    @property
    def clock(self) -> SampleClock:
        """The clock that says when each row is sampled."""

    @property
    def bits(self) -> int:
        """The width of an ADC code."""

    def read(self, start: int, stop: int) -> Codes:
        """Return the rows from `start` up to `stop`, as [channel, row]."""


@dataclass(frozen=True, slots=True, kw_only=True)
class Sampler:
    """A recording as unsigned ADC codes. It repeats for as long as a run lasts."""

    channels: tuple[str, ...]
    clock: SampleClock
    bits: int
    step_uv: float  # µV per least significant bit
    zero_uv: Floats  # by EEG channel: the value in the recording that code 0 stands for
    codes: Codes  # [channel, row]
    clipped: NDArray[np.int16]  # by row of `codes`: how many of its samples were out of range
    recentred: tuple[str, ...]  # the EEG channels whose DC offset was removed
    analog: AnalogInput | None = None  # what `codes` were made from, if that is known
    fit: RangeFit | None = None  # of `analog`
    # Where much would clip with no high-pass filter: the fit without one, and with the usual one.
    dc_fit: RangeFit | None = None
    ac_fit: RangeFit | None = None

    def read(self, start: int, stop: int) -> Codes:
        """Return the rows from `start` up to `stop` as [channel, row], repeating the recording."""
        channels, rows = self.codes.shape
        if start * channels // PIECE_VALUES != stop * channels // PIECE_VALUES:
            release(self.codes)  # so that a long recording does not stay in memory
        first = start % rows
        if first + stop - start <= rows:
            return np.ascontiguousarray(in_memory(self.codes[:, first : first + stop - start]))
        block, head = np.empty((channels, stop - start), self.codes.dtype), rows - first
        repeats, last = divmod(stop - start - head, rows)
        tail = head + repeats * rows
        block[:, :head] = in_memory(self.codes[:, first:])
        block[:, tail:] = in_memory(self.codes[:, :last])
        block[:, head:tail].reshape(channels, repeats, rows)[:] = self.codes[:, None]  # a view
        return block

    def microvolts(self, codes: Codes | Floats, channels: list[int]) -> Floats:
        """Convert the codes of these EEG channels back to the recording's microvolts."""
        return np.asarray(self.zero_uv[channels, None] + self.step_uv * codes)

    def clipped_before(self, row: int) -> int:
        """Count the samples before `row` that were outside the ADC's range."""
        repeats, last = divmod(row, self.clipped.size)
        return repeats * int(self.clipped.sum()) + int(self.clipped[:last].sum())


def digitise(
    recording: Recording, settings: SamplerSettings, noise_seed: int | None = None
) -> Sampler:
    """Resample a recording to the ADC's rate, and quantise all of its EEG channels to codes.

    With a `noise_seed`, noise of `settings.noise_uv` is added before the signal is quantised.

    If `settings` state neither a step nor a high-pass filter, the range is only a default. Then the
    usual filter is applied if drift would clip over `MUCH_CLIPPING` of the samples.
    """
    analog, rate_hz = analog_input(recording, settings, noise_seed), settings.rate_hz
    if settings.high_pass_hz:
        analog = analog.high_passed(rate_hz, settings.high_pass_hz)
    step_uv = settings.step_uv or EPOC_RANGE_UV / 2**settings.bits
    fit = fit_range(analog.signal_uv, step_uv, settings.bits)
    dc_fit = ac_fit = None
    if fit.clipped_fraction > MUCH_CLIPPING and not settings.high_pass_hz:
        filtered = analog.high_passed(rate_hz, USUAL_HIGH_PASS_HZ)
        dc_fit, ac_fit = fit, fit_range(filtered.signal_uv, step_uv, settings.bits)
        is_open = settings.high_pass_hz is None and settings.step_uv is None
        saved = dc_fit.clipped_fraction - ac_fit.clipped_fraction
        if is_open and saved > max(MUCH_CLIPPING, _WORTH_FILTERING * dc_fit.clipped_fraction):
            analog, fit = filtered, ac_fit

    signal_uv, offsets = analog.signal_uv, fit.offsets
    codes = new_array(signal_uv.shape, np.int32)
    clipped = new_array(signal_uv.shape[1:], np.int16)
    for piece in pieces(codes, signal_uv, clipped):
        levels = np.rint(signal_uv[:, piece] / step_uv) + offsets[:, None]
        codes[:, piece] = np.clip(levels, 0, 2**settings.bits - 1)
        clipped[piece] = np.count_nonzero(codes[:, piece] != levels, axis=0)
    return Sampler(
        channels=recording.channels,
        clock=SampleClock(settings.rate_hz, settings.clock_error_ppm),
        bits=settings.bits,
        step_uv=step_uv,
        zero_uv=-offsets * step_uv,
        codes=codes,
        clipped=clipped,
        recentred=tuple(compress(recording.channels, fit.is_recentred)),
        analog=analog,
        fit=fit,
        dc_fit=dc_fit,
        ac_fit=ac_fit,
    )
