"""`eegtwin compare` as a Python call."""

from collections.abc import Iterator, Mapping, Sequence
from operator import attrgetter
from pathlib import Path
from typing import Any

from eegtwin.firmware_model.codecs.custom.verdicts import saving_failures_in
from eegtwin.tools.commands.compare.report import comparison_document, comparison_plots
from eegtwin.tools.commands.compare.result import ComparedDesign, ComparisonResult
from eegtwin.tools.report.out_folder import claim
from eegtwin.tools.report.page import write_result
from eegtwin.tools.results import Problem, Progress, part_of, quietly
from eegtwin.tools.scenario.files import input_files
from eegtwin.tools.scenario.load import load_result, load_scenario, saved_result_at
from eegtwin.tools.scenario.schema import Scenario
from eegtwin.tools.simulation.design import Design, prepare
from eegtwin.tools.simulation.result import RunResult
from eegtwin.tools.simulation.summary import simulate
from eegtwin.traces.base.errors import InputError


def compare(
    designs: Sequence[str | Path | Scenario],
    *,
    settings: Mapping[str, Any] | None = None,
    out: str | Path | None = None,
    progress: Progress = quietly,
) -> ComparisonResult:
    """Simulate two or more designs, and return their results side by side.

    All designs use the first one's seed, so radio channels of the same kind lose the same packets.
    A saved result is not simulated again, unless that seed or `settings` change its scenario.

    Args:
        designs: Each is a `Scenario`, a preset's name, a scenario file, or the `result.json` of a
            run.
        settings: Keys to override in every design, such as `{"channel.kind": "office"}`.
        out: A folder for `result.json` and `report.html`. Default: no files are written.
        progress: Called now and then with the fraction of the work that is done, from 0 to 1.

    Returns:
        The name and the `RunResult` of each design.
    """
    if len(designs) < 2:
        raise InputError("a comparison needs two designs or more, as in: compare default epoc")
    saved = [_load_saved(source) for source in designs]
    seed = load_scenario(saved[0].scenario if saved[0] else designs[0], settings).seed
    names = [
        f"design {number}" if isinstance(source, Scenario) else str(source)
        for number, source in enumerate(designs, 1)
    ]
    shared = {**(settings or {}), "seed": seed}
    folder = claim(out, "compare", _inputs(designs, saved, shared))
    ready = [_prepare_or_reuse(*pair, shared) for pair in zip(designs, saved, strict=True)]
    compared = []
    for number, (name, one) in enumerate(zip(names, ready, strict=True)):
        run_progress = part_of(progress, number / len(ready), (number + 1) / len(ready))
        with saving_failures_in(out):
            outcome = one if isinstance(one, RunResult) else simulate(one, run_progress)
        compared.append(ComparedDesign(name=name, result=outcome))
    reruns = [
        f"{name} was simulated again from the current files, because the comparison needs a "
        "different seed or different settings."
        for name, earlier, one in zip(names, saved, ready, strict=True)
        if earlier and isinstance(one, Design)
    ]
    checks = [
        check.model_copy(update={"name": f"{design.name}: {check.name}"})
        for design in compared
        for check in design.result.checks
    ]
    result = ComparisonResult(
        problems=list(_merge_problems(compared)),
        seed=seed,
        designs=compared,
        warnings=[*reruns, *_condition_warnings(compared), *_merge_texts(compared, "warnings")],
        unjudged=[*_merge_texts(compared, "unjudged")],
        checks=checks,
    )
    if folder:
        write_result(folder, result, comparison_document(result), comparison_plots(result))
    return result


def _inputs(
    designs: Sequence[str | Path | Scenario],
    saved: Sequence[RunResult | None],
    settings: Mapping[str, Any],
) -> Iterator[Path | None]:
    """Yield the files that the comparison reads, which `out` must not replace."""
    for source, result in zip(designs, saved, strict=True):
        yield from input_files(load_scenario(result.scenario if result else source, settings))
        yield None if isinstance(source, Scenario) else saved_result_at(source)


def _prepare_or_reuse(
    source: str | Path | Scenario, saved: RunResult | None, shared: Mapping[str, Any]
) -> Design | RunResult:
    """Return the saved result if the `shared` settings change nothing, or else a design to run."""
    if saved and load_scenario(saved.scenario, shared).model_dump() == saved.scenario.model_dump():
        return saved
    return prepare(load_scenario(source, shared))


def _load_saved(source: str | Path | Scenario) -> RunResult | None:
    """Return the run's result that `source` names, or None if it names a scenario."""
    if isinstance(source, Scenario) or not (path := saved_result_at(source)):
        return None
    if "samples" not in (table := load_result(path)):
        raise InputError(f"{path} is not the result of a run; name a scenario or a run's result")
    return RunResult.parse(table, str(path))


def _condition_warnings(designs: list[ComparedDesign]) -> Iterator[str]:
    """Warn of differences between the runs that are not part of the designs."""
    results = [design.result for design in designs]
    for what, key in (
        ("channels", "scenario.channel"),
        ("recordings", "recording.sha256"),
        ("run lengths", "recorded_s"),
        ("versions of eegtwin", "version"),
    ):
        if len({repr(attrgetter(key)(result)) for result in results}) > 1:
            yield (
                f"These designs were run with different {what}, so some differences in the "
                "results may not come from the designs."
            )


def _merge_problems(designs: list[ComparedDesign]) -> Iterator[Problem]:
    """Yield the problems that all designs share once, and each other under its design's name."""
    lists = [design.result.problems for design in designs]
    yield from (common := [one for one in lists[0] if all(one in others for others in lists)])
    for design, problems in zip(designs, lists, strict=True):
        for one in (one for one in problems if one not in common):
            yield one.model_copy(update={"message": f"{design.name}: {one.message}"})


def _merge_texts(designs: list[ComparedDesign], field: str) -> Iterator[str]:
    """Yield the texts that all designs share once, and each other one under its design's name."""
    lists: list[list[str]] = [getattr(design.result, field) for design in designs]
    common = [text for text in lists[0] if all(text in texts for texts in lists)]
    yield from common
    for design, texts in zip(designs, lists, strict=True):
        yield from (f"{design.name}: {text}" for text in texts if text not in common)
