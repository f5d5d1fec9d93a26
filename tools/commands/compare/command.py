"""`eegtwin compare` as a Python call: designs side by side on one channel draw."""

import json
from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import partial
from operator import attrgetter
from pathlib import Path
from typing import Any

import numpy as np

from eegtwin.tools.commands.run.report import load_label
from eegtwin.tools.report.document import Document, Table, figure, printable, share, span
from eegtwin.tools.report.out_folder import claim
from eegtwin.tools.report.page import RED, Canvas, Plot, write_result
from eegtwin.tools.results import Figures, Progress, Result, part_of, quietly
from eegtwin.tools.scenario.files import input_files
from eegtwin.tools.scenario.load import load_result, load_scenario, saved_result_at
from eegtwin.tools.scenario.schema import Scenario
from eegtwin.tools.simulation.design import Design, prepare
from eegtwin.tools.simulation.result import RunResult
from eegtwin.tools.simulation.summary import simulate
from eegtwin.traces.base.errors import InputError


class Compared(Figures):
    name: str
    result: RunResult


class ComparisonResult(Result):
    seed: int
    designs: list[Compared]


def compare(
    designs: Sequence[str | Path | Scenario],
    *,
    settings: Mapping[str, Any] | None = None,
    out: str | Path | None = None,
    progress: Progress = quietly,
) -> ComparisonResult:
    """Run scenarios, presets or saved results on the first one's seed, with `settings` on all.

    A saved result is shown as it was saved, unless that changes its scenario.
    """
    if len(designs) < 2:
        raise InputError("a comparison needs two designs or more, as in: compare default epoc")
    saved = [_saved(source) for source in designs]
    seed = load_scenario(saved[0].scenario if saved[0] else designs[0], settings).seed
    names = [
        f"design {number}" if isinstance(source, Scenario) else str(source)
        for number, source in enumerate(designs, 1)
    ]
    shared = {**(settings or {}), "seed": seed}
    folder = claim(out, "compare", _inputs(designs, saved, shared))
    ready = [_make_ready(*pair, shared) for pair in zip(designs, saved, strict=True)]
    compared = []
    for number, (name, one) in enumerate(zip(names, ready, strict=True)):
        mine = part_of(progress, number / len(ready), (number + 1) / len(ready))
        outcome = one if isinstance(one, RunResult) else simulate(one, mine)
        compared.append(Compared(name=name, result=outcome))
    reruns = [
        f"{name} was run again, with today's files, because its seed or settings had to change."
        for name, earlier, one in zip(names, saved, ready, strict=True)
        if earlier and isinstance(one, Design)
    ]
    checks = [
        check.model_copy(update={"name": f"{design.name}: {check.name}"})
        for design in compared
        for check in design.result.checks
    ]
    result = ComparisonResult(
        seed=seed,
        designs=compared,
        warnings=[*reruns, *_unlike_conditions(compared), *_gathered(compared, "warnings")],
        unjudged=[*_gathered(compared, "unjudged")],
        checks=checks,
    )
    if folder:
        caption = "Mean power by part, and the samples lost."
        plot = Plot("Side by side", caption, partial(_draw, designs=compared), 1.3 + len(ready) / 2)
        write_result(folder, result, comparison_document(result), [plot])
    return result


def _inputs(
    designs: Sequence[str | Path | Scenario],
    saved: Sequence[RunResult | None],
    settings: Mapping[str, Any],
) -> Iterator[Path | None]:
    for source, result in zip(designs, saved, strict=True):
        yield from input_files(load_scenario(result.scenario if result else source, settings))
        yield None if isinstance(source, Scenario) else saved_result_at(source)


def _make_ready(
    source: str | Path | Scenario, saved: RunResult | None, settings: Mapping[str, Any]
) -> Design | RunResult:
    if (
        saved
        and load_scenario(saved.scenario, settings).model_dump() == saved.scenario.model_dump()
    ):
        return saved
    return prepare(load_scenario(source, settings))


def _saved(source: str | Path | Scenario) -> RunResult | None:
    if isinstance(source, Scenario) or not (path := saved_result_at(source)):
        return None
    if "samples" not in (table := load_result(path)):
        raise InputError(f"{path} is not the result of a run; name a scenario or a run's result")
    return RunResult.parse(table, str(path))


