"""Find which peaks of current are radio events, by looking for a steady interval between them.

One event can have several peaks, with dips between them. No single dip length separates events in
every capture: advertising may pause for 10 ms inside an event, and a busy link for only 1 ms
between two. So several thresholds and dip lengths are tried, and each is scored by how regular the
result is.
"""

from dataclasses import dataclass

import numpy as np

from eegtwin.traces.base.kernels import Flags, Integers
from eegtwin.traces.current.events.bursts import Bursts
from eegtwin.traces.current.events.grid import CurrentGrid
from eegtwin.traces.current.events.spans import Spans, lengths, union, widen

MIN_EVENTS = 3
LONGEST_DIP_S = 12e-3
LONGEST_LONE_EVENT_S = 40e-3  # advertising, with the longest pauses between its BLE channels
_DIPS_S = (0.2e-3, 0.4e-3, 0.7e-3, 1.2e-3, 2e-3, 3.5e-3, 6e-3, LONGEST_DIP_S)
_USUAL_DIP_S = 2e-3
_MIN_BLE_INTERVAL_S = 7e-3  # 7.5 ms, less what a slow meter can be off by
_JITTER_S = 11e-3  # an advertiser adds up to 10 ms
_QUICK_WEIGHT = 0.3
_NEARLY_AS_GOOD = 0.7
_MIN_REGULARITY = 0.15
_SAMPLED_BURSTS = 2000
_MAX_COUNTED_GAP = 8  # in intervals; beyond it jitter can add up to a miscount


@dataclass(frozen=True, slots=True, kw_only=True)
class Periodicity:
    """The interval of the radio events, and which bursts follow it. Times are in grid steps."""

    interval: float
    dip: int  # the longest dip inside an event
    bursts: Spans
    is_event: Flags


@dataclass(frozen=True, slots=True)
class _Trial:
    """A threshold (`level`) and a dip length that were tried, with their interval and score."""

    level: int
    dip: int
    interval: float
    regularity: float


def find_periodicity(grid: CurrentGrid, levels: list[Bursts]) -> Periodicity | None:
    """Group the peaks into periodic events, or return None if no grouping is regular enough.

    `levels` has the peaks at each threshold, lowest first. Of the groupings that score nearly as
    well as the best, the one with the lowest threshold and the shortest dip is chosen.
    """
    # Anything quicker than BLE is more likely the packets of one event, or a sensor. So it gets its
    # full score only if nothing slower makes a train.
    for quick_weight in (_QUICK_WEIGHT, 1.0):
        found = _group(grid, levels, quick_weight)
        if found and np.count_nonzero(found.is_event) >= MIN_EVENTS:
            train = found.bursts[found.is_event]
            return None if _are_packets(grid, train, found.interval) else found
    return None


def _group(grid: CurrentGrid, levels: list[Bursts], quick_weight: float) -> Periodicity | None:
    trials = [
        _Trial(level, dip, *_best_interval(grid, peaks.joined(dip).spans[:, 0], quick_weight))
        for level, peaks in enumerate(levels)
        for dip in sorted({round(dip_s / grid.step_s) for dip_s in _DIPS_S})
    ]
    best = max(trial.regularity for trial in trials)
    if best < _MIN_REGULARITY:
        return None
    # A high threshold or a long dip can make uneven events look slower and more regular.
    first = next(trial for trial in trials if trial.regularity >= _NEARLY_AS_GOOD * best)
    alike = [
        trial
        for trial in trials
        if trial.level == first.level and abs(trial.interval / first.interval - 1) < 0.1
    ]
    best = max(trial.regularity for trial in alike)
    chosen = next(trial for trial in alike if trial.regularity >= 0.9 * best)

    peaks = levels[chosen.level]
    # Where there is room, also join the few events whose dips are longer than most.
    room = chosen.interval - np.quantile(lengths(peaks.joined(chosen.dip).spans), 0.95)
    dip = max(chosen.dip, int(min(_USUAL_DIP_S / grid.step_s, room / 3)))
    bursts = peaks.joined(dip)
    is_event = _find_events(grid, bursts, chosen.interval)
    return Periodicity(interval=chosen.interval, dip=dip, bursts=bursts.spans, is_event=is_event)


def mean_interval(starts: Integers, interval: float) -> float:
    """Return the mean interval between the events that begin at `starts`, given an estimate.

    A gap in which events were skipped counts as several intervals.
    """
    gaps = np.diff(starts)
    for _ in range(3):
        counts = np.rint(gaps / interval).clip(1)
        counted = counts <= max(_MAX_COUNTED_GAP, counts.min())
        interval = float(gaps[counted].sum() / counts[counted].sum())
    return interval


