"""Recordings in text tables: plain CSV, and the exports of Emotiv, OpenBCI and muse-lsl."""

import re
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from eegtwin.traces.errors import InputError
from eegtwin.traces.large_arrays import join_columns, pieces
from eegtwin.traces.limits import check_recording_size
from eegtwin.traces.recordings.counter import NOT_A_COUNTER, find_gaps
from eegtwin.traces.recordings.labels import (
    EPOC_CHANNELS,
    Role,
    channel_names,
    is_electrode,
    microvolts_per,
    role_of,
    split_unit,
    voltage_symbol,
)
from eegtwin.traces.recordings.markers import holds_markers, label_text, read_markers
from eegtwin.traces.recordings.rate import rate_from_stamps, stated_rate_hz
from eegtwin.traces.recordings.recording import Column, Recording, Use
from eegtwin.traces.table import Table, open_table

_EPOC_RATE_HZ = 128.0
_TESTBENCH_LABELS = re.compile(r"labels:([^,;\t\"]*)")
# A first column that rises for this many rows is a clock: EEG never does for so long.
_RISING_ROWS = 100


def read_table_recording(path: Path, rate_hz: float | None) -> Recording:
    """Read a table. `rate_hz` serves if its title lines state no rate."""
    table = open_table(path)
    notes: list[str] = []
    labels = _labels(table, notes)
    roles = [role_of(label) for label in labels]
    eeg = _eeg_columns(table, labels, roles, notes)
    counter, time = (
        [index for index in table.numeric if roles[index] is role][:1]
        for role in (Role.COUNTER, Role.TIME)
    )
    markers = [i for i, label in enumerate(labels) if i not in eeg and holds_markers(label)]
    values, marker_values = _read(table, eeg + counter + time, markers)
    counts = values[len(eeg)] if counter else None
    stamps = values[-1] if time else None
    signal_uv, units = values[: len(eeg)], [split_unit(labels[index])[1] for index in eeg]
    scales = np.array([[microvolts_per(unit) or 1.0] for unit in units])
    for piece in pieces(signal_uv) if (scales != 1).any() else ():
        signal_uv[:, piece] *= scales

    channels = channel_names([labels[index] for index in eeg])
    if set(EPOC_CHANNELS) - set(channels) == {"P7"} and {"P", "p"} & set(channels):
        channels = tuple("P7" if name in ("P", "p") else name for name in channels)
        notes.append("The column P is taken to be the EPOC's P7.")

    missing = None if counts is None else find_gaps(counts)
    clock = None
    if stamps is not None:
        clock = rate_from_stamps(stamps, split_unit(labels[time[0]])[1], missing)
    rate_hz = stated_rate_hz(table.preamble) or rate_hz
    if rate_hz is None and clock is not None:
        rate_hz = clock.rate_hz
        notes.append(
            f"The rate of {rate_hz:g} Hz comes from the time stamps, read as {clock.unit}; "
            "--rate-hz sets another."
        )
    if rate_hz is None:
        if not set(EPOC_CHANNELS) <= set(channels):
            raise InputError(f"{path} does not state its sample rate; give it with --rate-hz")
        rate_hz = _EPOC_RATE_HZ
        notes.append(
            f"The file states no rate, so the EPOC's {rate_hz:g} Hz is assumed; "
            "--rate-hz sets another."
        )

    check_recording_size(path, len(eeg), signal_uv.shape[1], rate_hz)
    if counts is not None and missing is None:
        notes.append(NOT_A_COUNTER)
    if clock is not None:
        if counts is not None:
            missing = find_gaps(counts, clock.times_s * rate_hz)
        if missing is None and (jumps := _jumps(clock.times_s, rate_hz)):
            notes.append(f"The time stamps jump at {jumps} place(s); rows are played back to back.")
    marks, has_states = read_markers(
        (labels[index], row, rate_hz) for index, row in zip(markers, marker_values, strict=True)
    )
    columns = [Column(label, Use.LEFT_OUT) for label in labels]
    for index, channel, unit in zip(eeg, channels, units, strict=True):
        columns[index] = Column(labels[index], Use.EEG, channel, voltage_symbol(unit))
    for index in (*counter, *time, *markers):
        use = Use.MARKS if index in markers else Use.TIME if index in time else Use.COUNTER
        columns[index] = Column(labels[index], use)
    return Recording(
        name=path.name,
        channels=channels,
        rate_hz=rate_hz,
        signal_uv=signal_uv,
        missing=missing,
        notes=tuple(notes),
        marks=marks,
        has_states=has_states,
        format=_format(table, labels),
        columns=tuple(columns),
    )


