"""The report of `eegtwin compare`: a column for each design, and a plot of power and loss."""

import json
from collections.abc import Callable
from functools import partial

import numpy as np

from eegtwin.tools.commands.compare.result import ComparedDesign, ComparisonResult
from eegtwin.tools.commands.run.power_tables import load_label
from eegtwin.tools.commands.run.report import describe_prd
from eegtwin.tools.report.document import Document, Table, figure, printable, share, span
from eegtwin.tools.report.page import RED, Canvas, Plot
from eegtwin.tools.simulation.result import RunResult

_COLOURS, _HATCHES = 8, ("", "//", "..")  # a hatch tells loads apart once the colours repeat


def comparison_document(comparison: ComparisonResult) -> Document:
    """Return the report's text and tables, for the terminal and for report.html."""
    results = [design.result for design in comparison.designs]
    header = ["", *(design.name for design in comparison.designs)]
    columns = range(1, len(header))
    applications = dict.fromkeys(name for result in results for name in result.fidelity)

    def row(name: str, cell: Callable[[RunResult], str]) -> list[str]:
        return [name, *map(cell, results)]

    def power(part: str, result: RunResult) -> str:
        return f"{result.parts_mw.get(part, 0):.3f} mW"

    first_h = results[0].battery_life_h
    rows = [
        row("Battery life", lambda r: figure(r.battery_life_h, "h")),
        row("Against the first", lambda r: f"{100 * (r.battery_life_h / first_h - 1):+z.1f} %"),
        row("Mean current", lambda r: figure(r.mean_current_ma, "mA")),
        row("Peak current", lambda r: figure(r.peak_current_ma, "mA")),
        row("Mean power", lambda r: f"{r.mean_power_mw:.3f} mW"),
        *(row(f"  {load_label(part)}", partial(power, part)) for part in _loads(results)),
        row("Lost", lambda r: figure(r.lost_percent, "%")),
        row("Time in gaps", lambda r: figure(r.gap_percent, "%")),
        *([row("Time stepped down", _lowered)] if any(r.link_aware for r in results) else []),
        row("PRD", describe_prd),
        row("Error in 1 to 40 Hz", lambda r: figure(r.error_uv, "µV")),
        row("Front end's noise", lambda r: figure(r.front_end_noise_uv, "µV")),
        *(row(f"Fidelity of {name}", partial(_fidelity, name)) for name in applications),
        row("Bits a sample", lambda r: f"{r.bits_per_sample:.2f}"),
        row("Mean latency", lambda r: span(r.latency_ms.mean and r.latency_ms.mean / 1e3)),
        row("Connected", lambda r: share(r.link.connected_fraction)),
    ]
    values = [dict(result.scenario.dotted_values()) for result in results]
    keys = dict.fromkeys(key for one in values for key in one)
    settings = [[key, *(_setting(one.get(key)) for one in values)] for key in keys]
    differing = [cells for cells in settings if len(set(cells[1:])) > 1]
    return Document(
        title="Designs side by side",
        lead=f"All have seed {comparison.seed}, so one kind of channel is the same for each.",
        tables=[
            Table("Results", header, rows, numeric=columns),
            Table("Settings that differ", header, differing),
        ],
        problems=comparison.problems,
        warnings=comparison.warnings,
        checks=comparison.checks,
    )


def comparison_plot(comparison: ComparisonResult) -> Plot:
    """Return bars of each design's mean power by part, and of the samples that it lost."""
    draw, height_in = partial(_draw, designs=comparison.designs), 1.3 + len(comparison.designs) / 2
    return Plot("Side by side", "Mean power by part, and the samples lost.", draw, height_in)


def _fidelity(name: str, result: RunResult) -> str:
    return share(result.fidelity.get(name))


def _lowered(result: RunResult) -> str:
    """Return the share of the time that arrived with fewer samples or at a lower quality."""
    levels = result.link_aware.levels[1:] if result.link_aware else []
    return share(sum(level.time_fraction for level in levels))


def _setting(value: object) -> str:
    if value is None or isinstance(value, str):
        return value or "not set"
    return json.dumps(value, ensure_ascii=False)


def _loads(results: list[RunResult]) -> list[str]:
    return list(dict.fromkeys(part for result in results for part in result.parts_mw))


def _draw(canvas: Canvas, designs: list[ComparedDesign]) -> None:
    power, lost = canvas.subplots(1, 2, sharey=True, width_ratios=(3, 1))
    places, left_mw = np.arange(len(designs)), np.zeros(len(designs))
    loads = _loads([design.result for design in designs])
    for number, part in enumerate(loads):
        part_mw = [design.result.parts_mw.get(part, 0) for design in designs]
        hatch = _HATCHES[number // _COLOURS % len(_HATCHES)]
        power.barh(places, part_mw, left=left_mw, label=load_label(part), hatch=hatch)
        left_mw = left_mw + part_mw
    power.set_yticks(places, [printable(design.name[-32:]) for design in designs])
    power.invert_yaxis()
    power.set_xlabel("mW")
    lost_percent = [design.result.lost_percent for design in designs]
    lost.bar_label(lost.barh(places, lost_percent, color=RED), map(figure, lost_percent), padding=3)
    lost.set(xlabel="Lost, %", xlim=(0, 1.35 * max(lost_percent) or 1))
    for axes in (power, lost):
        axes.grid(axis="y", visible=False)
    canvas.legend(ncols=min(len(loads), 7), loc="outside upper center")
