"""Share a capture's charge among sleep, the periodic radio events and everything else."""

from dataclasses import dataclass

import numpy as np

from eegtwin.traces.base.kernels import Flags, Floats
from eegtwin.traces.current.events.grid import CurrentGrid
from eegtwin.traces.current.events.missing_data import Coverage, event_coverage
from eegtwin.traces.current.events.partition import Partition
from eegtwin.traces.current.events.periodicity import MIN_EVENTS
from eegtwin.traces.current.events.spans import Spans, lengths

_ONE_OFF_SHARE = 0.7
_MAX_FLANK_ERROR = 0.1  # as a share of an event's charge


@dataclass(frozen=True, slots=True, kw_only=True)
class Charges:
    """The currents of a partitioned capture, as the meter stored them."""

    mean_ua: float  # with the holes filled in
    filled_ua: float  # how much that adds to the mean of the readings
    sleep_ua: float
    other_ua: float  # the mean of what is neither sleep nor an event
    events: Spans  # those that were measured
    events_uc: Floats
    coverage: Coverage
    one_off: Spans  # the one other burst that is most of the other current, if there is one


def share_charge(grid: CurrentGrid, parts: Partition) -> Charges:
    """Measure each part of a capture. A hole is filled with mean events and mean other current."""
    whole = parts.whole
    reach = lengths(whole)
    before = np.c_[np.maximum(whole[:, 0] - reach, np.r_[0, whole[:-1, 1]]), whole[:, 0]]
    after = np.c_[whole[:, 1], np.minimum(whole[:, 1] + reach, np.r_[whole[1:, 0], grid.size])]
    groups = [parts.asleep, whole, before, after, parts.cut, parts.at_ends, parts.strays]
    groups.append(np.array([[0, grid.size]]))
    sums = np.array(grid.integrate(np.concatenate(groups)))
    asleep, *others = np.split(sums, np.cumsum([len(group) for group in groups[:-1]]), axis=1)
    sleep_ua = float(asleep[0].sum() / asleep[1].sum())
    awake, *flanks, (cut_uc, _), (ends_uc, _), (strays_uc, _), (total_uc, seen_s) = (
        np.array([uc - sleep_ua * s, s]) for uc, s in others
    )
    if parts.clean.mean() > 0.5:
        measured, events_uc = parts.clean, awake[0]
    else:
        measured, events_uc = _above_flanks(awake, np.array(flanks))
    events_uc = events_uc[measured]
    charge_uc, largest_uc = float(events_uc.mean()), float(events_uc.max())

    # An event that a hole cut is replaced by a mean event, so subtract what is left of it.
    coverage = event_coverage(grid, whole, parts.interval)
    remains_uc = cut_uc[cut_uc < 2 * largest_uc + charge_uc].sum()
    filled_uc = max(0.0, coverage.lost_events * charge_uc - remains_uc)
    radio_uc = len(whole) * charge_uc + remains_uc + np.minimum(ends_uc, largest_uc).sum()
    other_ua = max(0.0, float((total_uc[0] - radio_uc) / seen_s[0])) if len(parts.strays) else 0.0
    duration_s = grid.size * grid.step_s
    filled_uc += other_ua * (duration_s - seen_s[0])
    above_ua = float(total_uc[0] + filled_uc) / duration_s
    return Charges(
        mean_ua=sleep_ua + above_ua,
        filled_ua=above_ua - float(total_uc[0] / seen_s[0]),
        sleep_ua=sleep_ua,
        other_ua=other_ua,
        events=whole[measured],
        events_uc=events_uc,
        coverage=coverage,
        one_off=parts.strays[strays_uc > _ONE_OFF_SHARE * max(strays_uc.sum(), 0)][:1],
    )


def _above_flanks(events: Floats, flanks: Floats) -> tuple[Flags, Floats]:
    """Measure events that other current overlaps, each above the mean current on its two sides.

    `events` is [charge or time, event], and `flanks` the same for the side before and after. Return
    which events to trust, and the charges of all. Sides that differ have a plateau's edge between.
    """
    levels_ua = np.divide(
        flanks[:, 0], flanks[:, 1], out=np.zeros_like(flanks[:, 0]), where=flanks[:, 1] > 0
    )
    charges_uc = events[0] - levels_ua.mean(axis=0) * events[1]
    doubt_uc = np.ptp(levels_ua, axis=0) * events[1]
    is_level = doubt_uc <= _MAX_FLANK_ERROR * np.median(charges_uc)
    return is_level if is_level.sum() >= MIN_EVENTS else np.ones_like(is_level), charges_uc
