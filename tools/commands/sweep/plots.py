"""The plots of a sweep's report. One that would be empty or flat is left out, or becomes a line."""

from collections.abc import Iterator, Sequence
from functools import partial

import numpy as np

from eegtwin.tools.commands.sweep.analysis import SweepTally
from eegtwin.tools.commands.sweep.grid import as_text
from eegtwin.tools.commands.sweep.objective import LIFE
from eegtwin.tools.commands.sweep.report import goal_heading, goal_name, shown_front
from eegtwin.tools.commands.sweep.result import FrontPoint, SettingEffect, SweepResult
from eegtwin.tools.report.document import figure
from eegtwin.tools.report.flat import is_flat
from eegtwin.tools.report.page import (
    BLUE,
    GREEN,
    GREY,
    ORANGE,
    RED,
    Axes,
    Canvas,
    Plot,
    is_narrow,
    side_by_side,
    tick_label,
)
from eegtwin.traces.base.kernels import Floats, Integers

_BARS = 12
_FLAT_SHARE = 1e-3  # the axes do not start at zero, so they show a small difference too
_FLAT_ERROR_POINTS = 0.05
_LONGEST_LABEL, _LONGEST_NARROW_LABEL = 52, 22  # in characters
_LABEL_PT = 8
_CLEAR = {"color": "white", "pad": 1}  # behind a label, so that no line runs through it
_LABEL_CHARACTER_IN, _LABEL_LINE_IN, _LEADER_IN = 0.066, 0.17, 0.15
_MARGINS_IN = 0.75  # about what the ticks, the labels and the legend take of a figure's size
_ERROR_CAPTION = (
    "A design is on the Pareto front if no other design has both a longer life and a smaller "
    "error. The tables below give the settings of each numbered design. If there are "
    "applications, the error is the share of their decisions that are wrong or missing. Otherwise "
    "it is the signal error in 1 to 40 Hz, relative to the signal, and time in gaps counts as 100 "
    "%."
)


def sweep_plots(result: SweepResult, tally: SweepTally) -> list[Plot]:
    """Return the plots that have something to show."""
    return list(_plots(result, tally)) if tally.complete.size > 1 else []


def _plots(result: SweepResult, tally: SweepTally) -> Iterator[Plot]:
    designs, goal = tally.table[tally.complete], result.objective
    lives_h, errors = designs["life_h"], designs["error_percent"]
    life_varies = not is_flat(lives_h, _FLAT_SHARE)
    error_varies = bool(np.ptp(errors) > _FLAT_ERROR_POINTS)
    shows_goal = goal.key not in (LIFE, "error_percent")
    shows_goal = shows_goal and not is_flat(designs["score"], _FLAT_SHARE)
    if shows_goal and life_varies:
        draw = partial(_draw_objective, tally=tally, label=goal_heading(goal))
        yield Plot(f"Battery life against {goal_name(goal)}", "Each point is a design.", draw, 3.4)
    title = "Battery life against error"
    if life_varies and error_varies:
        draw = partial(_draw_front, tally=tally, labelled=shown_front(result.front))
        yield Plot(title, _ERROR_CAPTION, draw, 4.0)
    elif error_varies:
        yield Plot(title, f"Every design lasts {figure(lives_h.max(), 'h')}.")
    else:
        alike = f"Every design has an error of about {figure(errors.max(), '%', 2)}"
        alike += (
            ", so there is no trade-off."
            if life_varies
            else f", and lasts {figure(lives_h.max(), 'h')}."
        )
        if life_varies and not shows_goal:
            count = min(len(designs), _BARS)
            alike += f" These are the {count} with the longest life." * (count < len(designs))
            yield Plot("Battery life", alike, partial(_draw_lives, tally=tally), 1.1 + 0.34 * count)
        else:
            yield Plot(title, alike)
    if len(result.ranking) > 1 and (life_varies or error_varies):
        caption = (
            "For each setting: how much the mean over all designs changes between the setting's "
            "values."
        )
        draw = partial(_draw_ranking, ranking=result.ranking, shown=(life_varies, error_varies))
        yield Plot("Which settings matter most", caption, draw, 1.0 + 0.34 * len(result.ranking))


