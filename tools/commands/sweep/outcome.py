"""Simulate one run of a sweep, and reduce its result to the few figures that are kept."""

import threading
from typing import Literal, NamedTuple

from eegtwin.host.applications.user_code import UserCodeError
from eegtwin.tools.scenario.schema import Scenario
from eegtwin.tools.simulation.design import prepare
from eegtwin.tools.simulation.result import RunResult
from eegtwin.tools.simulation.sources import RecordingCache
from eegtwin.tools.simulation.summary import simulate
from eegtwin.traces.base.errors import InputError

Status = Literal["ok", "invalid", "failed"]
FIGURES = (
    *("battery_life_h", "mean_power_mw", "error_percent", "prd_percent", "lost_percent"),
    *("gap_percent", "bits_per_sample", "connected_fraction", "latency_ms", "fidelity"),
)
_FIGURE_OF_LIMIT = {
    "require.min_battery_life_h": "battery_life_h",
    "require.max_prd_percent": "prd_percent",
    "require.max_lost_percent": "lost_percent",
    "require.max_gap_percent": "gap_percent",
}

# A Dask worker may have threads. Loading a user's script changes sys.path and sys.modules, and
# each thread would read the same recording.
_preparing = threading.Lock()


class RunOutcome(NamedTuple):
    """What is kept of one run. The store saves the fields in this order.

    The status is "ok" if the run was simulated, even if it broke a limit; "invalid" if its input
    was refused; and "failed" if it crashed.
    """

    status: Status
    reason: str  # why it did not run, or the limits that it broke
    figures: dict[str, float | None] = {}  # noqa: RUF012 (never changed)
    shortfall: float = 0.0  # the sum of how far it missed each limit, as a share of that limit
    is_user_code_error: bool = False  # invalid because of a user's code, not of its settings

    @property
    def is_error(self) -> bool:
        """Whether a crash or a user's code stopped the run, so that the design was not judged."""
        return self.status == "failed" or self.is_user_code_error

    @property
    def passed(self) -> bool:
        """Whether the run was simulated and met every limit."""
        return self.status == "ok" and not self.reason


def run_one(scenario: Scenario, sources: RecordingCache) -> RunOutcome:
    """Simulate a scenario. An exception becomes an outcome with the status invalid or failed."""
    try:
        with _preparing:
            design = prepare(scenario, sources)
        result = simulate(design)
    except InputError as error:
        return RunOutcome(
            "invalid", str(error), is_user_code_error=isinstance(error, UserCodeError)
        )
    except Exception as error:  # one run's fault must not cost all the others
        return RunOutcome("failed", f"{type(error).__name__}: {error}")
    fidelity = _fidelity(result)
    figures = {
        **{name: getattr(result, name, None) for name in FIGURES},
        "error_percent": _error_percent(result, fidelity),
        "connected_fraction": result.link.connected_fraction,
        "latency_ms": result.latency_ms.mean,
        "fidelity": fidelity,
    }
    missed, shortfall = [check for check in result.checks if not check.passed], 0.0
    for check in missed:
        value = figures[_FIGURE_OF_LIMIT[check.name]]
        limit = getattr(scenario.require, check.name.removeprefix("require."))
        shortfall += abs((100 if value is None else value) - limit) / (limit or 1)
    return RunOutcome("ok", "; ".join(check.message for check in missed), figures, shortfall)


def _fidelity(result: RunResult) -> float | None:
    """Return the lowest fidelity of the run's applications, or a BCI model's expected accuracy."""
    if result.bci:
        chance = 1 / len(result.bci.classes)
        accuracy = chance if result.bci.lacks_cues else result.bci.expected_accuracy
        return (accuracy or 0) * (1 - result.gap_percent / 100)
    return min((value or 0.0 for value in result.fidelity.values()), default=None)


def _error_percent(result: RunResult, fidelity: float | None) -> float:
    """Return the percentage of decisions that are wrong or missing, if the run makes any.

    Otherwise return the PRD (percentage root-mean-square difference), with time in gaps counted as
    100 %.
    """
    if fidelity is not None:
        return 100 * (1 - fidelity)
    prd_percent = 100 if result.prd_percent is None else result.prd_percent
    return result.gap_percent + (1 - result.gap_percent / 100) * prd_percent
