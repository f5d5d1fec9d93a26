"""One run of a sweep, as the few figures that are kept of it."""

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
_LIMITED = {
    "require.min_battery_life_h": "battery_life_h",
    "require.max_prd_percent": "prd_percent",
    "require.max_lost_percent": "lost_percent",
    "require.max_gap_percent": "gap_percent",
}

# A Dask worker may have threads. Loading a user's script changes sys.path and sys.modules, and
# each thread would read the same recording.
_preparing = threading.Lock()


class RunOutcome(NamedTuple):
    status: Status
    reason: str  # why it did not run, or the limits that it broke
    figures: dict[str, float | None] = {}  # noqa: RUF012 (never changed)
    shortfall: float = 0.0  # the sum of its misses, each as a share of its limit
    is_users_code: bool = False  # that made it invalid, and not an impossible combination

    @property
    def is_error(self) -> bool:
        """The design may be a good one, but there is no verdict on it."""
        return self.status == "failed" or self.is_users_code

    @property
    def passed(self) -> bool:
        return self.status == "ok" and not self.reason


def run_one(scenario: Scenario, sources: RecordingCache) -> RunOutcome:
    try:
        with _preparing:
            design = prepare(scenario, sources)
        result = simulate(design)
    except InputError as error:
        return RunOutcome("invalid", str(error), is_users_code=isinstance(error, UserCodeError))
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
        value = figures[_LIMITED[check.name]]
        limit = getattr(scenario.require, check.name.removeprefix("require."))
        shortfall += abs((100 if value is None else value) - limit) / (limit or 1)
    return RunOutcome("ok", "; ".join(check.message for check in missed), figures, shortfall)


def _fidelity(result: RunResult) -> float | None:
    """Return the lowest of its applications', or a BCI model's expected accuracy."""
    if result.bci:
        chance = 1 / len(result.bci.classes)
        accuracy = chance if result.bci.lacks_cues else result.bci.expected_accuracy
        return (accuracy or 0) * (1 - result.gap_percent / 100)
    return min((value or 0.0 for value in result.fidelity.values()), default=None)


def _error_percent(result: RunResult, fidelity: float | None) -> float:
    """Wrong or missing decisions, or else the PRD with time in gaps counted as 100 %."""
    if fidelity is not None:
        return 100 * (1 - fidelity)
    prd_percent = 100 if result.prd_percent is None else result.prd_percent
    return result.gap_percent + (1 - result.gap_percent / 100) * prd_percent
