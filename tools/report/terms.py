"""Explain each special term once in a report, where the report first uses it."""

import re
from collections.abc import Iterable

from eegtwin.tools.report.document import Document, Table

# A pattern that finds the term, and its explanation: one line that fits a terminal.
_TERMS = {
    r"\bPRD\b": (
        "PRD: percentage root-mean-square difference, the codec's error relative to the signal."
    ),
    r"\b[Ff]idelity\b": (
        "Fidelity: the share of an application's decisions that match those on the full signal."
    ),
    r"\b[Kk]nob\b": (
        "The knob: a small classifier that chooses the compression setting for each segment."
    ),
    r"\(M, b\)|\bM = \d": (
        "M and b: the number of values sent for a segment, and the bits in each value."
    ),
    r"\b[Ss]egments?\b": "Segment: a short stretch of EEG that is processed as a unit.",
    r"\b[Rr]ows\b": "Row: one sample of every EEG channel.",
    r"\b[Hh]um\b": "Hum: interference from the mains, at 50 or 60 Hz.",
    r"\b[Rr]ailed\b": "Railed: saturated, at either end of the ADC's range.",
    r"\d pending\b": "Pending: still in the headset when the run ended.",
    r"\d skipped\b": "Skipped: not sent, on purpose, for example because of decimation.",
    r"\bBCI\b": (
        "BCI: brain-computer interface, which turns EEG into decisions such as left or right."
    ),
    r"\bSVMs?\b": "SVM: support vector machine, a kind of classifier.",
    r"\bFLOPs\b": "FLOPs: floating-point operations.",
}
_QUOTED = re.compile(r'"[^"\n]*"')  # such as a paper's title, whose words need no explanation


class Terms:
    """The terms that one report has not explained yet."""

    def __init__(self) -> None:
        self._unexplained = dict(_TERMS)

    def first_used_in(self, texts: Iterable[str]) -> list[str]:
        """Return the explanation of each term that is in `texts`, and was in no earlier call's."""
        text = _QUOTED.sub("", "\n".join(texts))
        found = [pattern for pattern in self._unexplained if re.search(pattern, text)]
        return [self._unexplained.pop(pattern) for pattern in found]

    def first_used_in_opening(self, document: Document) -> list[str]:
        """Return the explanation of each term in a document's title, lead and headlines."""
        labels = (label for label, _ in document.headlines)
        return self.first_used_in([document.title, document.lead, *labels])

    def first_used_in_table(self, table: Table) -> list[str]:
        """Return the explanation of each term that a table is the first to use."""
        return self.first_used_in([table.title, *table.header, *map("\n".join, table.rows)])
