"""Measure a capture: its mean, sleep and other current, its radio events and its states."""

import itertools
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from eegtwin.traces.base.kernels import Floats
from eegtwin.traces.current.capture import Capture
from eegtwin.traces.current.events.bursts import Activity, find_activity
from eegtwin.traces.current.events.charges import Charges, share_charge
from eegtwin.traces.current.events.grid import CurrentGrid, open_grid
from eegtwin.traces.current.events.lone_events import find_lone_events
from eegtwin.traces.current.events.missing_data import zeroed_readings
from eegtwin.traces.current.events.partition import (
    SLOW_METER_HZ,
    NoEventsError,
    Partition,
    partition_capture,
)
from eegtwin.traces.current.events.spans import Spans, complement, lengths
from eegtwin.traces.current.events.states import State, find_states

_OVERVIEW_BINS = 600
_FEW_EVENTS = 10
_READINGS_TO_SHOW_A_SHAPE = 10
_MAX_STEADY_JITTER_S = 1.5e-3  # an advertiser's random delay has a deviation of 2.9 ms


@dataclass(frozen=True, slots=True, kw_only=True)
class EventFit:
    """The figures measured from a capture. One that the capture does not show is None.

    The mean current is over the whole duration. The other figures are of the longest stretch in
    which the supply was on.
    """

    start_s: float  # counted from the start of the file
    duration_s: float
    sample_rate_hz: float
    missing_fraction: float
    mean_current_ua: float  # other bursts included, holes filled in
    overview: tuple[Floats, Floats, Floats]  # time_s, mean_ua and peak_ua; NaN in holes
    states: tuple[State, ...] = ()  # empty if the capture is steady
    sleep_current_ua: float | None = None
    other_current_ua: float | None = None  # the mean of what is neither sleep nor an event
    interval_ms: float | None = None  # the mean, which includes an advertiser's random delay
    interval_varies: bool = False
    event_share: float = 1.0  # the share of the intervals that have an event
    charge_per_event_uc: float | None = None  # the mean, above sleep
    charge_spread_uc: float | None = None  # the standard deviation among events
    events: int = 0
    notes: tuple[str, ...] = ()  # about the events; `Capture.notes` has those about the file
    typical_event: tuple[Floats, Floats] | None = None  # time_ms and current_ua, at median charge


def measure_events(capture: Capture, progress: Callable[[float], None] | None = None) -> EventFit:
    """Read the capture once and measure it. `progress` gets the fraction read, from 0 to 1."""
    with open_grid(capture, progress) as grid:
        fit = EventFit(
            start_s=grid.origin_s,
            duration_s=grid.duration_s,
            sample_rate_hz=float(f"{1 / grid.period_s:.7g}"),
            missing_fraction=max(0.0, round(1 - grid.rows * grid.period_s / grid.duration_s, 6)),
            mean_current_ua=_mean_ua(grid),
            overview=_overview(grid),
        )
        off = grid.supply_off()
        on = complement(off, grid.size)
        start, stop = map(int, on[np.argmax(lengths(on))]) if len(on) else (0, grid.size)
        powered = grid.part(start, stop)
        activity = find_activity(powered)
        parts: Partition | None = None
        cause = ""
        try:
            parts = partition_capture(powered, activity)
        except NoEventsError as error:
            cause = str(error)
        fit = replace(fit, states=tuple(find_states(grid, off, {(start, stop): parts})))
        if parts is None:
            return _with_lone_events(fit, powered, activity, cause)
        return _with_periodic_events(fit, powered, parts)


def _mean_ua(grid: CurrentGrid) -> float:
    """Return the mean over the time that has readings."""
    if not len(grid.holes) and grid.rows * grid.period_s > 0.9999 * grid.duration_s:
        return grid.mean_reading_ua
    charge_uc, seen_s = grid.integrate(np.array([[0, grid.size]]))
    return float(charge_uc[0] / seen_s[0]) if seen_s[0] else grid.mean_reading_ua


