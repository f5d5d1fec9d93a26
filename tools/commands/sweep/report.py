"""The text and tables of a sweep's report: the best design, those that pass, and the front."""

from collections.abc import Iterator, Sequence

from eegtwin.tools.commands.run.report import describe_prd
from eegtwin.tools.commands.sweep.analysis import OTHER_REASONS
from eegtwin.tools.commands.sweep.figures import FIGURES
from eegtwin.tools.commands.sweep.grid import as_text
from eegtwin.tools.commands.sweep.objective import LIFE
from eegtwin.tools.commands.sweep.result import ChosenDesign, FrontPoint, Goal, SweepResult
from eegtwin.tools.report.document import Document, Table, counted, figure
from eegtwin.tools.scenario.title import design_title

_ROWS_SHOWN = 12
_MINOR = "error_uv", "front_end_noise_uv"
_COLUMNS = LIFE, "error_percent", *_MINOR, "max_latency_ms"


def sweep_document(result: SweepResult) -> Document:
    """Return the report's text and tables, for the terminal and for report.html."""
    counts = {"reused": result.reused, "invalid": result.invalid, "failed": result.failed}
    runs = [counted(result.runs, "run"), *(f"{n:,} {what}" for what, n in counts.items() if n)]
    chosen = result.best or result.nearest
    tables = [
        *([_chosen_table(chosen, is_best=bool(result.best))] if chosen else []),
        *_passing_tables(result),
        _front_table(result),
        _ranking_table(result),
        _reasons_table(result),
    ]
    return Document(
        title=f"Sweep: {_title(result)}",
        lead=(
            f"{counted(result.designs, 'design')} in {', '.join(runs)}. Of those that meet the "
            f"limits, the best has the {describe_goal(result.objective)}."
            + " Each design is scored by its worst run."
            * (result.runs > result.designs)
        ),
        headlines=_headlines(result),
        tables=[table for table in tables if table.rows],
        warnings=result.warnings,
        checks=result.checks,
    )


def _title(result: SweepResult) -> str:
    """Return the name of the design, with the parts of the best or the nearest of its variants."""
    if not (chosen := result.best or result.nearest):
        return design_title(result.scenario)
    parts = {
        name: getattr(chosen.result.scenario, name) for name in ("sampler", "radio", "battery")
    }
    return design_title(result.scenario.model_copy(update=parts))


def describe_goal(goal: Goal) -> str:
    """Return what a sweep looked for, such as "lowest mean current"."""
    is_time = goal.key in (LIFE, "active_h", "latency_ms", "max_latency_ms")
    low, high = ("shortest", "longest") if is_time else ("lowest", "highest")
    return f"{low if goal.direction == 'minimise' else high} {goal_name(goal)}"


def goal_name(goal: Goal) -> str:
    """Return the figure or the setting that a sweep judged by, as a sentence names it."""
    return FIGURES[goal.key].name if goal.key in FIGURES else goal.key


def goal_heading(goal: Goal) -> str:
    """Return the same for an axis or a column, with its unit. A setting's key has its own."""
    return FIGURES[goal.key].heading if goal.key in FIGURES else goal.key


def _headlines(result: SweepResult) -> list[tuple[str, str]]:
    goal, best, headlines = result.objective, next(iter(result.passing), None), []
    if best and goal.key != LIFE:
        label = describe_goal(goal)
        if goal.key in FIGURES:
            value = figure(goal.value, FIGURES[goal.key].unit)
        else:
            value = as_text(best.settings[goal.key])
        headlines.append((label[0].upper() + label[1:], value))
    if best:
        is_longest = (goal.key, goal.direction) == (LIFE, "maximise")
        label = "Best battery life" if is_longest else "Battery life"
        headlines.append((label, figure(best.battery_life_h, "h")))
    if best and goal.key != "max_latency_ms":
        headlines.append(("Worst latency", figure(best.max_latency_ms, "ms")))
    if result.passing_designs is not None:
        headlines.append(("Designs that pass", f"{result.passing_designs:,} of {result.designs:,}"))
    return headlines


