"""What each part of a hardware test adds to its result and its report."""

from dataclasses import dataclass, field
from typing import Generic, TypeVar

from eegtwin.tools.report.document import Table
from eegtwin.tools.report.page import Plot
from eegtwin.tools.results import Check, Figures

Found = TypeVar("Found", bound=Figures)


@dataclass(frozen=True, kw_only=True)
class Findings(Generic[Found]):
    """The outcome of one part of a test: of the board, the headset or the battery current."""

    figures: Found
    checks: list[Check]
    warnings: list[str]
    unjudged: list[str] = field(default_factory=list)  # why a check could not be made
    tables: list[Table]
    plots: list[Plot]