def _groups(tally: SweepTally, designs: Integers) -> Iterator[tuple[str, str, Integers]]:
    """Yield a label, a colour and the places in `designs` of those that fail, then that pass."""
    passed = tally.table["passed"][designs]
    for label, colour, mask in (("fails", GREY, ~passed), ("passes", BLUE, passed)):
        if mask.any():
            yield label, colour, np.flatnonzero(mask)


def _scatter(axes: Axes, tally: SweepTally, x: Floats, y: Floats) -> None:
    """Draw each complete design as a point, and the leading one as a star."""
    complete = tally.complete
    size = 7 if complete.size < 200 else 3
    for label, colour, places in _groups(tally, complete):
        shown = complete[places]
        axes.plot(x[shown], y[shown], "o", color=colour, alpha=0.6, ms=size, mew=0, label=label)
    if (run := tally.leading_run()) is not None:
        label, colour = ("best", GREEN) if tally.table["passed"][run.design] else ("nearest", RED)
        axes.plot(x[run.design], y[run.design], "*", color=colour, ms=14, zorder=3, label=label)


def _life_limit_h(tally: SweepTally) -> float | None:
    """Return the limit on battery life, if all designs share it and it is near enough to draw."""
    limit_h = tally.grid.base.require.min_battery_life_h
    lives_h = tally.table["life_h"][tally.complete]
    if not limit_h or "require.min_battery_life_h" in tally.grid.values:
        return None
    return limit_h if abs(limit_h - lives_h.mean()) < 2 * np.ptp(lives_h) else None


def _draw_objective(canvas: Canvas, tally: SweepTally, label: str) -> None:
    axes, scores = canvas.subplots(), tally.table["score"]
    values = scores if tally.objective.is_minimised else -scores
    _scatter(axes, tally, values, tally.table["life_h"])
    if limit_h := _life_limit_h(tally):
        axes.axhline(limit_h, color=RED, linestyle="--", linewidth=1, label="limit")
    axes.set(xlabel=label, ylabel="Battery life, h")
    canvas.legend(ncols=4, loc="outside upper right")


def _draw_front(canvas: Canvas, tally: SweepTally, labelled: Sequence[FrontPoint]) -> None:
    axes, table = canvas.subplots(), tally.table
    front = table[tally.front()]
    _scatter(axes, tally, table["life_h"], table["error_percent"])
    lives_h, errors = front["life_h"], front["error_percent"]
    axes.step(lives_h, errors, "o-", where="post", color=ORANGE, mfc="none", ms=8, label="front")
    if limit_h := _life_limit_h(tally):
        axes.axvline(limit_h, color=RED, linestyle="--", linewidth=1, label="limit")
    axes.set(xlabel="Battery life, h", ylabel="Error, %")
    canvas.legend(ncols=5, loc="outside upper right")
    labels = _labels([(one.design, one.settings) for one in labelled], canvas)
    _label_points(canvas, axes, labelled, labels)


def _labels(designs: Sequence[tuple[int | None, dict[str, object]]], canvas: Canvas) -> list[str]:
    """Return each design's number and, if there is room, the settings in which they differ."""
    keys = [key for key in designs[0][1] if len({as_text(one[key]) for _, one in designs}) > 1]
    labels = [
        f"#{number} " + ", ".join(_short_setting(key, settings) for key in keys or settings)
        for number, settings in designs
    ]
    room = _LONGEST_NARROW_LABEL if is_narrow(canvas) else _LONGEST_LABEL
    return labels if max(map(len, labels)) <= room else [f"#{number}" for number, _ in designs]


