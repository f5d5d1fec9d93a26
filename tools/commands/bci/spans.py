"""Where the trials lie in a recording: one at each cue, or back to back within lasting states."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from eegtwin.firmware_model.bci.window import TRIAL_S, cue_start_row, trial_rows
from eegtwin.tools.commands.bci.classes import spoils
from eegtwin.traces.base.errors import InputError
from eegtwin.traces.recordings.recording import Mark

_LONGEST_CUE_S = 6.0
# Annotations are often rounded to a tenth of a second, so neighbours seem to overlap.
_ROUNDING_S = 0.11


class LabelledRecording(NamedTuple):
    """What is known of a recording while its signal is out of memory."""

    name: str
    channels: tuple[str, ...]
    rows: int
    marks: tuple[Mark, ...]
    has_states: bool


def are_lasting(sources: Sequence[LabelledRecording], class_of: Mapping[str, str]) -> bool:
    """Tell states from cues, once for all recordings: a model is fed one kind of window."""
    lengths_s = [m.duration_s for source in sources for m in source.marks if m.label in class_of]
    limit_s = TRIAL_S if any(source.has_states for source in sources) else _LONGEST_CUE_S
    return bool(np.quantile(lengths_s, 0.75, method="lower") > limit_s)


def find_windows(
    source: LabelledRecording, class_of: Mapping[str, str], rate_hz: int, *, lasting: bool
) -> tuple[dict[int, str], int]:
    """Return the class of each trial by its first row, and how many more were spoilt."""
    rows = trial_rows(rate_hz)
    windows: dict[int, str] = {}
    free = 0
    for onset_s, duration_s, label in source.marks:
        if label not in class_of:
            continue
        if lasting:
            stop = min(round((onset_s + duration_s) * rate_hz), source.rows)
            for start in range(max(round(onset_s * rate_hz), free), stop - rows + 1, rows):
                windows[start], free = class_of[label], start + rows
        elif 0 <= (start := cue_start_row(onset_s, rate_hz)) <= source.rows - rows:
            windows[start] = class_of[label]

    starts = np.array(list(windows), np.int64)
    spoilt = np.zeros(len(starts), bool)
    for onset_s, duration_s, label in source.marks:
        if spoils(label) and label not in class_of:
            first, stop = round(onset_s * rate_hz), round((onset_s + duration_s) * rate_hz)
            spoilt |= (starts < stop) & (first < starts + rows)
    return {start: windows[start] for start in starts[~spoilt].tolist()}, int(spoilt.sum())


def check_overlaps(source: LabelledRecording, class_of: Mapping[str, str]) -> None:
    """Refuse marks that put the same moment in two classes."""
    latest: dict[str, Mark] = {}
    for mark in source.marks:
        if mark.label not in class_of:
            continue
        name = class_of[mark.label]
        for other_name, other in latest.items():
            overlaps = _stop_s(other) - mark.onset_s > _ROUNDING_S or other.onset_s == mark.onset_s
            if overlaps and other_name != name:
                raise InputError(
                    f"{source.name}: {_described(other)} overlaps {_described(mark)}; "
                    "correct the times, or leave one label out with --classes"
                )
        latest[name] = max(mark, latest.get(name, mark), key=_stop_s)


def _stop_s(mark: Mark) -> float:
    return mark.onset_s + mark.duration_s


def _described(mark: Mark) -> str:
    if not mark.duration_s:
        return f"{mark.label!r} at {mark.onset_s:g} s"
    return f"{mark.label!r} from {mark.onset_s:g} s to {_stop_s(mark):g} s"
