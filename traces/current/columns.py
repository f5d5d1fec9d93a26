"""Find which columns of a table hold time and current, their units, and which meter wrote them.

A unit comes from the header. If the header has none, it is inferred from a layout that only one
meter writes, and a note tells the user so.
"""

import math
import re
from dataclasses import dataclass

import numpy as np

from eegtwin.traces.base.errors import InputError
from eegtwin.traces.tables.reader import TableReader

NO_READING = {"nan": math.nan}

# Case folding turns the micro sign into the Greek letter.
MICROAMPERES = {"a": 1e6, "amps": 1e6, "ma": 1e3, "ua": 1.0, "μa": 1.0, "na": 1e-3}
_SECONDS = {"s": 1.0, "sec": 1.0, "seconds": 1.0, "ms": 1e-3, "us": 1e-6, "μs": 1e-6, "ns": 1e-9}
_WORD = re.compile(r"[^\W_]+")
_LOOSE_PREFIX = re.compile(r"(?<![^\W_])([mμunpk]|milli|micro|nano)[ _-](?=(?:a|amps|s\w*)\W*$)")
_CURRENT = re.compile(r"current|^i\b|^a(mps)?$")
_TIME = re.compile(r"time|date|elapsed|^t$")
_STATISTICS = {"current", "voltage", "power", "charge", "energy"}
_HEADER_HINT = "name the columns with their units in the first line, as in 'time (s),current (uA)'"
_MAX_LIKELY_A = 0.5


@dataclass(frozen=True, slots=True, kw_only=True)
class Columns:
    """Where a table holds current and time, and in what units.

    `current` and `time` are column indices. `unit_ua` and `unit_s` are the factors that convert
    their values to microamperes and seconds.
    """

    meter: str
    current: int
    unit_ua: float
    time: int | None = None
    unit_s: float | None = None  # None for dates
    notes: tuple[str, ...] = ()


def find_columns(table: TableReader) -> Columns:
    """Return the columns of current and time, or raise InputError if they are not clear."""
    names = [name.casefold().lstrip("# ") for name in table.columns]
    if not names:
        return _headerless(table)
    if _STATISTICS.issubset(names):
        time = names.index("time") if "time" in names else None
        return _in_si_units(table, "Joulescope statistics", names.index("current"), time)
    signals = [index for index, name in enumerate(names) if name.endswith(".current")]
    if "timestamp" in names and signals:
        time = names.index("timestamp")
        return _in_si_units(table, "Joulescope pyjls CSV", _sole_current(table, signals), time)
    # A table that also has a unit column is from some other logger, and need not be in amperes.
    if "timestamp" in names and "value" in names and "unit" not in " ".join(names):
        return _otii(table, names.index("value"), names.index("timestamp"))
    return _by_stated_units(table)


def _headerless(table: TableReader) -> Columns:
    """Recognise a Joulescope's export, which is two unnamed columns of current and voltage."""
    if table.width == 2:
        first, second = next(table.blocks([0, 1], NO_READING)).T
        is_time = bool(np.all(np.diff(first) >= 0) and first[-1] > first[0])
        if not is_time and np.mean((second > 0.5) & (second < 20)) > 0.5:
            return _in_si_units(table, "Joulescope export", 0, None)
    raise InputError(
        f"{table.path} has no header, and is not a Joulescope's two columns of current and "
        f"voltage; {_HEADER_HINT}"
    )


def _otii(table: TableReader, current: int, time: int) -> Columns:
    name = table.path.name.casefold()
    other = re.search("voltage|power|energy", name)
    if other and "current" not in name:
        raise InputError(
            f"{table.path} is named like an Otii's {other[0]} channel; give the file of the "
            "current channel, such as 'Main current - Arc.csv'"
        )
    return _in_si_units(table, "Otii CSV", current, time)


def _in_si_units(table: TableReader, meter: str, current: int, time: int | None) -> Columns:
    """Return columns in amperes and seconds, if the first readings are plausible as amperes."""
    readings = next(table.blocks([current], NO_READING))
    if np.mean(np.abs(readings) > _MAX_LIKELY_A) > 0.5:
        raise InputError(
            f"{table.path} is laid out as {meter}, which is in amperes, but most of column "
            f"{current + 1} is over {_MAX_LIKELY_A} A; if it is a current, {_HEADER_HINT}"
        )
    in_seconds = time in table.numeric
    return Columns(
        meter=meter,
        current=current,
        unit_ua=MICROAMPERES["a"],
        time=time,
        unit_s=1.0 if in_seconds else None,
        notes=(
            f"The file states no units. It is read as {meter}: column {current + 1} is the "
            f"current in amperes{', and time is in seconds' if in_seconds else ''}.",
        ),
    )


def _by_stated_units(table: TableReader) -> Columns:
    """Find the columns by the units in their names, as in `current (uA)`."""
    # In "u A" or "milli amps" the last word alone would be the wrong unit.
    names = [_LOOSE_PREFIX.sub(r"\1", name.casefold()) for name in table.columns]
    words = [_WORD.findall(name) or [""] for name in names]
    labels, units = [" ".join(name) for name in words], [name[-1] for name in words]
    # A lone A also ends names such as "Channel A".
    currents = [
        index
        for index, unit in enumerate(units)
        if unit in MICROAMPERES
        and (unit != "a" or _CURRENT.search(labels[index]) or table.columns[index][-1] in ")]")
    ]
    if not currents:
        raise InputError(
            f"{table.path}: none of the columns ({', '.join(table.columns[:12])}) is a current in "
            f"A, mA, uA or nA; export the current, or {_HEADER_HINT}"
        )
    current = _sole_current(table, currents)
    stated = [index for index, unit in enumerate(units) if unit in _SECONDS]
    unstated = [index for index, label in enumerate(labels) if _TIME.search(label)]
    time = next(iter([index for index in stated if index in unstated] + stated + unstated), None)
    if time is not None and time in table.numeric and not stated:
        raise InputError(
            f"{table.path}: the column {table.columns[time]!r} does not say whether it is in s, "
            f"ms, us or ns; {_HEADER_HINT}"
        )
    return Columns(
        meter="PPK2 CSV" if table.columns[current] == "Current(uA)" else "table",
        current=current,
        unit_ua=MICROAMPERES[units[current]],
        time=time,
        unit_s=None if time is None else _SECONDS.get(units[time]),
    )


def _sole_current(table: TableReader, currents: list[int]) -> int:
    """Return the one column in `currents`, or raise InputError if there are several."""
    if len(currents) > 1:
        raise InputError(
            f"{table.path} has several currents "
            f"({', '.join(table.columns[index] for index in currents)}); export only the current "
            "of the board's supply, or rename the other columns"
        )
    return currents[0]
