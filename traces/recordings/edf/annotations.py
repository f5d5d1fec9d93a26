"""Read the annotations of EDF+ and BDF+ files as marks. A broken annotation list is skipped."""

import math
import re
from bisect import bisect_right
from collections.abc import Iterable
from itertools import accumulate

from eegtwin.traces.recordings.edf.header import header_text
from eegtwin.traces.recordings.recording import Mark

PAUSE = "BAD_pause"
_NUMBER = r"[0-9]{1,12}(?:\.[0-9]*)?"
_ANNOTATION_LIST = re.compile(rf"([+-]{_NUMBER})(?:\x15({_NUMBER})?)?\x14(.*)\x14", re.S)
_STAMP_ERROR_S = 1e-3


def read_annotations(
    records: Iterable[bytes], record_s: float, *, has_pauses: bool, notes: list[str]
) -> tuple[Mark, ...]:
    """Return the marks in a file's annotations. `records` gives each record's annotation bytes.

    A recording is played with its records back to back, so the times of the marks leave out any
    pauses, and a mark is cut to the part of it that was recorded. Each pause becomes a `BAD_pause`
    mark of no duration. `has_pauses` is whether the header allows pauses. Warnings for the user are
    appended to `notes`.
    """
    marks: list[Mark] = []
    starts_s: list[float] = []
    broken = jumps = 0
    expected_s = math.nan  # the time stamp that the next record should have
    for record in records:
        start_s = starts_s[-1] + record_s if starts_s else 0.0
        for place, text in enumerate(re.findall("[^\0]+", record.decode("latin-1"))):
            if not (match := _ANNOTATION_LIST.fullmatch(text)):
                broken += bool(text.strip())
                continue
            labels = [header_text(label) for label in match[3].split("\x14")]
            if not place and not labels[0]:
                jumps += abs(float(match[1]) - expected_s) > _STAMP_ERROR_S
                expected_s = float(match[1])
                start_s = expected_s if has_pauses or not starts_s else start_s
            marks += [Mark(float(match[1]), float(match[2] or 0), one) for one in labels if one]
        starts_s.append(start_s)
        expected_s += record_s
    if broken:
        notes.append(f"{broken:,} annotation(s) cannot be read and are left out.")
    if jumps and not has_pauses:
        notes.append(
            "The header says that the recording is continuous, but its time stamps jump "
            f"{jumps:,} time(s). It is read as continuous, so later annotations may be misplaced."
        )

    pauses = [
        Mark(index * record_s, 0.0, PAUSE)
        for index in range(1, len(starts_s))
        if abs(starts_s[index] - starts_s[index - 1] - record_s) > _STAMP_ERROR_S
    ]
    starts_s = list(accumulate(starts_s, max))  # a damaged stamp may run backwards
    played = []
    for mark in marks:
        onset_s, recorded = _without_pauses(mark.onset_s, starts_s, record_s)
        stop_s, _ = _without_pauses(mark.onset_s + mark.duration_s, starts_s, record_s)
        if recorded or stop_s > onset_s:
            played.append(Mark(onset_s, round(max(stop_s - onset_s, 0.0), 9), mark.label))
    if outside := len(marks) - len(played):
        notes.append(f"{outside:,} annotation(s) lie outside the recorded time, and are left out.")
    return tuple(sorted(played + pauses))


def _without_pauses(time_s: float, starts_s: list[float], record_s: float) -> tuple[float, bool]:
    """Convert a time in the file to a time without pauses, and tell whether a record covers it."""
    index = max(bisect_right(starts_s, time_s) - 1, 0)
    into_s = time_s - starts_s[index]
    played_s = index * record_s + min(max(into_s, 0.0), record_s)
    return round(played_s, 9), 0 <= into_s < record_s + _STAMP_ERROR_S
