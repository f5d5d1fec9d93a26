"""Compare what arrived with what was sampled, to measure distortion and latency.

Distortion is given as PRD, the percentage root-mean-square difference: 100 × ‖sampled − received‖ /
‖sampled − its mean‖.
"""

import math
from typing import cast

import numpy as np

from eegtwin.firmware_model.acquisition.sampler import Sampler, SampleSource
from eegtwin.host.rows import Origin, Rows
from eegtwin.tools.simulation.result import LatencyMs
from eegtwin.traces.base.kernels import Bytes, Codes, Integers, Record, Records, kernel
from eegtwin.traces.base.units import MS_NS


class ErrorSums(Record):
    """One EEG channel's running sums for the current second, and its totals of earlier seconds."""

    second: int  # the one that is being summed
    samples: int
    offset: int  # subtracted from each code, which keeps the sums small
    total: int  # of the sampled codes
    squares: int  # of the sampled codes
    error_squares: int  # of the differences between sampled and received codes
    scored_seconds: int
    flat_seconds: int
    prd_sum: float


class Distortion:
    """A sink that computes the PRD of each second of each EEG channel, and their mean.

    The results are set by `finish`. A second is flat, and has no PRD, if its sampled codes are all
    the same. It is unscored if nothing of it arrived, or its EEG channel is off.
    """

    def __init__(self, sampler: SampleSource) -> None:
        self._sampler = sampler
        self._sums = np.zeros(len(sampler.channels), ErrorSums.dtype())
        self.scored_seconds = self.flat_seconds = self.unscored_seconds = 0
        self.prd_percent: float | None = None

    def take(self, rows: Rows) -> None:
        """Add the errors of these rows to the sums."""
        sampler, rate_hz, sums = self._sampler, self._sampler.clock.rate_hz, self._sums
        if isinstance(sampler, Sampler):  # its codes repeat, so they are used without a copy
            _sum_errors(rows.index, rows.codes, rows.origins, sampler.codes, 0, rate_hz, sums)
            return
        for run in rows.split_at_gaps():
            first = int(run.index[0])
            sampled = sampler.read(first, first + len(run))
            _sum_errors(run.index, run.codes, run.origins, sampled, first, rate_hz, sums)

    def finish(self, total_rows: int) -> None:
        """Set `prd_percent` and the counts of scored, flat and unscored seconds."""
        channel_sums = self._sums
        for sums in channel_sums:
            _finish_second(cast(ErrorSums, sums))
        self.scored_seconds = int(channel_sums["scored_seconds"].sum())
        self.flat_seconds = int(channel_sums["flat_seconds"].sum())
        seconds = math.ceil(total_rows / self._sampler.clock.rate_hz) * channel_sums.size
        self.unscored_seconds = seconds - self.scored_seconds - self.flat_seconds
        if self.scored_seconds:
            self.prd_percent = 100 * float(channel_sums["prd_sum"].sum()) / self.scored_seconds


@kernel
def _sum_errors(
    index: Integers,
    codes: Codes,
    origins: Bytes,
    source: Codes,
    source_row: int,
    rate_hz: int,
    channel_sums: Records,
) -> None:
    """Compare received rows with `source`, and add to each EEG channel's `ErrorSums`.

    The first three arrays are those of a `Rows`. `source` holds the sampled codes from row
    `source_row` on, and repeats after its end.
    """
    for channel, sums in enumerate(channel_sums):
        start = 0
        while start < index.size:
            # Take rows up to the next gap, the end of the second, or the end of the source.
            second, first = index[start] // rate_hz, (index[start] - source_row) % source.shape[1]
            rest_of_second = (second + 1) * rate_hz - index[start]
            count = min(rest_of_second, source.shape[1] - first, index.size - start)
            if index[start + count - 1] != index[start] + count - 1:
                count = 1
                while index[start + count] == index[start] + count:
                    count += 1
            if sums.second != second:
                _finish_second(sums)
                sums.second = second
            sampled = source[channel][first:]
            _sum_channel(sums, sampled, codes[channel][start:], origins[channel][start:], count)
            start += count


@kernel
def _sum_channel(
    sums: ErrorSums, sampled: Codes, received: Codes, origins: Bytes, count: int
) -> None:
    """Add `count` samples of one EEG channel to `sums`, sent or filled in, unless it was off."""
    if sums.samples == 0:
        sums.offset = sampled[0]
    offset = np.int32(sums.offset)
    samples = total = squares = error_squares = np.int64(0)
    for row in range(count):
        is_on = origins[row] != Origin.OFF.value
        deviation = np.int32(sampled[row] - offset if is_on else 0)
        error = np.int32(sampled[row] - received[row] if is_on else 0)
        samples += is_on
        total += deviation
        squares += deviation * deviation
        error_squares += error * error
    sums.samples += int(samples)
    sums.total += int(total)
    sums.squares += int(squares)
    sums.error_squares += int(error_squares)


@kernel
def _finish_second(sums: ErrorSums) -> None:
    """Add the current second's PRD to the total, or count it as flat, and reset its sums."""
    if sums.samples == 0:
        return
    mean = sums.total / sums.samples
    energy = sums.squares - mean * sums.total
    if energy < 0.25:  # codes that differ at all give 0.5 or more
        sums.flat_seconds += 1
    else:
        sums.scored_seconds += 1
        sums.prd_sum += math.sqrt(sums.error_squares / energy)
    sums.samples = sums.total = sums.squares = sums.error_squares = 0


class Latency:
    """A sink that measures the time from sampling a row to the arrival of its frame's last byte."""

    def __init__(self, sampler: Sampler) -> None:
        self._clock = sampler.clock
        self._rows = self._sum_us = self._max_ns = 0

    def take(self, rows: Rows) -> None:
        """Add the latencies of these rows."""
        latency_ns = rows.arrival_ns - self._clock.times_ns(rows.index)
        self._rows += len(rows)
        self._sum_us += int((latency_ns // 1000).sum())
        self._max_ns = max(self._max_ns, int(latency_ns.max()))

    def finish(self, total_rows: int) -> None:
        """Do nothing: rows that never arrived have no latency."""

    @property
    def latency_ms(self) -> LatencyMs:
        """The mean and the maximum over the rows so far."""
        if not self._rows:
            return LatencyMs(mean=None, max=None)
        return LatencyMs(mean=self._sum_us / self._rows / 1000, max=self._max_ns / MS_NS)
