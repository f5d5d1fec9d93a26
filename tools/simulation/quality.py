"""What arrived against what was sampled: distortion and latency."""

import math
from typing import cast

import numpy as np

from eegtwin.firmware_model.acquisition.sampler import Sampler, SampleSource
from eegtwin.host.rows import Origin, Rows
from eegtwin.traces.base.kernels import Bytes, Codes, Integers, Record, Records, kernel
from eegtwin.traces.base.units import MS_NS


class ErrorSums(Record):
    """One channel: the sums of its open second, and the seconds that it has closed."""

    second: int
    samples: int
    level: int  # taken off each code, which keeps the sums small
    total: int
    squares: int
    error_squares: int
    scored_seconds: int
    flat_seconds: int
    prd_sum: float


class Distortion:
    """PRD for each channel and second, with the mean taken out of the denominator."""

    def __init__(self, sampler: SampleSource) -> None:
        self._sampler = sampler
        self._tallies = np.zeros(len(sampler.channels), ErrorSums.dtype())
        self.scored_seconds = self.flat_seconds = self.unscored_seconds = 0
        self.prd_percent: float | None = None

    def take(self, rows: Rows) -> None:
        sampler, rate_hz = self._sampler, self._sampler.clock.rate_hz
        if isinstance(sampler, Sampler):  # it repeats, so it is scored in place
            _score(rows.index, rows.codes, rows.origins, sampler.codes, 0, rate_hz, self._tallies)
            return
        for run in rows.unbroken():
            first = int(run.index[0])
            sent = sampler.read(first, first + len(run))
            _score(run.index, run.codes, run.origins, sent, first, rate_hz, self._tallies)

    def finish(self, total_rows: int) -> None:
        tallies = self._tallies
        for tally in tallies:
            _close_second(cast(ErrorSums, tally))
        self.scored_seconds = int(tallies["scored_seconds"].sum())
        self.flat_seconds = int(tallies["flat_seconds"].sum())
        seconds = math.ceil(total_rows / self._sampler.clock.rate_hz) * tallies.size
        self.unscored_seconds = seconds - self.scored_seconds - self.flat_seconds
        if self.scored_seconds:
            self.prd_percent = 100 * float(tallies["prd_sum"].sum()) / self.scored_seconds


@kernel
def _score(
    index: Integers,
    codes: Codes,
    origins: Bytes,
    source: Codes,
    source_row: int,
    rate_hz: int,
    tallies: Records,
) -> None:
    start = 0
    while start < index.size:
        # A stretch has no gap, and stays within one second and one pass of the source.
        second, first = index[start] // rate_hz, (index[start] - source_row) % source.shape[1]
        most = min((second + 1) * rate_hz - index[start], source.shape[1] - first)
        count = 1
        while (
            count < min(most, index.size - start) and index[start + count] == index[start] + count
        ):
            count += 1
        for channel, tally in enumerate(tallies):
            if tally.second != second:
                _close_second(tally)
                tally.second = second
            sent = source[channel][first:]
            _add(tally, sent, codes[channel][start:], origins[channel][start:], count)
        start += count


@kernel
def _add(tally: ErrorSums, sent: Codes, received: Codes, origins: Bytes, count: int) -> None:
    if tally.samples == 0:
        tally.level = sent[0]
    level = np.int32(tally.level)
    samples = total = squares = error_squares = np.int64(0)
    for row in range(count):
        is_on = origins[row] != Origin.OFF.value
        deviation = np.int32(sent[row] - level if is_on else 0)
        error = np.int32(sent[row] - received[row] if is_on else 0)
        samples += is_on
        total += deviation
        squares += deviation * deviation
        error_squares += error * error
    tally.samples += int(samples)
    tally.total += int(total)
    tally.squares += int(squares)
    tally.error_squares += int(error_squares)


@kernel
def _close_second(tally: ErrorSums) -> None:
    if tally.samples == 0:
        return
    mean = tally.total / tally.samples
    energy = tally.squares - mean * tally.total
    if energy < 0.25:  # codes that differ at all give 0.5 or more
        tally.flat_seconds += 1
    else:
        tally.scored_seconds += 1
        tally.prd_sum += math.sqrt(tally.error_squares / energy)
    tally.samples = tally.total = tally.squares = tally.error_squares = 0


class Latency:
    """From the instant of sampling to the arrival of its frame's last byte."""

    def __init__(self, sampler: Sampler) -> None:
        self._clock = sampler.clock
        self._rows = self._sum_us = self._max_ns = 0
        self.mean_ms: float | None = None
        self.max_ms: float | None = None

    def take(self, rows: Rows) -> None:
        latency_ns = rows.arrival_ns - self._clock.times_ns(rows.index)
        self._rows += len(rows)
        self._sum_us += int((latency_ns // 1000).sum())
        self._max_ns = max(self._max_ns, int(latency_ns.max()))

    def finish(self, total_rows: int) -> None:
        if self._rows:
            self.mean_ms, self.max_ms = self._sum_us / self._rows / 1000, self._max_ns / MS_NS
