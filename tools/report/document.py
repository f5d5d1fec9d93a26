"""What a command has to say, apart from how it is shown. All text in it is plain text."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

from eegtwin.tools.results import Check
from eegtwin.traces.base.units import HOUR_S

_MAX_LISTED = 20
_UNPRINTABLE = re.compile(
    r"[\x00-\x1f\x7f-\x9f\u2028-\u202e\u2066-\u2069\ud800-\udfff\ufffe\uffff]"
)


@dataclass(frozen=True, slots=True)
class Table:
    title: str
    header: Sequence[str]  # empty for rows of a name and a value
    rows: Sequence[Sequence[str]]
    numeric: Sequence[int] = ()  # the columns to align right
    brief: bool = True  # short enough for the terminal


@dataclass(frozen=True, slots=True, kw_only=True)
class Document:
    title: str
    lead: str
    tables: Sequence[Table]
    headlines: Sequence[tuple[str, str]] = ()
    warnings: Sequence[str] = ()
    checks: Sequence[Check] = ()
    lists_passed: bool = True  # or only the checks that failed
    scenario_toml: str = ""


def printable(text: str) -> str:
    """Replace what a terminal would obey, XML refuse, or a page take as an order to reverse."""
    return _UNPRINTABLE.sub("?", text)


def escape_csv(text: str) -> str:
    """Return a cell for a CSV file that no spreadsheet takes for a formula."""
    text = printable(text)
    return f"'{text}" if text.lstrip().startswith(("=", "+", "-", "@")) else text


def figure(value: float | None, unit: str = "", digits: int = 3) -> str:
    """Round for reading, and never to an exponent."""
    if value is None:
        return "none"
    value = round(value, 6)
    exponent = int(f"{value:.{digits - 1}e}".partition("e")[2])
    decimals = min(max(digits - 1 - exponent, 0), 6) if value else 0
    return f"{value:,.{decimals}f} {unit}".rstrip()


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def listed(names: Sequence[str]) -> str:
    """Join names for a message, but not hundreds of them."""
    more = len(names) - _MAX_LISTED
    return ", ".join(names[:_MAX_LISTED]) + (f" and {more:,} more" if more > 0 else "")


def share(fraction: float | None) -> str:
    return figure(None if fraction is None else 100 * fraction, "%")


def time_unit(seconds: float) -> tuple[float, str]:
    """Return the seconds in the unit that suits this span, and its name."""
    if 0 < seconds < 1:
        return 1e-3, "ms"
    if seconds < 120:
        return 1, "s"
    if seconds < 2 * HOUR_S:
        return 60, "min"
    return (HOUR_S, "h") if seconds < 72 * HOUR_S else (24 * HOUR_S, "days")


def span(seconds: float | None) -> str:
    unit_s, name = time_unit(seconds or 0)
    return figure(None if seconds is None else seconds / unit_s, name)
