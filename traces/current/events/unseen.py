"""Estimates of what the meter did not record: events in holes, and readings stored as zero."""

from dataclasses import dataclass
from statistics import NormalDist

import numpy as np

from eegtwin.traces.base.kernels import Floats
from eegtwin.traces.current.events.grid import CurrentGrid
from eegtwin.traces.current.events.spans import Spans, holds, lengths, touches

_PPK2_LOWEST_UA = 0.2
_READINGS_TO_FIT_NOISE = 500


@dataclass(frozen=True, slots=True, kw_only=True)
class Attendance:
    share: float  # of the beats in plain view, those that have an event
    lost_events: float  # expected in holes, wholly or in part


def count_attendance(grid: CurrentGrid, whole: Spans, interval: float) -> Attendance:
    """Find the beats that have none of the `whole` events, and blame holes where there are any."""
    starts, length = whole[:, 0], float(np.median(lengths(whole)))
    counts = np.rint(np.diff(starts) / interval).clip(1)
    numbers = np.r_[0, np.cumsum(counts)]
    before = int(starts[0] / interval)
    after = int(max(0, grid.size - starts[-1] - length) / interval)
    beats = np.arange(-before, numbers[-1] + after + 1)
    times = np.interp(beats, numbers, starts) + (beats - beats.clip(0, numbers[-1])) * interval

    jitter = np.quantile(np.abs(np.diff(starts) - counts * interval), 0.9)
    reach = np.column_stack([times - 2 * jitter - 1, times + length + 2 * jitter + 1])
    hidden = touches(reach.astype(np.int64), grid.holes)
    met = np.isin(beats, numbers)
    in_view = ~hidden & (beats >= 0) & (beats <= numbers[-1])
    share = float(met[in_view].mean()) if in_view.any() else 1.0
    lost_events = share * np.count_nonzero(hidden) - np.count_nonzero(hidden & met)
    return Attendance(share=share, lost_events=max(0.0, float(lost_events)))


def zeroed_readings(grid: CurrentGrid, asleep: Spans) -> tuple[float, float]:
    """Return the share of sleep that a PPK2 stored as zero, and the mean of what it had read.

    Cutting off the lower side of the noise lifts the mean, by a fifth if noise is 1.5 times the
    current. The upper side is whole, and tells what Gaussian noise had below the cut.
    """
    readings_ua = grid.first_readings_ua[holds(asleep, grid.first_steps)]
    zeros = np.count_nonzero(readings_ua == 0)
    is_cut = zeros and zeros == np.count_nonzero(readings_ua < _PPK2_LOWEST_UA - 1e-3)
    if not is_cut or len(readings_ua) < _READINGS_TO_FIT_NOISE:
        return 0.0, 0.0
    return float(zeros / len(readings_ua)), _mean_below_cut_ua(readings_ua)


def _mean_below_cut_ua(readings_ua: Floats) -> float:
    """Return 0, which changes nothing, if most readings are cut and too little is left to fit."""
    normal = NormalDist()
    for _ in range(2):
        share = float(np.mean(readings_ua == 0))
        if share > 0.55:
            return 0.0
        cut = normal.inv_cdf(share)
        sigma_ua = (np.quantile(readings_ua, 0.8) - _PPK2_LOWEST_UA) / (normal.inv_cdf(0.8) - cut)
        centre_ua = _PPK2_LOWEST_UA - cut * sigma_ua
        # Refresh spikes are no part of the noise.
        readings_ua = readings_ua[readings_ua <= centre_ua + 4 * sigma_ua]
    return float(centre_ua - sigma_ua * normal.pdf(cut) / share)
