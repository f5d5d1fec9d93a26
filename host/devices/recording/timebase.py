"""When each row was sampled, by the host's clock."""

from collections import deque

import numpy as np

from eegtwin.traces.kernels import Floats, Integers
from eegtwin.traces.units import SECOND_NS

_SECONDS = 120  # that the line is fitted to
_FEWEST_SECONDS = 5  # for a slope
_SLEW = 0.005  # the most that the spacing of two stamps is bent, to follow the line


class Timebase:
    """Rows come late and in bursts, never early, so a line is laid under each second's promptest."""

    def __init__(self, rate_hz: int) -> None:
        self._rate_hz, self._row_ns = rate_hz, SECOND_NS / rate_hz
        self._promptest: deque[tuple[int, float]] = deque(maxlen=_SECONDS)  # row and lateness
        self._slope_ns = self._lateness_ns = 0.0  # a row, and at row 0
        self._last: tuple[int, float] | None = None

    @property
    def measured_rate_hz(self) -> float | None:
        if len(self._promptest) <= _FEWEST_SECONDS or self._row_ns + self._slope_ns < 1:
            return None
        return SECOND_NS / (self._row_ns + self._slope_ns)

    def row_at(self, time_ns: float) -> int:
        return round((time_ns - self._lateness_ns) / max(self._row_ns + self._slope_ns, 1))

    def stamp(self, index: Integers, arrival_ns: Integers) -> Floats:
        """Learn from the next rows, and return their times, evenly spaced."""
        self._learn(index, arrival_ns - index * self._row_ns)
        spacing_ns = max(self._row_ns + self._slope_ns, 1)
        line_ns = self._lateness_ns + index * spacing_ns
        if self._last:
            last_row, last_ns = self._last
            error_ns = last_ns - (self._lateness_ns + last_row * spacing_ns)
            left_ns = np.maximum(abs(error_ns) - _SLEW * self._row_ns * (index - last_row), 0)
            line_ns += np.sign(error_ns) * left_ns
        self._last = int(index[-1]), float(line_ns[-1])
        return np.asarray(line_ns)

    def _learn(self, index: Integers, lateness_ns: Floats) -> None:
        points = self._promptest
        starts = np.flatnonzero(np.diff(index // self._rate_hz, prepend=-1))
        for start, stop in zip(starts, [*starts[1:], index.size], strict=True):
            best = start + lateness_ns[start:stop].argmin()
            point = int(index[best]), float(lateness_ns[best])
            if points and points[-1][0] // self._rate_hz == point[0] // self._rate_hz:
                point = min(points.pop(), point, key=lambda one: one[1])
            points.append(point)
        rows, late_ns = np.array(points).T
        if len(points) > _FEWEST_SECONDS:
            # Medians, because a second in which the host stalled has no prompt row.
            half = len(points) // 2
            rises_ns, runs = late_ns[-half:] - late_ns[:half], rows[-half:] - rows[:half]
            self._slope_ns = float(np.median(rises_ns / runs))
        self._lateness_ns = float((late_ns - self._slope_ns * rows).min())
