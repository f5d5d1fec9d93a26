"""Read a power meter's file as a stream of times and currents. The content decides the format.

PPK2 is Nordic's Power Profiler Kit II. Joulescope and Otii are other meters.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Self

import numpy as np

from eegtwin.traces.base.errors import InputError
from eegtwin.traces.base.kernels import Floats
from eegtwin.traces.current import jls_file, ppk2_file
from eegtwin.traces.current.columns import find_columns
from eegtwin.traces.current.table_rows import Blocks, Progress, timed_rows, untimed_currents
from eegtwin.traces.tables.reader import open_table

_NATIVE_SUFFIXES = (".ppk", ".otii", ".otii3")


@dataclass(frozen=True, slots=True, kw_only=True)
class Capture:
    """A recording of current on disk, ready to be read. It holds no open file and no data."""

    name: str
    meter: str
    notes: tuple[str, ...]  # what was assumed
    rows: Callable[[Progress], Blocks]  # with NaN where the meter gave no reading

    def blocks(self, progress: Progress = None) -> Blocks:
        """Yield the readings as blocks of (time_s, current_ua). No block is empty.

        Time rises, and is 0 at the file's first row. Rows with no reading are left out, so time
        jumps across them.
        """
        for time_s, current_ua in self.rows(progress):
            read = np.isfinite(current_ua)
            if read.all():
                yield time_s, current_ua
            elif read.any():
                yield time_s[read], current_ua[read]

    def window(self, start_s: float, stop_s: float) -> Self:
        """Return the part from `start_s` up to `stop_s`. Times still count from the file's start.

        The window may reach past the end. The rest of the file after it is not read.
        """
        check_window(start_s, stop_s)

        def rows(progress: Progress) -> Blocks:
            count, last_s = 0, 0.0
            for time_s, current_ua in self.rows(progress):
                first, last = np.searchsorted(time_s, [start_s, stop_s])
                count += int(np.isfinite(current_ua[first:last]).sum())
                if first < last:
                    yield time_s[first:last], current_ua[first:last]
                if last < len(time_s):
                    break
                last_s = float(time_s.max(initial=last_s))
            else:
                if start_s >= last_s:
                    raise InputError(
                        f"--window-s {start_s:g},{stop_s:g} starts after the end of {self.name}, "
                        f"which lasts {last_s:.6g} s; give times in seconds from its first reading"
                    )
            if count < 2:
                raise InputError(
                    f"{self.name} has fewer than two readings in --window-s {start_s:g},{stop_s:g}"
                    "; give a longer window"
                )

        return replace(self, rows=rows)


def check_window(start_s: float, stop_s: float) -> None:
    """Raise InputError unless these times can be those of `Capture.window`."""
    if not 0 <= start_s < stop_s:
        raise InputError(
            f"--window-s {start_s:g},{stop_s:g} is not a valid time range; give its start and a "
            "later stop, in seconds from the capture's first reading"
        )


def open_capture(path: Path | str, rate_hz: float | None = None) -> Capture:
    """Recognise a capture's format from the start of its file.

    `rate_hz` is the meter's sample rate, for a file that has no time column.
    """
    path = Path(path)
    if rate_hz is not None and not 0 < rate_hz < math.inf:
        raise InputError(f"--rate-hz is {rate_hz:g}; give the meter's sample rate in Hz, above 0")
    unused = () if rate_hz is None else ("The file has its own time axis, so --rate-hz is unused.",)
    if ppk2_file.is_archive(path):
        own_rate_hz = ppk2_file.read_rate_hz(path)
        return Capture(
            name=path.name,
            meter="PPK2 file",
            notes=unused,
            rows=lambda progress: _at_rate(ppk2_file.read_currents_ua(path, progress), own_rate_hz),
        )
    if jls_file.is_jls(path):
        signal = jls_file.find_current(path)
        currents_ua = partial(jls_file.read_currents_ua, path, signal)
        return Capture(
            name=path.name,
            meter="Joulescope file",
            notes=unused,
            rows=lambda progress: _at_rate(currents_ua(progress), signal.rate_hz),
        )
    if path.suffix.lower() in _NATIVE_SUFFIXES:
        raise InputError(
            f"{path}: {path.suffix} files are not read; export it as CSV in the meter's program"
        )

    table = open_table(path)
    columns = find_columns(table)
    if columns.time is not None:
        rows = partial(timed_rows, table, columns, columns.time)
        return Capture(name=path.name, meter=columns.meter, notes=columns.notes + unused, rows=rows)
    if rate_hz is None:
        raise InputError(
            f"{path} ({columns.meter}) has no time column; give the meter's sample rate with "
            "--rate-hz, or export it with time stamps"
        )
    return Capture(
        name=path.name,
        meter=columns.meter,
        notes=(
            *columns.notes,
            (
                f"The file has no times, so readings are assumed to come at {rate_hz:,.10g} Hz, "
                "with none missing."
            ),
        ),
        rows=lambda progress: _at_rate(untimed_currents(table, columns, progress), rate_hz),
    )


def _at_rate(currents_ua: Iterator[Floats], rate_hz: float) -> Blocks:
    """Add evenly spaced times to blocks of readings."""
    rows = 0
    for current_ua in currents_ua:
        yield np.arange(rows, rows + len(current_ua), dtype=np.float64) / rate_hz, current_ua
        rows += len(current_ua)
