"""Divide a capture's time into whole events, events cut by holes, other bursts and sleep."""

from dataclasses import dataclass

import numpy as np

from eegtwin.traces.base.kernels import Flags
from eegtwin.traces.current.events.bursts import Activity, peaks_by_level, stray_bursts
from eegtwin.traces.current.events.grid import CurrentGrid
from eegtwin.traces.current.events.margins import Margins, find_margins
from eegtwin.traces.current.events.periodicity import MIN_EVENTS, find_periodicity, mean_interval
from eegtwin.traces.current.events.spans import Spans, complement, lengths, overlaps, union, widen

SLOW_METER_HZ = 900
_MIN_INTERVAL_STEPS = 5
_STRAY_MARGIN_S = 1e-3


class NoEventsError(Exception):
    """A capture has no periodic events that can be measured. The message is a note on why."""


@dataclass(frozen=True, slots=True, kw_only=True)
class Partition:
    """What the board did at each time of a capture. Times are in grid steps.

    The spans of events include their margins. `whole` are the events that are clear of holes and of
    the capture's ends. `strays` are the bursts that are not periodic events.
    """

    interval: float
    margins: Margins
    whole: Spans
    clean: Flags  # which whole events no other burst overlaps
    cut: Spans  # what is left of bursts beside holes
    at_ends: Spans  # the bursts that may go on beyond the capture's ends
    strays: Spans
    asleep: Spans


def partition_capture(grid: CurrentGrid, activity: Activity) -> Partition:
    """Find the events and the sleep in a capture, or raise NoEventsError."""
    if not len(grid.sampled_ua):
        raise _error(grid, "has too few consecutive readings to show events")
    if grid.sampled_ua.mean() < 0 and -grid.sampled_ua.min() > 2 * grid.sampled_ua.max():
        raise NoEventsError(f"The current in {grid.name} is negative. Swap the meter's leads.")
    if not len(activity.bursts):
        raise _error(
            grid, "shows no radio events: only noise and spikes rise above its baseline current"
        )
    timing = find_periodicity(grid, peaks_by_level(grid, activity))
    if timing is None:
        raise _error(
            grid, f"has too few events: at least {MIN_EVENTS} must come at a steady interval"
        )
    # A slow meter's readings hold n or n + 1 events each, which looks like a long interval.
    may_be_aliased = (
        grid.period_s > 1 / SLOW_METER_HZ
        and np.median(activity.bursts.peak_ua) < 1.5 * activity.floor_ua
    )
    if may_be_aliased or timing.interval < _MIN_INTERVAL_STEPS:
        raise _error(grid, "does not show single events")

    peaks = timing.bursts[timing.is_event]
    margins = find_margins(grid, activity.plateaus, peaks, timing.interval)
    events = widen(peaks, margins.before, margins.after)
    # Where margins meet, charge must not be counted twice.
    events[:-1, 1] = np.minimum(events[:-1, 1], np.maximum(events[1:, 0], peaks[:-1, 1]))
    events[1:, 0] = np.maximum(events[1:, 0], events[:-1, 1])

    # Beside a hole or an end may lie the rest of an event whose peaks were not seen.
    unrecorded = grid.unrecorded()
    dip = min(timing.dip, int(np.median(lengths(peaks)))) + 1
    before, after = max(margins.before, dip), max(margins.after, dip)
    whole = events[~overlaps(widen(peaks, before, after), unrecorded)]
    if len(whole) < MIN_EVENTS:
        raise _error(
            grid,
            f"has too few events: {len(whole)} are complete (not cut by its ends or by missing "
            f"rows), and {MIN_EVENTS} are needed",
        )
    bursts = widen(timing.bursts, before, after)
    taken = union(events, bursts[overlaps(bursts, unrecorded)], widen(unrecorded, before, after))
    strays, remnants = stray_bursts(grid, activity, taken)
    aperiodic = timing.bursts[~timing.is_event & ~overlaps(bursts, unrecorded)]
    strays = union(strays, aperiodic, _merged_with(aperiodic, peaks))
    stray_margin = grid.steps(_STRAY_MARGIN_S)
    awake = union(taken, remnants, widen(strays, before + stray_margin, after + stray_margin))
    asleep = complement(awake, grid.size)
    if not len(asleep):
        raise NoEventsError(
            f"{grid.name} shows no sleep between its events at {1 / grid.period_s:,.0f} Hz. "
            "Record at a higher rate, or with a longer interval or less data."
        )
    is_cut = overlaps(bursts, grid.holes)
    return Partition(
        interval=mean_interval(whole[:, 0], timing.interval),
        margins=margins,
        whole=whole,
        clean=~overlaps(whole, strays),
        cut=union(bursts[is_cut]),
        at_ends=union(bursts[overlaps(bursts, unrecorded) & ~is_cut]),
        strays=strays,
        asleep=asleep,
    )


def _merged_with(aperiodic: Spans, peaks: Spans) -> Spans:
    """Return the events that have merged with a long burst of another kind, such as an LED's.

    Such bursts are seen off the beat too, which the long events of an uneven link are not.
    """
    long = lengths(aperiodic)[lengths(aperiodic) > 2 * np.median(lengths(peaks))]
    if not len(long):
        return peaks[:0]
    merged = peaks[lengths(peaks) >= 0.9 * np.quantile(long, 0.25)]
    return merged if len(merged) <= 3 * len(long) else peaks[:0]


def _error(grid: CurrentGrid, cause: str) -> NoEventsError:
    """Return the error for a capture with no periodic events, with advice that fits its rate."""
    if grid.period_s > 1 / SLOW_METER_HZ:
        return NoEventsError(
            f"{grid.name} {cause}. Its rate of {1 / grid.period_s:.4g} Hz is too low to see "
            "events of a few milliseconds; record or export at 10 kHz or more."
        )
    return NoEventsError(
        f"{grid.name} ({grid.duration_s:.4g} s) {cause}. Record ten intervals or more while the "
        "board advertises or is connected, and check the unit of the current."
    )
