"""Read a recording from a text table: its signal in µV, its sample rate, its gaps and its marks."""

import re
from collections.abc import Sequence
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from eegtwin.traces.base.errors import InputError
from eegtwin.traces.base.large_arrays import pieces
from eegtwin.traces.base.limits import MIN_RATE_HZ, check_recording_size
from eegtwin.traces.recordings.labels import (
    EPOC_CHANNELS,
    VOLTAGE,
    channel_names,
    microvolts_per,
    split_unit,
)
from eegtwin.traces.recordings.markers import read_markers
from eegtwin.traces.recordings.rate import stamp_unit
from eegtwin.traces.recordings.recording import Column, Recording, Use
from eegtwin.traces.recordings.settings import LayoutSettings
from eegtwin.traces.recordings.signals import describe_columns
from eegtwin.traces.recordings.text.columns import TableColumns, find_columns
from eegtwin.traces.recordings.text.exports import rates_by_channels, recognise
from eegtwin.traces.recordings.text.rows import read_rows
from eegtwin.traces.recordings.text.timing import (
    check_mind_monitor,
    choose_rate_hz,
    clock_and_gaps,
    table_start,
)
from eegtwin.traces.recordings.text.title import stated_rate_hz, stated_unit
from eegtwin.traces.tables.incomplete_rows import SkippedRows
from eegtwin.traces.tables.layout import LayoutError
from eegtwin.traces.tables.reader import TableReader, open_table
from eegtwin.traces.tables.settings import TableSettings

_Values = NDArray[np.float64]
_LATE_MARKERS = "Marker0"
_UNIT_WITH_FACTOR = re.compile(rf"[(\[][^)\]]{{0,20}}[0-9] *[x×*]? *(?:{VOLTAGE})[)\]]", re.I)
_BRACKETED = re.compile(r"[(\[][^\s\d)\]]{1,12}[)\]]$")


def read_table_recording(path: Path, stated: LayoutSettings) -> Recording:
    """Read a table as a recording. A stated rate is used if the lines above the table give none."""
    try:
        return _read_recording(open_table(path, stated), stated)
    except InputError as error:
        if typed := stated.model_dump(
            include={*TableSettings.model_fields, "columns"}, exclude_none=True
        ):
            keys = " and ".join(f"recording.{key}" for key in typed)
            raise InputError(f"{str(error).rstrip('.')}. Or check {keys}.") from None
        if not isinstance(error, LayoutError):
            raise
        raise InputError(
            f"{error}. Or state the layout: --set takes recording.delimiter, "
            "recording.decimal_mark and recording.header_row."
        ) from None


def _read_recording(table: TableReader, stated: LayoutSettings) -> Recording:
    path, export, named_width = table.path, recognise(table), table.width
    notes = [] if stated.columns else list(export.notes)
    found = find_columns(table, export, stated.columns, notes)
    if export.format == "muse-lsl" and not found.markers:
        # It writes its header first, and adds this column from the first marker on.
        table = table.with_column(_LATE_MARKERS)
        found = found._replace(labels=[*found.labels, _LATE_MARKERS], markers=[named_width])
    labels, eeg = found.labels, found.eeg
    rate_hz = stated_rate_hz(table.preamble) or stated.rate_hz
    check_recording_size(path, len(eeg), 0, rate_hz or MIN_RATE_HZ)
    channels = _channels([labels[index] for index in eeg], notes)
    export = export._replace(rates_hz=export.rates_hz or rates_by_channels(channels))
    if not rate_hz and found.time is None:
        # No row can give the rate, so fail before the long read. A fault in the first rows wins.
        next(table.blocks(eeg, skipped=SkippedRows(eeg)), None)
        rate_hz = choose_rate_hz(path, None, None, "", channels, notes)

    eeg_labels = [labels[index] for index in eeg]
    units = [""] * len(eeg) if stated.unit else _units(table, eeg_labels, notes)
    rows = read_rows(table, found, export, notes, needs_stamps=not rate_hz)
    _scale(rows.signal, units)
    notes += _notes_on_rows(rows.signal, rows.others.get(found.interpolated))
    if table.width > named_width and not any(rows.label_codes.codes):
        found = found._replace(labels=labels[:named_width], markers=[])
    elif table.width > named_width:
        notes.append("Later rows have a column that the header lacks; it is read as markers.")

    time_label = "" if found.time is None else labels[found.time]
    time_unit = stamp_unit(time_label) if found.time in table.numeric else "s"
    counts, stamps = rows.others.get(found.counter), rows.others.get(found.time)
    clock, missing = clock_and_gaps(counts, stamps, time_unit, export.rates_hz, notes)
    check_mind_monitor(path, export, clock, rate_hz, notes)
    rate_hz = choose_rate_hz(path, rate_hz, clock, time_label, channels, notes)
    check_recording_size(path, len(eeg), rows.signal.shape[1], rate_hz)
    if clock and (jumps := clock.jumps()) > (0 if missing is None else len(missing)):
        notes.append(f"The time stamps jump at {jumps} place(s); rows are played back to back.")
    marks, has_states = read_markers(
        ((labels[at], rows.others[at], rate_hz) for at in found.markers), rows.label_codes, notes
    )
    return Recording(
        name=path.name,
        channels=channels,
        rate_hz=rate_hz,
        signal_uv=rows.signal,
        missing=missing,
        notes=tuple(notes),
        marks=marks,
        has_states=has_states,
        format=export.format,
        columns=_column_uses(found, channels, units),
        start=table_start(table, labels, clock),
    )


