"""Measure the one or two events of a capture that is too short to show an interval."""

from dataclasses import dataclass

import numpy as np

from eegtwin.traces.base.kernels import Floats
from eegtwin.traces.current.events.bursts import RADIO_HEIGHT_UA, Activity, stray_bursts
from eegtwin.traces.current.events.grid import CurrentGrid
from eegtwin.traces.current.events.periodicity import LONGEST_DIP_S, LONGEST_LONE_EVENT_S
from eegtwin.traces.current.events.spans import Spans, complement, lengths, overlaps, union, widen

_MAX_EVENTS = 2
_MARGIN_S = 5e-3
_MIN_SLEEP_S = 10e-3  # any less may be all the settling after an event


@dataclass(frozen=True, slots=True, kw_only=True)
class LoneEvents:
    """Events with no interval: their spans in grid steps, and their charges above the floor."""

    spans: Spans
    charges_uc: Floats
    sleep_ua: float | None


def find_lone_events(grid: CurrentGrid, activity: Activity) -> LoneEvents | None:
    """Measure the tallest bursts, if there are at most two and they look like radio events."""
    bursts = activity.bursts.joined(grid.steps(LONGEST_DIP_S))
    peaks = bursts.spans[bursts.peak_ua >= max(RADIO_HEIGHT_UA, bursts.peak_ua.max(initial=0) / 2)]
    if len(peaks) > _MAX_EVENTS or np.any(lengths(peaks) * grid.step_s > LONGEST_LONE_EVENT_S):
        return None
    peaks = peaks[~overlaps(widen(peaks, 2, 2), grid.unrecorded())]
    if not len(peaks):
        return None
    # A margin takes at most half of the room to the capture's end, so that some floor is left.
    margin = grid.steps(_MARGIN_S)
    events = peaks + np.column_stack(
        [-np.minimum(margin, peaks[:, 0] // 2), np.minimum(margin, (grid.size - peaks[:, 1]) // 2)]
    )
    others = widen(np.concatenate(stray_bursts(grid, activity, events)), margin, margin)
    sleep_uc, sleep_s = map(np.sum, grid.integrate(complement(union(events, others), grid.size)))
    floor_ua = float(sleep_uc / sleep_s) if sleep_s else activity.floor_ua
    charges_uc, seen_s = grid.integrate(events)
    under_ua = [
        np.nanmean(current_ua - activity.plateaus.removed_from(grid, start, current_ua))
        for start, current_ua in ((start, grid.read(start, stop)) for start, stop in events)
    ]
    return LoneEvents(
        spans=events,
        charges_uc=charges_uc - (floor_ua + np.array(under_ua)) * seen_s,
        sleep_ua=floor_ua if sleep_s >= _MIN_SLEEP_S else None,
    )
