"""Recognise the tables that headset software exports, and supply what their headers leave out."""

import itertools
import re
from collections.abc import Sequence
from typing import NamedTuple

from eegtwin.traces.base.errors import InputError
from eegtwin.traces.recordings.labels import is_electrode
from eegtwin.traces.recordings.rate import is_epoch, is_time_of_day
from eegtwin.traces.recordings.title import stated_rate_hz
from eegtwin.traces.tables.cells import is_number
from eegtwin.traces.tables.reader import TableReader

_TESTBENCH_LABELS = re.compile(r"labels:([^,;\t\"]*)")
_OPENBCI_TITLE = re.compile(r"OpenBCI|OBCI|First Column = SampleIndex", re.I)
_OPENBCI_CHANNELS = re.compile(r"Number of channels\W{1,9}([1-9][0-9]{0,5})", re.I)
# The number of EEG channels, by the time stamp's column: Muse, Ganglion, Cyton, Cyton with Daisy.
_BRAINFLOW_CHANNELS = {6: 4, 13: 4, 22: 8, 30: 16}
_GANGLION_RATES_HZ = (200, 1600)
_MOTION_COLUMNS = 3


class Export(NamedTuple):
    """What is known about a table from the program that wrote it. `format` names the program."""

    format: str
    labels: Sequence[str]  # empty if the file has no header and its layout is unknown
    not_eeg: frozenset[int] = frozenset()  # columns that are not EEG, whatever their labels say
    has_other_rows: bool = False  # whether some rows hold only motion, band power or an event
    notes: tuple[str, ...] = ()


def recognise(table: TableReader) -> Export:
    """Tell which program wrote a table. If none is recognised, the format is `table`."""
    title, labels = "\n".join(table.preamble), table.columns
    names = [label.casefold() for label in labels]
    if match := _TESTBENCH_LABELS.search(title):
        return Export("testbench", labels or _testbench_labels(table, match[1].split()))
    if "eeg.counter" in names and any(map(_is_emotiv_sensor, names)):
        others = (index for index, name in enumerate(names) if not _is_emotiv_sensor(name))
        return Export("emotivpro", labels, frozenset(others), has_other_rows=True)
    if {"raw_tp9", "raw_tp10"} <= set(names):
        others = (index for index, name in enumerate(names) if not name.startswith("raw_"))
        return Export("mind-monitor", labels, frozenset(others), has_other_rows=True)
    if {"timestamps", "tp9", "tp10"} <= set(names):
        return Export("muse-lsl", labels)
    if labels:
        is_openbci = _OPENBCI_TITLE.search(title) or "exg channel 0" in names
        return Export("openbci" if is_openbci else "table", labels)
    return _openbci_without_names(table, title) or Export("table", ())


def _is_emotiv_sensor(name: str) -> bool:
    """Tell whether a column of an EmotivPRO export holds EEG.

    An EPOC Flex may name its sensors by their wires, as in `EEG.LA`. Longer names are status data.
    """
    return is_electrode(name) or re.fullmatch(r"eeg\.\w{1,4}", name) is not None


def _testbench_labels(table: TableReader, labels: list[str]) -> list[str]:
    if len(labels) != table.width:
        raise InputError(
            f"{table.path}: the first line has {len(labels)} labels but the rows have "
            f"{table.width} cells; export the recording again"
        )
    return labels


def _openbci_without_names(table: TableReader, title: str) -> Export | None:
    """Recognise an OpenBCI or BrainFlow table that has no header, and supply its labels.

    A row has the sample index, the EEG channels, other readings, and then any time stamps. Return
    None if the table is not laid out like that.
    """
    row = table.typical_row
    numbers = len(list(itertools.takewhile(is_number, row)))
    stamp = next((index for index in range(len(row)) if is_epoch(row[index])), None)
    clock = next((index for index in range(len(row)) if is_time_of_day(row[index])), None)
    by_brainflow = _BRAINFLOW_CHANNELS.get(stamp or 0) if stamp in range(numbers)[-2:] else None
    if by_brainflow == 4 and stated_rate_hz(table.preamble) not in (None, *_GANGLION_RATES_HZ):
        by_brainflow = None  # a Cyton's row of an older layout can be as wide
    is_titled = _OPENBCI_TITLE.search(title) is not None
    is_indexed = re.fullmatch(r"[0-9]{1,3}([.,]0*)?", row[0]) is not None
    is_old = clock == numbers and numbers - 1 - _MOTION_COLUMNS in (4, 8, 16)
    if numbers < 2 or not (is_titled or (is_indexed and (by_brainflow or is_old))):
        return None

    stated = _OPENBCI_CHANNELS.search(title)
    count = int(stated[1]) if stated else by_brainflow or _old_channels(table, numbers - 1)
    if count >= numbers:
        raise InputError(
            f"{table.path}: the title gives {count} channels but the rows have {numbers - 1} "
            "numbers after the sample index; correct the title, or export the recording again"
        )
    labels = ["Sample Index", *(f"EXG Channel {number}" for number in range(count))]
    later = {stamp: "Timestamp", clock: "Timestamp (Formatted)"}
    if by_brainflow and stamp == numbers - 2:
        later[numbers - 1] = "Marker Channel"
    labels += [later.get(index, "Other") for index in range(len(labels), table.width)]
    if is_titled:
        return Export("openbci", labels)
    note = (
        f"The file has no header. It is laid out as {'BrainFlow' if by_brainflow else 'OpenBCI'} "
        f"writes {count} channels, so columns 2 to {count + 1} are taken as the EEG."
    )
    return Export("brainflow" if by_brainflow else "openbci", labels, notes=(note,))


def _old_channels(table: TableReader, readings: int) -> int:
    """Guess the number of EEG channels in an older OpenBCI file: the largest board that fits.

    `readings` counts the numbers after the sample index. Up to six of them are not EEG.
    """
    if stated_rate_hz(table.preamble) in _GANGLION_RATES_HZ and readings < 8 + _MOTION_COLUMNS:
        return min(readings, 4)
    return next((count for count in (16, 8, 4) if count <= readings), readings)
