"""Measure how far events extend before and after their peaks, at currents below any threshold.

Many events are overlaid, aligned on their edges, which suppresses noise and stray spikes. An event
ends where the overlaid profile settles at its lowest level.
"""

from dataclasses import dataclass

import numpy as np

from eegtwin.traces.base.kernels import Flags, Floats, Integers
from eegtwin.traces.current.events.bursts import MIN_BURST_UC
from eegtwin.traces.current.events.grid import CurrentGrid
from eegtwin.traces.current.events.plateaus import Plateaus
from eegtwin.traces.current.events.spans import Spans, contains, lengths, runs

_OVERLAID_EVENTS = 200
_NOTABLE_PLATEAU_SHARE = 0.05
_MAX_MARGIN_S = 0.5
_SURELY_ASLEEP_S = 5e-3  # longer than a standby between the crystal's start and the radio's
_GUARD_S = 2e-3
_GUARD_IN_NOISE_S = 5e-3
_VISIBLE_UA = 50.0
_RIPPLE_PIECES = 8
_MIN_RIPPLE_PIECE_S = 10e-3


@dataclass(frozen=True, slots=True, kw_only=True)
class Margins:
    """The number of grid steps before and after its peaks that belong to an event."""

    before: int
    after: int
    visible: int  # the part of both margins that is high enough to see on a plot


@dataclass(frozen=True, slots=True, kw_only=True)
class _Extent:
    """How far the events extend on one side of their peaks, in grid steps."""

    visible: int = 0
    measured: int = 0
    fading: int = 0  # how long the last factor of ten took to fade
    noisy: bool = False  # whether the noise could hide a low part of the event


def find_margins(grid: CurrentGrid, plateaus: Plateaus, events: Spans, interval: float) -> Margins:
    """Measure the margins. `events` are the spans of the peaks, and `interval` is in steps."""
    gaps = events[1:, 0] - events[:-1, 1]
    usual_gap = int(min(np.median(gaps), max(1, interval - np.median(lengths(events)))))
    wide = np.flatnonzero(gaps >= usual_gap)
    wide = wide[:: -(-len(wide) // _OVERLAID_EVENTS)]
    width = min(usual_gap, max(grid.steps(_MAX_MARGIN_S), 8))
    leads_ua, noise_ua = _overlay(grid, plateaus, events[wide + 1, 0] - width, width)
    lead = _measure_extent(grid, leads_ua[:, ::-1], noise_ua)
    tail = _measure_extent(grid, *_overlay(grid, plateaus, events[wide, 1], width))
    free = max(0, usual_gap - lead.measured - tail.measured)
    guard_s = _GUARD_IN_NOISE_S if lead.noisy or tail.noisy else _GUARD_S
    guard = max(1, min(grid.steps(guard_s), free // 12))
    # A tail that fades into the noise continues below it, so allow more time for it.
    return Margins(
        before=lead.measured + guard + min(2 * lead.fading, free // 8),
        after=tail.measured + guard + min(2 * tail.fading, free // 2),
        visible=lead.visible + tail.visible,
    )


def _overlay(
    grid: CurrentGrid, plateaus: Plateaus, starts: Integers, width: int
) -> tuple[Floats, float]:
    """Return the currents as [event, step] without plateaus, and the noise that those leave."""
    overlay_ua = np.array(
        [plateaus.removed_from(grid, start, grid.read(start, start + width)) for start in starts]
    )
    if not len(plateaus.spans):
        return overlay_ua, 0.0
    is_on = np.array([contains(plateaus.spans, start + np.arange(width)) for start in starts])
    if is_on.mean() < _NOTABLE_PLATEAU_SHARE:
        return overlay_ua, 0.0
    # Noise lies above a plateau's level, so its top is about twice its median.
    return overlay_ua, 3 * float(np.median(overlay_ua[is_on]) - plateaus.floor_ua)


def _measure_extent(grid: CurrentGrid, overlay_ua: Floats, noise_ua: float) -> _Extent:
    """Measure one side of the events, from their currents as [event, step away from the peaks]."""
    # Holes sort last, so each column's quantiles are among its first `seen` values.
    seen = np.count_nonzero(~np.isnan(overlay_ua), axis=0)
    width = int(np.argmin(np.r_[seen, 0]))
    if not width:
        return _Extent()
    ranks = np.outer([0.2, 0.8], seen[:width] - 1).astype(np.int64)
    # The upper quantile shows what a fifth of the events have, and hides what is rarer.
    low_ua, profile_ua = np.take_along_axis(np.sort(overlay_ua[:, :width], axis=0), ranks, axis=0)
    rest_ua = np.quantile(profile_ua, 0.05)
    # Estimate noise across events, which includes hum, and along them, which needs only a few.
    spread_ua = np.quantile(profile_ua - low_ua, 0.25) / np.sqrt(np.median(seen[:width]))
    roughness_ua = np.quantile(np.abs(np.diff(profile_ua)), 0.25) if width > 20 else 0
    limit_ua = max(7 * spread_ua, 13 * roughness_ua, 0.001 * abs(rest_ua), 0.01)  # about 6 sigma
    excess_ua = profile_ua - rest_ua
    limit_ua = max(limit_ua, noise_ua, 1.5 * _ripple_ua(grid, excess_ua))

    rests = runs(~_without_spikes(grid, excess_ua, excess_ua > limit_ua))
    enough = min(grid.steps(_SURELY_ASLEEP_S), lengths(rests).max())
    measured = int(rests[np.argmax(lengths(rests) >= enough), 0])

    def extent(level_ua: float) -> int:
        return int(np.flatnonzero(np.r_[True, excess_ua[:measured] > level_ua])[-1])

    return _Extent(
        visible=extent(max(limit_ua, _VISIBLE_UA)),
        measured=measured,
        fading=measured - extent(10 * limit_ua),
        noisy=bool(limit_ua > 2 * _VISIBLE_UA),
    )


def _ripple_ua(grid: CurrentGrid, excess_ua: Floats) -> float:
    """Return the height that the profile keeps coming back to, however far it is from the peaks.

    A regulator's refresh, smoothed by the board's capacitors, makes a sawtooth. It belongs to
    sleep, but an overlay of only a few events does not average it out.
    """
    if len(excess_ua) < _RIPPLE_PIECES * grid.steps(_MIN_RIPPLE_PIECE_S):
        return 0.0
    pieces = np.array_split(excess_ua, _RIPPLE_PIECES)
    return float(sorted(np.quantile(piece, 0.98) for piece in pieces)[1])


def _without_spikes(grid: CurrentGrid, excess_ua: Floats, awake: Flags) -> Flags:
    """Return `awake` without brief spikes that recur.

    A regulator's refresh may be synchronous with the events, and then shows in their overlay.
    """
    spans = runs(awake)
    charge_uc = np.add.reduceat(excess_ua * awake, spans[:, 0]) * grid.step_s
    brief = (lengths(spans) <= 3) & (charge_uc < MIN_BURST_UC) & (spans[:, 0] > 0)
    awake = awake.copy()
    if np.count_nonzero(brief) >= 3:
        for start, stop in spans[brief & (charge_uc <= 2 * np.sort(charge_uc[brief])[-3])]:
            awake[start:stop] = False
    return awake
