"""Collect the best design, the checks and the warnings of a finished sweep into its result."""

import contextlib

from eegtwin.tools.commands.sweep.analysis import SweepTally
from eegtwin.tools.commands.sweep.grid import Run, SweepGrid
from eegtwin.tools.commands.sweep.objective import Objective, size_of
from eegtwin.tools.commands.sweep.report import describe_goal
from eegtwin.tools.commands.sweep.result import ChosenDesign, Goal, SweepResult
from eegtwin.tools.report.document import counted
from eegtwin.tools.report.recording_notes import RecordingNotes
from eegtwin.tools.results import Check
from eegtwin.tools.simulation.design import prepare
from eegtwin.tools.simulation.result import RunResult
from eegtwin.tools.simulation.sources import RecordingCache
from eegtwin.tools.simulation.summary import simulate
from eegtwin.traces.base.errors import InputError

_MAX_LISTED = 100  # passing designs; results.csv has them all
_PRD_MARGIN_POINTS = 5  # an error this little above the limit on PRD gets no warning


def summarise_sweep(tally: SweepTally, reused: int, sources: RecordingCache) -> SweepResult:
    """Return the result of a finished sweep. `reused` counts the runs kept from an earlier one."""
    grid, leading_run = tally.grid, tally.leading_run()
    chosen, passing, warnings, unjudged = None, int(tally.table["passed"].sum()), [], []
    message, objective = "no design completed all its runs", tally.objective
    best_first = [tally.summary_of(one) for one in tally.ranked()[: min(passing, _MAX_LISTED)]]
    goal = Goal(
        key=objective.key,
        direction="minimise" if objective.is_minimised else "maximise",
        value=best_first[0].objective_value if best_first else None,
    )
    if leading_run is not None:
        # Runs are repeatable, so run this one again rather than keep every full result.
        rerun = simulate(prepare(grid.scenario(leading_run), sources))
        worst = tally.summary_of(leading_run.design)
        chosen = ChosenDesign(
            settings=worst.settings, result=rerun, max_latency_ms=worst.max_latency_ms
        )
        warnings, unjudged = [*rerun.warnings], rerun.unjudged
        warnings += _warnings_on_other_recordings(grid, leading_run, sources)
        missed = "; ".join(check.message for check in rerun.checks if not check.passed)
        message = (
            f"met by {counted(passing, 'design')}"
            if passing
            else f"no design meets them. In the design that comes closest, {missed}"
        )
        if not rerun.checks:
            warnings.append(
                "No require.* limit is set, so the best design is simply the one with the "
                f"{describe_goal(goal)}."
            )
        elif passing:
            warnings += _objective_warnings(objective, goal.value, grid)
        warnings += _error_beyond_prd(rerun)
    failures = counted(tally.errors.total(), "run")
    return SweepResult(
        designs=len(grid.numbers),
        runs=grid.size,
        reused=reused,
        invalid=tally.statuses["invalid"],
        failed=tally.statuses["failed"],
        best=chosen if passing else None,
        nearest=None if passing else chosen,
        objective=goal,
        passing_designs=passing,
        passing=best_first,
        front=[tally.summary_of(design) for design in tally.front()],
        ranking=tally.ranking(),
        reasons=dict(tally.reasons.most_common()),
        errors=dict(tally.errors.most_common()),
        checks=[
            Check(name="limits", passed=passing > 0, message=message),
            Check(name="runs", passed=not tally.errors, message=f"{failures} failed"),
        ],
        warnings=warnings,
        unjudged=unjudged,
        scenario=grid.base,
    )


def _error_beyond_prd(run: RunResult) -> list[str]:
    """Return a warning if a run meets its limit on PRD, but is far over it from end to end."""
    limits, band_percent = run.scenario.require, run.band_error_percent or 0
    if limits.max_prd_percent is None or limits.max_error_uv is not None or not run.passed:
        return []
    if band_percent <= limits.max_prd_percent + _PRD_MARGIN_POINTS:
        return []
    return [
        f"The best design has a PRD of {run.prd_percent:.3g} %, but its end-to-end error in 1 to "
        f"40 Hz is {band_percent:.3g} % ({run.error_uv:.3g} µV). PRD measures only the codec's "
        "error, and counts mains hum and drift as signal. To limit the end-to-end error, set "
        "require.max_error_uv."
    ]


def _warnings_on_other_recordings(grid: SweepGrid, run: Run, sources: RecordingCache) -> list[str]:
    """Return how each recording but that of `run` is read and sampled in the design of `run`."""
    notes = RecordingNotes()
    for index in (one for one in range(len(grid.recordings)) if one != run.recording):
        with contextlib.suppress(InputError):  # its runs have given the error
            design = prepare(grid.scenario(run._replace(recording=index)), sources)
            notes.add(design.recording.name, *design.recording.notes, *design.sampling)
    return notes.merged(len(grid.recordings))


def _objective_warnings(objective: Objective, value: float | None, grid: SweepGrid) -> list[str]:
    """Return a warning if the best design has no such figure, or a better may lie off the grid."""
    if value is None:
        return [f"No design that passes has a figure for {objective.key} in every run."]
    scores = [objective.score(size_of(one)) for one in grid.values.get(objective.key, ())]
    if len(scores) < 2 or objective.score(value) > min(scores):
        return []
    end, beyond = ("lowest", "lower") if objective.is_minimised else ("highest", "higher")
    return [
        f"The best design has the {end} {objective.key} that was tried. A {beyond} value may pass "
        "too."
    ]
