"""`eegtwin advise` as a Python call."""

import contextlib
from collections.abc import Iterator, Sequence
from functools import partial
from pathlib import Path

from eegtwin.tools.commands.advise.board import board_candidates
from eegtwin.tools.commands.advise.candidate import Candidate
from eegtwin.tools.commands.advise.data_path import data_path_candidates
from eegtwin.tools.commands.advise.front_ends import front_end_candidates
from eegtwin.tools.commands.advise.judge import best_of_each_kind, costs, judge
from eegtwin.tools.commands.advise.radio import radio_advice, radio_candidates
from eegtwin.tools.commands.advise.report import advice_document, advice_plots
from eegtwin.tools.commands.advise.result import AdviceResult, Change, RejectedChange
from eegtwin.tools.commands.advise.supplies import supply_candidates
from eegtwin.tools.commands.sweep.outcome import RunOutcome, try_to_simulate
from eegtwin.tools.commands.sweep.workers import (
    InProcess,
    LocalProcesses,
    count_processes,
    run_jobs,
)
from eegtwin.tools.report.document import PROBLEM_PREFIX
from eegtwin.tools.report.out_folder import claim
from eegtwin.tools.report.page import write_result
from eegtwin.tools.results import Check, Progress, part_of, quietly
from eegtwin.tools.scenario.files import input_files
from eegtwin.tools.scenario.hardware import new_board
from eegtwin.tools.scenario.load import load_scenario
from eegtwin.tools.scenario.schema import Scenario
from eegtwin.tools.simulation.design import Design, prepare
from eegtwin.tools.simulation.result import RunResult
from eegtwin.tools.simulation.sources import RecordingCache
from eegtwin.tools.simulation.summary import simulate
from eegtwin.traces.base.errors import InputError

_LIMITS_ON_COSTS = {"max_front_end_noise_uv", "max_error_uv", "max_prd_percent", "max_latency_ms"}


class _Cancelled(BaseException):
    """Carries an exception from `progress` past the code that takes any other for a failed run."""


def advise(
    scenario: Scenario,
    *,
    out: str | Path | None = None,
    jobs: int | None = 1,
    progress: Progress = quietly,
) -> AdviceResult:
    """Find the single changes to a design that add the most battery life.

    Each change is simulated in full. To repeat one, call `run(load_scenario(scenario,
    change.settings))`.

    Args:
        scenario: The design, from `load_scenario`.
        out: A folder for `result.json` and `report.html`. Default: no files are written.
        jobs: How many processes to use. With 1, the runs are made in the calling thread. None uses
            one for each CPU core. A script that uses processes needs the guard `if __name__ ==
            "__main__":`.
        progress: Called now and then with the fraction of the work that is done, from 0 to 1. If it
            raises an exception, the work stops and this function raises that exception.

    Returns:
        The changes, ranked by battery life, each with its drawbacks.
    """
    folder, sources = claim(out, "advise", input_files(scenario)), RecordingCache()
    jobs, design = count_processes(jobs), prepare(scenario, sources)
    candidates = _candidates(design)
    jobs, share = min(jobs, len(candidates)), 1 / (len(candidates) + 2)
    with _cancellable(progress) as report:
        baseline = simulate(design, part_of(report, 0, share))
        radio = radio_advice(design, baseline, part_of(report, share, 2 * share))
        runs = _run_all(scenario, candidates, sources, jobs, part_of(report, 2 * share, 1))
    verdicts = [judge(one, run, baseline) for one, run in zip(candidates, runs, strict=True)]
    gaining = [one for one in verdicts if isinstance(one, Change)]
    gaining.sort(key=lambda change: -change.battery_life_h)
    changes = best_of_each_kind([change for change in gaining if change.meets_limits])
    result = AdviceResult(
        changes=changes,
        alternatives=[change for change in gaining if change not in changes],
        rejected=[one for one in verdicts if isinstance(one, RejectedChange)],
        radio=radio,
        baseline=baseline,
        scenario=scenario,
        checks=_check_limits(baseline, changes),
        warnings=[*baseline.warnings, *_warn_of_no_limits(scenario, changes)],
        unjudged=baseline.unjudged,
    )
    if folder:
        write_result(folder, result, advice_document(result), advice_plots(result))
    return result


@contextlib.contextmanager
def _cancellable(progress: Progress) -> Iterator[Progress]:
    """Yield a `Progress` that calls `progress`, and whose exceptions always end the block."""

    def report(done: float) -> None:
        try:
            progress(min(done, 1))
        except Exception as error:
            raise _Cancelled(error) from None

    try:
        yield report
    except _Cancelled as cancelled:
        raise cancelled.args[0] from None


def _candidates(design: Design) -> list[Candidate]:
    board = new_board(design.scenario, design.parts, design.radio)
    return [
        *radio_candidates(design),
        *supply_candidates(design.scenario, board),
        *board_candidates(design.scenario, board),
        *data_path_candidates(design),
        *front_end_candidates(design, board),
    ]


def _run_all(
    scenario: Scenario,
    candidates: Sequence[Candidate],
    sources: RecordingCache,
    jobs: int,
    progress: Progress,
) -> list[RunResult | RunOutcome]:
    """Return each candidate's result, or an outcome that says why it has none."""
    runs: dict[int, RunResult | RunOutcome] = {}

    def within_run(done: float) -> None:
        progress((len(runs) + done) / len(candidates))

    def on_end(index: int, run: RunResult | RunOutcome) -> None:
        runs[index] = run
        within_run(0)

    def scenarios() -> Iterator[tuple[int, Scenario]]:
        for index, candidate in enumerate(candidates):
            try:
                if candidate.refusal:
                    on_end(index, RunOutcome("invalid", candidate.refusal))
                else:
                    yield index, load_scenario(scenario, candidate.settings)
            except InputError as error:
                on_end(index, RunOutcome("invalid", str(error)))

    if jobs > 1:
        with LocalProcesses(jobs, sources, try_to_simulate) as workers:
            run_jobs(scenarios(), workers, on_end)
    else:
        runner = partial(try_to_simulate, progress=within_run)
        run_jobs(scenarios(), InProcess(sources, runner), on_end)
    return [runs[index] for index in range(len(candidates))]


def _warn_of_no_limits(scenario: Scenario, changes: Sequence[Change]) -> list[str]:
    has_limit = scenario.require.model_dump(include=_LIMITS_ON_COSTS, exclude_none=True)
    if has_limit or not any(map(costs, changes)):
        return []
    return [
        "No limit is set on noise, error or latency, so a change may make them worse by any "
        "amount. Set require.max_front_end_noise_uv, require.max_error_uv or "
        "require.max_latency_ms."
    ]


def _check_limits(baseline: RunResult, changes: Sequence[Change]) -> list[Check]:
    """Check that the design meets its limits, if it has any, or that one of `changes` does."""
    if not baseline.checks:
        return []
    if baseline.passed:
        message = "the design meets its limits, and so does each listed change"
        return [Check(name="limits", passed=True, message=message)]
    missed = dict.fromkeys(
        "it cannot be built" if check.name.startswith(PROBLEM_PREFIX) else check.message
        for check in baseline.checks
        if not check.passed
    )
    cure = (
        "each listed change meets the limits"
        if changes
        else "no change both lengthens the battery life and meets the limits"
    )
    message = f"{cure}. Without a change, {'; '.join(missed)}"
    return [Check(name="limits", passed=bool(changes), message=message)]
