"""A capture's time, divided into whole events, cut events, other bursts and sleep."""

from dataclasses import dataclass

import numpy as np

from eegtwin.traces.base.errors import InputError
from eegtwin.traces.base.kernels import Flags
from eegtwin.traces.current.events.bursts import find_activity, peaks_by_level, stray_bursts
from eegtwin.traces.current.events.grid import CurrentGrid
from eegtwin.traces.current.events.margins import Margins, find_margins
from eegtwin.traces.current.events.rhythm import find_rhythm, mean_interval
from eegtwin.traces.current.events.spans import Spans, between, lengths, touches, union, widen

SLOW_METER_HZ = 900
_FEWEST_EVENTS = 3
_FEWEST_STEPS_IN_INTERVAL = 5
_STRAY_MARGIN_S = 1e-3


@dataclass(frozen=True, slots=True, kw_only=True)
class Partition:
    """In steps. The spans of events include their margins."""

    interval: float
    margins: Margins
    whole: Spans
    clean: Flags  # the whole events to measure: no other burst runs into them
    cut: Spans  # what is left of bursts beside holes
    strays: Spans
    asleep: Spans


def divide(grid: CurrentGrid) -> Partition:
    if not len(grid.sampled_ua):
        raise _refusal(grid, "has too few readings in a row to show events")
    if grid.sampled_ua.mean() < 0 and -grid.sampled_ua.min() > 2 * grid.sampled_ua.max():
        raise InputError(f"{grid.name}: the current is negative; swap the meter's leads")
    activity = find_activity(grid)
    if not len(activity.bursts):
        raise _refusal(grid, "shows no radio events: nothing but noise and spikes leaves its floor")
    rhythm = find_rhythm(grid, peaks_by_level(grid, activity))
    if rhythm is None or np.count_nonzero(rhythm.on_beat) < _FEWEST_EVENTS:
        raise _refusal(grid, f"has too few events: no {_FEWEST_EVENTS} keep a steady interval")
    # A slow meter's readings hold now n events and now n + 1, which looks like a slow rhythm.
    may_be_beat = (
        grid.period_s > 1 / SLOW_METER_HZ
        and np.median(activity.bursts.peak_ua) < 1.5 * activity.floor_ua
    )
    if may_be_beat or rhythm.interval < _FEWEST_STEPS_IN_INTERVAL:
        raise _refusal(grid, "does not show single events")

    peaks = rhythm.bursts[rhythm.on_beat]
    margins = find_margins(grid, peaks, rhythm.interval)
    events = widen(peaks, margins.before, margins.after)
    # Where margins meet, charge must not be counted twice.
    events[:-1, 1] = np.minimum(events[:-1, 1], np.maximum(events[1:, 0], peaks[:-1, 1]))
    events[1:, 0] = np.maximum(events[1:, 0], events[:-1, 1])

    # Beside a hole or an end may lie the rest of an event whose peaks were not seen.
    blind = union(grid.holes, np.array([[-1, 0], [grid.size, grid.size + 1]]))
    dip = min(rhythm.dip, int(np.median(lengths(peaks)))) + 1
    before, after = max(margins.before, dip), max(margins.after, dip)
    whole = events[~touches(widen(peaks, before, after), blind)]
    if len(whole) < _FEWEST_EVENTS:
        raise _refusal(
            grid,
            f"has too few events: {len(whole)} are clear of its ends and of missing rows, "
            f"and {_FEWEST_EVENTS} are needed",
        )
    bursts = widen(rhythm.bursts, before, after)
    taken = union(events, bursts[touches(bursts, blind)], widen(blind, before, after))
    strays, scraps = stray_bursts(grid, activity, taken)
    off_beat = rhythm.bursts[~rhythm.on_beat & ~touches(bursts, blind)]
    strays = union(strays, off_beat)
    stray_margin = grid.steps(_STRAY_MARGIN_S)
    awake = union(taken, scraps, widen(strays, before + stray_margin, after + stray_margin))
    asleep = between(awake, grid.size)
    if not len(asleep):
        raise InputError(
            f"{grid.name} shows no sleep between its events at {1 / grid.period_s:,.0f} Hz; "
            "record at a higher rate, or with a longer interval or less data"
        )
    clean = ~touches(whole, strays)
    return Partition(
        interval=mean_interval(whole[:, 0], rhythm.interval),
        margins=margins,
        whole=whole,
        clean=clean if clean.mean() > 0.5 else np.ones_like(clean),
        cut=union(bursts[touches(bursts, grid.holes)]),
        strays=strays,
        asleep=asleep,
    )


def _refusal(grid: CurrentGrid, cause: str) -> InputError:
    if grid.period_s > 1 / SLOW_METER_HZ:
        return InputError(
            f"{grid.name} {cause}. Its rate of {1 / grid.period_s:.4g} Hz is too low to see "
            "events of a few milliseconds; record or export at 10 kHz or more"
        )
    return InputError(
        f"{grid.name} ({grid.duration_s:.4g} s) {cause}; record ten intervals or more while the "
        "board advertises or is connected, and check the unit of the current"
    )
