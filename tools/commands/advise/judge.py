"""Compare the run of a changed design with the baseline's: is it advised, and what does it cost?"""

import re
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from eegtwin.tools.commands.advise.candidate import Candidate
from eegtwin.tools.commands.advise.result import Cause, Change, RejectedChange
from eegtwin.tools.commands.sweep.outcome import RunOutcome, fidelity_of, shortfalls
from eegtwin.tools.report.document import figure
from eegtwin.tools.simulation.result import RunResult
from eegtwin.tools.simulation.unused_settings import unused_settings

MIN_GAIN_PERCENT = 0.05
_MAX_EXTRA_GAP_POINTS = 1.0  # unless the scenario has a limit of its own on loss or gaps
_NEGLIGIBLE = 0.02  # of a figure or a limit: a smaller rise does not count
_NUMBER = re.compile(r"(?<!\w)\d[\d,.]*( (ms|s|min|h|days)\b)?")


class Cost(NamedTuple):
    """A figure that a change makes worse."""

    name: str
    before: float
    after: float
    unit: str


def gain_percent(run: RunResult, baseline: RunResult) -> float:
    """Return how much longer the battery lasts in `run`."""
    return 100 * (run.battery_life_h / baseline.battery_life_h - 1)


def can_be_built(run: RunResult) -> bool:
    """Return whether a run has no problem, or only those that warn of a key left at its default."""
    return all(problem.only_warns for problem in run.problems)


def meets_limits(run: RunResult) -> bool:
    """Return whether a design keeps the scenario's limits, and those of its parts."""
    return run.passed and can_be_built(run)


def costs(change: Change) -> list[Cost]:
    """Return the figures that a change makes worse by enough to matter."""
    return [
        Cost(name, value - rise, value, unit)
        for name, value, rise, unit, least in (
            ("Signal error", change.error_uv, change.error_change_uv, "µV", 0.01),
            ("Noise", change.front_end_noise_uv, change.noise_change_uv, "µV", 0),
            ("Latency", change.max_latency_ms, change.latency_change_ms, "ms", 1),
            ("Loss", change.lost_percent, change.lost_change_points, "%", 0),
            ("Wrong decisions", change.wrong_percent, change.wrong_change_points, "%", 0),
        )
        if value and rise and rise > max(_NEGLIGIBLE * value, least)
    ]


def is_free(change: Change) -> bool:
    """Return whether a change has no caveat, and costs nothing that a run measures."""
    return not (change.caveats or costs(change))


def best_of_each_kind(ranked: Sequence[Change]) -> list[Change]:
    """Return the first of each kind, and the first of each kind that costs nothing, in order."""
    first: dict[tuple[str, bool], Change] = {}
    for change in ranked:
        first.setdefault((change.kind, False), change)
        first.setdefault((change.kind, is_free(change)), change)
    return [change for change in ranked if change in first.values()]


def judge(
    candidate: Candidate, run: RunResult | RunOutcome, baseline: RunResult
) -> Change | RejectedChange:
    """Return the verdict on a candidate. `run` is a `RunOutcome` if it could not be simulated."""
    named = {key: getattr(candidate, key) for key in ("kind", "description", "settings")}
    if isinstance(run, RunOutcome):
        cause: Cause = "failed" if run.is_error else "refused"
        return RejectedChange(**named, cause=cause, reason=run.reason)
    named |= {"battery_life_h": run.battery_life_h, "gain_percent": gain_percent(run, baseline)}
    named["meets_limits"] = meets_limits(run)
    for cause, reason in _objections(run, baseline):
        return RejectedChange(**named, cause=cause, reason=reason)
    caveats = [*candidate.caveats, *_new_warnings(run, baseline)]
    if run.front_end_noise_uv is None and baseline.front_end_noise_uv is not None:
        caveats.append("The noise of this front end is not known.")
    return Change(
        **named,
        error_uv=run.error_uv,
        error_change_uv=_difference(run.error_uv, baseline.error_uv),
        front_end_noise_uv=run.front_end_noise_uv,
        noise_change_uv=_difference(run.front_end_noise_uv, baseline.front_end_noise_uv),
        max_latency_ms=run.latency_ms.max,
        latency_change_ms=_difference(run.latency_ms.max, baseline.latency_ms.max),
        lost_percent=run.lost_percent,
        lost_change_points=run.lost_percent - baseline.lost_percent,
        wrong_percent=_wrong_percent(run),
        wrong_change_points=_difference(_wrong_percent(run), _wrong_percent(baseline)),
        caveats=caveats,
    )


def _objections(run: RunResult, baseline: RunResult) -> Iterator[tuple[Cause, str]]:
    """Yield each reason not to advise a change, the gravest first.

    A problem or a missed limit that the baseline has too is no objection, unless the limit is
    missed by more.
    """
    for message in _new_messages(
        [one.message for one in run.problems], [one.message for one in baseline.problems]
    ):
        yield "problem", message
    gain = gain_percent(run, baseline)
    if gain < MIN_GAIN_PERCENT:
        reason = f"the battery life is {figure(-gain, '%', 2)} shorter"
        reason = reason if gain <= -MIN_GAIN_PERCENT else "the battery life stays the same"
        is_cure = meets_limits(run) and not meets_limits(baseline)
        yield "no gain", reason + ", but it meets the limits" * is_cure
    allowed = {name: missed + _NEGLIGIBLE for name, missed in shortfalls(baseline).items()}
    for name, missed in shortfalls(run).items():
        if name not in allowed or missed > allowed[name]:
            yield "limit", next(check.message for check in run.checks if check.name == name)
    for name in sorted({one.name for one in baseline.checks} - {one.name for one in run.checks}):
        if name.startswith("require."):
            yield "limit", f"it cannot be checked against {name}"
    # A limit on loss allows that much loss. It says nothing of a backlog that never arrives.
    limits, extra_points = run.scenario.require, run.gap_percent - baseline.gap_percent
    if limits.max_lost_percent is not None:
        extra_points -= max(run.lost_percent - baseline.lost_percent, 0)
    if limits.max_gap_percent is None and extra_points > _MAX_EXTRA_GAP_POINTS:
        now, earlier = figure(run.gap_percent, "%"), figure(baseline.gap_percent, "%")
        yield "data loss", f"{now} of the signal does not arrive, up from {earlier}"


def _new_messages(messages: Sequence[str], earlier: Sequence[str]) -> list[str]:
    """Return the messages that are not among `earlier`, even with other numbers in them."""
    known = {_NUMBER.sub("", message) for message in earlier}
    return [message for message in messages if _NUMBER.sub("", message) not in known]


def _new_warnings(run: RunResult, baseline: RunResult) -> list[str]:
    """Return the warnings that a change brings, but for those on settings that it leaves unused."""
    return _new_messages(run.warnings, [*baseline.warnings, *unused_settings(run.scenario)])


def _wrong_percent(run: RunResult) -> float | None:
    return None if (fidelity := fidelity_of(run)) is None else 100 * (1 - fidelity)


def _difference(value: float | None, other: float | None) -> float | None:
    return None if value is None or other is None else value - other
