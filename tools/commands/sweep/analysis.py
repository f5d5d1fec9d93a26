"""Write the outcomes of a sweep's runs to results.csv, and score each design by its worst run."""

import csv
import math
from collections import Counter
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import numpy as np

from eegtwin.tools.commands.sweep.grid import Run, SweepGrid
from eegtwin.tools.commands.sweep.outcome import FIGURES, RunOutcome
from eegtwin.tools.commands.sweep.result import FrontPoint, SettingEffect
from eegtwin.tools.report.document import escape_csv
from eegtwin.traces.base.kernels import Integers, Records
from eegtwin.traces.base.pareto_front import pareto_order

_MAX_REASONS = 200
_MICROVOLT_FIGURES = "error_uv", "front_end_noise_uv"  # the largest is kept, or NaN for none
_OTHER_REASONS = "other reasons, which results.csv gives"


def _count_reason(counts: Counter[str], reason: str) -> None:
    """Count a message. Once there are too many different ones, new ones share one entry."""
    has_room = reason in counts or len(counts) < _MAX_REASONS
    counts[reason if has_room else _OTHER_REASONS] += 1


def _or_none(value: float) -> float | None:
    return None if math.isnan(value) else float(value)


def as_text(value: Any) -> str:
    """Return a setting as it would be typed."""
    if isinstance(value, list | tuple):
        return f"[{','.join(map(as_text, value))}]"
    return str(value).lower() if isinstance(value, bool) else str(value)


class SweepTally:
    """Running totals over a sweep's outcomes.

    `table` has a row for each design: its shortest battery life, largest error and largest
    shortfall over its runs. A design is complete if all its runs have the status "ok". `reasons`
    counts the other runs by their message, and `errors` those of them for which
    `RunOutcome.is_error` is true.
    """

    def __init__(self, grid: SweepGrid) -> None:
        self.grid = grid
        self.statuses, self.reasons, self.errors = Counter[str](), Counter[str](), Counter[str]()
        columns = [
            *((name, float) for name in ("life_h", "error_percent", "shortfall")),
            *((name, float) for name in _MICROVOLT_FIGURES),
            *((name, bool) for name in ("is_complete", "passed")),
            ("worst_run", int, 2),  # its recording and repeat
        ]
        before_any_run = np.array((np.inf, 0, -1, np.nan, np.nan, True, True, 0), columns)
        self.table: Records = np.full(len(grid.numbers), before_any_run)

    def add(self, run: Run, outcome: RunOutcome) -> None:
        """Count one run, and update its design's row."""
        design = self.table[run.design]
        self.statuses[outcome.status] += 1
        design["passed"] &= outcome.passed
        if outcome.status != "ok":
            _count_reason(self.reasons, outcome.reason)
            if outcome.is_error:
                _count_reason(self.errors, outcome.reason)
            design["is_complete"] = False
            return
        life_h = outcome.figures["battery_life_h"] or 0.0
        if (outcome.shortfall, -life_h) > (design["shortfall"], -design["life_h"]):
            design["shortfall"], design["worst_run"] = outcome.shortfall, run[1:]
        design["life_h"] = min(design["life_h"], life_h)
        error_percent = outcome.figures["error_percent"] or 0
        design["error_percent"] = max(design["error_percent"], error_percent)
        for name in _MICROVOLT_FIGURES:
            if (value := outcome.figures.get(name)) is not None:
                design[name] = np.fmax(design[name], value)

    @property
    def complete(self) -> Integers:
        """The indices of the complete designs."""
        return np.flatnonzero(self.table["is_complete"])

    def leading_run(self) -> Run | None:
        """Return the worst run of the best design, or None if no design is complete.

        The best design is the one with the longest life that meets the limits. If none meets them,
        it is the one with the smallest shortfall.
        """
        if not self.complete.size:
            return None
        designs = self.table[self.complete]
        order = np.lexsort(
            (designs["error_percent"], -designs["life_h"], designs["shortfall"], ~designs["passed"])
        )
        return Run(int(self.complete[order[0]]), *designs["worst_run"][order[0]].tolist())

    def front(self) -> Integers:
        """Return the complete designs that no other beats on both life and error, longest first."""
        designs = self.table[self.complete]
        return self.complete[pareto_order(-designs["life_h"], designs["error_percent"])]

    def front_points(self) -> list[FrontPoint]:
        """Return the Pareto front as the result reports it."""
        return [
            FrontPoint(
                settings=self.grid.settings(design),
                battery_life_h=self.table["life_h"][design],
                error_percent=self.table["error_percent"][design],
                passed=bool(self.table["passed"][design]),
                **{name: _or_none(self.table[name][design]) for name in _MICROVOLT_FIGURES},
            )
            for design in self.front()
        ]

    def ranking(self) -> list[SettingEffect]:
        """Return each varied key's effect on the complete designs, the largest on life first."""
        designs, effects = self.table[self.complete], []
        levels = np.array([self.grid.levels(design) for design in self.complete], np.int64)
        for (key, values), column in zip(self.grid.values.items(), levels.T, strict=False):
            counts = np.bincount(column)
            used = np.flatnonzero(counts)
            lives_h, errors = (
                (np.bincount(column, designs[name])[used] / counts[used]).tolist()
                for name in ("life_h", "error_percent")
            )
            effect = SettingEffect(
                key=key,
                life_spread_percent=100 * (max(lives_h) / max(min(lives_h), 1e-30) - 1),
                error_spread_points=max(errors) - min(errors),
                longest_life_at=values[used[lives_h.index(max(lives_h))]],
            )
            effects.append(effect)
        return sorted(effects, key=lambda effect: -effect.life_spread_percent)


def write_results(
    path: Path, grid: SweepGrid, outcomes: Iterable[tuple[Run, RunOutcome]]
) -> SweepTally:
    """Write a CSV file with one row for each run, and return the tally of those runs."""
    tally, keys = SweepTally(grid), [key for key in grid.values if key != "seed"]
    paths = [one or grid.base.recording.path for one in grid.recordings]
    names = [Path(one).name if one else "synthetic" for one in paths]
    names = names if len(set(names)) == len(names) else [str(one) for one in paths]
    with path.open("w", encoding="utf-8", errors="backslashreplace", newline="") as file:
        table = csv.writer(file, lineterminator="\n")
        fixed_columns = "recording", "seed", "status", "passed", *FIGURES, "reason"
        table.writerow(["design", *map(escape_csv, keys), *fixed_columns])
        for run, outcome in outcomes:
            tally.add(run, outcome)
            settings, name = grid.settings(run.design), names[run.recording]
            if "recording.path" in settings:
                name = Path(str(settings["recording.path"])).name
            varied = [settings[key] for key in keys]
            cells = map(_cell, [*varied, name, grid.seed(run), outcome.status, outcome.passed])
            figures = map(outcome.figures.get, FIGURES)
            table.writerow([grid.numbers[run.design], *cells, *figures, escape_csv(outcome.reason)])
    return tally


def _cell(value: Any) -> Any:
    """Return a value for the CSV file, escaped unless it is a finite number.

    A negative number must stay a number, but a spreadsheet would take -inf for a formula.
    """
    is_number = type(value) is int or (type(value) is float and math.isfinite(value))
    return value if is_number else escape_csv(as_text(value))
