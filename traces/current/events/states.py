"""Divide a capture into the steady states of its board, such as boot, connected and advertising.

A state ends where the supply is switched, where a train of events starts or stops, or where the
rate of the events or the mean current changes for good. What comes and goes several times, as a
sensor's plateaus do, is part of one state.
"""

import itertools
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from eegtwin.traces.base.kernels import Floats, Integers
from eegtwin.traces.current.events.bursts import find_activity
from eegtwin.traces.current.events.grid import CurrentGrid
from eegtwin.traces.current.events.partition import NoEventsError, Partition, partition_capture
from eegtwin.traces.current.events.periodicity import MIN_EVENTS, mean_interval
from eegtwin.traces.current.events.spans import Spans, complement, lengths, overlaps, widen

_MIN_STATE_S = 0.5
_MIN_STATE_EVENTS = 8  # to tell a change within one train from chance
_PAUSE_GAPS = 15  # a train has stopped after this many of its usual gaps
_MAX_TRAINS = 4  # more than this are one state, in which the events come in groups
_MAX_SEARCHES = 12
_BLOCKS = 64
_MIN_BLOCKS = 3
_MIN_INNER_SHARE = 0.2  # a shorter change that is undone is a burst, and no state
_MIN_LEVEL_UA = 1.0  # below this, a meter's offset can drift by as much as a change
_MIN_CHANGE = 1.25
_MAX_STRAY_SHARE = 0.2


@dataclass(frozen=True, slots=True, kw_only=True)
class State:
    """A steady stretch of a capture. Its times count from the start of the file."""

    start_s: float
    stop_s: float
    mean_current_ua: float
    interval_ms: float | None = None  # None if it has no periodic events
    is_off: bool = False


def find_states(
    grid: CurrentGrid, off: Spans, known: dict[tuple[int, int], Partition | None]
) -> list[State]:
    """Return the states in the order of time. A steady capture has none.

    `off` are the spans without a supply. `known` has the partitions that are already made, by the
    start and stop of their span.
    """
    found: list[tuple[int, int, float | None]] = []
    waiting = [(int(start), int(stop)) for start, stop in complement(off, grid.size)]
    for _ in range(_MAX_SEARCHES):
        if not waiting:
            break
        start, stop = waiting.pop(0)
        part = grid.part(start, stop)
        parts = known[start, stop] if (start, stop) in known else _partition(part)
        steady, rest = _split_at_trains(part, parts) if parts else (_split_by_level(part), [])
        found += [(start + first, start + last, interval) for first, last, interval in steady]
        waiting += [(start + first, start + last) for first, last in rest]

    if len(found) + len(off) < 2:
        return []
    states = [_state(grid, start, stop, interval) for start, stop, interval in found]
    for start, stop in off.tolist():
        inset = (stop - start) // 3  # the ends hold the switching, and perhaps its inrush
        mean_ua = _mean_ua(grid, start + inset, stop - inset)
        states.append(replace(_state(grid, start, stop), mean_current_ua=mean_ua, is_off=True))
    return sorted(states, key=lambda state: state.start_s)


def _state(grid: CurrentGrid, start: int, stop: int, interval: float | None = None) -> State:
    return State(
        start_s=grid.origin_s + start * grid.step_s,
        stop_s=grid.origin_s + stop * grid.step_s,
        mean_current_ua=_mean_ua(grid, start, stop),
        interval_ms=None if interval is None else interval * grid.step_s * 1e3,
    )


def _mean_ua(grid: CurrentGrid, start: int, stop: int) -> float:
    charge_uc, seen_s = grid.integrate(np.array([[start, stop]]))
    return float(charge_uc[0] / max(seen_s[0], grid.step_s))


def _partition(grid: CurrentGrid) -> Partition | None:
    try:
        return partition_capture(grid, find_activity(grid))
    except NoEventsError:
        return None


def _split_at_trains(
    grid: CurrentGrid, parts: Partition
) -> tuple[list[tuple[int, int, float | None]], list[tuple[int, int]]]:
    """Return the steady spans of the events' train with their intervals, and the spans without it.

    A steady span that is cut from a longer one holds a whole number of intervals.
    """
    starts = parts.whole[:, 0].clip(0)
    gaps = np.diff(starts)
    usual_gap = gaps[gaps <= np.quantile(gaps, 0.9)].mean()
    between = np.column_stack([np.r_[0, starts], np.r_[starts, grid.size]])
    seen_s = grid.integrate(between)[1]
    is_pause = seen_s > max(_PAUSE_GAPS * usual_gap * grid.step_s, _MIN_STATE_S)
    trains = np.split(starts, np.flatnonzero(is_pause[1:-1]) + 1)
    trains = [train for train in trains if len(train) >= MIN_EVENTS]
    whole: list[tuple[int, int, float | None]] = [(0, grid.size, parts.interval)]
    if not 0 < len(trains) <= _MAX_TRAINS:
        return whole, []
    pieces = [piece for train in trains for piece in _split_train(grid, train)]
    if len(pieces) == 1 and not is_pause.any():
        return whole, []

    rest = complement(np.array([[one[0], one[-1] + int(usual_gap)] for one in trains]), grid.size)
    rest = rest[overlaps(rest, widen(between[is_pause], -1, -1))]
    rest = rest[lengths(rest) * grid.step_s >= _MIN_STATE_S]
    steady: list[tuple[int, int, float | None]] = []
    for piece in pieces:
        # An interval that is a multiple of the train's shows as gaps that are all that long.
        shortest = max(1, round(np.quantile(np.diff(piece), 0.1) / parts.interval))
        interval = mean_interval(piece, shortest * parts.interval)
        steady.append((int(piece[0]), int(piece[-1]), interval))
    return steady, [(int(start), int(stop)) for start, stop in rest]