def _unlike_conditions(designs: list[Compared]) -> Iterator[str]:
    results = [design.result for design in designs]
    for what, key in (
        ("channels", "scenario.channel"),
        ("recordings", "recording.sha256"),
        ("lengths of run", "duration_s"),
        ("versions of eegtwin", "version"),
    ):
        if len({repr(attrgetter(key)(result)) for result in results}) > 1:
            yield f"These designs met different {what}, so not every difference is the design's."


def _gathered(designs: list[Compared], field: str) -> Iterator[str]:
    """Give the texts that all designs share once, and each other one under its design's name."""
    lists: list[list[str]] = [getattr(design.result, field) for design in designs]
    common = [text for text in lists[0] if all(text in texts for texts in lists)]
    yield from common
    for design, texts in zip(designs, lists, strict=True):
        yield from (f"{design.name}: {text}" for text in texts if text not in common)


def comparison_document(comparison: ComparisonResult) -> Document:
    results = [design.result for design in comparison.designs]
    header = ["", *(design.name for design in comparison.designs)]
    columns = range(1, len(header))
    applications = dict.fromkeys(name for result in results for name in result.fidelity)

    def row(name: str, cell: Callable[[RunResult], str]) -> list[str]:
        return [name, *map(cell, results)]

    def power(part: str, result: RunResult) -> str:
        return f"{result.parts_mw.get(part, 0):.3f} mW"

    rows = [
        row("Battery life", lambda r: figure(r.battery_life_h, "h")),
        row(
            "Against the first",
            lambda r: f"{100 * (r.battery_life_h / results[0].battery_life_h - 1):+z.1f} %",
        ),
        row("Mean power", lambda r: f"{r.mean_power_mw:.3f} mW"),
        *(row(f"  {load_label(part)}", partial(power, part)) for part in _loads(results)),
        row("Lost", lambda r: figure(r.lost_percent, "%")),
        row("Time in gaps", lambda r: figure(r.gap_percent, "%")),
        row("PRD", lambda r: figure(r.prd_percent, "%")),
        *(row(f"Fidelity of {name}", partial(_fidelity, name)) for name in applications),
        row("Bits a sample", lambda r: f"{r.bits_per_sample:.2f}"),
        row("Mean latency", lambda r: span(r.latency_ms.mean and r.latency_ms.mean / 1e3)),
        row("Connected", lambda r: share(r.link.connected_fraction)),
    ]
    settings = [row(key, partial(_setting, key)) for key in Scenario.dotted_keys()]
    differing = [cells for cells in settings if len(set(cells[1:])) > 1]
    return Document(
        title="Designs side by side",
        lead=f"All have seed {comparison.seed}, so one kind of channel is the same for each.",
        tables=[
            Table("Results", header, rows, numeric=columns),
            Table("Settings that differ", header, differing),
        ],
        warnings=comparison.warnings,
        checks=comparison.checks,
    )


def _fidelity(name: str, result: RunResult) -> str:
    return share(result.fidelity.get(name))


def _setting(key: str, result: RunResult) -> str:
    value = attrgetter(key)(result.scenario)
    if value is None or isinstance(value, str):
        return value or "not set"
    return json.dumps(value, ensure_ascii=False)


def _loads(results: list[RunResult]) -> list[str]:
    return list(dict.fromkeys(part for result in results for part in result.parts_mw))


def _draw(canvas: Canvas, designs: list[Compared]) -> None:
    power, lost = canvas.subplots(1, 2, sharey=True, width_ratios=(3, 1))
    places, left_mw = np.arange(len(designs)), np.zeros(len(designs))
    for part in (loads := _loads([design.result for design in designs])):
        part_mw = [design.result.parts_mw.get(part, 0) for design in designs]
        power.barh(places, part_mw, left=left_mw, label=load_label(part))
        left_mw = left_mw + part_mw
    power.set_yticks(places, [printable(design.name[-32:]) for design in designs])
    power.invert_yaxis()
    power.set_xlabel("mW")
    lost_percent = [design.result.lost_percent for design in designs]
    lost.bar_label(lost.barh(places, lost_percent, color=RED), map(figure, lost_percent), padding=3)
    lost.set(xlabel="Lost, %", xlim=(0, 1.35 * max(lost_percent) or 1))
    for axes in (power, lost):
        axes.grid(axis="y", visible=False)
    canvas.legend(ncols=len(loads), loc="outside upper center")
