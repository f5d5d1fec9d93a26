"""Compare the run of a changed design with the baseline's: is it advised, and what does it cost?"""

import re
from collections.abc import Iterator, Sequence

from eegtwin.tools.commands.advise.candidate import Candidate
from eegtwin.tools.commands.advise.result import Cause, Change, RejectedChange
from eegtwin.tools.commands.sweep.outcome import RunOutcome, fidelity_of, shortfalls
from eegtwin.tools.report.document import figure
from eegtwin.tools.simulation.result import RunResult
from eegtwin.tools.simulation.unused_settings import unused_settings

MIN_GAIN_PERCENT = 0.05
_MAX_EXTRA_GAP_POINTS = 1.0  # unless the scenario has a limit of its own on loss or gaps
_NEGLIGIBLE = 0.02  # a figure that rises by less than this share of itself costs nothing
_NUMBER = re.compile(r"(?<!\w)\d[\d,.]*( (ms|s|min|h|days)\b)?")


def gain_percent(run: RunResult, baseline: RunResult) -> float:
    """Return how much longer the battery lasts in `run`."""
    return 100 * (run.battery_life_h / baseline.battery_life_h - 1)


def is_worse(value: float | None, change: float | None) -> bool:
    """Return whether a cost has risen to `value` by a `change` that is large enough to count."""
    return value is not None and change is not None and change > _NEGLIGIBLE * value


def is_free(change: Change) -> bool:
    """Return whether a change has no caveat, and costs nothing that a run measures."""
    return not change.caveats and not any((
        is_worse(change.error_uv, change.error_change_uv),
        is_worse(change.noise_uv, change.noise_change_uv),
        is_worse(change.latency_ms, change.latency_change_ms),
        is_worse(change.lost_percent, change.lost_change_points),
        is_worse(change.wrong_percent, change.wrong_change_points),
    ))  # fmt: skip


def judge(
    candidate: Candidate, run: RunResult | RunOutcome, baseline: RunResult
) -> Change | RejectedChange:
    """Return the verdict on a candidate. `run` is a `RunOutcome` if it could not be simulated."""
    named = {key: getattr(candidate, key) for key in ("kind", "description", "settings")}
    if isinstance(run, RunOutcome):
        cause: Cause = "failed" if run.is_error else "refused"
        return RejectedChange(**named, cause=cause, reason=run.reason)
    named |= {"battery_life_h": run.battery_life_h, "gain_percent": gain_percent(run, baseline)}
    for cause, reason in _objections(run, baseline):
        return RejectedChange(**named, cause=cause, reason=reason)
    caveats = [*candidate.caveats, *_new_warnings(run, baseline)]
    if run.front_end_noise_uv is None and baseline.front_end_noise_uv is not None:
        caveats.append("Its noise is not known.")
    return Change(
        **named,
        error_uv=run.error_uv,
        error_change_uv=_minus(run.error_uv, baseline.error_uv),
        noise_uv=run.front_end_noise_uv,
        noise_change_uv=_minus(run.front_end_noise_uv, baseline.front_end_noise_uv),
        latency_ms=run.latency_ms.max,
        latency_change_ms=_minus(run.latency_ms.max, baseline.latency_ms.max),
        lost_percent=run.lost_percent,
        lost_change_points=run.lost_percent - baseline.lost_percent,
        wrong_percent=_wrong_percent(run),
        wrong_change_points=_minus(_wrong_percent(run), _wrong_percent(baseline)),
        meets_limits=run.passed,
        caveats=caveats,
    )


def _objections(run: RunResult, baseline: RunResult) -> Iterator[tuple[Cause, str]]:
    """Yield each reason not to advise a change, the gravest first.

    A problem or a missed limit that the baseline has too is no objection, unless the limit is
    missed by more.
    """
    for message in _new(
        [one.message for one in run.problems], [one.message for one in baseline.problems]
    ):
        yield "problem", message
    gain = gain_percent(run, baseline)
    if gain < MIN_GAIN_PERCENT:
        is_shorter = gain <= -MIN_GAIN_PERCENT
        shorter = f"the battery life is {figure(-gain, '%', 2)} shorter"
        yield "no gain", shorter if is_shorter else "the battery life stays the same"
    before, after = shortfalls(baseline), shortfalls(run)
    for check in run.checks:
        if check.name in after and after[check.name] > before.get(check.name, -1) * (
            1 + _NEGLIGIBLE
        ):
            yield "limit", check.message
    for name in sorted({one.name for one in baseline.checks} - {one.name for one in run.checks}):
        if name.startswith("require."):
            yield "limit", f"it has no figure to compare with {name}"
    # A limit on loss allows that much loss. It says nothing of a backlog that never arrives.
    limits, extra_points = run.scenario.require, run.gap_percent - baseline.gap_percent
    if limits.max_lost_percent is not None:
        extra_points -= max(run.lost_percent - baseline.lost_percent, 0)
    if limits.max_gap_percent is None and extra_points > _MAX_EXTRA_GAP_POINTS:
        now, earlier = figure(run.gap_percent, "%"), figure(baseline.gap_percent, "%")
        yield "data loss", f"{now} of the signal does not arrive, up from {earlier}"


def _new(messages: Sequence[str], earlier: Sequence[str]) -> list[str]:
    """Return the messages that are not among `earlier`, even with other numbers in them."""
    known = {_NUMBER.sub("", message) for message in earlier}
    return [message for message in messages if _NUMBER.sub("", message) not in known]


def _new_warnings(run: RunResult, baseline: RunResult) -> list[str]:
    """Return the warnings that a change brings, but for those on settings that it leaves unused."""
    return _new(run.warnings, [*baseline.warnings, *unused_settings(run.scenario)])


def _wrong_percent(run: RunResult) -> float | None:
    return None if (fidelity := fidelity_of(run)) is None else 100 * (1 - fidelity)


def _minus(value: float | None, other: float | None) -> float | None:
    return None if value is None or other is None else value - other
