"""The report of `eegtwin advise`: the ranked changes, what each costs, and those rejected."""

import textwrap
from collections.abc import Iterator, Mapping, Sequence
from functools import partial
from typing import Any

from eegtwin.tools.commands.advise.judge import (
    MIN_GAIN_PERCENT,
    best_of_each_kind,
    can_be_built,
    costs,
    is_free,
    meets_limits,
)
from eegtwin.tools.commands.advise.result import AdviceResult, Cause, Change, RejectedChange
from eegtwin.tools.commands.sweep.grid import as_text
from eegtwin.tools.report.document import Document, Table, counted, figure
from eegtwin.tools.report.page import BLUE, GREEN, Canvas, Plot
from eegtwin.tools.scenario.load import parse_value
from eegtwin.tools.scenario.title import design_title
from eegtwin.traces.base.settings import toml_value
from eegtwin.traces.base.shell import command_line

_BARS = 12
_SHORTEST_BAR = 0.002  # as a share of the longest: about a pixel
_CHARACTERS_PER_IN = 13
_CAUSES: dict[Cause, str] = {
    "limit": "Breaks a limit",
    "problem": "Cannot be built",
    "data loss": "Loses data",
    "refused": "Not possible",
    "failed": "The run failed",
    "no gain": "Gains nothing",
}


def advice_document(result: AdviceResult) -> Document:
    """Return the report's text and tables, for the terminal and for report.html."""
    baseline, changes = result.baseline, result.changes
    headlines = [("Battery life", figure(baseline.battery_life_h, "h"))]
    for label, change in (
        ("With the best change", next(iter(changes), None)),
        ("With the best that has no drawback", next(filter(is_free, changes), None)),
    ):
        if change:
            gain = describe_gain(result, change.gain_percent).replace(" ", "\N{NO-BREAK SPACE}")
            headlines.append((label, figure(change.battery_life_h, "h") + (gain and f" ({gain})")))
    return Document(
        title=f"Advice: {design_title(result.scenario)}",
        lead=" ".join(_lead(result)),
        headlines=headlines,
        tables=[table for table in (*_gain_tables(result), *_rejections(result)) if table.rows],
        problems=baseline.problems,
        warnings=result.warnings,
        checks=result.checks,
    )


def _lead(result: AdviceResult) -> Iterator[str]:
    tried = counted(len(result.changes) + len(result.alternatives) + len(result.rejected), "change")
    if result.changes:
        yield f"Tried {tried}, one at a time. The gains cannot be added together."
    else:
        yield f"Tried {tried}. None lengthens the battery life and stays within the limits."
    if not can_be_built(result.baseline):
        yield "The design cannot be built as it is, so a change is listed only if it fixes that."
    if result.radio:
        yield result.radio.message


def _gain_tables(result: AdviceResult) -> Iterator[Table]:
    def cells(change: Change, prefix: str = "") -> tuple[str, ...]:
        life, gain = figure(change.battery_life_h, "h"), describe_gain(result, change.gain_percent)
        return prefix + change.description, life, gain, describe_cost(change)

    header, ranked = ("Change", "Life", "Gain", "Drawbacks"), [*enumerate(result.changes, 1)]
    rows = [cells(change, f"{rank}. ") for rank, change in ranked]
    yield Table("The best change of each kind", header, rows, (1, 2))
    rows = [(str(rank), set_flags(change.settings)) for rank, change in ranked]
    yield Table("To try a change, add its settings to `eegtwin run`", ("#", "Settings"), rows, (0,))
    short = best_of_each_kind([one for one in result.alternatives if not one.meets_limits])
    flaw = "miss a limit" if can_be_built(result.baseline) else "miss a limit or cannot be built"
    yield Table(
        f"These lengthen the battery life, but still {flaw}", header, [*map(cells, short)], (1, 2)
    )
    others = [change for change in result.alternatives if change.meets_limits]
    rows = [(*cells(change), set_flags(change.settings)) for change in others]
    yield Table(
        "Other values that lengthen the battery life",
        (*header, "Settings"),
        rows,
        (1, 2),
        brief=False,
    )


