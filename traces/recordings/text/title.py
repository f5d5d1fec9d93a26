"""Find the EEG's sample rate and unit in the title, which is the free text above a table.

Statements about other sensors, such as an accelerometer's rate, are ignored.
"""

import re
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import TypeVar

from eegtwin.traces.base.errors import InputError
from eegtwin.traces.recordings.labels import VOLTAGE, voltage_symbol

Value = TypeVar("Value")

_SUBJECT = r"(?<![a-z])(?:([a-z]{1,40})[ _-])?"
_RATE = re.compile(
    rf"{_SUBJECT}(?:sampl(?:e|ing)[ _]?(?:rate|freq(?:uency)?)|sampling|srate|sfreq|fs)(?:_hz|_)?"
    r"(?:[ .]*\.(?=[ .=:]))?"  # dots that lead to the value
    r"[^\w\n.-]*(?:hz[^\w\n]*)?(?:eeg_)?([0-9]+(?:[.,][0-9]+)?(?:e\+?[0-9]{1,2})?)"
    # A word after the number is its unit, unless it starts the next entry.
    r"(?:([ '\xa0\u202f][0-9]{3}\b)|[ \xa0(\[]*((?:[^\W\d]|/)++)(?! *[:=]))?",
    re.I,
)
_PER_SECOND = re.compile(r"(k?)(?:|hz|hertz|sps|sa?/s\w*|samples?(?:/s\w*)?|/s\w*|per)", re.I)
_THOUSANDS = re.compile(r"[0-9]{1,2}[.,][0-9]{3}")
_UNIT = re.compile(rf"{_SUBJECT}units?\W{{1,4}}([0-9][0-9.,e+-]* *[x×*]? *)?({VOLTAGE})\b", re.I)
_OTHER_SUBJECT = re.compile(
    r"acc(?:el\w*)?|gyro\w*|mag(?:net\w*)?|imu|mems|motion|ppg|e[cmo]g|eda|gsr|resp\w*|aux\w*"
    r"|audio|video|display|v?bat\w*|v?ref\w*|supply|range|offset",
    re.I,
)


def stated_rate_hz(title: Sequence[str]) -> float | None:
    """Return the sample rate that the title states, or None if it is absent or ambiguous."""
    stated = []
    for subject, number, thousands, unit in _RATE.findall("\n".join(title)):
        value, per_second = float(number.replace(",", ".")), _PER_SECOND.fullmatch(unit)
        if value and per_second and per_second[1]:
            stated.append((subject, 1000 * value))
        elif value and per_second and not thousands and not _THOUSANDS.fullmatch(number):
            stated.append((subject, value))
    rates_hz = _about_the_eeg(stated)
    return rates_hz.pop() if len(rates_hz) == 1 else None


def stated_unit(path: Path, title: Sequence[str]) -> str:
    """Return the unit of voltage that a line such as `Units: mV` gives, or "" if there is none."""
    found = _UNIT.findall("\n".join(title))
    units = _about_the_eeg((subject, n + voltage_symbol(unit)) for subject, n, unit in found)
    if len(units) > 1 or any(unit[0].isdigit() for unit in units):
        raise InputError(
            f"{path}: the title gives the unit as {' and as '.join(sorted(units))}; give the "
            "voltage of a value of 1, as in --set recording.unit=0.1uV"
        )
    return units.pop() if units else ""


def _about_the_eeg(stated: Iterable[tuple[str, Value]]) -> set[Value]:
    """Return the values that are most surely about the EEG, from pairs of (subject, value).

    The subject is the word before the statement, as `EEG` is in `EEG sample rate: 250`.
    """
    kept = [
        (subject.casefold(), value)
        for subject, value in stated
        if not _OTHER_SUBJECT.fullmatch(subject)
    ]
    named = {value for subject, value in kept if subject in ("eeg", "exg")}
    return named or {value for subject, value in kept if not subject} or {v for _, v in kept}
