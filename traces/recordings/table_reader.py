"""Read a recording from a text table: its signal in µV, its sample rate, its gaps and its marks."""

import re
from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from eegtwin.traces.base.errors import InputError
from eegtwin.traces.base.large_arrays import join_columns, pieces
from eegtwin.traces.base.limits import MIN_RATE_HZ, check_recording_size
from eegtwin.traces.recordings.counter import NOT_A_COUNTER, count_ganglion_samples, find_gaps
from eegtwin.traces.recordings.exports import recognise
from eegtwin.traces.recordings.labels import (
    EPOC_CHANNELS,
    VOLTAGE,
    channel_names,
    microvolts_per,
    split_unit,
    voltage_symbol,
)
from eegtwin.traces.recordings.markers import LabelCodes, read_markers
from eegtwin.traces.recordings.rate import TimeColumn, rate_from_stamps, seconds_in, stamp_unit
from eegtwin.traces.recordings.recording import Column, Recording, Use
from eegtwin.traces.recordings.table_columns import TableColumns, find_columns
from eegtwin.traces.recordings.title import stated_rate_hz, stated_unit
from eegtwin.traces.tables.reader import TableReader, open_table

_Values = NDArray[np.float64]
_EPOC_RATE_HZ = 128.0
_RATE_TOLERANCE = 0.1
_UNIT_WITH_FACTOR = re.compile(rf"[(\[][^)\]]{{0,20}}[0-9] *[x×*]? *(?:{VOLTAGE})[)\]]", re.I)
_BRACKETED = re.compile(r"[(\[][^\s\d)\]]{1,12}[)\]]$")


def read_table_recording(path: Path, rate_hz: float | None) -> Recording:
    """Read a table as a recording. `rate_hz` is used if the lines above the table state no rate."""
    table = open_table(path)
    export = recognise(table)
    notes = list(export.notes)
    found = find_columns(table, export, notes)
    labels, eeg = found.labels, found.eeg
    rate_hz = stated_rate_hz(table.preamble) or rate_hz
    check_recording_size(path, len(eeg), 0, rate_hz or MIN_RATE_HZ)
    if export.has_other_rows:
        table = table.without_empty_rows(eeg)
    if rate_hz and found.time not in table.numeric:
        found = found._replace(time=None)  # dates are slow to read, and spreadsheets mangle them
    channels = _channels([labels[index] for index in eeg], notes)
    if not rate_hz and found.time is None:
        # No row can give the rate, so fail before the long read. A fault in the first rows wins.
        next(table.blocks(eeg), None)
        rate_hz = _rate_hz(path, None, None, "", channels, notes)

    units, label_codes = _units(table, [labels[index] for index in eeg], notes), LabelCodes()
    signal_uv, others = _read(table, found, label_codes)
    _scale(signal_uv, units)
    notes += _notes_on_rows(signal_uv, others.get(found.interpolated))

    counts, stamps = others.get(found.counter), others.get(found.time)
    if counts is not None and export.format in ("openbci", "brainflow") and len(eeg) == 4:
        count_ganglion_samples(counts)
    missing = None if counts is None else find_gaps(counts)
    time_label = "" if found.time is None else labels[found.time]
    time_unit = stamp_unit(time_label) if found.time in table.numeric else "s"
    clock = None if stamps is None else rate_from_stamps(stamps, time_unit, missing)
    rate_hz = _rate_hz(path, rate_hz, clock, time_label, channels, notes)
    check_recording_size(path, len(eeg), signal_uv.shape[1], rate_hz)

    if counts is not None and missing is None:
        notes.append(NOT_A_COUNTER)
    if clock is not None:
        if counts is not None:
            missing = find_gaps(counts, partial(clock.min_periods_before, rate_hz=rate_hz))
        if (jumps := clock.jumps(rate_hz)) > (0 if missing is None else len(missing)):
            notes.append(f"The time stamps jump at {jumps} place(s); rows are played back to back.")
    marks, has_states = read_markers(
        ((labels[index], others[index], rate_hz) for index in found.markers), label_codes
    )
    return Recording(
        name=path.name,
        channels=channels,
        rate_hz=rate_hz,
        signal_uv=signal_uv,
        missing=missing,
        notes=tuple(notes),
        marks=marks,
        has_states=has_states,
        format=export.format,
        columns=_describe(found, channels, units),
    )


