"""Turn a marker column or a trigger signal, which has a value in each row, into marks.

Such a column holds either pulses, which mark instants, or states that last, such as sleep stages.
"""

import re
import unicodedata
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from eegtwin.traces.base.large_arrays import pieces
from eegtwin.traces.recordings.recording import MIN_EEG_HZ, Mark
from eegtwin.traces.tables.cells import is_missing, number_in

_PULSE_NAME = r"markers?|events?|trig(?:gers?)?|stim?|status|annotations?"
_STATE_NAME = r"class|labels?|target|state|stage|condition|eyes?"
# Not `MarkerIndex` or `MarkerType`, which EmotivPRO writes beside the value.
_NAME = re.compile(
    rf"(?:eeg|i?ed|eyes?|sleep)?(?:{_PULSE_NAME}|({_STATE_NAME}))"
    r"(?:value(?:int)?|hardware|channel|column|code|id|name|label|detection)?"
)
_MIN_STATE_S = 1.0
# A column with more different cells or more changes than this is a signal, whatever its label.
_MAX_LABELS, _MAX_CHANGES = 2**16, 2**20
_FEW_CHANGES = 50
_MIN_WANDERING_PULSE_S = 0.05  # stimuli that follow each other with no pause last longer
_TOO_MANY = -1.0


class Markers(NamedTuple):
    """The marks of one column, and whether they are lasting states rather than pulses."""

    marks: tuple[Mark, ...] = ()
    are_states: bool = False


class LabelCodes:
    """A numbering of the labels in a table's cells, so that text columns can be held as numbers."""

    def __init__(self) -> None:
        self.codes: dict[str, float] = {}  # by label, rising from 0
        self._by_cell: dict[str, float] = {}

    def code_of(self, cell: str) -> float:
        """Return the number of the cell's label, or -1 if there are too many different cells."""
        code = self._by_cell.get(cell)
        if code is None:
            if len(self._by_cell) == _MAX_LABELS:
                return _TOO_MANY
            code = self._by_cell[cell] = self.codes.setdefault(label_text(cell), len(self.codes))
        return code


def holds_markers(label: str) -> bool:
    """Tell whether a column's label says that it holds events or states."""
    return _match(label) is not None


def label_text(cell: str) -> str:
    """Return a cell's label in a standard spelling: `2.0` gives `2`, and `NaN` gives ""."""
    if (value := number_in(cell)) is not None:
        return f"{value:z.15g}"
    # As a label, `none` is a class like any other.
    if is_missing(cell) and cell.casefold() != "none":
        return ""
    return unicodedata.normalize("NFC", " ".join(cell.split()))


def read_markers(
    columns: Iterable[tuple[str, NDArray[np.float64], float]],
    label_codes: LabelCodes | None = None,
    notes: list[str] | None = None,
) -> Markers:
    """Return the marks of the first column that has any. A column is (label, values, rate_hz).

    If `label_codes` is given, the values are its codes. A column that never changes is used only if
    no other has marks, because a file may hold just one class. One that holds an analogue signal
    gives no marks, and a sentence in `notes`.
    """
    found = []
    for name, values, rate_hz in columns:
        markers = _markers(name, values, rate_hz, label_codes)
        if markers is None and notes is not None:
            notes.append(
                f"{name} changes like an analogue signal, so no event marks are read from it."
            )
        found += [markers] if markers and markers.marks else []
    return min(found, key=lambda markers: len(markers.marks) == 1, default=Markers())


def _markers(
    name: str, values: NDArray[np.float64], rate_hz: float, label_codes: LabelCodes | None
) -> Markers | None:
    """Return the marks of one column, or None if it holds an analogue signal.

    The marks are states if the typical one lasts a second or more.
    """
    starts = np.zeros(1, np.int64)
    later, earlier = values[1:], values[:-1]
    changes = 0
    for at in pieces(later):
        changes += int(np.sum(later[at] != earlier[at]))
        # A file's scale leaves whole codes a little off.
        is_new = np.rint(later[at]) != np.rint(earlier[at])
        starts = np.append(starts, at.start + 1 + np.flatnonzero(is_new))
        if len(starts) > _MAX_CHANGES:
            return None
    # A slow signal may well have a new event in each of its samples.
    if changes > max(_FEW_CHANGES, len(values) / 4) and rate_hz >= MIN_EEG_HZ:
        return None
    lengths_s = np.diff(starts, append=len(values)) / rate_hz
    distinct, which = np.unique(np.rint(values[starts]), return_inverse=True)
    if label_codes is None:
        labels = [label_text(str(value)) for value in distinct]
    elif distinct[0] == _TOO_MANY:
        return None
    else:
        by_code = list(label_codes.codes)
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
    typical_s = np.median([run.duration_s for run in active]) if active else 0.0
    if typical_s >= _MIN_STATE_S:
        return Markers(tuple(runs), True)
    # Pulses come from rest and go back to it. A noisy level wanders from one value to the next.
    is_active = np.array([label not in (rest, "") for label in labels])[which]
    wanders = np.sum(is_active[1:] & is_active[:-1]) > max(_FEW_CHANGES, len(starts) / 2)
    if wanders and typical_s < _MIN_WANDERING_PULSE_S:
        return None
    return Markers(tuple(run._replace(duration_s=0.0) for run in active))


def _match(label: str) -> re.Match[str] | None:
    return _NAME.fullmatch(re.sub("[^a-z]", "", label.casefold()))