def _are_packets(grid: CurrentGrid, train: Spans, interval: float) -> bool:
    """Tell whether a train is only the packets of one event, or those of a few events far apart."""
    longest = LONGEST_LONE_EVENT_S / grid.step_s
    if interval * grid.step_s < _MIN_BLE_INTERVAL_S:
        dip = grid.steps(LONGEST_DIP_S)
        return bool(lengths(union(widen(train, 0, dip))).max() - dip <= longest)
    extent = int(np.ptp(train))
    return extent <= longest and grid.size > extent + 4 * interval


def _tolerance(grid: CurrentGrid, interval: float) -> float:
    """Return by how many steps the gap between two events may differ from the interval."""
    return min(0.3 * interval, max(1.5, _JITTER_S / grid.step_s + 0.005 * interval))


def _nearest_gaps(starts: Integers, origins: Integers, offset: float) -> Integers:
    """For each origin, find the start nearest to origin + offset, and return start - origin."""
    later = np.searchsorted(starts, origins + round(offset)).clip(1, len(starts) - 1)
    before, after = starts[later - 1] - origins, starts[later] - origins
    gaps: Integers = np.where(offset - before < after - offset, before, after)
    return gaps


def _best_interval(grid: CurrentGrid, starts: Integers, quick_weight: float) -> tuple[float, float]:
    """Return the likeliest interval of the bursts, and its regularity from 0 to 1.

    The regularity is mainly the share of bursts that have another burst one interval later. It is
    multiplied by `quick_weight` for an interval that is shorter than BLE allows.
    """
    if len(starts) < 3:
        return 1.0, 0.0
    origins = starts[:-1]
    if len(origins) > _SAMPLED_BURSTS:
        origins = np.sort(np.random.default_rng(0).choice(origins, _SAMPLED_BURSTS))
    # Another burst between two events hides their gap, so gaps over one burst are tried too.
    gaps = np.r_[np.diff(starts), starts[2:] - starts[:-2]]
    tried = []
    for interval in np.unique(np.quantile(gaps, np.linspace(0.02, 0.98, 17), method="nearest")):
        for _ in range(3):
            found = _nearest_gaps(starts, origins, interval)
            found = found[np.abs(found - interval) <= _tolerance(grid, interval)]
            interval = found.mean() if len(found) else interval
        # Penalise several bursts per interval: a multiple of the true one, or split events.
        periods = (starts[-1] - starts[0]) / interval
        ends = np.searchsorted(starts, origins + round(interval - _tolerance(grid, interval)))
        density = max(np.mean(ends - np.searchsorted(starts, origins)), (len(starts) - 1) / periods)
        share = min(len(found) / len(origins), 1 / density) * (len(found) > 1)
        weight = 1 if interval * grid.step_s >= _MIN_BLE_INTERVAL_S else quick_weight
        tried.append((float(interval), float(weight * share)))
    best = max(regularity for _, regularity in tried)
    return min(pair for pair in tried if pair[1] >= _NEARLY_AS_GOOD * best)


def _find_events(grid: CurrentGrid, bursts: Bursts, interval: float) -> Flags:
    """Tell which bursts are periodic events, by their timing. Their charge only breaks a tie."""
    starts, tolerance = bursts.spans[:, 0], _tolerance(grid, interval)
    errors = [_nearest_gaps(starts, starts, offset) - offset for offset in (-interval, interval)]
    neighbours = np.sum(np.abs(errors) <= tolerance, axis=0)
    usual_uc = np.median(bursts.charge_uc[neighbours == neighbours.max()])
    score = neighbours - np.tanh(np.abs(np.log(bursts.charge_uc / usual_uc)))
    kept = np.arange(len(starts))
    while len(close := np.flatnonzero(np.diff(starts[kept]) < interval - 2 * tolerance)):
        kept = np.delete(kept, close + (score[kept[close]] >= score[kept[close + 1]]))

    gaps = np.diff(starts[kept])
    counts = np.rint(gaps / interval).clip(1, _MAX_COUNTED_GAP)
    fits = np.abs(gaps - counts * interval) <= tolerance * np.sqrt(counts + 1)
    is_event = np.zeros(len(starts), np.bool_)
    is_event[kept] = np.r_[fits, False] | np.r_[False, fits]
    return is_event