def _read(
    table: TableReader, found: TableColumns, codes: LabelCodes
) -> tuple[_Values, dict[int | None, _Values]]:
    """Return the EEG as [channel, row], and the other columns in use by their index."""
    converters: dict[int, Callable[[str], float]] = dict.fromkeys(found.markers, codes.code_of)
    if found.time is not None and found.time not in table.numeric:
        converters[found.time] = seconds_in
    wanted = (found.counter, found.time, found.interpolated, *found.markers)
    others = [index for index in wanted if index is not None]
    indices = found.eeg + others
    values = join_columns(table.blocks(indices, converters=converters), len(indices))
    if not values.size:
        raise InputError(f"{table.path} has no row that holds EEG; export it with the raw signal")
    return values[: len(found.eeg)], dict(zip(others, values[len(found.eeg) :], strict=True))


def _units(table: TableReader, labels: Sequence[str], notes: list[str]) -> list[str]:
    """Return the unit that the file gives each channel."""
    if scaled := next(filter(_UNIT_WITH_FACTOR.search, labels), None):
        raise InputError(
            f"{table.path}: the number in {scaled!r} may be a step or a range; "
            "bring the values to V, mV, µV or nV, and name that alone"
        )
    units = [split_unit(label)[1] for label in labels]
    default = "" if all(units) else stated_unit(table.path, table.preamble)
    unknown = [
        one for one, unit in zip(labels, units, strict=True) if not unit and _BRACKETED.search(one)
    ]
    if unknown and not default:
        notes.append(f"{unknown[0]!r} names no known unit of voltage; µV is assumed.")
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
        notes.append("The first row is all zeros, which may be no reading; it is kept.")
    if interpolated is not None and (
        count := sum(np.count_nonzero(interpolated[piece]) for piece in pieces(interpolated))
    ):
        notes.append(f"The file flags {count:,} row(s) as interpolated; they count as received.")
    return notes


def _rate_hz(
    path: Path,
    given_hz: float | None,
    clock: TimeColumn | None,
    time_label: str,
    channels: Sequence[str],
    notes: list[str],
) -> float:
    """Choose the sample rate: the given one, the time stamps', or 128 Hz for an EPOC's channels."""
    if given_hz:
        if clock is not None and abs(clock.rate_hz / given_hz - 1) > _RATE_TOLERANCE:
            notes.append(
                f"The time stamps suggest {clock.rate_hz:g} Hz, but {given_hz:g} Hz is used."
            )
        return given_hz
    if clock is not None:
        notes.append(
            f"The rate of {clock.rate_hz:g} Hz comes from the time stamps, read as {clock.unit}; "
            "--rate-hz sets another."
        )
        return clock.rate_hz
    if set(EPOC_CHANNELS) <= set(channels):
        notes.append(
            f"The file states no rate, so the EPOC's {_EPOC_RATE_HZ:g} Hz is assumed; "
            "--rate-hz sets another."
        )
        return _EPOC_RATE_HZ
    why = f", and the stamps in {time_label!r} are too few, rounded too far or of no clear unit"
    raise InputError(
        f"{path} does not state its sample rate{why if time_label else ''}; give it with --rate-hz"
    )


def _describe(
    found: TableColumns, channels: Sequence[str], units: Sequence[str]
) -> tuple[Column, ...]:
    """Return how each column of the table was used, for `Recording.columns`."""
    uses = {found.counter: Use.COUNTER, found.time: Use.TIME}
    uses |= dict.fromkeys(found.markers, Use.MARKS)
    columns = [Column(label, uses.get(i, Use.LEFT_OUT)) for i, label in enumerate(found.labels)]
    for index, channel, unit in zip(found.eeg, channels, units, strict=True):
        columns[index] = Column(found.labels[index], Use.EEG, channel, voltage_symbol(unit))
    return tuple(columns)
