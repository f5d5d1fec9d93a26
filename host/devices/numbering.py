"""Turn a device's wrapping counter and its times into row numbers, so that losses are gaps."""

from dataclasses import dataclass

import numpy as np

from eegtwin.host.rows import Rows
from eegtwin.traces.base.kernels import Integers
from eegtwin.traces.base.units import SECOND_NS

_CATCHING_UP = 0.1  # the least share of real time by which a backlog shrinks
_MAX_WAIT_NS = 120 * SECOND_NS  # of rows that are held back while it does
_RESTART_NS = 10 * SECOND_NS  # a counter that leaps this far ahead of the clock may have restarted
_NEAR_ZERO_NS = 2 * SECOND_NS  # of rows, by which a restarted counter has risen when it is seen
_AGREEMENT_NS = SECOND_NS // 10  # between a counter and the clock, after a break in the stream


@dataclass(frozen=True, slots=True, kw_only=True)
class Counting:
    """How a device counts. An entry is what has one counter: a row, or a packet of `step` rows."""

    rate_hz: float
    period: int  # the counter counts rows, and wraps at this; 0 if there is no counter
    step: int = 1
    tolerance_ns: float = 0  # lateness that shows no loss. Default: half a period.
    settle_ns: int = SECOND_NS // 4  # for which entries must stay late, to show a loss
    slowness: float = 0.01  # by which the device's clock may be slow
    stale_entries: int = 0  # at the start, which are dropped if the counter jumps after them


