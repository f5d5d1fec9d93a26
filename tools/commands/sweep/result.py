"""The result of `eegtwin sweep`."""

from typing import Any, Literal

from eegtwin.tools.results import Figures, Result
from eegtwin.tools.scenario.schema import Scenario
from eegtwin.tools.simulation.result import RunResult


class ChosenDesign(Figures):
    """A design's varied settings, and the full result of its worst run.

    The worst run is the one furthest from the limits, or else the one that is worst by the
    objective, or else the one with the shortest life. `max_latency_ms` is the worst of any run.
    """

    settings: dict[str, Any]
    result: RunResult
    max_latency_ms: float | None = None


class FrontPoint(Figures):
    """A design that passes or is on the Pareto front, with each figure at its worst.

    A figure is None if no run has it. `design` is the design's number in results.csv.
    """

    settings: dict[str, Any]
    battery_life_h: float
    error_percent: float
    passed: bool
    error_uv: float | None = None
    front_end_noise_uv: float | None = None
    max_latency_ms: float | None = None
    objective_value: float | None = None
    design: int | None = None


class Goal(Figures):
    """What a sweep looked for, and the `value` of that in its best design."""

    key: str = "battery_life_h"
    direction: Literal["minimise", "maximise"] = "maximise"
    value: float | None = None


class SettingEffect(Figures):
    """How much one varied key matters.

    Battery life and error are averaged over the designs that share each value of the key. The
    spreads compare the highest of those means with the lowest.
    """

    key: str
    life_spread_percent: float
    error_spread_points: float
    longest_life_at: Any


class SweepResult(Result):
    """The best design of a sweep, its Pareto front, and how much each varied key matters.

    Each design is scored by its worst run. `best` is the best by the `objective` of those that meet
    the limits. If none does, `nearest` is the one that misses them by least. `passing` lists the
    best of the `passing_designs`, in order. `reasons` counts the invalid and failed runs by their
    message. `errors` counts only those that crashed or failed in a user's code.
    """

    designs: int
    runs: int
    reused: int
    invalid: int
    failed: int
    best: ChosenDesign | None
    nearest: ChosenDesign | None
    objective: Goal = Goal()
    passing_designs: int | None = None
    passing: list[FrontPoint] = []  # noqa: RUF012 (pydantic copies it)
    front: list[FrontPoint]
    ranking: list[SettingEffect]
    reasons: dict[str, int]
    errors: dict[str, int] = {}  # noqa: RUF012
    scenario: Scenario
