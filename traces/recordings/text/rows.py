"""Read the columns of a table that a recording uses, and skip the rows that hold no sample."""

import functools
from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from eegtwin.traces.base.errors import InputError
from eegtwin.traces.base.large_arrays import join_columns
from eegtwin.traces.recordings.counter import count_ganglion_samples, is_ganglion_impedance
from eegtwin.traces.recordings.markers import LabelCodes
from eegtwin.traces.recordings.rate import seconds_in
from eegtwin.traces.recordings.text.columns import TableColumns
from eegtwin.traces.recordings.text.exports import GANGLION_RATES_HZ, Export
from eegtwin.traces.tables.incomplete_rows import SkippedRows
from eegtwin.traces.tables.plain_rows import scan_rows
from eegtwin.traces.tables.reader import TableReader

_Values = NDArray[np.float64]
_DAMAGED_STAMP = -1e20


@dataclass(frozen=True, slots=True)
class TableRows:
    """What was read of a table: the EEG as [channel, row], and other columns by their index."""

    signal: _Values
    others: dict[int | None, _Values]
    label_codes: LabelCodes


def read_rows(
    table: TableReader, found: TableColumns, export: Export, notes: list[str], *, needs_stamps: bool
) -> TableRows:
    """Read the columns in use, and append to `notes` which rows were skipped.

    Unless it `needs_stamps` for the rate, a column of dates with a damaged cell is dropped.
    """
    codes, eeg, skipped = LabelCodes(), found.eeg, SkippedRows(found.eeg)
    converters: dict[int, Callable[[str], float]] = dict.fromkeys(found.markers, codes.code_of)
    if found.time is not None and found.time not in table.numeric:
        converters[found.time] = seconds_in if needs_stamps else _seconds_or_damaged
    wanted = (found.counter, found.time, found.interpolated, *found.markers)
    others = [index for index in wanted if index is not None]
    scanner = None if converters else functools.partial(scan_rows, is_exact=True)
    blocks = table.blocks(eeg + others, converters=converters, scanner=scanner, skipped=skipped)
    is_ganglion = export.rates_hz == GANGLION_RATES_HZ
    if is_ganglion and found.counter is not None:
        blocks = _without_impedance(blocks, len(eeg), notes)
    values = join_columns(blocks, len(eeg + others))
    if not values.size:
        raise InputError(f"{table.path} has no row that holds EEG; export it with the raw signal")
    if skipped.empty and not export.has_other_rows:
        notes.append(f"Rows with no value in any EEG column are skipped: {skipped.empty:,} in all.")
    notes += [
        f"The {end} row, on line {line:,}, is cut off and is left out."
        for end, line in skipped.cut_lines.items()
    ]
    by_index: dict[int | None, _Values] = dict(zip(others, values[len(eeg) :], strict=True))
    if is_ganglion and found.counter is not None:
        count_ganglion_samples(by_index[found.counter])
    if found.time in converters and by_index[found.time].min() == _DAMAGED_STAMP:
        del by_index[found.time]
    return TableRows(values[: len(eeg)], by_index, codes)


def _seconds_or_damaged(cell: str) -> float:
    try:
        return seconds_in(cell)
    except InputError:
        return _DAMAGED_STAMP


def _without_impedance(
    blocks: Iterator[_Values], channels: int, notes: list[str]
) -> Iterator[_Values]:
    """Drop a Ganglion's impedance readings from blocks that hold the EEG and then the counter."""
    count = 0
    for block in blocks:
        is_impedance = is_ganglion_impedance(block[:, channels], block[:, :channels])
        count += int(is_impedance.sum())
        yield block[~is_impedance]
    if count:
        notes.append(f"Rows that hold impedance readings and no EEG are skipped: {count:,} in all.")
