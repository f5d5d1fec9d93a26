"""Marks from a column or signal with a value for each row: pulses, or a lasting state."""

import re
import unicodedata
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from eegtwin.traces.base.large_arrays import pieces
from eegtwin.traces.recordings.recording import Mark
from eegtwin.traces.tables.cells import is_missing, number_in

_PULSE_NAME = r"markers?|events?|trig(?:gers?)?|stim?|status|annotations?"
_STATE_NAME = r"class|labels?|target|state|stage|condition|eyes?"
# Not `MarkerIndex` or `MarkerType`, which EmotivPRO writes beside the value.
_NAME = re.compile(
    rf"(?:eeg|eyes?|sleep)?(?:{_PULSE_NAME}|({_STATE_NAME}))"
    r"(?:value(?:int)?|hardware|channel|code|id|name|label|detection)?"
)
_LEAST_STATE_S = 1.0
# A column with more different cells, or more changes, is a signal under a marker's name.
_MAX_SPELLINGS, _MAX_CHANGES = 2**16, 2**20
_TOO_MANY = -1.0


class Markers(NamedTuple):
    marks: tuple[Mark, ...] = ()
    are_states: bool = False


class Spellings:
    """Numbers the labels in a table's cells, so that columns of any text can be held as numbers."""

    def __init__(self) -> None:
        self.codes: dict[str, float] = {}  # by label, rising from 0
        self._by_cell: dict[str, float] = {}

    def code_of(self, cell: str) -> float:
        code = self._by_cell.get(cell)
        if code is None:
            if len(self._by_cell) == _MAX_SPELLINGS:
                return _TOO_MANY
            code = self._by_cell[cell] = self.codes.setdefault(label_text(cell), len(self.codes))
        return code


def holds_markers(label: str) -> bool:
    """Tell whether a column's label says that it holds events or states."""
    return _match(label) is not None


def label_text(cell: str) -> str:
    """Return a label as one spelling: `2.0` is `2`, and a cell such as `NaN` is empty."""
    if (value := number_in(cell)) is not None:
        return f"{value:z.15g}"
    # As a label, `none` is a class like any other.
    if is_missing(cell) and cell.casefold() != "none":
        return ""
    return unicodedata.normalize("NFC", " ".join(cell.split()))


def read_markers(
    columns: Iterable[tuple[str, NDArray[np.float64], float]], spellings: Spellings | None = None
) -> Markers:
    """Return the marks of the first column that tells anything. Each has label, values and rate.

    With `spellings`, the values are its codes.
    """
    found = [markers for column in columns if (markers := _markers(*column, spellings)).marks]
    # A column that never changes serves only if no other does: a file may hold one class.
    return min(found, key=lambda markers: len(markers.marks) == 1, default=Markers())


def _markers(
    name: str, values: NDArray[np.float64], rate_hz: float, spellings: Spellings | None
) -> Markers:
    starts = np.zeros(1, np.int64)
    later, earlier = values[1:], values[:-1]
    for at in pieces(later):
        starts = np.append(starts, at.start + 1 + np.flatnonzero(later[at] != earlier[at]))
        if len(starts) > _MAX_CHANGES:
            return Markers()
    lengths_s = np.diff(starts, append=len(values)) / rate_hz
    distinct, which = np.unique(values[starts], return_inverse=True)
    if spellings is None:
        labels = [label_text(str(value)) for value in distinct]
    elif distinct[0] == _TOO_MANY:
        return Markers()
    else:
        by_code = list(spellings.codes)
        labels = [by_code[int(code)] for code in distinct]
    runs = [
        Mark(start / rate_hz, length_s, labels[index])
        for start, length_s, index in zip(starts.tolist(), lengths_s.tolist(), which, strict=True)
        if labels[index]
    ]
    if len(starts) == 1:
        match = _match(name)
        return Markers(tuple(runs), True) if match and match[1] else Markers()
    # A trigger port whose open inputs read high rests at another value than zero.
    rest = "0" if {"0", ""} & set(labels) else labels[np.bincount(which, lengths_s).argmax()]
    active = [run for run in runs if run.label != rest]
    if active and np.median([run.duration_s for run in active]) >= _LEAST_STATE_S:
        return Markers(tuple(runs), True)
    return Markers(tuple(run._replace(duration_s=0.0) for run in active))


def _match(label: str) -> re.Match[str] | None:
    return _NAME.fullmatch(re.sub("[^a-z]", "", label.casefold()))