def _short_setting(key: str, settings: dict[str, object]) -> str:
    """Return a name such as "lossless" alone, and another value with its key, less the section."""
    value = settings[key]
    return value if isinstance(value, str) else f"{key.split('.', 1)[-1]}={as_text(value)}"


def _label_points(
    canvas: Canvas, axes: Axes, points: Sequence[FrontPoint], labels: Sequence[str]
) -> None:
    """Write the labels in a column to the right of all designs, each with a line to its point."""
    width_in, height_in = canvas.get_size_inches() - _MARGINS_IN
    column = 1 - _LABEL_CHARACTER_IN * (max(map(len, labels)) + 1) / width_in
    (left, right), (bottom, top) = axes.get_xlim(), axes.get_ylim()
    axes.set_xticks([tick for tick in axes.get_xticks() if left <= tick <= right])
    axes.set_xlim(left, left + (right - left) / (column - _LEADER_IN / width_in))
    wanted = (np.array([one.error_percent for one in points]) - bottom) / (top - bottom)
    heights = _spread(wanted, _LABEL_LINE_IN / height_in)
    for point, label, height in zip(points, labels, heights, strict=True):
        axes.annotate(
            label,
            (point.battery_life_h, point.error_percent),
            (column, height),
            textcoords="axes fraction",
            va="center",
            fontsize=_LABEL_PT,
            in_layout=False,
            bbox=_CLEAR,
            arrowprops={"arrowstyle": "-", "color": GREY, "lw": 0.6, "relpos": (0, 0.5)},
        )


def _spread(heights: Floats, gap: float) -> Floats:
    """Move falling `heights` from 0 to 1 apart, until each is at least `gap` below the last."""
    steps: Floats = gap * np.arange(len(heights), dtype=np.float64)
    raised: Floats = np.maximum.accumulate((heights + steps)[::-1])[::-1]
    return np.minimum(raised, 1 - gap / 2) - steps


def _draw_lives(canvas: Canvas, tally: SweepTally) -> None:
    axes, lives_h, grid = canvas.subplots(), tally.table["life_h"], tally.grid
    designs = tally.complete[np.argsort(-lives_h[tally.complete], kind="stable")[:_BARS]]
    for label, colour, places in _groups(tally, designs):
        bars = axes.barh(places, lives_h[designs[places]], color=colour, label=label)
        values = [figure(one) for one in lives_h[designs[places]]]
        axes.bar_label(bars, values, padding=3, bbox=_CLEAR)
    if limit_h := _life_limit_h(tally):
        axes.axvline(limit_h, color=RED, linestyle="--", linewidth=1, label="limit")
    labels = _labels([(grid.numbers[one], grid.settings(one)) for one in designs], canvas)
    axes.set_yticks(range(len(designs)), labels)
    axes.set(xlabel="Battery life, h", ylim=(len(designs) - 0.4, -0.6))
    axes.margins(x=0.18 if is_narrow(canvas) else 0.07)
    canvas.legend(ncols=3, loc="outside upper right")


def _draw_ranking(
    canvas: Canvas, ranking: Sequence[SettingEffect], shown: tuple[bool, bool]
) -> None:
    panels = [
        ("Battery life, %", BLUE, [one.life_spread_percent for one in ranking]),
        ("Error, percentage points", ORANGE, [one.error_spread_points for one in ranking]),
    ]
    panels = [panel for panel, is_shown in zip(panels, shown, strict=True) if is_shown]
    keys = [tick_label(canvas, one.key.replace(".", ". ", 1)).replace(". ", ".") for one in ranking]
    row = side_by_side(canvas, len(panels), sharey=True)
    for axes, (label, colour, spreads) in zip(row, panels, strict=True):
        bars = axes.barh(range(len(keys)), spreads, color=colour, tick_label=keys)
        axes.bar_label(bars, [figure(round(one, 3), digits=2) for one in spreads], padding=3)
        axes.set(xlabel=label, ylim=(len(keys) - 0.4, -0.6))
        axes.margins(x=0.15)
