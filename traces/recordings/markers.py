"""Marks from a column or signal with a value for each row: pulses, or a lasting state."""

import re
from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from eegtwin.traces.recordings.recording import Mark
from eegtwin.traces.table_layout import is_missing, is_number

_PULSE_NAME = r"markers?|events?|trig(?:gers?)?|stim?|status|annotations?"
_STATE_NAME = r"class|labels?|target|state|stage|condition|eyes?"
# Not `MarkerIndex` or `MarkerType`, which EmotivPRO writes beside the value.
_NAME = re.compile(
    rf"(?:eeg|eyes?|sleep)?(?:{_PULSE_NAME}|({_STATE_NAME}))"
    r"(?:value(?:int)?|hardware|channel|code|id|name|label|detection)?"
)
_LEAST_STATE_S = 1.0


class Markers(NamedTuple):
    marks: tuple[Mark, ...] = ()
    are_states: bool = False


def holds_markers(label: str) -> bool:
    """Tell whether a column's label says that it holds events or states."""
    return _match(label) is not None


def label_text(cell: str) -> str:
    """Return a label as one spelling: `2.0` is `2`, and a cell such as `NaN` is empty."""
    if is_number(cell):
        return f"{float(cell.replace(',', '.').replace('−', '-')):z.15g}"
    # As a label, `none` is a class like any other.
    return "" if is_missing(cell) and cell.casefold() != "none" else " ".join(cell.split())


def read_markers(columns: Iterable[tuple[str, NDArray[Any], float]]) -> Markers:
    """Return the marks of the first column that tells anything. Each has label, values and rate."""
    found = [markers for column in columns if (markers := _markers(*column)).marks]
    # A column that never changes serves only if no other does: a file may hold one class.
    return min(found, key=lambda markers: len(markers.marks) == 1, default=Markers())


def _markers(name: str, values: NDArray[Any], rate_hz: float) -> Markers:
    starts = np.flatnonzero(np.concatenate([[True], values[1:] != values[:-1]]))
    lengths_s = np.diff(starts, append=len(values)) / rate_hz
    distinct, which = np.unique(values[starts], return_inverse=True)
    labels = [label_text(str(value)) for value in distinct]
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