def _split_train(grid: CurrentGrid, starts: Integers) -> Iterator[Integers]:
    """Yield the events' starts in groups, each with a steady rate and mean current."""
    places = np.linspace(0, len(starts) - 1, min(_BLOCKS, len(starts) - 1) + 1).astype(np.int64)
    blocks = np.column_stack([starts[places[:-1]], starts[places[1:]]])
    charge_uc, seen_s = grid.integrate(blocks)
    seen_s = seen_s.clip(grid.step_s)
    min_blocks = max(
        _MIN_STATE_EVENTS / np.diff(places).mean(), _MIN_STATE_S / float(np.median(seen_s))
    )
    features = np.array([seen_s / np.diff(places), charge_uc / seen_s])
    # Holes hide events, which would look like a change of their rate.
    for first, last in _steady_blocks(features[1:] if len(grid.holes) else features, min_blocks):
        yield starts[places[first] : places[last] + 1]


def _split_by_level(grid: CurrentGrid) -> list[tuple[int, int, float | None]]:
    """Return the spans with a steady mean current, for a grid that has no periodic events."""
    edges = np.linspace(0, grid.size, min(_BLOCKS, grid.size) + 1).astype(np.int64)
    charge_uc, seen_s = grid.integrate(np.column_stack([edges[:-1], edges[1:]]))
    if not seen_s.all():
        return [(0, grid.size, None)]
    means_ua = (charge_uc / seen_s).clip(_MIN_LEVEL_UA)
    steady = _steady_blocks(np.array([means_ua]), _MIN_STATE_S / float(seen_s.mean()))
    return [(int(edges[first]), int(edges[last]), None) for first, last in steady]


def _steady_blocks(features: Floats, min_blocks: float) -> list[tuple[int, int]]:
    """Return the ranges of blocks in which no feature changes. `features` is [feature, block].

    The block on each side of a change is left out, because the change may lie inside it.
    """
    count, min_blocks = features.shape[1], max(min_blocks, _MIN_BLOCKS)
    cuts = next(filter(None, (_find_change(values, min_blocks) for values in features)), None)
    if not cuts:
        return [(0, count)]
    ranges = []
    for start, stop in itertools.pairwise([0, *cuts, count]):
        start, stop = start + (start > 0), stop - (stop < count)
        inner = _steady_blocks(features[:, start:stop], min_blocks)
        ranges += [(start + first, start + last) for first, last in inner]
    return ranges


def _find_change(values: Floats, min_blocks: float) -> list[int]:
    """Return the one or two places where a range of values that differs from the rest is cut off.

    Return none if values like those in the range are found outside it too.
    """
    count = len(values)
    if values.min() <= 0 or count < 2 * min_blocks:
        return []
    logs = np.log(values)
    running = np.r_[0, np.cumsum(logs - logs.mean())]
    starts, stops = np.triu_indices(count + 1, 1)
    sizes, is_inner = stops - starts, stops < count
    allowed = (starts >= min_blocks) & (sizes >= min_blocks)
    allowed &= ~is_inner | ((count - stops >= min_blocks) & (sizes >= _MIN_INNER_SHARE * count))
    if not allowed.any():
        return []
    starts, stops, sizes = starts[allowed], stops[allowed], sizes[allowed]
    # This is the share of the variance that the range explains, but for a constant factor.
    best = np.argmax((running[stops] - running[starts]) ** 2 / (sizes * (count - sizes)))
    start, stop = int(starts[best]), int(stops[best])
    low, high = sorted([values[start:stop], np.r_[values[:start], values[stop:]]], key=np.median)
    strays = min(np.sum(low >= level) + np.sum(high < level) for level in values)
    is_clear = strays <= _MAX_STRAY_SHARE * min(len(low), len(high))
    if not is_clear or np.median(high) < _MIN_CHANGE * np.median(low):
        return []
    return [start, stop] if stop < count else [start]
