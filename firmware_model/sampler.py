"""The ADC and its clock."""

import math
from dataclasses import dataclass
from fractions import Fraction
from typing import Protocol

import numpy as np

from eegtwin.firmware_model.settings import SamplerSettings
from eegtwin.traces.kernels import Codes, Floats, Integers
from eegtwin.traces.recordings.recording import Recording
from eegtwin.traces.recordings.resample import resample
from eegtwin.traces.units import SECOND_NS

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


class Source(Protocol):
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
    clipped: Integers  # by row of `codes`
    recentred: tuple[str, ...]

    def read(self, start: int, stop: int) -> Codes:
        rows = self.codes.shape[1]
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
    signal_uv = resample(recording, settings.rate_hz).signal_uv
    step_uv = settings.step_uv or EPOC_RANGE_UV / 2**settings.bits
    middle = 2 ** (settings.bits - 1)
    levels = np.rint(np.array([np.median(channel) for channel in signal_uv]) / step_uv)
    # Emotiv's files keep the ADC's offset. Most others are centred on zero.
    offsets = np.full(levels.size, float(middle if np.median(levels) < middle / 2 else 0))

    codes = np.empty(signal_uv.shape, np.int32)
    clipped = np.zeros(signal_uv.shape[1], np.int64)
    recentred = []
    for channel, level in enumerate(levels):
        steps = np.rint(signal_uv[channel] / step_uv)
        as_placed, if_centred = (
            np.count_nonzero((steps < -offset) | (steps >= 2 * middle - offset))
            for offset in (offsets[channel], middle - level)
        )
        # A DC-coupled amplifier's offsets can dwarf the range; this front end is AC-coupled.
        if 2 * if_centred < as_placed:
            offsets[channel] = middle - level
            recentred.append(recording.channels[channel])
        codes[channel] = np.clip(steps + offsets[channel], 0, 2 * middle - 1)
        clipped += codes[channel] != steps + offsets[channel]
    return Sampler(
        channels=recording.channels,
        clock=SampleClock(settings.rate_hz, settings.clock_error_ppm),
        bits=settings.bits,
        step_uv=step_uv,
        zero_uv=-offsets * step_uv,
        codes=codes,
        clipped=clipped,
        recentred=tuple(recentred),
    )
