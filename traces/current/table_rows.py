"""Read the rows of a meter's table as rising times in seconds and currents in microamperes."""

from collections.abc import Callable, Iterator

import numpy as np

from eegtwin.traces.base.errors import InputError
from eegtwin.traces.base.kernels import Floats
from eegtwin.traces.current.columns import NO_READING, Columns
from eegtwin.traces.tables.cells import date_in
from eegtwin.traces.tables.plain_rows import scan_rows
from eegtwin.traces.tables.reader import TableReader

Blocks = Iterator[tuple[Floats, Floats]]
Progress = (
    Callable[[float], None] | None
)  # is called with the fraction of the file that has been read

_MAX_ROWS_ON_ONE_STAMP = 200_000


def untimed_currents(table: TableReader, columns: Columns, progress: Progress) -> Iterator[Floats]:
    """Yield blocks of currents in microamperes, from a table that has no time column."""
    for block in table.blocks([columns.current], NO_READING, scanner=scan_rows, progress=progress):
        yield block[:, 0] * columns.unit_ua


def timed_rows(table: TableReader, columns: Columns, time: int, progress: Progress) -> Blocks:
    """Yield blocks of (time_s, current_ua), with time counted from the first row.

    `time` is the index of the time column. Rows that share one rounded time stamp are spread evenly
    over that stamp's tick.
    """
    held_s = held_ua = np.empty(0)
    tick_s = 0.0
    for new_s, new_ua in _stamped_rows(table, columns, time, progress):
        time_s, current_ua = np.concatenate([held_s, new_s]), np.concatenate([held_ua, new_ua])
        # Hold back the rows of the last time stamp, because the next block may have more of them.
        last = int(np.searchsorted(time_s, time_s[-1]))
        held_s, held_ua = time_s[last:], current_ua[last:]
        if len(held_s) > _MAX_ROWS_ON_ONE_STAMP:
            raise _repeated_time_error(table, len(held_s))
        steps_s = np.diff(time_s[: last + 1])
        if last and steps_s.all():
            tick_s = steps_s[-1]
            yield time_s[:last], current_ua[:last]
        elif last:
            tick_s = float(np.median(steps_s[steps_s > 0]))
            yield _spread(time_s[: last + 1], tick_s), current_ua[:last]
    if len(held_s) > 1 and not tick_s:
        raise _repeated_time_error(table, len(held_s))
    yield held_s + tick_s * np.arange(len(held_s)) / len(held_s), held_ua


def _stamped_rows(table: TableReader, columns: Columns, time: int, progress: Progress) -> Blocks:
    """Yield blocks of (time_s, current_ua) as stamped, and check that time never runs backwards."""
    converters = None if columns.unit_s else {time: _date_s}
    origin, previous, rows = 0.0, -np.inf, 0
    indices = [time, columns.current]
    for block in table.blocks(
        indices, NO_READING, converters=converters, scanner=scan_rows, progress=progress
    ):
        stamps = block[:, 0]
        in_order = np.diff(stamps, prepend=previous) >= 0
        if not in_order.all():
            row = int(np.argmin(in_order))
            raise InputError(
                f"{table.path}, line {table.line_of(rows + row)}: the time {stamps[row]:.15g} "
                "does not follow the one above it; keep only one capture in a file, sorted by "
                "time"
            )
        origin = origin if rows else stamps[0]
        previous, rows = stamps[-1], rows + len(stamps)
        yield (stamps - origin) * (columns.unit_s or 1.0), block[:, 1] * columns.unit_ua


def _spread(time_s: Floats, tick_s: float) -> Floats:
    """Return all times but the last, with equal ones spaced evenly over one tick of the stamps."""
    stamps_s, firsts, counts = np.unique(time_s, return_index=True, return_counts=True)
    spacing_s = np.minimum(np.diff(stamps_s), tick_s) / counts[:-1]
    places = np.arange(len(time_s) - 1) - np.repeat(firsts[:-1], counts[:-1])
    spread_s: Floats = time_s[:-1] + places * np.repeat(spacing_s, counts[:-1])
    return spread_s


def _date_s(cell: str) -> float:
    if (time_s := date_in(cell)) is None:
        raise InputError(
            f"{cell[:40]!r} is not a date and time such as 20260101T120000.5Z; "
            "correct it, or export relative time"
        )
    return time_s


def _repeated_time_error(table: TableReader, rows: int) -> InputError:
    return InputError(
        f"{table.path}: {rows:,} rows have the same time; export it with more decimals, "
        "or delete the time column and give --rate-hz"
    )