class Sequencer:
    """Gives each entry of a stream the number of its first row.

    A repeated entry is dropped, and so is a single one whose counter does not fit its neighbours'.

    A counter cannot show the loss of whole periods, so the times are used for that, and for all
    loss if there is no counter. Entries that are late only because the host or the link stalled
    catch up afterwards, and are no loss.
    """

    def __init__(self, counting: Counting) -> None:
        self.has_restarted = False
        self._counting, self._row_ns = counting, SECOND_NS / counting.rate_hz
        self._tolerance_ns = counting.tolerance_ns or counting.period * self._row_ns / 2
        self._row, self._counter, self._time_ns = -1, 0, 0  # of the last entry that was kept
        self._lateness_ns = 0.0  # the smallest recent delay from a row's sampling to its time
        self._is_broken, self._on_time_until = False, 0

    def note_break(self) -> None:
        """Say that the link was down, so that the counter may have paused or started again."""
        self._is_broken = self._row >= 0

    def number(
        self, counters: Integers, times_ns: Integers, *, is_last: bool
    ) -> tuple[Integers, Integers, int]:
        """Return the places of the entries to keep, their numbers, and how many were dealt with.

        The next call must get the rest again, unless `is_last` is set.
        """
        counting, at, kept, numbers = self._counting, 0, [], []
        counters = counters % (counting.period or 1)
        if self._row < 0:
            if counters.size <= counting.stale_entries + 1 and not is_last:
                return counters[:0], counters[:0], 0
            steps = np.diff(counters[: counting.stale_entries + 1]) % (counting.period or 1)
            at = int(np.flatnonzero(np.append(True, steps != counting.step))[-1])
        elif (regular := self._number_regular(counters, times_ns)) is not None:
            return np.arange(counters.size), regular, counters.size
        stamps, times, self._on_time_until = counters.tolist(), times_ns.tolist(), 0
        while at < len(stamps):
            advance = self._advance(stamps, times, at, is_last) if self._row >= 0 else 1
            if advance is None:
                break
            if advance:
                self._row += advance
                self._counter, self._time_ns = stamps[at], times[at]
                lateness_ns = times[at] - self._row * self._row_ns
                allowed_ns = self._lateness_ns + counting.slowness * advance * self._row_ns
                self._lateness_ns = min(lateness_ns, allowed_ns) if self._row else lateness_ns
                kept.append(at)
                numbers.append(self._row)
            at += 1
        return np.array(kept, np.int64), np.array(numbers, np.int64), at

    def _number_regular(self, counters: Integers, times_ns: Integers) -> Integers | None:
        """Number the entries all at once, if none is lost or late. It gives what the loop would."""
        period, step = self._counting.period, self._counting.step
        if self._is_broken or not counters.size:
            return None
        if period and (np.diff(counters, prepend=self._counter) % period != step).any():
            return None
        rows = step * np.arange(1, counters.size + 1)
        late_ns = times_ns - (self._row + rows) * self._row_ns
        creep_ns = self._counting.slowness * self._row_ns * np.append(0, rows)
        least_ns = (
            np.minimum.accumulate(np.append(self._lateness_ns, late_ns) - creep_ns) + creep_ns
        )
        if (late_ns - least_ns[:-1] >= self._tolerance_ns).any():
            return None
        numbers, self._lateness_ns = self._row + rows, float(least_ns[-1])
        self._row, self._counter, self._time_ns = map(
            int, (numbers[-1], counters[-1], times_ns[-1])
        )
        return numbers

    def _rise(self, counter: int, earlier: int) -> int:
        period = self._counting.period
        return (counter - earlier) % period if period else self._counting.step

    def _advance(self, counters: list[int], times: list[int], at: int, is_last: bool) -> int | None:
        """Return how many rows an entry lies after the last, 0 to drop it, or None to wait."""
        period, step = self._counting.period, self._counting.step
        rise = self._rise(counters[at], self._counter)
        is_leap = rise * self._row_ns > times[at] - self._time_ns + _RESTART_NS
        if rise not in (0, step):
            if at + 1 == len(counters):
                if not is_last:
                    return None
                return (
                    0
                    if 2 * rise >= period or (is_leap and period > 256 * step)
                    else max(rise, step)
                )
            if 0 < self._rise(counters[at + 1], self._counter) < rise:
                return 0
            rise = max(rise, step)
        went_back = 2 * rise > period or counters[at] * self._row_ns < _NEAR_ZERO_NS
        if is_leap and went_back and period > 256 * step:
            self._is_broken = self.has_restarted = True
        if self._is_broken:
            return self._advance_after_break(counters, times, at, rise, is_last)
        if at < self._on_time_until:
            return rise
        if (settled := self._settle(counters, times, at, rise, is_last)) is None:
            return None
        late_ns, next_jump = settled
        if late_ns < self._tolerance_ns:
            return rise
        if rise == step and next_jump:  # a buffer that was full lost what came after its rows
            self._on_time_until = next_jump
            return rise
        return rise + (period or step) * round(late_ns / ((period or step) * self._row_ns))

    def _advance_after_break(
        self, counters: list[int], times: list[int], at: int, rise: int, is_last: bool
    ) -> int | None:
        """Go by the counter if the clock agrees that it ran on, and otherwise by the clock."""
        period, step = self._counting.period, self._counting.step
        if (settled := self._settle(counters, times, at, step, is_last, 0.0)) is None:
            return None
        self._is_broken, by_clock = False, step + max(settled[0], 0) / self._row_ns
        if period:
            by_counter = rise + period * max(round((by_clock - rise) / period), 0)
            if abs(by_counter - by_clock) * self._row_ns < _AGREEMENT_NS:
                return by_counter
        return step * round(by_clock / step)

    def _settle(
        self,
        counters: list[int],
        times: list[int],
        at: int,
        rise: int,
        is_last: bool,
        enough_ns: float | None = None,
    ) -> tuple[float, int] | None:
        """Find how late the entries from `at` on remain, once any backlog has caught up.

        Return that, and the place of the first jump in their counter, or 0. Return None to wait for
        more entries. The search ends at an entry that is less late than `enough_ns`.
        """
        enough_ns = self._tolerance_ns if enough_ns is None else enough_ns
        due_ns = self._lateness_ns + (self._row + rise) * self._row_ns
        least_ns = marked_late_ns = times[at] - due_ns
        marked_ns, give_up_ns, next_jump, later = times[at], due_ns + _MAX_WAIT_NS, 0, at
        while least_ns >= enough_ns:
            later += 1
            if later == len(counters):
                return (least_ns, next_jump) if is_last else None
            rise = self._rise(counters[later], counters[later - 1])
            due_ns += rise * self._row_ns
            next_jump = next_jump or (later if rise > self._counting.step else 0)
            least_ns = min(least_ns, times[later] - due_ns)
            if (waited_ns := times[later] - marked_ns) > self._counting.settle_ns:
                if marked_late_ns - least_ns < _CATCHING_UP * waited_ns:
                    return least_ns, next_jump * (marked_ns != times[at])
                marked_ns, marked_late_ns = times[later], least_ns
            if least_ns >= enough_ns and due_ns > give_up_ns:
                return least_ns, 0
        self._on_time_until = later
        return least_ns, 0


class Numbering:
    """Replaces each row's `index`, a counter that wraps at `period`, with the row's number.

    Up to `stale_rows` at the start are dropped, if the counter jumps after them.
    """

    def __init__(self, channels: int, period: int, rate_hz: float, stale_rows: int = 0) -> None:
        counting = Counting(rate_hz=rate_hz, period=period, stale_entries=stale_rows)
        self._sequencer, self._held = Sequencer(counting), Rows.empty(channels)

    def feed(self, rows: Rows) -> Rows:
        """Number the next rows. Some are held back until later rows show where they belong."""
        return self._number(self._held + rows, is_last=False)

    def finish(self) -> Rows:
        """Number the rows that were held back."""
        return self._number(self._held, is_last=True)

    def _number(self, rows: Rows, *, is_last: bool) -> Rows:
        kept, numbers, used = self._sequencer.number(rows.index, rows.arrival_ns, is_last=is_last)
        self._held = rows[used:]
        return Rows(
            numbers,
            rows.arrival_ns[kept],
            np.ascontiguousarray(rows.codes[:, kept]),
            np.ascontiguousarray(rows.origins[:, kept]),
        )
