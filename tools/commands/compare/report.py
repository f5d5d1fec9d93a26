"""The report of `eegtwin compare`: a column for each design, and bars of life, power and loss."""

import json
from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path

import numpy as np

from eegtwin.tools.commands.compare.result import ComparedDesign, ComparisonResult
from eegtwin.tools.commands.run.power_tables import POWER_CAPTION, load_label
from eegtwin.tools.commands.run.report import describe_coding, describe_prd, describe_radio
from eegtwin.tools.report.document import Document, Table, figure, share, span
from eegtwin.tools.report.page import BLUE, GREY, RED, Axes, Canvas, Plot, is_narrow, tick_label
from eegtwin.tools.scenario.title import design_parts
from eegtwin.tools.simulation.result import RunResult
from eegtwin.traces.base.errors import listed

_MAX_TITLED_DESIGNS = 3  # with their parts; the table of designs has those of any number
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
        return f"{result.parts_mw[part]:.3f} mW" if part in result.parts_mw else "none"

    rows = [
        row("Battery life", lambda r: figure(r.battery_life_h, "h")),
        row("Change from the first", partial(_life_change, results[0])),
        row("Mean current", lambda r: figure(r.mean_current_ma, "mA")),
        row("Peak current", lambda r: figure(r.peak_current_ma, "mA")),
        row("Mean power", lambda r: f"{r.mean_power_mw:.3f} mW"),
        *(row(f"  {load_label(part)}", partial(power, part)) for part in _loads(results)),
        row("Samples lost", lambda r: figure(r.lost_percent, "%")),
        row("Time in gaps", lambda r: figure(r.gap_percent, "%")),
        *(
            [row("Time at reduced quality", _time_at_reduced_quality)]
            if any(r.link_aware for r in results)
            else []
        ),
        row("Distortion (PRD)", describe_prd),
        row("Signal error, 1 to 40 Hz", lambda r: figure(r.error_uv, "µV")),
        row("Front-end noise", lambda r: figure(r.front_end_noise_uv, "µV")),
        *(row(f"Fidelity of {name}", partial(_fidelity, name)) for name in applications),
        row("Bits per sample", lambda r: f"{r.bits_per_sample:.2f}"),
        row("Mean latency", lambda r: span(r.latency_ms.mean and r.latency_ms.mean / 1e3)),
        row("Worst latency", lambda r: span(r.latency_ms.max and r.latency_ms.max / 1e3)),
        row("Time connected", lambda r: share(r.link.connected_fraction)),
    ]
    values = [dict(result.scenario.dotted_values()) for result in results]
    keys = dict.fromkeys(key for one in values for key in one)
    settings = [[key, *(_setting(one.get(key)) for one in values)] for key in keys]
    differing = [cells for cells in settings if len(set(cells[1:])) > 1]
    designs = [_describe(design) for design in comparison.designs]
    best = max(comparison.designs, key=lambda design: design.result.battery_life_h)
    return Document(
        title=_title(comparison.designs),
        lead=(
            f"All designs use seed {comparison.seed}, so those on the same kind of radio channel "
            "see the same interference."
        ),
        headlines=[(f"Longest life ({best.name})", figure(best.result.battery_life_h, "h"))],
        tables=[
            Table("Designs", ("Name", "Parts", "Coding", "Radio"), designs),
            Table("Results", header, rows, numeric=columns),
            Table("Settings that differ", header, differing),
        ],
        problems=comparison.problems,
        warnings=comparison.warnings,
        checks=comparison.checks,
    )


def comparison_plots(comparison: ComparisonResult) -> list[Plot]:
    """Return bars of each design's battery life, its mean power by part, and its lost samples."""
    designs, bars_in = comparison.designs, 0.45 * len(comparison.designs)
    caption = "The percentage is the change from the first design."
    if any(design.result.usage for design in designs):
        caption += " The life is calendar time, so it includes the time in standby."
    loss = Plot("Loss", "Nothing was lost in any design.")
    if any(design.result.samples.lost for design in designs):
        draw = partial(_draw_loss, designs=designs)
        loss = Plot("Loss", "The share of the samples that was lost.", draw, 0.7 + bars_in)
    elif any(design.result.samples.pending for design in designs):
        loss = Plot(
            "Loss", "Nothing was lost, but some samples were still in a headset at the end."
        )
    return [
        Plot("Battery life", caption, partial(_draw_lives, designs=designs), 0.7 + bars_in),
        Plot(
            "Power by part",
            POWER_CAPTION,
            partial(_draw_power, designs=designs),
            1.1 + bars_in,
        ),
        loss,
    ]


