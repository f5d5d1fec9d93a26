"""Simulate one run of a sweep, and reduce its result to the few figures that are kept."""

import threading
from collections.abc import Collection, Mapping
from typing import Literal, NamedTuple

from eegtwin.tools.commands.sweep.figures import FIGURES
from eegtwin.tools.results import Progress, quietly
from eegtwin.tools.scenario.schema import Scenario
from eegtwin.tools.simulation.design import prepare
from eegtwin.tools.simulation.result import RunResult
from eegtwin.tools.simulation.sources import RecordingCache
from eegtwin.tools.simulation.summary import simulate
from eegtwin.traces.base.errors import InputError
from eegtwin.traces.base.user_code import UserCodeError

Status = Literal["ok", "invalid", "failed"]
_FIGURE_OF_LIMIT = {
    "require.min_battery_life_h": "battery_life_h",
    "require.max_prd_percent": "prd_percent",
    "require.max_lost_percent": "lost_percent",
    "require.max_gap_percent": "gap_percent",
    "require.max_error_uv": "error_uv",
    "require.max_latency_ms": "max_latency_ms",
    "require.max_mean_current_ma": "mean_current_ma",
    "require.max_peak_current_ma": "peak_current_ma",
    "require.max_front_end_noise_uv": "front_end_noise_uv",
}
_NO_FIGURE_SHORTFALL = 1e9  # a run with no figure for a limit is further off than any with one

# A Dask worker may have threads, each of which would read the same recording.
_preparing = threading.Lock()


class RunOutcome(NamedTuple):
    """What is kept of one run. The store saves the fields in this order.

    The status is "ok" if the run was simulated, even if it broke a limit; "invalid" if its input
    was refused, or its board cannot be built; and "failed" if it crashed. Only a run that was
    simulated has `figures`.
    """

    status: Status
    reason: str  # why it is invalid or failed, or the limits that it broke
    figures: dict[str, float | None] = {}  # noqa: RUF012 (never changed)
    shortfall: float = 0.0  # the sum of how far it missed each limit, as a share of that limit
    is_user_code_error: bool = False  # invalid because of a user's code, not of its settings
    warned_problems: dict[str, str] = {}  # noqa: RUF012 (the messages of those that only warn)

    def given_varied(self, keys: Collection[str]) -> "RunOutcome":
        """Return the outcome in a sweep of `keys`. A varied key is chosen, even at its default."""
        messages = [message for key, message in self.warned_problems.items() if key in keys]
        return self._replace(status="invalid", reason="; ".join(messages)) if messages else self

    @property
    def is_error(self) -> bool:
        """Whether a crash or a user's code stopped the run, so that the design was not judged."""
        return self.status == "failed" or self.is_user_code_error

    @property
    def passed(self) -> bool:
        """Whether the run was simulated and met every limit."""
        return self.status == "ok" and not self.reason


def try_to_simulate(
    scenario: Scenario, sources: RecordingCache, progress: Progress = quietly
) -> RunResult | RunOutcome:
    """Simulate a scenario. An exception becomes an outcome with the status invalid or failed."""
    try:
        with _preparing:
            design = prepare(scenario, sources)
        return simulate(design, progress)
    except InputError as error:
        reason = " ".join(line.strip() for line in str(error).split("\n"))  # for a table's cell
        return RunOutcome("invalid", reason, is_user_code_error=isinstance(error, UserCodeError))
    except Exception as error:  # one run's fault must not cost all the others
        return RunOutcome("failed", f"{type(error).__name__}: {error}")


def run_one(scenario: Scenario, sources: RecordingCache) -> RunOutcome:
    """Simulate a scenario, and return what a sweep keeps of it."""
    result = try_to_simulate(scenario, sources)
    if isinstance(result, RunOutcome):
        return result
    figures = _figures(result)
    if problems := [problem.message for problem in result.problems if not problem.only_warns]:
        return RunOutcome("invalid", "; ".join(problems), figures)
    shortfall = sum(shortfalls(result).values(), 0.0)
    reason = "; ".join(check.message for check in result.checks if not check.passed)
    warned = {problem.key: problem.message for problem in result.problems}
    return RunOutcome("ok", reason, figures, shortfall, warned_problems=warned)


def _figures(result: RunResult) -> dict[str, float | None]:
    fidelity = fidelity_of(result)
    return {
        **{name: getattr(result, name, None) for name in FIGURES},
        "error_percent": _error_percent(result, fidelity),
        "connected_fraction": result.link.connected_fraction,
        "latency_ms": result.latency_ms.mean,
        "max_latency_ms": result.latency_ms.max,
        "fidelity": fidelity,
    }


def shortfalls(result: RunResult) -> dict[str, float]:
    """Return how far a run is from each limit that it misses, by the name of the check."""
    missed = [one.name for one in result.checks if not one.passed and one.name in _FIGURE_OF_LIMIT]
    return {name: _shortfall(name, _figures(result), result.scenario) for name in missed}


def _shortfall(check: str, figures: Mapping[str, float | None], scenario: Scenario) -> float:
    """Return how far a run missed the limit of a failed check, as a share of that limit."""
    figure = _FIGURE_OF_LIMIT[check]
    limit: float = getattr(scenario.require, check.removeprefix("require."))
    if (value := figures[figure]) is None:  # nothing arrived
        if not figure.endswith("_percent"):
            return _NO_FIGURE_SHORTFALL
        value = 100
    return abs(value - limit) / (limit or 1)


def fidelity_of(result: RunResult) -> float | None:
    """Return the lowest fidelity of the run's applications, or a BCI model's expected accuracy."""
    if result.bci:
        chance = 1 / len(result.bci.classes)
        accuracy = chance if result.bci.lacks_cues else result.bci.expected_accuracy
        return (accuracy or 0) * (1 - result.gap_percent / 100)
    return min((value or 0.0 for value in result.fidelity.values()), default=None)


def _error_percent(result: RunResult, fidelity: float | None) -> float:
    """Return the percentage of decisions that are wrong or missing, if the run makes any.

    Otherwise return the end-to-end error in the EEG band, with time in gaps counted as 100 %.
    """
    if fidelity is not None:
        return 100 * (1 - fidelity)
    band_percent = 100 if result.band_error_percent is None else result.band_error_percent
    return result.gap_percent + (1 - result.gap_percent / 100) * band_percent
