"""Fill in the samples that a decimator skipped.

Among evenly spaced samples, a skipped one lies on the polynomial through three each side.
Elsewhere that would swing wildly, so it lies on the line between its two neighbours, or copies
the nearer one if they are far apart. Rows wait until the later neighbours could have come.
"""

import numpy as np

from eegtwin.host.rows import Origin, Rows
from eegtwin.traces.base.kernels import Bytes, Codes, Floats, Integers, kernel

REACH_S = 4
_SIDE = 3
_FAR = 2**60


class Interpolator:
    def __init__(self, channels: int, rate_hz: int, bits: int) -> None:
        self._reach_rows, self._largest_code = REACH_S * rate_hz, 2**bits - 1
        self._held = Rows.empty(channels)
        self._history = np.full((channels, 2, _SIDE), -_FAR)  # the last rows sent, and their codes

    def feed(self, rows: Rows) -> Rows:
        rows = self._held + rows
        ready = len(rows)
        if rows.origins.any():
            ready = int(np.searchsorted(rows.index, rows.index[-1] - self._reach_rows))
        return self._release(rows, ready)

    def finish(self, rows: Rows | None = None) -> Rows:
        rows = self._held + rows if rows else self._held
        return self._release(rows, len(rows))

    def _release(self, rows: Rows, ready: int) -> Rows:
        # With nothing to fill in, only the last rows matter, as neighbours of what follows.
        start = 0 if rows.origins.any() else max(ready - _SIDE, 0)
        known, terms = np.empty((2, len(rows) - start + 2 * _SIDE), np.int64), np.empty(2 * _SIDE)
        limits = start, ready, self._reach_rows, self._largest_code
        _fill(rows.index, rows.codes, rows.origins, *limits, self._history, known, terms)
        self._held = rows[ready:]
        return rows[:ready]


@kernel
def _fill(
    index: Integers,
    codes: Codes,
    origins: Bytes,
    start: int,
    stop: int,
    reach: int,
    largest_code: int,
    history: Integers,
    known: Integers,
    terms: Floats,
) -> None:
    times, values = known[0], known[1]
    for channel in range(len(codes)):
        signal, origin = codes[channel], origins[channel]
        _list_sent(index[start:], signal[start:], origin[start:], history[channel], times, values)
        first, is_fitted, is_even = 0, False, False  # the neighbours are the six from `first`
        for row in range(start, stop):
            if origin[row] == Origin.SENT:
                first, is_fitted = first + 1, False
            elif origin[row] == Origin.SKIPPED:
                if not is_fitted:
                    is_fitted, is_even = True, _fit(times[first:], values[first:], reach, terms)
                if is_even:
                    value = terms[-1]
                    for term in range(2 * _SIDE - 2, -1, -1):
                        value = value * (index[row] - times[first + term]) + terms[term]
                    signal[row] = min(max(value + 0.5, 0), largest_code)
                else:
                    near = first + _SIDE - 1
                    signal[row] = _between(
                        times[near:], values[near:], index[row], reach, signal[row]
                    )
        for sample in range(_SIDE):
            history[channel, 0, sample] = times[first + sample]
            history[channel, 1, sample] = values[first + sample]


@kernel
def _list_sent(
    index: Integers,
    signal: Codes,
    origin: Bytes,
    history: Integers,
    times: Integers,
    values: Integers,
) -> None:
    for sample in range(_SIDE):
        times[sample], values[sample] = history[0, sample], history[1, sample]
    count = _SIDE
    for row in range(index.size):
        times[count], values[count] = index[row], signal[row]
        count += origin[row] == Origin.SENT
    for sample in range(_SIDE):
        times[count + sample] = _FAR


@kernel
def _fit(times: Integers, values: Integers, reach: int, terms: Floats) -> bool:
    """If the six samples are evenly spaced, give Newton's form of the polynomial through them."""
    narrowest = widest = times[1] - times[0]
    for sample in range(2, 2 * _SIDE):
        narrowest = min(narrowest, times[sample] - times[sample - 1])
        widest = max(widest, times[sample] - times[sample - 1])
    if widest - narrowest > 1 or narrowest == 0 or times[2 * _SIDE - 1] - times[0] > reach:
        return False
    for sample in range(2 * _SIDE):
        terms[sample] = values[sample]
    for order in range(1, 2 * _SIDE):
        for sample in range(2 * _SIDE - 1, order - 1, -1):
            span = times[sample] - times[sample - order]
            terms[sample] = (terms[sample] - terms[sample - 1]) / span
    return True


@kernel
def _between(times: Integers, values: Integers, row: int, reach: int, otherwise: int) -> int:
    before, after = times[0], times[1]
    if after - before <= reach:
        return int(values[0] + (row - before) / (after - before) * (values[1] - values[0]) + 0.5)
    if after - row <= min(reach, row - before - 1):
        return int(values[1])
    return otherwise if before == -_FAR else int(values[0])
