"""The loss that a recording met, as a trace that `run` replays."""

from typing import TextIO

import numpy as np

from eegtwin.host.rows import Origin, Rows
from eegtwin.traces.base.kernels import Floats
from eegtwin.traces.base.units import SECOND_NS
from eegtwin.traces.loss import LossTrace, LossTraceWriter


class LossLog:
    """A sink that writes each second as it ends. One with no row at all counts as out of reach.

    With `by_channel` each channel has its own packets, so once it has come it can be lost alone.
    """

    def __init__(
        self, file: TextIO, rate_hz: int, *, after_retries: bool, by_channel: bool = False
    ) -> None:
        self._writer = LossTraceWriter(file, after_retries=after_retries)
        self._rate_hz, self._second, self._count = rate_hz, 0, 0.0
        self._by_channel, self._has_come = by_channel, np.zeros((1, 1), bool)

    def take(self, rows: Rows) -> None:
        shares = np.ones(len(rows))
        if self._by_channel:
            is_here = rows.origins != Origin.OFF.value
            has_come = np.logical_or.accumulate(is_here | self._has_come, axis=1)
            shares, self._has_come = is_here.sum(axis=0) / has_come.sum(axis=0), has_come[:, -1:]
        counts = np.bincount(rows.index // self._rate_hz - self._second, shares)
        counts[0] += self._count
        self._write(counts[:-1] / self._rate_hz, (counts.size - 1) * SECOND_NS)
        self._count = float(counts[-1])

    def finish(self, total_rows: int) -> None:
        left = total_rows - self._second * self._rate_hz
        arrived = np.zeros(-(-left // self._rate_hz))
        arrived[:1] = self._count / max(min(left, self._rate_hz), 1)
        self._write(arrived, left * SECOND_NS // self._rate_hz)

    def _write(self, arrived: Floats, length_ns: int) -> None:
        if arrived.size:
            edges_ns = np.minimum(np.arange(arrived.size + 1) * SECOND_NS, length_ns)
            edges_ns += self._second * SECOND_NS
            self._writer.write(LossTrace.merged(edges_ns, arrived > 0, 1 - arrived))
            self._second += arrived.size