def _title(designs: list[ComparedDesign]) -> str:
    """Name the designs, with their parts if that is short enough for a title."""
    names = [Path(*Path(design.name).parts[-2:]).as_posix() for design in designs]
    parts = [design_parts(design.result.scenario) for design in designs]
    if len(set(parts)) == 1:
        return f"Side by side: {listed(names)} ({parts[0]})"
    if len(designs) > _MAX_TITLED_DESIGNS:
        return f"Side by side: {listed(names)}"
    *others, last = (f"{name} ({own})" for name, own in zip(names, parts, strict=True))
    return f"Side by side: {', '.join(others)} and {last}"


def _describe(design: ComparedDesign) -> tuple[str, ...]:
    scenario = design.result.scenario
    return (
        design.name,
        design_parts(scenario),
        describe_coding(design.result),
        describe_radio(scenario),
    )


def _life_change(first: RunResult, result: RunResult) -> str:
    return f"{100 * (result.battery_life_h / first.battery_life_h - 1):+z,.1f} %"


def _fidelity(name: str, result: RunResult) -> str:
    return share(result.fidelity.get(name))


def _time_at_reduced_quality(result: RunResult) -> str:
    """Return the share of the time that arrived with fewer samples or at a lower quality."""
    levels = result.link_aware.levels[1:] if result.link_aware else []
    return share(sum(level.time_fraction for level in levels))


def _setting(value: object) -> str:
    if value is None or isinstance(value, str):
        return value or "not set"
    return json.dumps(value, ensure_ascii=False)


def _loads(results: list[RunResult]) -> list[str]:
    return list(dict.fromkeys(part for result in results for part in result.parts_mw))


def _design_axes(canvas: Canvas, designs: list[ComparedDesign], label: str) -> Axes:
    """Return axes with a row for each design, from the top down."""
    axes = canvas.subplots()
    axes.set_yticks(range(len(designs)), [tick_label(canvas, design.name) for design in designs])
    axes.set(xlabel=label, ylim=(len(designs) - 0.5, -0.5))
    axes.grid(axis="y", visible=False)
    return axes


def _label_ends(canvas: Canvas, axes: Axes, ends: Sequence[float], labels: Sequence[str]) -> None:
    for place, (end, label) in enumerate(zip(ends, labels, strict=True)):
        axes.annotate(label, (end, place), (4, 0), textcoords="offset points", va="center")
    axes.set_xlim(0, max(ends) * (1.45 if is_narrow(canvas) else 1.2))


def _draw_lives(canvas: Canvas, designs: list[ComparedDesign]) -> None:
    axes, (first, *others) = _design_axes(canvas, designs, "Battery life, h"), designs
    lives_h = [design.result.battery_life_h for design in designs]
    apart = "\n" if is_narrow(canvas) else " "
    changes = ["", *(f"{apart}({_life_change(first.result, one.result)})" for one in others)]
    labels = [figure(life_h, "h") + change for life_h, change in zip(lives_h, changes, strict=True)]
    axes.barh(range(len(designs)), lives_h, 0.7, color=[GREY, *[BLUE] * len(others)])
    _label_ends(canvas, axes, lives_h, labels)


def _draw_power(canvas: Canvas, designs: list[ComparedDesign]) -> None:
    axes, left_mw = _design_axes(canvas, designs, "Mean power, mW"), np.zeros(len(designs))
    loads, bars = _loads([design.result for design in designs]), []
    for number, part in enumerate(loads):
        part_mw = [design.result.parts_mw.get(part, 0) for design in designs]
        hatch = _HATCHES[number // _COLOURS % len(_HATCHES)]
        bars.append(axes.barh(range(len(designs)), part_mw, 0.7, left=left_mw, hatch=hatch)[0])
        left_mw = left_mw + part_mw
    _label_ends(canvas, axes, left_mw.tolist(), [figure(total_mw, "mW") for total_mw in left_mw])
    labels = [tick_label(canvas, load_label(part)) for part in loads]
    canvas.legend(bars, labels, ncols=len(loads), loc="outside upper center")


def _draw_loss(canvas: Canvas, designs: list[ComparedDesign]) -> None:
    axes = _design_axes(canvas, designs, "Lost, %")
    percents = [design.result.lost_percent for design in designs]
    axes.barh(range(len(designs)), percents, 0.7, color=RED)
    _label_ends(canvas, axes, percents, [figure(percent, "%") for percent in percents])
