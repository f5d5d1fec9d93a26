"""`eegtwin advise` as a Python call."""

from collections.abc import Sequence
from pathlib import Path

from eegtwin.tools.commands.advise.board import board_candidates
from eegtwin.tools.commands.advise.candidate import Candidate
from eegtwin.tools.commands.advise.data_path import data_path_candidates
from eegtwin.tools.commands.advise.front_ends import front_end_candidates
from eegtwin.tools.commands.advise.judge import is_free, judge
from eegtwin.tools.commands.advise.radio import radio_advice, radio_candidates
from eegtwin.tools.commands.advise.report import advice_document, advice_plots
from eegtwin.tools.commands.advise.result import AdviceResult, Change, RejectedChange
from eegtwin.tools.commands.advise.supplies import supply_candidates
from eegtwin.tools.commands.sweep.outcome import RunOutcome, try_to_simulate
from eegtwin.tools.report.document import counted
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


def advise(
    scenario: Scenario, *, out: str | Path | None = None, progress: Progress = quietly
) -> AdviceResult:
    """Try the single changes that could be made to a design, and rank them by battery life.

    Each change is a full run, so `run(load_scenario(scenario, change.settings))` gives its figures.
    With `out`, that folder gets `result.json` and `report.html`. An exception from `progress` ends
    the work, and is raised here.
    """
    folder, sources = claim(out, "advise", input_files(scenario)), RecordingCache()
    design = prepare(scenario, sources)
    candidates = _candidates(design)
    share = 1 / (len(candidates) + 2)
    baseline = simulate(design, part_of(progress, 0, share))
    radio = radio_advice(design, baseline, part_of(progress, share, 2 * share))
    verdicts = []
    for done, candidate in enumerate(candidates, 3):
        verdicts.append(judge(candidate, _try(scenario, candidate, sources), baseline))
        progress(min(done * share, 1))
    gaining = [one for one in verdicts if isinstance(one, Change)]
    gaining.sort(key=lambda change: -change.battery_life_h)
    leading = _leading(gaining)
    result = AdviceResult(
        changes=leading,
        alternatives=[change for change in gaining if change not in leading],
        rejected=[one for one in verdicts if isinstance(one, RejectedChange)],
        radio=radio,
        baseline=baseline,
        scenario=scenario,
        checks=_check_limits(baseline, leading),
        warnings=baseline.warnings,
        unjudged=baseline.unjudged,
    )
    if folder:
        write_result(folder, result, advice_document(result), advice_plots(result))
    return result


def _candidates(design: Design) -> list[Candidate]:
    board = new_board(design.scenario, design.parts, design.radio)
    return [
        *radio_candidates(design),
        *supply_candidates(design.scenario, board),
        *board_candidates(design.scenario, board),
        *data_path_candidates(design),
        *front_end_candidates(design, board),
    ]


def _try(
    scenario: Scenario, candidate: Candidate, sources: RecordingCache
) -> RunResult | RunOutcome:
    if candidate.refusal:
        return RunOutcome("invalid", candidate.refusal)
    try:
        return try_to_simulate(load_scenario(scenario, candidate.settings), sources)
    except InputError as error:
        return RunOutcome("invalid", str(error))


def _leading(ranked: Sequence[Change]) -> list[Change]:
    """Return the best of each kind, and the best of each kind that costs nothing, still in order.

    Of one kind, changes that meet every limit come before those that do not.
    """
    chosen = []
    for kind in {change.kind for change in ranked}:
        own = [change for change in ranked if change.kind == kind]
        own = [change for change in own if change.meets_limits] or own
        chosen += [own[0], *[change for change in own if is_free(change)][:1]]
    return [change for change in ranked if change in chosen]


def _check_limits(baseline: RunResult, changes: Sequence[Change]) -> list[Check]:
    """Check that the design meets its limits, if it has any, or that one of `changes` does."""
    if not baseline.checks:
        return []
    if baseline.passed:
        return [Check(name="limits", passed=True, message="the design and each change meet them")]
    missed = "; ".join(check.message.rstrip(".") for check in baseline.checks if not check.passed)
    count = sum(change.meets_limits for change in changes)
    met = f"They are met by {counted(count, 'change')}" if count else "No listed change meets them"
    return [Check(name="limits", passed=count > 0, message=f"as it is, {missed}. {met}.")]
