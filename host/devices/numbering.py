"""Turn a device's wrapping counter into row numbers, so that losses show as gaps."""

import numpy as np

from eegtwin.host.rows import Rows
from eegtwin.traces.base.units import SECOND_NS

_SETTLE_NS = SECOND_NS // 4


class Numbering:
    """Replaces each row's `index`, a counter that wraps at `period`, with the row's number.

    A repeated row is dropped, and so is a single row whose counter does not fit its neighbours'. Up
    to `stale_rows` at the start are dropped too, if the counter jumps after them.

    A counter cannot show the loss of whole periods, so the arrival times are used for that. Rows
    that are late only because the host stalled come in a burst that catches up, and are no loss.
    """

    def __init__(self, channels: int, period: int, rate_hz: float, stale_rows: int = 0) -> None:
        self._period, self._row_ns, self._stale_rows = period, SECOND_NS / rate_hz, stale_rows
        self._held = Rows.empty(channels)
        self._row, self._counter = -1, 0
        self._lateness_ns = 0.0  # the smallest recent delay from a row's sampling to its arrival

    def feed(self, rows: Rows) -> Rows:
        """Number the next rows. Some are held back until later rows show where they belong."""
        return self._number(self._held + rows, is_last=False)

    def finish(self) -> Rows:
        """Number the rows that were held back."""
        return self._number(self._held, is_last=True)

    def _number(self, rows: Rows, *, is_last: bool) -> Rows:
        counters, times_ns = (rows.index % self._period).tolist(), rows.arrival_ns.tolist()
        at, kept, numbers = 0, [], []
        if self._row < 0:
            if len(rows) <= self._stale_rows + 1 and not is_last:
                self._held = rows
                return rows[:0]
            first_steps = np.diff(counters[: self._stale_rows + 1]) % self._period
            at = int(np.flatnonzero(np.append(True, first_steps != 1))[-1]) if rows else 0
        while at < len(counters):
            step = self._step(counters, times_ns, at, is_last)
            if step is None:
                break
            if step:
                self._row, self._counter = self._row + step, counters[at]
                lateness_ns = times_ns[at] - self._row * self._row_ns
                # It may creep up, because the device's clock may be slow.
                allowed_ns = self._lateness_ns + 0.01 * step * self._row_ns
                self._lateness_ns = min(lateness_ns, allowed_ns) if self._row else lateness_ns
                kept.append(at)
                numbers.append(self._row)
            at += 1
        self._held = rows[at:]
        return Rows(
            np.array(numbers, np.int64),
            rows.arrival_ns[kept],
            np.ascontiguousarray(rows.codes[:, kept]),
            np.ascontiguousarray(rows.origins[:, kept]),
        )

    def _step(self, counters: list[int], times_ns: list[int], at: int, is_last: bool) -> int | None:
        """Return how far this row lies after the last, 0 to drop it, or None to wait for more."""
        if self._row < 0:
            return 1
        period, step = self._period, (counters[at] - self._counter) % self._period
        if step > 1:
            if at + 1 == len(counters):
                return step if is_last and 2 * step < period else (0 if is_last else None)
            if 0 < (counters[at + 1] - self._counter) % period < step:
                return 0
        late_ns = times_ns[at] - (self._row + step) * self._row_ns - self._lateness_ns
        if late_ns < period * self._row_ns / 2:
            return step
        ahead = step
        for later in range(at + 1, len(counters)):
            ahead += (counters[later] - counters[later - 1]) % period
            later_ns = times_ns[later] - (self._row + ahead) * self._row_ns - self._lateness_ns
            late_ns = min(late_ns, later_ns)
            if times_ns[later] > times_ns[at] + _SETTLE_NS or late_ns < 0:
                break
        else:
            if not is_last:
                return None
        return step + period * max(round(late_ns / (period * self._row_ns)), 0)