def _units(table: TableReader, labels: Sequence[str], notes: list[str]) -> list[str]:
    """Return the unit that the file gives each channel."""
    if scaled := next(filter(_UNIT_WITH_FACTOR.search, labels), None):
        raise InputError(
            f"{table.path}: the number in {scaled!r} may be a step or a range; give the voltage "
            "of a value of 1, as in --set recording.unit=0.1uV"
        )
    units = [split_unit(label)[1] for label in labels]
    default = "" if all(units) else stated_unit(table.path, table.preamble)
    unknown = [
        one for one, unit in zip(labels, units, strict=True) if not unit and _BRACKETED.search(one)
    ]
    if unknown and not default:
        notes.append(
            f"{unknown[0]!r} names no known unit of voltage; µV is assumed. For another unit, "
            "such as mV, give --set recording.unit=mV"
        )
    return [unit or default for unit in units]


def _scale(signal: _Values, units: Sequence[str]) -> None:
    scales = np.array([[microvolts_per(unit) or 1.0] for unit in units])
    for piece in pieces(signal) if (scales != 1).any() else ():
        signal[:, piece] *= scales


def _channels(labels: Sequence[str], notes: list[str]) -> tuple[str, ...]:
    """Return the names of the EEG channels. Among the EPOC's channels, a lone `P` is its P7."""
    channels = channel_names(labels)
    if set(EPOC_CHANNELS) - set(channels) == {"P7"} and {"P", "p"} & set(channels):
        notes.append("The column P is taken to be the EPOC's P7.")
        return channel_names(["P7" if name in ("P", "p") else name for name in channels])
    return channels


def _notes_on_rows(signal_uv: _Values, interpolated: _Values | None) -> list[str]:
    notes = []
    if len(signal_uv) > 1 and not signal_uv[:, 0].any() and signal_uv[:, 1:3].any():
        notes.append("The first row is all zeros, so it may not be a real reading; it is kept.")
    if interpolated is not None and (
        count := sum(np.count_nonzero(interpolated[piece]) for piece in pieces(interpolated))
    ):
        notes.append(
            f"Rows that the file flags as interpolated count as received: {count:,} in all."
        )
    return notes


def _column_uses(
    found: TableColumns, channels: Sequence[str], units: Sequence[str]
) -> tuple[Column, ...]:
    """Return how each column of the table was used, for `Recording.columns`."""
    roles = (found.counter, Use.COUNTER), (found.time, Use.TIME)
    uses = {index: use for index, use in roles if index is not None}
    uses |= dict.fromkeys(found.markers, Use.MARKS)
    return describe_columns(found.labels, uses, zip(found.eeg, channels, units, strict=True))
