"""Measure a capture's mean and sleep current, and the interval and charge of its radio events."""

import itertools
from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from eegtwin.traces.base.kernels import Floats
from eegtwin.traces.current.capture import Capture
from eegtwin.traces.current.events.grid import CurrentGrid, open_grid
from eegtwin.traces.current.events.missing_data import Coverage, event_coverage, zeroed_readings
from eegtwin.traces.current.events.partition import SLOW_METER_HZ, Partition, partition_capture
from eegtwin.traces.current.events.spans import lengths

_OVERVIEW_BINS = 600
_FEW_EVENTS = 10
_READINGS_TO_SHOW_A_SHAPE = 10


@dataclass(frozen=True, slots=True, kw_only=True)
class EventFit:
    """The figures measured from a capture of a board that sleeps between periodic radio events."""

    duration_s: float
    sample_rate_hz: float
    missing_fraction: float
    mean_current_ua: float  # over the whole duration, other bursts included, holes filled in
    sleep_current_ua: float
    interval_ms: float  # the mean, which includes an advertiser's random delay
    charge_per_event_uc: float  # the mean, above sleep
    charge_spread_uc: float  # the standard deviation among events
    event_ms: float
    events: int
    notes: tuple[str, ...]  # about the events; `Capture.notes` has those about the file
    typical_event: tuple[Floats, Floats]  # time_ms and current_ua of the event of median charge
    overview: tuple[Floats, Floats, Floats]  # time_s, mean_ua and peak_ua; NaN in holes


def measure_events(capture: Capture, progress: Callable[[float], None] | None = None) -> EventFit:
    """Read the capture once and measure it. `progress` is told the share read, from 0 to 1."""
    with open_grid(capture, progress) as grid:
        return _measure(grid, partition_capture(grid))


def _measure(grid: CurrentGrid, parts: Partition) -> EventFit:
    events = parts.whole[parts.clean]
    groups = [parts.asleep, events, parts.cut, np.array([[0, grid.size]])]
    sums = np.array(grid.integrate(np.concatenate(groups)))
    asleep, awake, cut, total = np.split(sums, np.cumsum([len(g) for g in groups[:-1]]), axis=1)
    floor_ua = float(asleep[0].sum() / asleep[1].sum())
    charges_uc, remains_uc, above_uc = (uc - floor_ua * s for uc, s in (awake, cut, total))
    charge_uc = float(charges_uc.mean())

    # An event that a hole cut is replaced by a mean event, so subtract what is left of it.
    coverage = event_coverage(grid, parts.whole, parts.interval)
    remains_uc = remains_uc[remains_uc < 2 * charges_uc.max() + charge_uc]
    filled_uc = max(0.0, coverage.lost_events * charge_uc - remains_uc.sum())
    mean_ua = floor_ua + float(above_uc[0] + filled_uc) / (grid.size * grid.step_s)
    zeroed_share, zeroed_ua = zeroed_readings(grid, parts.asleep)

    margins = parts.margins
    length = float(np.median(lengths(events))) - margins.before - margins.after + margins.visible
    event_s = max(length, 1) * grid.step_s
    typical_ua = grid.cells_of(*events[np.argsort(charges_uc)[len(events) // 2]])
    typical_ms = np.arange(len(typical_ua), dtype=np.float64) * grid.cell_s * 1e3
    missing_fraction = max(0.0, round(1 - grid.rows * grid.period_s / grid.duration_s, 6))
    return EventFit(
        duration_s=grid.duration_s,
        sample_rate_hz=float(f"{1 / grid.period_s:.7g}"),
        missing_fraction=missing_fraction,
        mean_current_ua=mean_ua + zeroed_ua * grid.zero_rows / grid.rows,
        sleep_current_ua=floor_ua + zeroed_ua * zeroed_share,
        interval_ms=parts.interval * grid.step_s * 1e3,
        charge_per_event_uc=charge_uc,
        charge_spread_uc=float(charges_uc.std(ddof=1)),
        event_ms=event_s * 1e3,
        events=len(events),
        notes=(
            *_notes_on_meter(grid, event_s, missing_fraction, zeroed_share, zeroed_ua),
            *_notes_on_events(grid, parts, coverage),
        ),
        typical_event=(typical_ms, typical_ua),
        overview=_overview(grid),
    )


def _notes_on_meter(
    grid: CurrentGrid,
    event_s: float,
    missing_fraction: float,
    zeroed_share: float,
    zeroed_ua: float,
) -> Iterator[str]:
    if event_s < _READINGS_TO_SHOW_A_SHAPE * grid.period_s:
        yield (
            f"At {1 / grid.period_s:,.0f} Hz the rate is too low to show an event's shape and "
            "length. Its charge holds only if the meter averages between readings."
        )
    if grid.period_s > 1 / SLOW_METER_HZ:
        yield f"Events less than {5e3 * grid.period_s:.3g} ms apart would be taken for sleep."
    if missing_fraction >= 0.001 or len(grid.holes):
        yield (
            f"{100 * missing_fraction:.2g} % of the rows are missing. Short gaps are bridged, and "
            "the mean current counts a mean event for each one that a longer hole hides or cuts."
        )
    if zeroed_share >= 0.01:
        yield f"The meter stored {100 * zeroed_share:.0f} % of its sleep readings as 0. " + (
            f"Taking the noise to be Gaussian moves sleep by {zeroed_share * zeroed_ua:+.2g} µA."
            if zeroed_ua
            else "That is too many to correct for, so the sleep current is uncertain."
        )


def _notes_on_events(grid: CurrentGrid, parts: Partition, coverage: Coverage) -> Iterator[str]:
    if (count := np.count_nonzero(parts.clean)) < _FEW_EVENTS:
        yield f"Only {count} events were measured; a longer capture gives surer figures."
    if coverage.share < 0.98:
        yield (
            f"{100 * (1 - coverage.share):.0f} % of the intervals have no event. If the board "
            "changed its state or its interval, export only a steady part."
        )
    if len(parts.strays):
        yield (
            f"Other bursts, {len(parts.strays):,} in all, count towards the mean current but not "
            "towards sleep or the events."
        )
    gaps = np.diff(parts.whole[:, 0])
    gaps = gaps[gaps < 1.5 * parts.interval]
    if len(gaps) and gaps.std() > max(1, 1.5e-3 / grid.step_s):
        yield (
            "The interval varies, and its mean is given. "
            "An advertiser's mean is 5 ms above the interval that it was set to."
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
    return (edges[:-1] + edges[1:]) * (grid.cell_s / 2), mean_ua, peak_ua