def _rejections(result: AdviceResult) -> Iterator[Table]:
    """Yield the best rejected change of each kind for the terminal, then all the others."""
    rejected = sorted(result.rejected, key=lambda one: -(one.battery_life_h or 0))
    rejected.sort(key=lambda one: [*_CAUSES].index(one.cause))
    best: dict[str, RejectedChange] = {}
    for one in rejected:
        would_gain = one.gain_percent is None or one.gain_percent >= MIN_GAIN_PERCENT
        is_cure = one.cause == "no gain" and one.meets_limits and not meets_limits(result.baseline)
        if would_gain or is_cure:
            best.setdefault(one.kind, one)
    others = [one for one in rejected if one not in best.values()]
    for title, group, is_brief in (
        ("Ruled out", [*best.values()], True),
        ("Also tried" if best else "Tried and rejected", others, False),
    ):
        rows = [
            (
                one.description,
                describe_gain(result, one.gain_percent),
                f"{_CAUSES[one.cause]}: {one.reason}",
            )
            for one in group
        ]
        yield Table(title, ("Change", "Gain", "Why not"), rows, (1,), brief=is_brief)


def describe_gain(result: AdviceResult, percent: float | None) -> str:
    """Format a gain. There is none to show over a board that cannot start."""
    if percent is None or result.baseline.battery.used_fraction == 0:
        return ""
    return f"{percent:+,.{2 if abs(percent) < 1 else 1 if abs(percent) < 100 else 0}f} %"


def set_flags(settings: Mapping[str, Any]) -> str:
    """Return settings as the `--set` flags to type."""
    words = ["eegtwin"]
    for key, value in settings.items():
        is_plain = not isinstance(value, list) and parse_value(as_text(value)) == value
        words += ["--set", f"{key}={as_text(value) if is_plain else toml_value(value)}"]
    return command_line(words).removeprefix("eegtwin ")


def describe_cost(change: Change) -> str:
    """Return what a change costs, as a few short sentences."""
    figures = (
        f"{one.name} {figure(one.before)} → {figure(one.after, one.unit)}." for one in costs(change)
    )
    return " ".join([*figures, *change.caveats]) or "None"


def advice_plots(result: AdviceResult) -> list[Plot]:
    """Return the chart of the gains, if there are several to compare."""
    if len(result.changes) < 2 or result.baseline.battery.used_fraction == 0:
        return []
    least_percent = _SHORTEST_BAR * result.changes[0].gain_percent
    count = max(2, sum(one.gain_percent >= least_percent for one in result.changes[:_BARS]))
    changes = result.changes[:count]
    caption = (
        f"Compared with {figure(result.baseline.battery_life_h, 'h')} for the unchanged design."
    )
    if rest := result.changes[count:]:
        gain = describe_gain(result, rest[0].gain_percent).removeprefix("+")
        caption += f" The other changes in the table gain at most {gain}."
    draw = partial(_draw_gains, result=result, changes=changes)
    return [Plot("Battery life gained", caption, draw, 1.0 + 0.42 * len(changes))]


def _draw_gains(canvas: Canvas, result: AdviceResult, changes: Sequence[Change]) -> None:
    axes = canvas.subplots()
    for label, colour, wanted in (("no drawback", GREEN, True), ("has a drawback", BLUE, False)):
        if rows := [row for row, change in enumerate(changes) if is_free(change) == wanted]:
            gains = [changes[row].gain_percent for row in rows]
            bars = axes.barh(rows, gains, 0.34, color=colour, label=label)
            axes.bar_label(bars, [describe_gain(result, gain) for gain in gains], padding=4)
    # Each name is above its bar, so that a narrow picture has room for both.
    room = int(_CHARACTERS_PER_IN * canvas.get_figwidth())
    for row, change in enumerate(changes):
        name = textwrap.shorten(f"{row + 1}. {change.description}", room, placeholder=" …")
        axes.text(0, row - 0.22, f" {name}", va="bottom", in_layout=False)
    axes.set(xlabel="Gain, %", yticks=[], ylim=(len(changes) - 0.6, -0.8))
    axes.set_xlim(0, (1 + 0.9 / canvas.get_figwidth()) * changes[0].gain_percent)
    axes.grid(visible=False)
    canvas.legend(ncols=2, loc="outside upper right")
