"""Estimates of what the meter did not record: events in holes, and readings stored as zero."""

from dataclasses import dataclass
from statistics import NormalDist

import numpy as np

from eegtwin.traces.base.kernels import Floats
from eegtwin.traces.current.events.grid import CurrentGrid
from eegtwin.traces.current.events.spans import Spans, contains, lengths, overlaps
from eegtwin.traces.current.events.supply import PPK2_MIN_UA

_MAX_NOISE_UA = 50.0  # the top of the PPK2's lowest range, the only one that reads near zero
_READINGS_TO_FIT_NOISE = 500


@dataclass(frozen=True, slots=True, kw_only=True)
class Coverage:
    """How many of the expected events a capture shows, and how many fell in its holes."""

    share: float  # of the slots outside holes, the share that has an event
    lost_events: float  # the expected number of events that lie wholly or partly in holes


def event_coverage(grid: CurrentGrid, whole: Spans, interval: float) -> Coverage:
    """Compare the `whole` events with the slots, one per interval, where an event is expected.

    An empty slot that overlaps a hole counts as an event that the meter missed.
    """
    starts, length = whole[:, 0], float(np.median(lengths(whole)))
    counts = np.rint(np.diff(starts) / interval).clip(1)
    numbers = np.r_[0, np.cumsum(counts)]
    before = int(starts[0] / interval)
    after = int(max(0, grid.size - starts[-1] - length) / interval)
    slots = np.arange(-before, numbers[-1] + after + 1)
    times = np.interp(slots, numbers, starts) + (slots - slots.clip(0, numbers[-1])) * interval

    jitter = np.quantile(np.abs(np.diff(starts) - counts * interval), 0.9)
    slot_spans = np.column_stack([times - 2 * jitter - 1, times + length + 2 * jitter + 1])
    hidden = overlaps(slot_spans.astype(np.int64), grid.holes)
    has_event = np.isin(slots, numbers)
    in_view = ~hidden & (slots >= 0) & (slots <= numbers[-1])
    share = float(has_event[in_view].mean()) if in_view.any() else 1.0
    lost_events = share * np.count_nonzero(hidden) - np.count_nonzero(hidden & has_event)
    return Coverage(share=share, lost_events=max(0.0, float(lost_events)))


def zeroed_readings(grid: CurrentGrid, asleep: Spans) -> tuple[float, float]:
    """Return the share of sleep readings that a PPK2 stored as zero, and their likely true mean.

    Nordic's PPK2 stores a reading below 0.2 µA as zero. That cuts off the lower side of the noise
    and raises the mean, by a fifth if the noise is 1.5 times the current. The upper side is
    complete, so a Gaussian fitted to it tells what was below the cut.
    """
    readings_ua = grid.first_readings_ua[contains(asleep, grid.first_steps)]
    zeros = np.count_nonzero(readings_ua == 0)
    is_cut = zeros and zeros == np.count_nonzero(readings_ua < PPK2_MIN_UA - 1e-3)
    if not is_cut or len(readings_ua) < _READINGS_TO_FIT_NOISE:
        return 0.0, 0.0
    return float(zeros / len(readings_ua)), _mean_below_cut_ua(readings_ua)


def _mean_below_cut_ua(readings_ua: Floats) -> float:
    """Estimate the true mean of the readings that were stored as zero.

    Return 0, which means no correction, if most readings are zero and too few are left to fit, or
    if the other readings are too far from zero for the zeros to be their noise.
    """
    normal = NormalDist()
    for _ in range(2):
        share = float(np.mean(readings_ua == 0))
        if share > 0.55:
            return 0.0
        cut = normal.inv_cdf(share)
        sigma_ua = (np.quantile(readings_ua, 0.8) - PPK2_MIN_UA) / (normal.inv_cdf(0.8) - cut)
        if sigma_ua > _MAX_NOISE_UA:
            return 0.0
        centre_ua = PPK2_MIN_UA - cut * sigma_ua
        # Refresh spikes are no part of the noise.
        readings_ua = readings_ua[readings_ua <= centre_ua + 4 * sigma_ua]
    return float(centre_ua - sigma_ua * normal.pdf(cut) / share)
