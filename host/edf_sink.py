"""Received rows to an EDF file on the source's time axis. A gap holds the last value."""

import numpy as np

from eegtwin.host.rows import Rows
from eegtwin.traces.recordings.edf_writer import EdfWriter

GAP_TEXT = "BAD_gap"  # MNE leaves out of its analyses what starts with BAD
_SAMPLES_AT_ONCE = 1 << 20


class EdfSink:
    def __init__(self, writer: EdfWriter, *, channels: int, rate_hz: int, bits: int) -> None:
        self._writer = writer
        self._rate_hz = rate_hz
        self._written = 0
        self._held = np.full((channels, 1), 1 << (bits - 1), np.int32)

    def take(self, rows: Rows) -> None:
        for run in rows.unbroken():
            self._mark_gap(int(run.index[0]))
            self._writer.write(run.codes)
            self._written += len(run)
            self._held = run.codes[:, -1:]

    def finish(self, total_rows: int) -> None:
        self._mark_gap(total_rows)

    def _mark_gap(self, next_row: int) -> None:
        missing = next_row - self._written
        if missing <= 0:
            return
        self._writer.annotate(self._written / self._rate_hz, missing / self._rate_hz, GAP_TEXT)
        at_once = _SAMPLES_AT_ONCE // len(self._held)
        for done in range(0, missing, at_once):
            self._writer.write(self._held.repeat(min(at_once, missing - done), axis=1))
        self._written = next_row
