"""The result of `eegtwin sweep`."""

from typing import Any

from eegtwin.tools.results import Figures, Result
from eegtwin.tools.scenario.schema import Scenario
from eegtwin.tools.simulation.result import RunResult


class ChosenDesign(Figures):
    """A design's varied settings, and the full result of its worst run.

    The worst run is the one furthest from the limits, or else the one with the shortest life.
    """

    settings: dict[str, Any]
    result: RunResult


class FrontPoint(Figures):
    """A design on the Pareto front, with its shortest battery life and its largest error.

    `error_uv` and `front_end_noise_uv` are the largest of its runs, or None if no run has one.
    """

    settings: dict[str, Any]
    battery_life_h: float
    error_percent: float
    passed: bool
    error_uv: float | None = None
    front_end_noise_uv: float | None = None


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

    Each design is scored by its worst run. `best` has the longest battery life of those that meet
    the limits. If none does, `nearest` is the one that misses them by least. `reasons` counts the
    invalid and failed runs by their message. `errors` counts only those that crashed or failed in a
    user's code.
    """

    designs: int
    runs: int
    reused: int
    invalid: int
    failed: int
    best: ChosenDesign | None
    nearest: ChosenDesign | None
    front: list[FrontPoint]
    ranking: list[SettingEffect]
    reasons: dict[str, int]
    errors: dict[str, int] = {}  # noqa: RUF012 (pydantic copies it)
    scenario: Scenario