def _format(table: Table, labels: list[str]) -> str:
    """Name the program whose export this looks like."""
    title = "\n".join(table.preamble)
    if _TESTBENCH_LABELS.search(title):
        return "testbench"
    if "EEG.Counter" in labels:
        return "emotivpro"
    if "OpenBCI" in title or "EXG Channel 0" in labels:
        return "openbci"
    return "muse-lsl" if {"timestamps", "TP9", "TP10"} <= set(labels) else "table"


def _read(
    table: Table, numbers: list[int], markers: list[int]
) -> tuple[NDArray[np.float64], NDArray[Any]]:
    """Return both kinds of column as [column, row]. A marker's cell may hold anything."""

    def read(indices: list[int]) -> NDArray[np.float64]:
        return join_columns(table.blocks(indices), len(indices))

    if not markers:
        return read(numbers), np.empty((0, 0))
    if set(markers) <= set(table.numeric):
        # Plain numbers need no second pass. A fault outside the markers shows again below.
        with suppress(InputError):
            values = read(numbers + markers)
            return values[: len(numbers)], values[len(numbers) :]
    spelling = cache(label_text)
    cells = (spelling(cell) for row in table.texts(markers) for cell in row)
    return read(numbers), np.fromiter(cells, object).reshape(-1, len(markers)).T


def _labels(table: Table, notes: list[str]) -> list[str]:
    """Return a label for each column, from the header or from what the title lines tell."""
    title = "\n".join(table.preamble)
    if table.columns:
        return list(table.columns)
    if match := _TESTBENCH_LABELS.search(title):
        labels = match[1].split()
        if len(labels) != table.width:
            raise InputError(
                f"{table.path}: the first line has {len(labels)} labels but the rows have "
                f"{table.width} cells; export the recording again"
            )
        return labels
    if "OpenBCI" in title and table.width > 4:
        # Old GUIs wrote the counter, the channels of one of three boards, then motion and time.
        count = 16 if table.width >= 20 else 8 if table.width >= 12 else 4
        labels = ["Sample Index", *(f"EXG Channel {number}" for number in range(count))]
        return labels + ["Other"] * (table.width - len(labels))
    labels = []
    if len(table.numeric) > 1 and table.numeric[0] == 0:
        first = next(table.blocks([0]))[:, 0]
        if len(first) >= _RISING_ROWS and (np.diff(first) > 0).all():
            labels = ["time"]
            notes.append("The first column only rises, so it is taken to be time and not EEG.")
    notes.append("The file has no header, so its channels are named ch1, ch2 and so on.")
    return labels + [f"ch{number + 1}" for number in range(table.width - len(labels))]


def _eeg_columns(table: Table, labels: list[str], roles: list[Role], notes: list[str]) -> list[int]:
    named = [index for index, role in enumerate(roles) if role is Role.EEG]
    # An electrode's column is read even if it starts with no numbers, to report the cell.
    eeg = [index for index in named if index in table.numeric or is_electrode(labels[index])]
    if not eeg:
        raise InputError(
            f"{table.path} has no EEG among its columns ({', '.join(labels)}); "
            "give each EEG column the name of its electrode"
        )
    if left_out := [labels[index] for index in named if index not in eeg]:
        notes.append(f"Columns that hold no numbers are left out: {', '.join(left_out)}.")
    return eeg


def _jumps(times_s: NDArray[np.float64], rate_hz: float) -> int:
    """Count the steps in time that are too large for jitter."""
    return int(np.count_nonzero(np.abs(np.diff(times_s)) > max(0.25, 2.5 / rate_hz)))