def _chosen_table(chosen: ChosenDesign, *, is_best: bool) -> Table:
    run = chosen.result
    rows = [
        *((key, as_text(value)) for key, value in chosen.settings.items()),
        ("Battery life", figure(run.battery_life_h, "h")),
        *(
            [("Recording per charge", figure(run.active_h, "h"))]
            if run.scenario.usage.active_s
            else []
        ),
        ("Mean current", figure(run.mean_current_ma, "mA")),
        ("Peak current", figure(run.peak_current_ma, "mA")),
        ("Signal error, 1 to 40 Hz", figure(run.error_uv, "µV")),
        ("Relative to the signal", figure(run.band_error_percent, "%")),
        ("Front-end noise", figure(run.front_end_noise_uv, "µV")),
        ("Distortion (PRD)", describe_prd(run)),
        ("Worst latency", figure(run.latency_ms.max, "ms")),
        ("Samples lost", figure(run.lost_percent, "%")),
    ]
    which = "The best design" if is_best else "The design that comes closest"
    return Table(
        f"{which}, in its worst run: {run.recording.name}, seed {run.scenario.seed}", (), rows
    )


def _passing_tables(result: SweepResult) -> Iterator[Table]:
    """Yield the first passing designs for the terminal, and the rest for the page."""
    listed, count = result.passing, result.passing_designs or 0
    for start, stop in ((0, _ROWS_SHOWN), (_ROWS_SHOWN, len(listed))):
        designs = listed[start:stop]
        title = "More designs that pass" if start else "The designs that pass, best first"
        if len(designs) < count:
            title += f": {start + 1} to {start + len(designs)} of {count:,}"
        yield _designs_table(title, designs, result.objective, brief=not start)


def shown_front(front: Sequence[FrontPoint]) -> Sequence[FrontPoint]:
    """Return the front, or if it is long some evenly spaced designs of it, with both its ends."""
    if len(front) <= _ROWS_SHOWN:
        return front
    return [front[round(n * (len(front) - 1) / (_ROWS_SHOWN - 1))] for n in range(_ROWS_SHOWN)]


def _front_table(result: SweepResult) -> Table:
    """Return the front, unless it is a single design that is among the first that pass."""
    front, title = (
        shown_front(result.front),
        "Best trade-offs between battery life and error (the Pareto front)",
    )
    if len(front) < len(result.front):
        title += f": {len(front)} of its {len(result.front):,} designs"
    is_repeat = len(front) == 1 and front[0] in result.passing[:_ROWS_SHOWN]
    return _designs_table(title, () if is_repeat else front, result.objective)


def _designs_table(
    title: str, designs: Sequence[FrontPoint], goal: Goal, *, brief: bool = True
) -> Table:
    """Return a table of designs. It leaves out the minor columns in which they are all alike."""
    if not designs:
        return Table(title, (), ())
    cells = {key: [figure(getattr(one, key)) for one in designs] for key in _COLUMNS}
    shown = {key: cells[key] for key in cells if key not in _MINOR or len({*cells[key]}) > 1}
    if goal.key in FIGURES and goal.key not in shown:
        shown = {goal.key: [figure(one.objective_value) for one in designs], **shown}
    columns = {
        "Design": [_describe_design(one) for one in designs],
        **{FIGURES[key].heading: column for key, column in shown.items()},
    }
    if not all(one.passed for one in designs):
        columns["Passes"] = ["yes" if one.passed else "no" for one in designs]
    rows = [*zip(*columns.values(), strict=True)]
    return Table(title, [*columns], rows, range(1, 1 + len(shown)), brief)


def _describe_design(design: FrontPoint) -> str:
    settings = ", ".join(f"{key}={as_text(value)}" for key, value in design.settings.items())
    return settings if design.design is None else f"#{design.design} {settings}".rstrip()


def _ranking_table(result: SweepResult) -> Table:
    rows = [
        (
            one.key,
            figure(one.life_spread_percent, "%"),
            figure(one.error_spread_points, "percentage points"),
            as_text(one.longest_life_at),
        )
        for one in result.ranking
    ]
    header = "Setting", "Battery life", "Error", "Longest life at"
    return Table("How much each setting changes the results", header, rows, (1, 2))


def _reasons_table(result: SweepResult) -> Table:
    rows = [(f"{count:,}", reason) for reason, count in result.reasons.items()]
    if others := [*result.reasons.values()][_ROWS_SHOWN:]:
        rows[_ROWS_SHOWN:] = [(f"{sum(others):,}", OTHER_REASONS)]
    return Table("Why runs were invalid or failed", ("Runs", "Reason"), rows, (0,))
