"""What the sink does with the bipolar signal: segment it, and keep its end for the report."""

from collections.abc import Callable

from eegtwin.host.rows import LatestRows, Rows
from eegtwin.host.segmentation import Segmenter

_LATEST_S = 3


class SegmentingSink:
    """A gap is no boundary: the segmenter starts afresh after it."""

    def __init__(self, rate_hz: int, on_boundary: Callable[[float], None]) -> None:
        self.boundaries_s: list[float] = []
        self.latest = LatestRows(1, _LATEST_S * rate_hz)
        self._rate_hz, self._on_boundary = rate_hz, on_boundary
        self._segmenter, self._first_row, self._next_row = Segmenter(rate_hz), 0, 0

    def take(self, rows: Rows) -> None:
        for run in rows.unbroken():
            if run.index[0] != self._next_row:
                self._note(self._segmenter.finish())
                self._segmenter, self._first_row = Segmenter(self._rate_hz), int(run.index[0])
            self._note(self._segmenter.feed(run.codes[0].astype(float)))
            self._next_row = int(run.index[-1]) + 1
        self.latest.take(rows)

    def finish(self, total_rows: int) -> None:
        self._note(self._segmenter.finish())

    def _note(self, rows: list[int]) -> None:
        for row in rows:
            self.boundaries_s.append((self._first_row + row) / self._rate_hz)
            self._on_boundary(self.boundaries_s[-1])
