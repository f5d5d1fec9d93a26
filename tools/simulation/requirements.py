"""Check a run's figures against the limits in the scenario's `require` table."""

from collections.abc import Sequence

from eegtwin.tools.report.document import PROBLEM_PREFIX
from eegtwin.tools.results import Check, Problem
from eegtwin.tools.scenario.schema import RequireSettings
from eegtwin.tools.simulation.result import Samples, SignalFigures


def check_limit(
    limits: RequireSettings,
    key: str,
    what: str,
    value: float | None,
    unit: str,
    *,
    default: float | None = None,
) -> list[Check]:
    """Check `value` against the limit `key`, or against `default` if that is not set.

    Return a list of that one check, which is empty if there is no limit at all. A `value` of None
    fails. `what` and `unit` describe the value in the check's message.
    """
    configured: float | None = getattr(limits, key)
    if (limit := default if configured is None else configured) is None:
        return []
    if value is None:
        passed, message = False, f"the {what} cannot be judged, because no usable data arrived"
    else:
        passed = value >= limit if key.startswith("min") else value <= limit
        margin = _number(abs(value - limit))
        margin_unit = f"percentage point{'s' * (margin != '1')}" if unit == "%" else unit
        message = (
            f"{what} is {_number(value)} {unit}, {margin} {margin_unit} "
            f"{'above' if value > limit else 'below'} "
            f"the {'default ' if configured is None else ''}limit of {limit:g} {unit}"
        )
    return [Check(name=f"require.{key}", passed=passed, message=message)]


def check_requirements(
    limits: RequireSettings,
    *,
    problems: Sequence[Problem],
    battery_life_h: float,
    mean_current_ma: float,
    peak_current_ma: float,
    prd_percent: float | None,
    samples: Samples,
    gap_percent: float,
) -> list[Check]:
    """Check battery life, currents, distortion (PRD), loss and gaps, for each limit that is set.

    If any limit is set, each of `problems` that does more than warn is a failed check too.
    """
    # A link that never came up must not pass because the buffer hid it.
    lost_percent = None if samples.pending and gap_percent == 100 else samples.lost_percent
    return [
        *(
            Check(name=f"{PROBLEM_PREFIX}{problem.key}", passed=False, message=problem.message)
            for problem in problems
            if limits.model_dump(exclude_none=True) and not problem.only_warns
        ),
        *check_limit(limits, "min_battery_life_h", "battery life", battery_life_h, "h"),
        *check_limit(limits, "max_mean_current_ma", "mean current", mean_current_ma, "mA"),
        *check_limit(limits, "max_peak_current_ma", "peak current", peak_current_ma, "mA"),
        *check_limit(limits, "max_prd_percent", "PRD", prd_percent, "%"),
        *check_limit(limits, "max_lost_percent", "loss", lost_percent, "%"),
        *check_limit(limits, "max_gap_percent", "time in gaps", gap_percent, "%"),
    ]


def check_signal(
    limits: RequireSettings, result: SignalFigures, *, has_samples: bool = True
) -> list[Check]:
    """Check the error, the latency and the front end's noise, for each limit that is set.

    A headset that sends decisions has no error, and a front end's noise may not be known.
    """
    checks = check_limit(limits, "max_latency_ms", "longest latency", result.latency_ms.max, "ms")
    if has_samples:
        checks += check_limit(limits, "max_error_uv", "error in 1 to 40 Hz", result.error_uv, "µV")
    if (noise_uv := result.front_end_noise_uv) is not None:
        checks += check_limit(limits, "max_front_end_noise_uv", "front-end noise", noise_uv, "µV")
    return checks


def unjudged_limits(limits: RequireSettings, checks: Sequence[Check]) -> list[str]:
    """Return a warning if a limit is set, but is not among the `checks` that a command made."""
    judged = {check.name for check in checks}
    names = (f"require.{key}" for key in limits.model_dump(exclude_none=True))
    unjudged = ", ".join(name for name in names if name not in judged)
    return [f"Not checked, because this run does not measure it: {unjudged}."] if unjudged else []


def _number(value: float) -> str:
    """Format a value to four significant digits, but a large one whole and with no exponent."""
    return f"{value:,.0f}" if 9999 < abs(value) < 1e15 else f"{value:.4g}"
