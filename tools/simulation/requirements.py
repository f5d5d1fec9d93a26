"""Hold a run's figures to the scenario's limits."""

from eegtwin.tools.results import Check
from eegtwin.tools.scenario.schema import RequireSettings
from eegtwin.tools.simulation.result import Samples


def check_requirements(
    limits: RequireSettings,
    *,
    battery_life_h: float,
    prd_percent: float | None,
    samples: Samples,
    gap_percent: float,
) -> list[Check]:
    # A link that never came up must not pass because the buffer hid it.
    lost_percent = None if samples.pending and gap_percent == 100 else samples.lost_percent
    figures = {
        "min_battery_life_h": ("battery life", battery_life_h, "h", "h"),
        "max_prd_percent": ("PRD", prd_percent, "%", "points"),
        "max_lost_percent": ("loss", lost_percent, "%", "points"),
        "max_gap_percent": ("time in gaps", gap_percent, "%", "points"),
    }
    checks = []
    for key, limit in limits.model_dump(exclude_none=True).items():
        what, value, unit, difference_unit = figures[key]
        if value is None:
            passed, message = False, f"the {what} cannot be judged, because nothing usable arrived"
        else:
            passed = value >= limit if key.startswith("min") else value <= limit
            message = (
                f"{what} is {value:.4g} {unit}, {abs(value - limit):.4g} {difference_unit} "
                f"{'above' if value > limit else 'below'} the limit of {limit:g} {unit}"
            )
        checks.append(Check(name=f"require.{key}", passed=passed, message=message))
    return checks
