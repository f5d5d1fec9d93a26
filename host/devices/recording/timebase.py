"""Estimate when each row was sampled, by the host's clock, from when the rows arrived."""

from collections import deque

import numpy as np

from eegtwin.traces.base.kernels import Floats, Integers
from eegtwin.traces.base.units import SECOND_NS

_SECONDS = 120  # that the line's slope is fitted to
_LEVEL_SECONDS = 15  # that its offset is fitted to
MIN_SECONDS = 5  # for a slope
_MAX_DRIFT = 0.05  # more means that a buffer is emptying, or an emulator is sped up
_SLEW = 0.005  # the largest relative change in the stamps' spacing, to return to the line


class Timebase:
    """A straight line from row numbers to the host's time, which follows the device's clock.

    Rows arrive late and in bursts, but never early. So the line is fitted under the row of each
    second that was least late. `measured_rate_hz` is None for the first few seconds. It comes from
    each second's mean lateness if that is steadier, as when a device sends in irregular bursts.
    """

    def __init__(self, rate_hz: int) -> None:
        self._rate_hz, self._row_ns = rate_hz, SECOND_NS / rate_hz
        self._earliest: deque[tuple[int, float]] = deque(maxlen=_SECONDS)  # row and lateness
        self._sums: deque[Floats] = deque(maxlen=_SECONDS)  # of a second's ones, rows and lateness
        self._slope_ns = self._lateness_ns = 0.0  # lateness per row, and at row 0
        self._last: tuple[int, float] | None = None
        self.measured_rate_hz: float | None = None

    def row_at(self, time_ns: float) -> int:
        """Return the number of the row that is sampled at this time."""
        return round((time_ns - self._lateness_ns) / (self._row_ns + self._slope_ns))

    def stamp(self, index: Integers, arrival_ns: Integers) -> Floats:
        """Update the line with the next rows, and return their sampling times, evenly spaced."""
        self._learn(index, arrival_ns - index * self._row_ns)
        spacing_ns = self._row_ns + self._slope_ns
        line_ns = self._lateness_ns + index * spacing_ns
        if self._last:
            last_row, last_ns = self._last
            error_ns = last_ns - (self._lateness_ns + last_row * spacing_ns)
            left_ns = np.maximum(abs(error_ns) - _SLEW * self._row_ns * (index - last_row), 0)
            line_ns += np.sign(error_ns) * left_ns
        self._last = int(index[-1]), float(line_ns[-1])
        return np.asarray(line_ns)

    def _learn(self, index: Integers, lateness_ns: Floats) -> None:
        points, has_new_second = self._earliest, False
        starts = np.flatnonzero(np.diff(index // self._rate_hz, prepend=-1))
        for start, stop in zip(starts, [*starts[1:], index.size], strict=True):
            best = start + lateness_ns[start:stop].argmin()
            point = int(index[best]), float(lateness_ns[best])
            sums = np.array([stop - start, index[start:stop].sum(), lateness_ns[start:stop].sum()])
            if points and points[-1][0] // self._rate_hz == point[0] // self._rate_hz:
                point = min(points.pop(), point, key=lambda one: one[1])
                sums += self._sums.pop()
            else:
                has_new_second = True
            points.append(point)
            self._sums.append(sums)
        if has_new_second:
            self._fit(*np.array(points).T)
        row, late_ns = points[-1]
        self._lateness_ns = min(self._lateness_ns, late_ns - self._slope_ns * row)

    def _fit(self, rows: Floats, late_ns: Floats) -> None:
        if rows.size > MIN_SECONDS:
            slope_ns, scatter_ns = median_slope(rows, late_ns)
            counts, *sums = np.array(self._sums).T
            mean_slope_ns, mean_scatter_ns = median_slope(sums[0] / counts, sums[1] / counts)
            steadier_ns = mean_slope_ns if mean_scatter_ns < scatter_ns else slope_ns
            self.measured_rate_hz = SECOND_NS / max(self._row_ns + steadier_ns, 1)
            # Keep the nominal rate until the slope is clearly larger than the jitter.
            uncertainty_ns = 10 * scatter_ns / np.sqrt(rows.size // 2)
            is_drift = uncertainty_ns < abs(slope_ns) < _MAX_DRIFT * self._row_ns
            self._slope_ns = slope_ns if is_drift else 0.0
        self._lateness_ns = float((late_ns - self._slope_ns * rows)[-_LEVEL_SECONDS:].min())


def median_slope(rows: Floats, late_ns: Floats) -> tuple[float, float]:
    """Return the lateness per row, and its scatter. Medians ignore a host that stalled."""
    half = rows.size // 2
    slopes_ns = (late_ns[-half:] - late_ns[:half]) / (rows[-half:] - rows[:half])
    slope_ns = float(np.median(slopes_ns))
    return slope_ns, float(np.median(abs(slopes_ns - slope_ns)))
