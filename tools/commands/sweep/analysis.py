"""From the outcomes of all runs to results.csv, and to each design at its worst."""

import csv
import math
from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from eegtwin.tools.commands.sweep.grid import Run, SweepGrid
from eegtwin.tools.commands.sweep.outcome import FIGURES, RunOutcome
from eegtwin.tools.report.document import escape_csv
from eegtwin.traces.base.kernels import Integers, Records
from eegtwin.traces.base.pareto_front import pareto_order

_MAX_REASONS = 200
_OTHER = "other reasons, which results.csv gives"


def _count_reason(counts: Counter[str], reason: str) -> None:
    has_room = reason in counts or len(counts) < _MAX_REASONS
    counts[reason if has_room else _OTHER] += 1


def as_text(value: Any) -> str:
    """Return a setting as it would be typed."""
    if isinstance(value, list | tuple):
        return f"[{','.join(map(as_text, value))}]"
    return str(value).lower() if isinstance(value, bool) else str(value)


@dataclass(slots=True)
class SweepTally:
    """Each design's worst over its runs. A design is whole if all of them ran."""

    grid: SweepGrid
    statuses: Counter[str] = field(default_factory=Counter)
    reasons: Counter[str] = field(default_factory=Counter)
    errors: Counter[str] = field(default_factory=Counter)  # those that leave no verdict
    table: Records = field(init=False)

    def __post_init__(self) -> None:
        kinds = [
            *((name, float) for name in ("life_h", "error_percent", "shortfall")),
            *((name, bool) for name in ("is_whole", "passed")),
            ("worst_run", int, 2),
        ]
        self.table = np.full(
            len(self.grid.numbers), np.array((np.inf, 0, -1, True, True, 0), kinds)
        )

    def add(self, run: Run, outcome: RunOutcome) -> None:
        design = self.table[run.design]
        self.statuses[outcome.status] += 1
        design["passed"] &= outcome.passed
        if outcome.status != "ok":
            _count_reason(self.reasons, outcome.reason)
            if outcome.is_error:
                _count_reason(self.errors, outcome.reason)
            design["is_whole"] = False
            return
        life_h = outcome.figures["battery_life_h"] or 0.0
        if (outcome.shortfall, -life_h) > (design["shortfall"], -design["life_h"]):
            design["shortfall"], design["worst_run"] = outcome.shortfall, run[1:]
        design["life_h"] = min(design["life_h"], life_h)
        design["error_percent"] = max(
            design["error_percent"], outcome.figures["error_percent"] or 0
        )

    @property
    def whole(self) -> Integers:
        return np.flatnonzero(self.table["is_whole"])

    def leader(self) -> Run | None:
        """Return the worst run of the best design that passes, or else of the nearest."""
        if not self.whole.size:
            return None
        some = self.table[self.whole]
        order = np.lexsort(
            (some["error_percent"], -some["life_h"], some["shortfall"], ~some["passed"])
        )
        return Run(int(self.whole[order[0]]), *some["worst_run"][order[0]].tolist())

    def front(self) -> Integers:
        """Return the designs that none beats on both life and error, the longest life first."""
        some = self.table[self.whole]
        return self.whole[pareto_order(-some["life_h"], some["error_percent"])]

    def effects(self) -> Iterable[tuple[str, list[tuple[Any, float, float]]]]:
        """Give each key, with the whole designs' mean life and error at each of its values."""
        some = self.table[self.whole]
        levels = np.array([self.grid.levels(design) for design in self.whole], np.int64)
        for (key, values), column in zip(self.grid.values.items(), levels.T, strict=False):
            counts = np.bincount(column)
            lives_h, errors = (
                (np.bincount(column, some[name]) / np.maximum(counts, 1)).tolist()
                for name in ("life_h", "error_percent")
            )
            yield key, [(values[at], lives_h[at], errors[at]) for at in np.flatnonzero(counts)]


def write_results(
    path: Path, grid: SweepGrid, outcomes: Iterable[tuple[Run, RunOutcome]]
) -> SweepTally:
    tally, keys = SweepTally(grid), [key for key in grid.values if key != "seed"]
    paths = [one or grid.base.recording.path for one in grid.recordings]
    names = [Path(one).name if one else "synthetic" for one in paths]
    names = names if len(set(names)) == len(names) else [str(one) for one in paths]
    with path.open("w", encoding="utf-8", errors="backslashreplace", newline="") as file:
        table = csv.writer(file, lineterminator="\n")
        table.writerow(
            [
                "design",
                *map(escape_csv, keys),
                "recording",
                "seed",
                "status",
                "passed",
                *FIGURES,
                "reason",
            ]
        )
        for run, outcome in outcomes:
            tally.add(run, outcome)
            settings = grid.settings(run.design)
            name = (
                Path(str(settings["recording.path"])).name
                if "recording.path" in settings
                else names[run.recording]
            )
            cells = [
                *(settings[key] for key in keys),
                name,
                grid.seed(run),
                outcome.status,
                outcome.passed,
            ]
            figures = [outcome.figures.get(figure) for figure in FIGURES]
            table.writerow(
                [grid.numbers[run.design], *map(_cell, cells), *figures, escape_csv(outcome.reason)]
            )
    return tally


def _cell(value: Any) -> Any:
    """A negative number stays a number, but a spreadsheet takes -inf for a formula."""
    is_number = type(value) is int or (type(value) is float and math.isfinite(value))
    return value if is_number else escape_csv(as_text(value))
