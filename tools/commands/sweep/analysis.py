"""Write the outcomes of a sweep's runs to results.csv, and score each design by its worst run."""

import csv
import math
from collections import Counter
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import numpy as np

from eegtwin.tools.commands.sweep.figures import FIGURES
from eegtwin.tools.commands.sweep.grid import Run, SweepGrid, as_text
from eegtwin.tools.commands.sweep.objective import Objective, size_of
from eegtwin.tools.commands.sweep.outcome import RunOutcome
from eegtwin.tools.commands.sweep.result import FrontPoint, SettingEffect
from eegtwin.tools.report.document import escape_csv
from eegtwin.traces.base.kernels import Integers, Records
from eegtwin.traces.base.pareto_front import pareto_order

_MAX_REASONS = 200
# Of these a design keeps the largest, or NaN if no run has one.
_OPTIONAL_FIGURES = "error_uv", "front_end_noise_uv", "max_latency_ms"
OTHER_REASONS = "other reasons, which results.csv gives"


def _count_reason(counts: Counter[str], reason: str) -> None:
    """Count a message. Once there are too many different ones, new ones share one entry."""
    has_room = reason in counts or len(counts) < _MAX_REASONS
    counts[reason if has_room else OTHER_REASONS] += 1


def _or_none(value: float) -> float | None:
    return None if math.isnan(value) else float(value)


class SweepTally:
    """Running totals over a sweep's outcomes.

    `table` has a row for each design: its shortest battery life, and its largest error, shortfall
    and `Objective.score` over its runs. A design is complete if all its runs have the status "ok".
    `reasons` counts the other runs by their message, and `errors` those of them for which
    `RunOutcome.is_error` is true.
    """

    def __init__(self, grid: SweepGrid, objective: Objective) -> None:
        self.grid, self.objective = grid, objective
        self.statuses, self.reasons, self.errors = Counter[str](), Counter[str](), Counter[str]()
        columns = [
            *((name, float) for name in ("life_h", "error_percent", "shortfall", "score")),
            *((name, float) for name in _OPTIONAL_FIGURES),
            *((name, bool) for name in ("is_complete", "passed")),
            ("worst_run", int, 2),  # its recording and repeat
        ]
        unknown = [np.nan] * len(_OPTIONAL_FIGURES)
        before_any_run = np.array((np.inf, 0, -1, -np.inf, *unknown, True, True, 0), columns)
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
        score = self.objective.score(self._objective_value(run, outcome))
        worst = design["shortfall"], design["score"], -design["life_h"]
        if (outcome.shortfall, score, -life_h) > worst:
            design["shortfall"], design["worst_run"] = outcome.shortfall, run[1:]
        design["score"] = max(design["score"], score)
        design["life_h"] = min(design["life_h"], life_h)
        error_percent = outcome.figures["error_percent"] or 0
        design["error_percent"] = max(design["error_percent"], error_percent)
        for name in _OPTIONAL_FIGURES:
            if (value := outcome.figures.get(name)) is not None:
                design[name] = np.fmax(design[name], value)

    def _objective_value(self, run: Run, outcome: RunOutcome) -> float | None:
        if self.objective.is_setting:
            return size_of(self.grid.settings(run.design)[self.objective.key])
        return outcome.figures.get(self.objective.key)

    @property
    def complete(self) -> Integers:
        """The indices of the complete designs."""
        return np.flatnonzero(self.table["is_complete"])

    def ranked(self) -> Integers:
        """Return the complete designs, the best first.

        Those that meet the limits come first, by the objective. The others follow by their
        shortfall. A tie goes to the longer life, and then to the smaller error.
        """
        designs = self.table[self.complete]
        order = np.lexsort((
            *(designs["error_percent"], -designs["life_h"], designs["score"]),
            *(designs["shortfall"], ~designs["passed"]),
        ))  # fmt: skip
        return self.complete[order]

    def leading_run(self) -> Run | None:
        """Return the worst run of the best design, or None if no design is complete."""
        if not self.complete.size:
            return None
        design = int(self.ranked()[0])
        return Run(design, *self.table["worst_run"][design].tolist())

    def front(self) -> Integers:
        """Return the complete designs that no other beats on both life and error, longest first."""
        designs = self.table[self.complete]
        return self.complete[pareto_order(-designs["life_h"], designs["error_percent"])]

    def summary_of(self, design: int) -> FrontPoint:
        """Return a complete design as the result reports it."""
        row = self.table[design]
        return FrontPoint(
            design=self.grid.numbers[design],
            settings=self.grid.settings(design),
            battery_life_h=row["life_h"],
            error_percent=row["error_percent"],
            passed=bool(row["passed"]),
            objective_value=self.objective.value(row["score"]),
            **{name: _or_none(row[name]) for name in _OPTIONAL_FIGURES},
        )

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
    path: Path, grid: SweepGrid, objective: Objective, outcomes: Iterable[tuple[Run, RunOutcome]]
) -> SweepTally:
    """Write a CSV file with one row for each run, and return the tally of those runs."""
    tally, keys = SweepTally(grid, objective), [key for key in grid.values if key != "seed"]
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
