"""Find when a board's supply was off, so that those readings are not taken for its sleep."""

import numpy as np

from eegtwin.traces.base.kernels import Floats
from eegtwin.traces.current.events.spans import lengths, runs, widen

PPK2_MIN_UA = 0.2  # Nordic's PPK2 stores a lower reading as zero
_BIN_S = 20e-3
_MIN_BIN_ROWS = 20
_MIN_OFF_S = 0.1
_MAX_LOW_SHARE = 0.2


class ReadingTally:
    """Counts a capture's readings, its zeros and their sum, in bins of `bin_s` seconds.

    The zeros must be counted as the readings come in, because a mean of several hides them.
    """

    def __init__(self, period_s: float) -> None:
        self.bin_s = max(_BIN_S, _MIN_BIN_ROWS * period_s)
        self._added: list[Floats] = []

    def add(self, time_s: Floats, current_ua: Floats) -> None:
        """Count a block of readings. Time rises from 0."""
        numbers = np.arange(int(time_s[0] / self.bin_s), int(time_s[-1] / self.bin_s) + 1)
        starts = np.r_[0, np.searchsorted(time_s, numbers[1:] * self.bin_s)]
        rows = np.diff(starts, append=len(time_s))
        starts, numbers, rows = starts[rows > 0], numbers[rows > 0], rows[rows > 0]
        zeros = np.add.reduceat(current_ua == 0, starts, dtype=np.int64)
        self._added.append(np.array([numbers, rows, zeros, np.add.reduceat(current_ua, starts)]))

    def bins(self) -> Floats:
        """Return three rows with a column for each bin: its readings, its zeros and their sum."""
        numbers, *counts = np.concatenate(self._added, axis=1)
        return np.array([np.bincount(numbers.astype(np.int64), one) for one in counts])

    def total(self, start_s: float, stop_s: float) -> Floats:
        """Return the readings, the zeros and their sum in the bins that a span of time touches."""
        first, last = int(start_s / self.bin_s), int(stop_s / self.bin_s)
        return np.asarray(self.bins()[:, first : last + 1].sum(axis=1))


def find_supply_off(tally: ReadingTally) -> Floats:
    """Return the spans in which the supply was off, as rows of start_s and stop_s.

    The meter then reads noise about zero. So does it for a board that sleeps below 0.2 µA, but such
    a board returns to that level after each event. Each span includes the bins on either side of
    it, in which the supply was switched.
    """
    rows, zeros, sum_ua = tally.bins()
    is_low = (rows > 0) & ((2 * zeros >= rows) | (np.abs(sum_ua) < PPK2_MIN_UA * rows))
    spans = runs(is_low)
    spans = spans[lengths(spans) >= max(2, _MIN_OFF_S / tally.bin_s)]
    in_longest = np.sort(lengths(spans))[-2:].sum()
    other_bins, other_low = np.count_nonzero(rows) - in_longest, is_low.sum() - in_longest
    if other_bins * tally.bin_s < _MIN_OFF_S or other_low > _MAX_LOW_SHARE * other_bins:
        spans = spans[:0]
    return np.asarray(widen(spans, 1, 1).clip(0) * tally.bin_s)
