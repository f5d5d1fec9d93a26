"""Stretches in which the current is above a level, and the levels that make sense of a capture."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from eegtwin.traces.base.kernels import Flags, Floats
from eegtwin.traces.current.events.grid import CurrentGrid
from eegtwin.traces.current.events.spans import Spans, between, holds, runs, touches

# The least radio event on record has 2 µC. A regulator's refresh has tens of nC, at any height.
SMALLEST_BURST_UC = 0.25
_SURELY_A_BURST_UC = 1.0
_SMALLEST_RARE_BURST_UC = 0.1
_RARE_HZ = 1.0
_RADIO_HEIGHT_UA = 1000.0
_LEAST_RISE_UA = 30.0
_NOWHERE = np.empty((0, 2), np.int64)


@dataclass(frozen=True, slots=True)
class Bursts:
    """In order and apart. Charge and peak are above the floor."""

    spans: Spans
    charge_uc: Floats
    peak_ua: Floats

    def __len__(self) -> int:
        return len(self.spans)

    def where(self, keep: Flags) -> Self:
        return type(self)(self.spans[keep], self.charge_uc[keep], self.peak_ua[keep])

    def joined(self, dip: int) -> Self:
        """Make one of neighbours that are at most `dip` steps apart."""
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
    """All that stands out of the floor and is more than a spike."""

    floor_ua: float
    rise_ua: float  # above the floor, and clear of its noise
    least_uc: float
    bursts: Bursts


def find_activity(grid: CurrentGrid) -> Activity:
    # Only the lowest readings are sure to be sleep. In Gaussian noise these are 0.58 sigma apart.
    lowest_ua, floor_ua = map(float, np.quantile(grid.sampled_ua, [0.01, 0.04]))
    rise_ua = _clear_of_noise_ua(floor_ua, (floor_ua - lowest_ua) / 0.58)
    bursts = _above(grid, floor_ua, rise_ua, SMALLEST_BURST_UC)
    least_uc = min(_SURELY_A_BURST_UC, max(SMALLEST_BURST_UC, _recurring(bursts.charge_uc) / 10))
    bursts = bursts.where(bursts.charge_uc >= least_uc)
    high = bursts.peak_ua >= min(_RADIO_HEIGHT_UA, _recurring(bursts.peak_ua) / 4)
    return Activity(
        floor_ua=floor_ua, rise_ua=rise_ua, least_uc=least_uc, bursts=bursts.where(high)
    )


def peaks_by_level(grid: CurrentGrid, activity: Activity) -> list[Bursts]:
    """Return the steep parts of the activity, cut at rising levels. Their edges keep time."""
    low_ua, usual_ua, high_ua = np.quantile(activity.bursts.peak_ua, [0.1, 0.5, 0.75])
    found = [
        _above(grid, activity.floor_ua, max(level_ua, activity.rise_ua), 0)
        for level_ua in (max(0.3 * low_ua, 0.12 * usual_ua), 0.55 * high_ua, 0.8 * high_ua)
    ]
    return [peaks.where(touches(peaks.spans, activity.bursts.spans)) for peaks in found]


def stray_bursts(grid: CurrentGrid, activity: Activity, taken: Spans) -> tuple[Spans, Spans]:
    """Return what else is not sleep: bursts, however low, and scraps that spill out of `taken`."""
    rest = between(taken, grid.size)
    quiet_ua = grid.sampled_ua[holds(rest, grid.sampled_steps)]
    if not len(quiet_ua):
        return rest[:0], rest[:0]
    # With the events known, the floor's spread can take in its hum and drift.
    low_ua, floor_ua = map(float, np.quantile(quiet_ua, [0.16, 0.5]))
    rise_ua = _clear_of_noise_ua(floor_ua, floor_ua - low_ua)
    found = _above(grid, floor_ua, rise_ua, _SMALLEST_RARE_BURST_UC, taken)
    found = found.where(touches(found.spans, rest))
    small = found.charge_uc < activity.least_uc
    spilt = small & touches(found.spans, taken)
    # Small bursts are the regulator's, and so part of sleep, only if they are frequent.
    frequent = np.count_nonzero(small & ~spilt) > _RARE_HZ * grid.duration_s
    return found.spans[~(small if frequent else spilt)], found.spans[spilt]


def _clear_of_noise_ua(floor_ua: float, sigma_ua: float) -> float:
    return max(7 * sigma_ua, 0.02 * floor_ua, _LEAST_RISE_UA)


def _recurring(values: Floats) -> float:
    """Return the third largest, which a power-up or a reset does not set."""
    return float(np.sort(values)[-3:][0]) if len(values) else 0.0


def _above(
    grid: CurrentGrid, floor_ua: float, rise_ua: float, least_uc: float, exempt: Spans = _NOWHERE
) -> Bursts:
    """Return the bursts that have `least_uc` or touch `exempt`."""
    found = []
    for start, current_ua in grid.pieces():
        high = current_ua > floor_ua + rise_ua
        spans = runs(high)
        excess_ua = np.where(high, current_ua - floor_ua, 0)
        charge_uc = np.add.reduceat(excess_ua, spans[:, 0]) * grid.step_s
        peak_ua = np.maximum.reduceat(excess_ua, spans[:, 0])
        # Spikes go at once, or they would fill the memory. A piece's edge may cut a burst small.
        keep = (charge_uc >= least_uc) | (spans[:, 0] == 0) | (spans[:, 1] == len(high))
        keep |= touches(start + spans, exempt)
        found.append((start + spans[keep], charge_uc[keep], peak_ua[keep]))
    bursts = Bursts(*map(np.concatenate, zip(*found, strict=True))).joined(0)
    return bursts.where((bursts.charge_uc >= least_uc) | touches(bursts.spans, exempt))
