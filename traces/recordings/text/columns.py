"""Find which columns of a table hold EEG, the packet counter, time and markers.

A column's label decides. Its values are used only if the label is absent or says nothing. The
columns that the user states are the EEG, whatever they hold.
"""

import itertools
import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from eegtwin.traces.base.errors import InputError
from eegtwin.traces.recordings.eeg_columns import (
    as_ranges,
    is_numbered,
    names_a_channel,
    stated_columns,
    without_housekeeping,
)
from eegtwin.traces.recordings.labels import Role, is_electrode, numbered_channels, role_of
from eegtwin.traces.recordings.markers import holds_markers
from eegtwin.traces.recordings.rate import is_epoch, is_time_of_day
from eegtwin.traces.recordings.text.exports import Export
from eegtwin.traces.tables.cells import number_in
from eegtwin.traces.tables.incomplete_rows import SkippedRows
from eegtwin.traces.tables.layout import TRANSPOSE_HINT
from eegtwin.traces.tables.reader import TableReader

# A column that rises for this many rows is a clock: EEG never does for so long.
_RISING_ROWS = 100
_HOLDS_CHANNEL_NAMES = re.compile(r"|ch.*|electrodes?|sensors?|names?|variable|unnamed.*|row", re.I)
_MIN_PACKETS = 5
_FEW_CHANNELS = 32
_MAX_MARKER_COLUMNS = 8


class TableColumns(NamedTuple):
    """The indices of a table's columns, by what they hold. None means that there is none.

    `interpolated` is a column that flags the rows which the headset's software filled in.
    """

    labels: list[str]  # one for each of the table's columns
    eeg: list[int]
    counter: int | None
    time: int | None  # numbers, or else dates or times of day
    markers: list[int]
    interpolated: int | None


def find_columns(
    table: TableReader, export: Export, stated: Sequence[str] | None, notes: list[str]
) -> TableColumns:
    """Decide what each column holds, and append to `notes` what had to be guessed.

    `stated` is the setting `recording.columns`.
    """
    labels = list(export.labels) or [""] * table.width
    roles = [role_of(label) if export.labels else Role.EEG for label in labels]
    chosen = stated_columns(table.path, labels, stated) if stated else []
    for index in export.not_eeg:
        roles[index] = Role.OTHER if roles[index] is Role.EEG else roles[index]
    if not chosen:
        _refuse_channels_in_rows(table, labels, roles)
    guessed = _roles_by_values(table, labels, roles, chosen)
    for index, role in guessed.items():
        roles[index] = role
        what = "time" if role is Role.TIME else "a counter"
        notes.append(
            f"Column {index + 1} is taken to be {what} and not EEG, judging by its values."
        )
    # BrainFlow ends the rows of every board with a time stamp and a marker.
    is_brainflow = len(roles) > 3 and roles[-2] is Role.TIME and roles[0] is Role.COUNTER
    if not export.labels and is_brainflow and len(roles) - 1 not in chosen:
        labels[-1], roles[-1] = "marker", Role.OTHER
        notes.append("The last column follows the time, so it is taken to hold markers.")

    eeg = chosen or _eeg_columns(table, labels, roles, export)
    for index in eeg:
        roles[index] = Role.EEG
    labels = _with_made_up_labels(labels, roles, eeg)
    if not export.labels and not chosen:
        notes.append(
            "The file has no header, so its other columns are all taken as EEG, and named ch1, "
            "ch2 and so on. To leave one out, take its number out of "
            f"--set recording.columns={as_ranges([index + 1 for index in eeg])}"
        )
    numeric = sorted(table.numeric, key=guessed.__contains__)
    dated = [index for index, cell in enumerate(table.typical_row) if is_time_of_day(cell)]
    markers = [i for i in sorted({*range(len(labels))} - {*eeg}) if holds_markers(labels[i])]
    return TableColumns(
        labels=labels,
        eeg=eeg,
        counter=next((i for i in numeric if roles[i] is Role.COUNTER), None),
        time=next((i for i in numeric + dated if roles[i] is Role.TIME), None),
        markers=markers[:_MAX_MARKER_COLUMNS],
        interpolated=next((i for i in numeric if "interpolated" in labels[i].casefold()), None),
    )


def _is_a_sensor(label: str) -> bool:
    """Tell whether a label names a channel. A bare number may be one that pandas gave."""
    return names_a_channel(label) or (is_numbered(label) and not label.isdigit())


