"""The result of a sweep, with its document and plots."""

from functools import partial
from typing import Any

from eegtwin.tools.commands.sweep.analysis import SweepTally, as_text
from eegtwin.tools.report.document import Document, Table, counted, figure
from eegtwin.tools.report.page import BLUE, GREEN, GREY, ORANGE, RED, Canvas, Plot
from eegtwin.tools.results import Figures, Result
from eegtwin.tools.scenario.schema import Scenario
from eegtwin.tools.simulation.result import RunResult

_ROWS_SHOWN = 12


class Chosen(Figures):
    """A design, and its worst run: the furthest from the limits, or else the shortest life."""

    settings: dict[str, Any]
    result: RunResult


class FrontPoint(Figures):
    settings: dict[str, Any]
    battery_life_h: float
    error_percent: float
    passed: bool


class Effect(Figures):
    """How far the mean of all designs moves between a key's values."""

    key: str
    life_spread_percent: float
    error_spread_points: float
    longest_life_at: Any


class SweepResult(Result):
    designs: int
    runs: int
    reused: int
    invalid: int
    failed: int
    best: Chosen | None
    nearest: Chosen | None  # if there is no best
    front: list[FrontPoint]
    ranking: list[Effect]
    reasons: dict[str, int]  # of the runs that were invalid or failed
    errors: dict[str, int] = {}  # noqa: RUF012 (the reasons that are a crash, or in a user's code)
    scenario: Scenario


def describe_front(tally: SweepTally) -> list[FrontPoint]:
    return [
        FrontPoint(
            settings=tally.grid.settings(design),
            battery_life_h=tally.table["life_h"][design],
            error_percent=tally.table["error_percent"][design],
            passed=bool(tally.table["passed"][design]),
        )
        for design in tally.front()
    ]


def rank_settings(tally: SweepTally) -> list[Effect]:
    effects = []
    for key, means in tally.effects():
        values, lives_h, errors = zip(*means, strict=True)
        effects.append(
            Effect(
                key=key,
                life_spread_percent=100 * (max(lives_h) / max(min(lives_h), 1e-30) - 1),
                error_spread_points=max(errors) - min(errors),
                longest_life_at=values[lives_h.index(max(lives_h))],
            )
        )
    return sorted(effects, key=lambda effect: -effect.life_spread_percent)


def sweep_document(result: SweepResult) -> Document:
    keys, tables = [effect.key for effect in result.ranking], []
    counts = {"reused": result.reused, "invalid": result.invalid, "failed": result.failed}
    if chosen := result.best or result.nearest:
        run = chosen.result
        rows = [
            *((key, as_text(value)) for key, value in chosen.settings.items()),
            ("Battery life", figure(run.battery_life_h, "h")),
            ("PRD", figure(run.prd_percent, "%")),
            ("Lost", figure(run.lost_percent, "%")),
        ]
        which = "The best design" if result.best else "The nearest design"
        tables.append(
            Table(
                f"{which}, at its worst: {run.recording.name}, seed {run.scenario.seed}", (), rows
            )
        )
    ranking = [
        (
            one.key,
            figure(one.life_spread_percent, "%"),
            figure(one.error_spread_points, "points"),
            as_text(one.longest_life_at),
        )
        for one in result.ranking
    ]
    step = -(-len(result.front) // _ROWS_SHOWN) or 1
    front = [
        (
            figure(one.battery_life_h, "h"),
            figure(one.error_percent, "%"),
            "yes" if one.passed else "no",
            *(as_text(one.settings[key]) for key in keys),
        )
        for one in result.front[::-step][::-1]
    ]
    reasons = [(f"{count:,}", reason) for reason, count in result.reasons.items()][:_ROWS_SHOWN]
    title = "The Pareto front" + (
        f", {len(front)} of its {len(result.front)} designs" if step > 1 else ""
    )
    tables += [
        Table(
            "What matters most",
            ("Setting", "Battery life", "Error", "Longest life at"),
            ranking,
            (1, 2),
        ),
        Table(title, ("Battery life", "Error", "In limits", *keys), front, (0, 1)),
        Table("Why runs did not run", ("Runs", "Reason"), reasons, (0,)),
    ]
    return Document(
        title=f"Sweep: {counted(result.designs, 'design')}",
        lead=", ".join(
            [counted(result.runs, "run"), *(f"{n:,} {what}" for what, n in counts.items() if n)]
        )
        + ". Each design counts with its shortest life and its largest error.",
        headlines=[
            (
                "Best battery life",
                figure(result.best.result.battery_life_h if result.best else None, "h"),
            )
        ],
        tables=[table for table in tables if table.rows],
        warnings=result.warnings,
        checks=result.checks,
    )


def sweep_plots(result: SweepResult, tally: SweepTally) -> list[Plot]:
    caption = (
        "The error is the share of decisions that are wrong or missing, if there are any to make. "
        "Otherwise it is the PRD, with time in gaps counted as 100 %."
    )
    ranking = partial(_draw_ranking, ranking=result.ranking)
    plots = [
        Plot("Battery life against error", caption, partial(_draw_front, tally=tally), 4.0),
        Plot(
            "What matters most",
            "How far the mean of all designs moves between a setting's values.",
            ranking,
            1.2 + 0.3 * len(result.ranking),
        ),
    ]
    return plots[: bool(result.front) + bool(result.ranking)]


def _draw_front(canvas: Canvas, tally: SweepTally) -> None:
    axes, designs, front = canvas.subplots(), tally.table[tally.whole], tally.table[tally.front()]
    for label, some, colour in (
        ("outside the limits", designs[~designs["passed"]], GREY),
        ("within the limits", designs[designs["passed"]], BLUE),
    ):
        if some.size:
            axes.plot(
                some["life_h"], some["error_percent"], ".", color=colour, alpha=0.6, label=label
            )
    axes.step(front["life_h"], front["error_percent"], where="post", color=ORANGE, label="front")
    if (leader := tally.leader()) is not None:
        one = tally.table[leader.design]
        label, colour = ("best", GREEN) if one["passed"] else ("nearest", RED)
        axes.plot(
            one["life_h"], one["error_percent"], "*", color=colour, markersize=15, label=label
        )
    axes.set(xlabel="Battery life, h", ylabel="Error, %")
    canvas.legend(ncols=4, loc="outside upper right")


def _draw_ranking(canvas: Canvas, ranking: list[Effect]) -> None:
    (life, error), keys = canvas.subplots(1, 2, sharey=True), [one.key[:40] for one in ranking]
    life.barh(range(len(keys)), [one.life_spread_percent for one in ranking], tick_label=keys)
    error.barh(range(len(keys)), [one.error_spread_points for one in ranking], color=ORANGE)
    life.set(xlabel="Battery life, %")
    error.set(xlabel="Error, points")
    life.invert_yaxis()
