"""Estimate a table's sample rate from its time stamps."""

import re
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from eegtwin.traces.base.errors import InputError
from eegtwin.traces.base.large_arrays import pieces
from eegtwin.traces.recordings.labels import split_unit
from eegtwin.traces.tables.cells import date_in, number_in

_TIME_OF_DAY = re.compile(r"(?<![0-9:])([0-9]{1,2}):([0-9]{2}):([0-9]{2}(?:[.,][0-9]+)?)")
_UNITS = {
    "s": ("seconds", 1.0),
    "ms": ("milliseconds", 1e-3),
    "us": ("microseconds", 1e-6),
    "ns": ("nanoseconds", 1e-9),
}
_NAMED_UNITS = {**_UNITS, "min": ("minutes", 60.0), "h": ("hours", 3600.0)}
_SLOW_UNIT = re.compile(r"[(\[_/ ](?:(min(?:ute)?s?)|h|hours?)[)\]]?$", re.I)
# The range spans a factor of 1,000, so that only one unit can fit it.
_MIN_HZ, _MAX_HZ = 17.0, 17_000.0
_WINDOW_ROWS = 1024
_MEASURED_ROWS = 2**19
_CRYSTAL_ERROR = 5e-4
_USUAL_RATES_HZ = (100, 125, 128, 200, 250, 256, 500, 512, 1000, 1024, 2000, 2048)


class TimeColumn(NamedTuple):
    """A table's time stamps, with the sample rate and the unit that were inferred from them."""

    rate_hz: float
    unit: str
    unit_s: float
    stamps: NDArray[np.float64]
    rows_per_stamp: float  # above 1 where stamps are rounded, or rows arrive in bursts
    max_step: float | None  # with no row lost, if the stamps are steady enough to tell

    def min_periods_before(self, rows: NDArray[np.int64], rate_hz: float) -> NDArray[np.float64]:
        """Return the minimum number of sample periods between each of `rows` and the row before."""
        steps_s = (self.stamps[rows] - self.stamps[rows - 1]) * self.unit_s
        return steps_s * rate_hz - (self.rows_per_stamp - 1)

    def jumps(self, rate_hz: float) -> int:
        """Count the steps in time that are too large to be jitter."""
        limit = self.max_step or max(0.25, 2.5 * self.rows_per_stamp / rate_hz) / self.unit_s
        later, earlier = self.stamps[1:], self.stamps[:-1]
        return sum(int(np.sum(abs(later[at] - earlier[at]) > limit)) for at in pieces(later))


def is_epoch(cell: str) -> bool:
    """Tell whether `cell` is a Unix time from 2001 to 2096, in seconds, ms, µs or ns."""
    value = number_in(cell) or 0
    return any(1e9 <= value * unit_s < 4e9 for _, unit_s in _UNITS.values())


def is_time_of_day(cell: str) -> bool:
    """Tell whether `cell` holds a time such as `12:00:53.329`, with or without a date."""
    return _TIME_OF_DAY.search(cell) is not None


def seconds_in(cell: str) -> float:
    """Return the seconds in a cell that `is_time_of_day` accepts. Only an ISO date is counted."""
    if match := _TIME_OF_DAY.search(cell):
        seconds = float(match[3].replace(",", "."))
        return date_in(cell) or 3600 * int(match[1]) + 60 * int(match[2]) + seconds
    raise InputError(
        f"{cell[:40]!r} is not a time such as 12:00:53.329; correct it, or give --rate-hz"
    )


def stamp_unit(label: str) -> str:
    """Return the unit that a time column's label names, or "" if it names none."""
    match = _SLOW_UNIT.search(label.strip())
    return ("min" if match[1] else "h") if match else split_unit(label)[1]


def rate_from_stamps(
    stamps: NDArray[np.float64], unit: str, missing: NDArray[np.int64] | None
) -> TimeColumn | None:
    """Estimate the rate from time stamps that may be rounded, come in bursts and have pauses.

    If `unit` is not a known unit of time, the one that gives a plausible rate is taken. `missing`
    is the gaps that the packet counter shows, if any. Return None if the stamps give no rate.
    """
    head = stamps[:_MEASURED_ROWS]
    steps = np.diff(head)
    if not steps.size or (unit not in _NAMED_UNITS and (steps == 1).all()):
        return None  # row numbers look the same as milliseconds at 1 kHz
    positions, max_step = np.ones(len(head)), _max_step(steps)
    if missing is not None:
        rows, lost = missing[missing[:, 0] < len(head)].T
        positions[rows] += lost
    elif max_step:
        is_gap = steps > max_step
        positions[1:][is_gap] = np.rint(steps[is_gap] / steps[~is_gap].mean())
    positions = np.cumsum(positions)
    # Of the rows of one burst or one rounded stamp, only the first tells when it was taken.
    rough = max(_low_median(_spacings(head, positions, 1)), 0)
    firsts = np.flatnonzero(np.append((steps > rough / 2).all(), steps > rough / 2))
    if len(firsts) < min(len(head), 3):
        return None
    rows_per_stamp = _low_median(np.diff(firsts).astype(np.float64))
    spacings = _spacings(head[firsts], positions[firsts], rows_per_stamp)
    # Windows average out jitter; those that hold a pause are far from the median.
    typical = _low_median(spacings)
    if typical < 1e-12:
        return None
    spacings = spacings[np.abs(spacings - typical) <= 0.05 * typical]
    spacing = float(spacings.mean())
    if unit not in _NAMED_UNITS:
        fits = (u for u in _UNITS if _MIN_HZ <= 1 / spacing / _UNITS[u][1] < _MAX_HZ)
        unit = next(fits, "")
        if not unit:
            return None
    name, unit_s = _NAMED_UNITS[unit]
    rate_hz = 1 / spacing / unit_s
    # Headsets run at whole rates, which a host's clock and rounded stamps only come near.
    error_hz = max(_CRYSTAL_ERROR, float(spacings.std()) / spacing) * rate_hz
    usual_hz = min(_USUAL_RATES_HZ, key=lambda usual_hz: abs(usual_hz - rate_hz))
    rate_hz = next((r for r in (usual_hz, round(rate_hz)) if abs(r - rate_hz) <= error_hz), rate_hz)
    return TimeColumn(float(f"{rate_hz:.6g}"), name, unit_s, stamps, rows_per_stamp, max_step)


def _max_step(steps: NDArray[np.float64]) -> float | None:
    """Return the longest step that is not a loss of rows, or None if the stamps are too uneven.

    A stamp that is merely late is followed by short steps. So if there are no short steps, a long
    step means lost rows.
    """
    usual = _low_median(steps)
    if steps.min() <= 0.6 * usual or np.mean(abs(steps - usual) < 0.35 * usual) < 0.8:
        return None
    # Stamps that are rounded to about a period can double a step.
    is_last_digit = abs(np.log10(usual) - np.rint(np.log10(usual))) < 0.01
    return (2.5 if is_last_digit else 1.75) * usual


def _spacings(
    stamps: NDArray[np.float64], positions: NDArray[np.float64], rows_per_stamp: float
) -> NDArray[np.float64]:
    """Return the mean time per row, in a window that starts at each stamp."""
    lag = max(1, min(round(_WINDOW_ROWS / rows_per_stamp), (len(stamps) - 1) // 4))
    return (stamps[lag:] - stamps[:-lag]) / np.maximum(positions[lag:] - positions[:-lag], 1)


def _low_median(values: NDArray[np.float64]) -> float:
    """Return the median. Of two middle values it takes the lower, and not their mean."""
    return float(np.quantile(values, 0.5, method="lower"))