def _refuse_channels_in_rows(
    table: TableReader, labels: Sequence[str], roles: Sequence[Role]
) -> None:
    """Raise InputError if the table seems to have a row, not a column, for each EEG channel."""
    if any(map(is_electrode, labels)):
        return
    for index, label in enumerate(labels[:4]):
        names = {row[index] for row in table.first_rows if index < len(row)}
        if _HOLDS_CHANNEL_NAMES.fullmatch(label) and sum(map(is_electrode, names)) > 1:
            raise InputError(
                f"{table.path}: column {index + 1} names electrodes, so the channels lie in rows; "
                f"{TRANSPOSE_HINT}"
            )
    channels = sum(
        role is Role.EEG and not _is_a_sensor(label)
        for label, role in zip(labels, roles, strict=True)
    )
    if channels > _FEW_CHANNELS and not table.has_rows(channels):
        raise InputError(
            f"{table.path} has {channels:,} unnamed channels and fewer rows, so it seems to have "
            f"a row for each channel; {TRANSPOSE_HINT}"
        )


def _roles_by_values(
    table: TableReader, labels: Sequence[str], roles: Sequence[Role], chosen: Sequence[int]
) -> dict[int, Role]:
    """Find time stamps in any column, and clocks and counters at either end of the channels."""
    unsure = [
        i
        for i, r in enumerate(roles)
        if r is Role.EEG and i not in chosen and not _is_a_sensor(labels[i])
    ]
    row = table.typical_row
    dated = [i for i in unsure if is_time_of_day(row[i]) or (is_epoch(row[i]) and _rises(table, i))]
    found = dict.fromkeys(dated, Role.TIME)
    left = [i for i in table.numeric if roles[i] is Role.EEG and i not in found]
    # If there are labels but none names an EEG channel, a sawtooth may be a board's test signal.
    may_wrap = not any(labels) or any(map(_is_a_sensor, labels))
    for index in itertools.takewhile(unsure.__contains__, left[:-1][:2]):
        steps = _first_steps(table, index)
        if (found or Role.TIME in roles) and _counts_packets(steps):
            found[index] = Role.COUNTER
        elif role := _role_by_steps(steps, may_wrap=may_wrap):
            found[index] = role
        else:
            break
    for index in [i for i in left if i not in found][1:][-1:]:
        if (
            index in unsure
            and _role_by_steps(_first_steps(table, index), may_wrap=False) is Role.TIME
        ):
            found[index] = Role.TIME
    return found


def _rises(table: TableReader, index: int) -> bool:
    """Tell whether a column mostly rises, as time does. A signal on a large offset does not."""
    values = [number_in(row[index]) for row in table.first_rows if index < len(row)]
    steps = np.diff([value for value in values if value is not None])
    return bool(2 * np.sum(steps < 0) <= np.sum(steps > 0))


def _first_steps(table: TableReader, index: int) -> NDArray[np.float64]:
    first_block = next(table.blocks([index], skipped=SkippedRows([index])), np.empty((0, 1)))
    return np.diff(first_block[:, 0])


def _counts_packets(steps: NDArray[np.float64]) -> bool:
    """Tell whether a column rises by 1 every few rows. So does a clock in whole units."""
    changes = steps[steps != 0]
    is_long = len(steps) + 1 >= _RISING_ROWS and len(changes) >= _MIN_PACKETS
    return bool(is_long and np.mean(changes == 1) > 0.9)


def _role_by_steps(steps: NDArray[np.float64], *, may_wrap: bool) -> Role | None:
    """Tell from a column's first steps whether it is a counter, time or neither (None)."""
    if len(steps) + 1 < _RISING_ROWS:
        return None
    rises = (steps >= 0).all() and np.mean(steps > 0) > 0.25
    if not (rises or may_wrap):
        return None
    if np.mean(steps == 1) > 0.9 or (np.mean(steps == 2) > 0.9 and not rises):
        return Role.COUNTER
    return Role.TIME if rises else None


def _with_made_up_labels(
    labels: Sequence[str], roles: Sequence[Role], eeg: Sequence[int]
) -> list[str]:
    """Give a label to each column that is in use and has none."""
    names = {Role.COUNTER: "counter", Role.TIME: "time"}
    numbered = dict(zip(eeg, numbered_channels(len(eeg)), strict=True))
    return [
        label or numbered.get(index) or names.get(roles[index], "")
        for index, label in enumerate(labels)
    ]


def _eeg_columns(
    table: TableReader, labels: list[str], roles: list[Role], export: Export
) -> list[int]:
    named, numeric = [i for i, role in enumerate(roles) if role is Role.EEG], set(table.numeric)
    # An electrode's column is read even if it starts with no numbers, to report the cell.
    eeg = [index for index in named if index in numeric or is_electrode(labels[index])]
    if not export.not_eeg:  # else the program's own naming has already ruled out the others
        eeg = without_housekeeping(labels, eeg)
    if not eeg:
        raise InputError(
            f"{table.path} has no EEG among its columns ({', '.join(labels[:40])}); "
            "name the EEG columns by label or number, as in --set recording.columns=1,2"
        )
    return eeg