def _with_events(fit: EventFit, grid: CurrentGrid, events: Spans, charges_uc: Floats) -> EventFit:
    typical_ua = grid.cells_of(*events[np.argsort(charges_uc)[len(events) // 2]])
    typical_ms = np.arange(len(typical_ua), dtype=np.float64) * grid.cell_s * 1e3
    return replace(
        fit,
        events=len(events),
        charge_per_event_uc=float(charges_uc.mean()),
        charge_spread_uc=float(charges_uc.std(ddof=1)) if len(events) > 1 else None,
        typical_event=(typical_ms, typical_ua),
    )


def _with_lone_events(fit: EventFit, grid: CurrentGrid, activity: Activity, cause: str) -> EventFit:
    """Add what a capture with no periodic events shows. `cause` says why it has none."""
    notes = [cause]
    if fit.missing_fraction >= 0.001:
        notes.append(f"{_missing_rows(fit)} The mean current is computed from the rest.")
    lone = find_lone_events(grid, activity) if grid.period_s <= 1 / SLOW_METER_HZ else None
    if lone is None:
        return replace(fit, notes=tuple(notes))
    count = "one whole event" if len(lone.spans) == 1 else "two whole events"
    notes[0] = (
        f"{grid.name} has only {count}, so the interval between events cannot be measured. Record "
        "ten intervals or more."
    )
    other_ua = None
    if lone.sleep_ua is not None:
        total_uc, seen_s = grid.integrate(np.array([[0, grid.size]]))
        other_ua = max(
            0.0, float((total_uc[0] - lone.charges_uc.sum()) / seen_s[0]) - lone.sleep_ua
        )
    fit = _with_events(fit, grid, lone.spans, lone.charges_uc)
    return replace(
        fit, sleep_current_ua=lone.sleep_ua, other_current_ua=other_ua, notes=tuple(notes)
    )


def _with_periodic_events(fit: EventFit, grid: CurrentGrid, parts: Partition) -> EventFit:
    """Add the figures of the events in `grid`, which is the part of the capture with a supply."""
    charges, margins = share_charge(grid, parts), parts.margins
    zeroed_share, zeroed_ua = zeroed_readings(grid, parts.asleep)
    correction_ua = charges.filled_ua + zeroed_ua * grid.zero_rows / grid.rows
    length = float(np.median(lengths(charges.events))) - margins.before - margins.after
    event_s = max(length + margins.visible, 1) * grid.step_s
    gaps = np.diff(parts.whole[:, 0])
    gaps = gaps[gaps < 1.5 * parts.interval]
    fit = replace(
        _with_events(fit, grid, charges.events, charges.events_uc),
        mean_current_ua=fit.mean_current_ua + correction_ua * grid.duration_s / fit.duration_s,
        sleep_current_ua=charges.sleep_ua + zeroed_ua * zeroed_share,
        other_current_ua=charges.other_ua,
        interval_ms=parts.interval * grid.step_s * 1e3,
        interval_varies=bool(len(gaps) and gaps.std() > max(1, _MAX_STEADY_JITTER_S / grid.step_s)),
        event_share=charges.coverage.share,
    )
    notes = (
        *_notes_on_meter(fit, grid, event_s, zeroed_share, zeroed_ua),
        *_notes_on_events(fit, grid, parts, charges),
    )
    return replace(fit, notes=notes)


def _missing_rows(fit: EventFit) -> str:
    return f"{100 * fit.missing_fraction:.2g} % of the rows are missing."


def _notes_on_meter(
    fit: EventFit, grid: CurrentGrid, event_s: float, zeroed_share: float, zeroed_ua: float
) -> Iterator[str]:
    if event_s < _READINGS_TO_SHOW_A_SHAPE * grid.period_s:
        yield (
            f"At {1 / grid.period_s:,.0f} Hz the rate is too low to show an event's shape and "
            "length. The event's charge is right only if the meter averages between readings."
        )
    if grid.period_s > 1 / SLOW_METER_HZ:
        yield (
            f"Events less than {5e3 * grid.period_s:.3g} ms apart would be mistaken for sleep "
            "current."
        )
    if fit.missing_fraction >= 0.001 or len(grid.holes):
        yield (
            f"{_missing_rows(fit)} Short gaps are interpolated. For each event that a longer gap "
            "hides or cuts, the mean current counts one average event."
        )
    if zeroed_share >= 0.01:
        yield f"The meter stored {100 * zeroed_share:.0f} % of its sleep readings as 0. " + (
            (
                "Correcting for that, with the noise assumed to be Gaussian, changes the sleep "
                f"current by {zeroed_share * zeroed_ua:+.2g} µA."
            )
            if zeroed_ua
            else "They cannot be corrected for, so the sleep current is uncertain."
        )


def _notes_on_events(
    fit: EventFit, grid: CurrentGrid, parts: Partition, charges: Charges
) -> Iterator[str]:
    if fit.events < _FEW_EVENTS:
        yield (
            f"Only {fit.events} events were measured; a longer capture gives more reliable figures."
        )
    if fit.event_share < 0.98:
        yield f"{100 * (1 - fit.event_share):.0f} % of the intervals have no event."
    if charges.other_ua >= 0.01 * charges.mean_ua > 0:
        yield (
            f"Other bursts, {len(parts.strays):,} in all, are neither sleep nor the periodic "
            f"events. They draw {100 * charges.other_ua / charges.mean_ua:.0f} % of the current."
        )
    if charges.other_ua >= 0.1 * charges.mean_ua > 0 and not fit.states:
        for start_s, stop_s in grid.origin_s + charges.one_off * grid.step_s:
            yield (
                f"Most of the other current is one burst, from {start_s:.2f} to {stop_s:.2f} s. "
                "If it happens only once, such as a boot, leave it out with --window-s."
            )
    if charges.events_uc.std(ddof=1) > charges.events_uc.mean() / 2:
        yield (
            "The events differ in charge by over half their mean, but a fit assumes that they "
            "are all alike. Capture a link with the same traffic in every event."
        )
    if fit.interval_varies:
        yield (
            "The interval varies, so its mean is given. BLE advertising adds a random delay, "
            "which makes the mean 5 ms longer than the interval that was set."
        )


def _overview(grid: CurrentGrid) -> tuple[Floats, Floats, Floats]:
    """Reduce the capture to at most 600 bins for a plot: their times, means and peaks."""
    edges = np.linspace(0, grid.cells, min(_OVERVIEW_BINS, grid.cells) + 1).astype(np.int64)
    mean_ua, peak_ua = np.full((2, len(edges) - 1), np.nan)
    for index, (start, stop) in enumerate(itertools.pairwise(edges)):
        cells_ua = grid.read_cells(start, stop)
        cells_ua = cells_ua[~np.isnan(cells_ua)]
        if len(cells_ua):
            mean_ua[index], peak_ua[index] = cells_ua.mean(), cells_ua.max()
    return grid.origin_s + (edges[:-1] + edges[1:]) * (grid.cell_s / 2), mean_ua, peak_ua
