"""Fill in the samples that a decimator skipped.

A skipped sample lies on the line between its sent neighbours if those are at most `reach` rows
apart. Otherwise it copies the nearer one. Rows wait until a later neighbour could have come.
"""

import numpy as np

from eegtwin.host.rows import Origin, Rows
from eegtwin.traces.kernels import Bytes, Codes, Integers, kernel

_LONG_AGO = -(2**60)


class Filler:
    def __init__(self, channels: int, reach_rows: int) -> None:
        self._reach_rows = reach_rows
        self._held = Rows.empty(channels)
        self._last_index = np.full(channels, _LONG_AGO)
        self._last_code = np.zeros(channels, np.int32)

    def feed(self, rows: Rows) -> Rows:
        rows = self._held + rows
        ready = len(rows)
        if rows.origins.any():
            ready = int(np.searchsorted(rows.index, rows.index[-1] - self._reach_rows))
        return self._release(rows, ready)

    def finish(self) -> Rows:
        return self._release(self._held, len(self._held))

    def _release(self, rows: Rows, ready: int) -> Rows:
        # With nothing to fill in, only the last row matters, as a neighbour of what follows.
        start = 0 if rows.origins.any() else max(ready - 1, 0)
        last = self._last_index, self._last_code
        _fill(rows.index, rows.codes, rows.origins, start, ready, self._reach_rows, *last)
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
    last_index: Integers,
    last_code: Codes,
) -> None:
    for channel in range(len(codes)):
        values, origin = codes[channel], origins[channel]
        before, earlier = last_index[channel], np.int64(last_code[channel])
        following = 0
        for row in range(start, stop):
            if origin[row] == Origin.SENT:
                before, earlier = index[row], np.int64(values[row])
            elif origin[row] == Origin.SKIPPED:
                following = max(following, row)
                while following < index.size and origin[following] != Origin.SENT:
                    following += 1
                after = index[following] if following < index.size else -_LONG_AGO
                if after - before <= reach:
                    share = (index[row] - before) / (after - before)
                    values[row] = np.floor(earlier + share * (values[following] - earlier) + 0.5)
                elif after - index[row] <= min(reach, index[row] - before - 1):
                    values[row] = values[following]
                elif before != _LONG_AGO:
                    values[row] = earlier
        last_index[channel], last_code[channel] = before, earlier
