"""Marks from the annotation lists of EDF+ and BDF+. A broken list costs only itself."""

import math
import re
from bisect import bisect_right
from collections.abc import Iterable
from itertools import accumulate

from eegtwin.traces.recordings.edf_header import header_text
from eegtwin.traces.recordings.recording import Mark

PAUSE = "BAD_pause"
_NUMBER = r"[0-9]{1,12}(?:\.[0-9]*)?"
_LIST = re.compile(rf"([+-]{_NUMBER})(?:\x15({_NUMBER})?)?\x14(.*)\x14", re.S)
_STAMP_ERROR_S = 1e-3


def read_annotations(
    records: Iterable[bytes], record_s: float, *, has_pauses: bool, notes: list[str]
) -> tuple[Mark, ...]:
    """Return the marks in each record's annotation bytes, with the pauses taken out of time.

    A mark is cut to what was recorded of it. Each pause leaves a `BAD_pause` of no duration.
    """
    marks: list[Mark] = []
    starts_s: list[float] = []
    broken = jumps = 0
    due_s = math.nan  # what the next stamp should be, by the last one
    for record in records:
        start_s = starts_s[-1] + record_s if starts_s else 0.0
        for place, text in enumerate(re.findall("[^\0]+", record.decode("latin-1"))):
            if not (match := _LIST.fullmatch(text)):
                broken += bool(text.strip())
                continue
            labels = [header_text(label) for label in match[3].split("\x14")]
            if not place and not labels[0]:
                jumps += abs(float(match[1]) - due_s) > _STAMP_ERROR_S
                due_s = float(match[1])
                start_s = due_s if has_pauses or not starts_s else start_s
            marks += [Mark(float(match[1]), float(match[2] or 0), one) for one in labels if one]
        starts_s.append(start_s)
        due_s += record_s
    if broken:
        notes.append(f"{broken:,} annotation(s) cannot be read and are left out.")
    if jumps and not has_pauses:
        notes.append(
            "The header says that the recording is continuous, but its time stamps jump "
            f"{jumps:,} time(s). The header is believed, so later annotations may be misplaced."
        )

    pauses = [
        Mark(index * record_s, 0.0, PAUSE)
        for index in range(1, len(starts_s))
        if abs(starts_s[index] - starts_s[index - 1] - record_s) > _STAMP_ERROR_S
    ]
    starts_s = list(accumulate(starts_s, max))  # a damaged stamp may run backwards
    played = []
    for mark in marks:
        onset_s, recorded = _played(mark.onset_s, starts_s, record_s)
        stop_s, _ = _played(mark.onset_s + mark.duration_s, starts_s, record_s)
        if recorded or stop_s > onset_s:
            played.append(Mark(onset_s, round(max(stop_s - onset_s, 0.0), 9), mark.label))
    return tuple(sorted(played + pauses))


def _played(time_s: float, starts_s: list[float], record_s: float) -> tuple[float, bool]:
    """Return a time with the records back to back, and whether a record covers it."""
    index = max(bisect_right(starts_s, time_s) - 1, 0)
    into_s = time_s - starts_s[index]
    played_s = index * record_s + min(max(into_s, 0.0), record_s)
    return round(played_s, 9), 0 <= into_s < record_s + _STAMP_ERROR_S
