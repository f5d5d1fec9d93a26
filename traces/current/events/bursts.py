"""Find bursts, the spans in which the current is above a threshold, and choose the thresholds.

The floor is the current between bursts, when the board sleeps.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np

from eegtwin.traces.base.kernels import Flags, Floats
from eegtwin.traces.current.events.grid import CurrentGrid
from eegtwin.traces.current.events.plateaus import NO_PLATEAUS, Plateaus, find_plateaus
from eegtwin.traces.current.events.spans import Spans, complement, contains, overlaps, runs

# The smallest known radio event has 2 µC. A regulator's refresh has tens of nC, at any height.
MIN_BURST_UC = 0.25
RADIO_HEIGHT_UA = 1000.0
_SURELY_A_BURST_UC = 1.0
_MIN_RARE_BURST_UC = 0.1
_RARE_HZ = 1.0
_MIN_RISE_UA = 30.0
_NO_SPANS = np.empty((0, 2), np.int64)


@dataclass(frozen=True, slots=True)
class Bursts:
    """Bursts of current, sorted and not overlapping. Charge and peak count from the floor up."""

    spans: Spans
    charge_uc: Floats
    peak_ua: Floats

    def __len__(self) -> int:
        return len(self.spans)

    def where(self, keep: Flags) -> Self:
        """Return only the bursts for which `keep` is true."""
        return type(self)(self.spans[keep], self.charge_uc[keep], self.peak_ua[keep])

    def joined(self, dip: int) -> Self:
        """Merge neighbouring bursts that are at most `dip` steps apart."""
        if not len(self):
            return self
        apart = self.spans[1:, 0] - self.spans[:-1, 1] > dip
        firsts = np.flatnonzero(np.r_[True, apart])
        return type(self)(
            np.column_stack([self.spans[firsts, 0], self.spans[np.r_[apart, True], 1]]),
            np.add.reduceat(self.charge_uc, firsts),
            np.maximum.reduceat(self.peak_ua, firsts),
        )


@dataclass(frozen=True, slots=True, kw_only=True)
class Activity:
    """The bursts of a capture that are more than spikes, and the thresholds that found them.

    A burst on a plateau is measured from the plateau up, and a plateau itself is no burst.
    """

    floor_ua: float
    rise_ua: float  # the threshold of a burst, counted from the floor
    min_uc: float
    plateaus: Plateaus
    bursts: Bursts


def find_activity(grid: CurrentGrid) -> Activity:
    """Estimate the floor and its noise, and find the bursts that could be radio events."""
    if not len(grid.sampled_ua):
        none = Bursts(_NO_SPANS, np.empty(0), np.empty(0))
        return Activity(floor_ua=0, rise_ua=0, min_uc=0, plateaus=NO_PLATEAUS, bursts=none)
    # Only the lowest readings are surely sleep. In Gaussian noise these two are 0.58 sigma apart.
    lowest_ua, floor_ua = map(float, np.quantile(grid.sampled_ua, [0.01, 0.04]))
    rise_ua = _min_rise_ua(floor_ua, (floor_ua - lowest_ua) / 0.58)
    plateaus = find_plateaus(grid, floor_ua, rise_ua)
    bursts = _above(grid, floor_ua, rise_ua, MIN_BURST_UC, plateaus=plateaus)
    if bursts.peak_ua.max(initial=0) < RADIO_HEIGHT_UA <= plateaus.highest_ua:
        # Only the plateaus are high enough to be the radio: long events, with no packets resolved.
        plateaus, bursts = NO_PLATEAUS, _above(grid, floor_ua, rise_ua, MIN_BURST_UC)
    min_uc = min(_SURELY_A_BURST_UC, max(MIN_BURST_UC, _third_largest(bursts.charge_uc) / 10))
    bursts = bursts.where(bursts.charge_uc >= min_uc)
    high = bursts.peak_ua >= min(RADIO_HEIGHT_UA, _third_largest(bursts.peak_ua) / 4)
    high &= (bursts.peak_ua >= RADIO_HEIGHT_UA) | ~overlaps(bursts.spans, plateaus.spans)
    return Activity(
        floor_ua=floor_ua,
        rise_ua=rise_ua,
        min_uc=min_uc,
        plateaus=plateaus,
        bursts=bursts.where(high),
    )


def peaks_by_level(grid: CurrentGrid, activity: Activity) -> list[Bursts]:
    """Return the peaks of the bursts, found with each of three rising thresholds.

    A peak has steep edges, so it gives the time of an event better than the whole burst does.
    """
    low_ua, usual_ua, high_ua = np.quantile(activity.bursts.peak_ua, [0.1, 0.5, 0.75])
    found = [
        _above(grid, activity.floor_ua, max(level_ua, activity.rise_ua), 0, activity.plateaus)
        for level_ua in (max(0.3 * low_ua, 0.12 * usual_ua), 0.55 * high_ua, 0.8 * high_ua)
    ]
    return [peaks.where(overlaps(peaks.spans, activity.bursts.spans)) for peaks in found]


def stray_bursts(grid: CurrentGrid, activity: Activity, taken: Spans) -> tuple[Spans, Spans]:
    """Find the activity outside the spans `taken`, which must not be counted as sleep.

    Return the other bursts, however low, and the small remnants that extend out of `taken`.
    """
    rest = complement(taken, grid.size)
    is_quiet = contains(rest, grid.sampled_steps)
    off_plateaus = is_quiet & ~contains(activity.plateaus.spans, grid.sampled_steps)
    quiet_ua = grid.sampled_ua[off_plateaus if off_plateaus.any() else is_quiet]
    if not len(quiet_ua):
        return rest[:0], rest[:0]
    # With the events left out, the noise estimate can include the floor's hum and drift.
    low_ua, floor_ua = map(float, np.quantile(quiet_ua, [0.16, 0.5]))
    rise_ua = _min_rise_ua(floor_ua, floor_ua - low_ua)
    found = _above(grid, floor_ua, rise_ua, _MIN_RARE_BURST_UC, exempt=taken)
    found = found.where(overlaps(found.spans, rest))
    small = found.charge_uc < activity.min_uc
    remnant = small & overlaps(found.spans, taken)
    # Small bursts are the regulator's, and so part of sleep, only if they are frequent.
    frequent = np.count_nonzero(small & ~remnant) > _RARE_HZ * grid.duration_s
    return found.spans[~(small if frequent else remnant)], found.spans[remnant]


def _min_rise_ua(floor_ua: float, sigma_ua: float) -> float:
    """Return how far the current must rise above the floor for the rise not to be noise."""
    return max(7 * sigma_ua, 0.02 * floor_ua, _MIN_RISE_UA)


def _third_largest(values: Floats) -> float:
    """Return the third largest value, which a single power-up or reset does not affect."""
    return float(np.sort(values)[-3:][0]) if len(values) else 0.0


def _above(
    grid: CurrentGrid,
    floor_ua: float,
    rise_ua: float,
    min_uc: float,
    plateaus: Plateaus = NO_PLATEAUS,
    exempt: Spans = _NO_SPANS,
) -> Bursts:
    """Return the bursts over `floor_ua` + `rise_ua` that have `min_uc` or overlap `exempt`."""
    found = []
    for start, read_ua in grid.pieces():
        current_ua = plateaus.removed_from(grid, start, read_ua)
        high = current_ua > floor_ua + rise_ua
        spans = runs(high)
        excess_ua = np.where(high, current_ua - floor_ua, 0)
        charge_uc = np.add.reduceat(excess_ua, spans[:, 0]) * grid.step_s
        peak_ua = np.maximum.reduceat(excess_ua, spans[:, 0])
        # Drop spikes here, to save memory. Keep those at a piece's edge: they may be cut bursts.
        keep = (charge_uc >= min_uc) | (spans[:, 0] == 0) | (spans[:, 1] == len(high))
        keep |= overlaps(start + spans, exempt)
        found.append((start + spans[keep], charge_uc[keep], peak_ua[keep]))
    bursts = Bursts(*map(np.concatenate, zip(*found, strict=True))).joined(0)
    return bursts.where((bursts.charge_uc >= min_uc) | overlaps(bursts.spans, exempt))
