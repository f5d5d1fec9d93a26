"""Annotations for the rows that came with some of their values missing or spoiled."""

import numpy as np

from eegtwin.host.rows import Origin, Rows
from eegtwin.traces.recordings.edf_writer import EdfWriter

ABSENT_TEXT = "BAD_absent"
_GONE_S = 2


class AbsenceMarks:
    """A sink that marks each second as it ends.

    A channel that has not come for `_GONE_S` is gone, and no longer spoils the others' rows.
    """

    def __init__(self, writer: EdfWriter, *, channels: int, rate_hz: int) -> None:
        self._writer, self._rate_hz = writer, rate_hz
        self._came_at = np.full((channels, 1), -_GONE_S * rate_hz - 1)
        self._start = self._stop = 0  # of the span that is still open

    def take(self, rows: Rows) -> None:
        is_off = rows.origins == Origin.OFF.value
        if is_off.any():
            came_at = np.maximum.accumulate(np.where(is_off, self._came_at, rows.index), axis=1)
            is_missed = is_off & (rows.index - came_at <= _GONE_S * self._rate_hz)
            self._came_at = came_at[:, -1:]
            self._extend(rows.index[is_missed.any(axis=0) | is_off.all(axis=0)].tolist())
        else:
            self._came_at[:] = rows.index[-1]
        if self._stop <= rows.index[-1] or not self._stop % self._rate_hz:
            self._mark()

    def finish(self, total_rows: int) -> None:
        self._mark()

    def _extend(self, spoiled: list[int]) -> None:
        for row in spoiled:
            if row != self._stop or not row % self._rate_hz:
                self._mark()
                self._start = row
            self._stop = row + 1

    def _mark(self) -> None:
        if count := self._stop - self._start:
            self._writer.annotate(self._start / self._rate_hz, count / self._rate_hz, ABSENT_TEXT)
        self._start = self._stop
