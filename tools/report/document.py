"""The content of a command's report, and helpers that format numbers and text for it.

A `Document` holds only plain text, with no markup. The terminal and the HTML page both show it.
"""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

from eegtwin.traces.base.units import HOUR_S

if TYPE_CHECKING:  # `eegtwin --help` imports this module, and must not load pydantic
    from eegtwin.tools.results import Check, Problem

PROBLEM_PREFIX = "problem: "  # before the key, in the name of a check that a problem failed
_UNPRINTABLE = re.compile(
    r"[\x00-\x1f\x7f-\x9f\u2028-\u202e\u2066-\u2069\ud800-\udfff\ufffe\uffff]"
)


@dataclass(frozen=True, slots=True)
class Table:
    """A table whose cells are already formatted as text."""

    title: str
    header: Sequence[str]  # empty if each row is a name and a value
    rows: Sequence[Sequence[str]]
    numeric: Sequence[int] = ()  # the columns to align right
    brief: bool = True  # if False, it is in the HTML report but not in the terminal


@dataclass(frozen=True, slots=True, kw_only=True)
class Document:
    """The content of a report, apart from its plots.

    `lead` is the sentence under the title. `headlines` are the main results, each a label and a
    value. The `checks` that failed are shown before all else, and then the `problems`.
    `scenario_toml` is the scenario as a file, for the end of the HTML page.
    """

    title: str
    lead: str
    tables: Sequence[Table]
    headlines: Sequence[tuple[str, str]] = ()
    problems: Sequence["Problem"] = ()
    warnings: Sequence[str] = ()
    checks: Sequence["Check"] = ()
    lists_passed: bool = True  # if False, only the checks that failed are listed
    scenario_toml: str = ""

    @property
    def other_warnings(self) -> list[str]:
        """The warnings that are not shown as problems already."""
        messages = {problem.message for problem in self.problems}
        return [warning for warning in self.warnings if warning not in messages]

    @property
    def other_checks(self) -> list["Check"]:
        """The checks that are not shown as problems already."""
        return [check for check in self.checks if PROBLEM_PREFIX not in check.name]


def printable(text: str) -> str:
    """Replace each character that is unsafe to show with a question mark.

    These are a terminal's control codes, characters that XML forbids, and Unicode's line separators
    and controls that reverse the direction of text.
    """
    return _UNPRINTABLE.sub("?", text)


def escape_csv(text: str) -> str:
    """Return the text as a CSV cell that a spreadsheet will not run as a formula."""
    text = printable(text)
    return f"'{text}" if text.lstrip().startswith(("=", "+", "-", "@")) else text


def figure(value: float | None, unit: str = "", digits: int = 3) -> str:
    """Format a number and its unit, such as "1.23 mW", never with an exponent.

    It has `digits` significant digits, but all its digits before the point and at most 6 after it.
    """
    if value is None:
        return "none"
    value = round(value, 6)
    exponent = int(f"{value:.{digits - 1}e}".partition("e")[2])
    decimals = min(max(digits - 1 - exponent, 0), 6) if value else 0
    return f"{value:,.{decimals}f} {unit}".rstrip()


def counted(count: int, noun: str) -> str:
    """Return a count with its noun in the singular or plural, such as "1 run" or "3 runs"."""
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def share(fraction: float | None) -> str:
    """Format a fraction as a percentage: 0.5 gives "50.0 %"."""
    return figure(None if fraction is None else 100 * fraction, "%")


def time_unit(seconds: float) -> tuple[float, str]:
    """Choose a readable unit for a duration. Return its length in seconds, and its name."""
    if 0 < seconds < 1:
        return 1e-3, "ms"
    if seconds < 120:
        return 1, "s"
    if seconds < 2 * HOUR_S:
        return 60, "min"
    return (HOUR_S, "h") if seconds < 72 * HOUR_S else (24 * HOUR_S, "days")


def span(seconds: float | None) -> str:
    """Format a duration in a readable unit: 600 gives "10.0 min"."""
    unit_s, name = time_unit(seconds or 0)
    return figure(None if seconds is None else seconds / unit_s, name)
