"""The ADC and its clock."""

import math
from dataclasses import dataclass
from fractions import Fraction
from itertools import compress
from typing import Protocol

import numpy as np
from numpy.typing import NDArray

from eegtwin.firmware_model.settings import SamplerSettings
from eegtwin.traces.base.kernels import Codes, Floats, Integers
from eegtwin.traces.base.large_arrays import PIECE_VALUES, median, new_array, pieces, release
from eegtwin.traces.base.limits import check_growth
from eegtwin.traces.base.units import SECOND_NS
from eegtwin.traces.recordings.recording import Recording
from eegtwin.traces.recordings.resample import resample

EPOC_RANGE_UV = 2**14 / 1.95


@dataclass(frozen=True, slots=True)
class SampleClock:
    """Row 0 is taken at time zero. An error moves the instants and leaves the values alone."""

    rate_hz: int
    error_ppm: float = 0.0

    @property
    def period_ns(self) -> float:
        return SECOND_NS / (self.rate_hz * (1 + self.error_ppm * 1e-6))

    def times_ns(self, rows: Integers) -> Integers:
        return np.asarray(np.rint(rows * self.period_ns), np.int64)

    def rows_before(self, time_ns: int) -> int:
        """Count the rows taken strictly before `time_ns`."""
        near = max(math.floor(Fraction(time_ns) / Fraction(self.period_ns)) - 1, 0)
        return near + int((self.times_ns(near + np.arange(4)) < time_ns).sum())


class SampleSource(Protocol):
    """Where a framer gets its rows."""

    @property
    def channels(self) -> tuple[str, ...]: ...

    @property
    def clock(self) -> SampleClock: ...

    @property
    def bits(self) -> int: ...

    def read(self, start: int, stop: int) -> Codes:
        """Return the rows from `start` up to `stop`, as [channel, row]."""


@dataclass(frozen=True, slots=True, kw_only=True)
class Sampler:
    """A recording as unsigned ADC codes, played back to back for as long as a run lasts."""

    channels: tuple[str, ...]
    clock: SampleClock
    bits: int
    step_uv: float
    zero_uv: Floats  # by channel: what code 0 stands for in the recording's own terms
    codes: Codes  # [channel, row]
    clipped: NDArray[np.int16]  # by row of `codes`
    recentred: tuple[str, ...]

    def read(self, start: int, stop: int) -> Codes:
        channels, rows = self.codes.shape
        if start * channels // PIECE_VALUES != stop * channels // PIECE_VALUES:
            release(self.codes)
        first = start % rows
        if first + stop - start <= rows:
            return np.ascontiguousarray(self.codes[:, first : first + stop - start])
        repeats, last = divmod(stop - start - (rows - first), rows)
        pieces = self.codes[:, first:], np.tile(self.codes, repeats), self.codes[:, :last]
        return np.ascontiguousarray(np.concatenate(pieces, axis=1))

    def microvolts(self, codes: Codes | Floats, channels: list[int]) -> Floats:
        """Return these channels' codes in the recording's own terms."""
        return np.asarray(self.zero_uv[channels, None] + self.step_uv * codes)

    def clipped_before(self, row: int) -> int:
        repeats, last = divmod(row, self.clipped.size)
        return repeats * int(self.clipped.sum()) + int(self.clipped[:last].sum())


def digitise(recording: Recording, settings: SamplerSettings) -> Sampler:
    """Resample and quantise all of a recording's channels."""
    samples = recording.signal_uv.size
    check_growth(recording.name, samples, round(samples * settings.rate_hz / recording.rate_hz))
    signal_uv = resample(recording, settings.rate_hz).signal_uv
    step_uv = settings.step_uv or EPOC_RANGE_UV / 2**settings.bits
    middle = 2 ** (settings.bits - 1)
    levels = np.rint(np.array([median(channel) for channel in signal_uv]) / step_uv)
    # Emotiv's files keep the ADC's offset. Most others are centred on zero.
    usual = middle if np.median(levels) < middle / 2 else 0

    def count_clipped(steps: Floats, offsets: Floats) -> Integers:
        is_clipped = (steps < -offsets[:, None]) | (steps >= 2 * middle - offsets[:, None])
        return np.asarray(np.count_nonzero(is_clipped, axis=1))

    as_placed, if_centred = np.zeros((2, levels.size), np.int64)
    for piece in pieces(signal_uv):
        steps = np.rint(signal_uv[:, piece] / step_uv)
        as_placed += count_clipped(steps, np.full(levels.size, float(usual)))
        if_centred += count_clipped(steps, middle - levels)
    # A DC-coupled amplifier's offsets can dwarf the range; this front end is AC-coupled.
    is_recentred = 2 * if_centred < as_placed
    offsets = np.where(is_recentred, middle - levels, usual)

    codes = new_array(signal_uv.shape, np.int32)
    clipped = new_array(signal_uv.shape[1:], np.int16)
    for piece in pieces(codes, signal_uv, clipped):
        steps = np.rint(signal_uv[:, piece] / step_uv) + offsets[:, None]
        codes[:, piece] = np.clip(steps, 0, 2 * middle - 1)
        clipped[piece] = np.count_nonzero(codes[:, piece] != steps, axis=0)
    return Sampler(
        channels=recording.channels,
        clock=SampleClock(settings.rate_hz, settings.clock_error_ppm),
        bits=settings.bits,
        step_uv=step_uv,
        zero_uv=-offsets * step_uv,
        codes=codes,
        clipped=clipped,
        recentred=tuple(compress(recording.channels, is_recentred)),
    )
