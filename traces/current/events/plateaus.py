"""Find plateaus: stretches in which a load, such as a sensor or an LED, holds the current up.

A plateau's level is the highest that the current stays above for 50 ms on end (a morphological
opening). That follows a plateau's edges exactly, and passes under the radio events on top of it.
"""

from dataclasses import dataclass

import numpy as np
from scipy.ndimage import maximum_filter1d, minimum_filter1d

from eegtwin.traces.base.kernels import Floats
from eegtwin.traces.current.events.grid import CurrentGrid
from eegtwin.traces.current.events.spans import Spans, overlaps, runs, union

_MIN_PLATEAU_S = 50e-3
_MIN_PLATEAU_STEPS = 5


@dataclass(frozen=True, slots=True, kw_only=True)
class Plateaus:
    """The plateaus of a grid. Their heights count from `floor_ua`, the current in sleep."""

    spans: Spans
    floor_ua: float
    highest_ua: float

    def removed_from(self, grid: CurrentGrid, start: int, current_ua: Floats) -> Floats:
        """Return the currents of the steps from `start` on, as they would be with no plateau."""
        stop = start + len(current_ua)
        inside = self.spans[overlaps(self.spans, np.array([[start, stop]]))] - start
        if not len(inside):
            return current_ua
        height_ua, current_ua = _level_ua(grid, start, stop) - self.floor_ua, current_ua.copy()
        for first, last in inside.clip(0):
            current_ua[first:last] -= height_ua[first:last]
        return current_ua


NO_PLATEAUS = Plateaus(spans=np.empty((0, 2), np.int64), floor_ua=0.0, highest_ua=0.0)


def find_plateaus(grid: CurrentGrid, floor_ua: float, rise_ua: float) -> Plateaus:
    """Find the plateaus that are more than `rise_ua` above the floor."""
    found, highest_ua = [NO_PLATEAUS.spans], 0.0
    for start, current_ua in grid.pieces():
        # Most pieces have no plateau, and this test is much quicker than the filters.
        high = runs(~(current_ua <= floor_ua + rise_ua))
        at_edge = (high[:, 0] == 0) | (high[:, 1] == len(current_ua))
        if np.any(at_edge | (high[:, 1] - high[:, 0] >= _width(grid))):
            height_ua = _level_ua(grid, start, start + len(current_ua)) - floor_ua
            is_high = (height_ua > rise_ua) & ~np.isnan(current_ua)
            found.append(start + runs(is_high))
            highest_ua = float(height_ua.max(initial=highest_ua, where=is_high))
    return Plateaus(spans=union(*found), floor_ua=floor_ua, highest_ua=highest_ua)


def _width(grid: CurrentGrid) -> int:
    """Return the steps in the shortest plateau. The number is odd, to centre the filters."""
    return max(grid.steps(_MIN_PLATEAU_S), _MIN_PLATEAU_STEPS) | 1


def _level_ua(grid: CurrentGrid, start: int, stop: int) -> Floats:
    """Return the level under each step. A hole, or an end of the capture, ends a plateau."""
    width = _width(grid)
    current_ua = np.nan_to_num(grid.read(start - width, stop + width), nan=-np.inf)
    level_ua = maximum_filter1d(minimum_filter1d(current_ua, width), width)
    return np.asarray(level_ua[width:-width], np.float64)
