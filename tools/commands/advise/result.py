"""The result of `eegtwin advise`."""

from typing import Any, Literal

from eegtwin.tools.results import Figures, Result
from eegtwin.tools.scenario.schema import Scenario
from eegtwin.tools.simulation.result import RunResult

Cause = Literal["limit", "problem", "data loss", "no gain", "refused", "failed"]


class Change(Figures):
    """One change that lengthens the battery's life, and what it costs.

    `settings` are dotted keys with their values, as `--set` and `load_scenario` take them. Changes
    of the same `kind` are different values of one choice, so only one of them can be made.

    `error_uv` is received minus source in 1 to 40 Hz. `wrong_percent` is the share of an
    application's decisions that are wrong or missing. Each has its change from the baseline beside
    it. A figure that a run does not have is None. `caveats` are the costs that no figure shows.

    `meets_limits` is false if the baseline misses a limit or cannot be built, and this change does
    not put that right.
    """

    kind: str
    description: str
    settings: dict[str, Any]
    battery_life_h: float
    gain_percent: float
    error_uv: float | None
    error_change_uv: float | None
    front_end_noise_uv: float | None
    noise_change_uv: float | None
    max_latency_ms: float | None
    latency_change_ms: float | None
    lost_percent: float
    lost_change_points: float
    wrong_percent: float | None
    wrong_change_points: float | None
    meets_limits: bool
    caveats: list[str]


class RejectedChange(Figures):
    """A change that was tried and is not advised. The last three are None if it was not run."""

    kind: str
    description: str
    settings: dict[str, Any]
    cause: Cause
    reason: str
    battery_life_h: float | None = None
    gain_percent: float | None = None
    meets_limits: bool | None = None


class RadioAdvice(Figures):
    """Whether tuning the radio can pay.

    `max_gain_percent` is the life that a radio which draws nothing would add. `share_percent` is
    the radio's share of the battery's energy, without the loss that it causes in converters.
    """

    share_percent: float
    max_gain_percent: float
    worth_tuning: bool
    message: str


class AdviceResult(Result):
    """The single changes that lengthen a design's battery life, the largest gain first.

    All `changes` meet the limits and can be built. They are the best of each kind and, if that one
    costs something, the best that costs nothing. The others that gain are in `alternatives`.
    `baseline` is the run of the design as it is. `radio` is None for a board that has no radio.
    """

    changes: list[Change]
    alternatives: list[Change]
    rejected: list[RejectedChange]
    radio: RadioAdvice | None
    baseline: RunResult
    scenario: Scenario
