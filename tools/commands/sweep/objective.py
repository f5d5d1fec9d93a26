"""What makes one design of a sweep better than another: a figure or a setting, low or high."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from eegtwin.tools.commands.sweep.figures import FIGURES
from eegtwin.tools.commands.sweep.grid import as_text
from eegtwin.tools.scenario.schema import Scenario
from eegtwin.traces.base.errors import InputError
from eegtwin.traces.base.nearest import way_out

LIFE = "battery_life_h"
# The figures that a run's JSON spells in another way than results.csv does.
_AS_IN_A_RUN = {
    "latency_ms.max": "max_latency_ms",
    "latency_ms.mean": "latency_ms",
    "link.connected_fraction": "connected_fraction",
}


@dataclass(frozen=True, slots=True)
class Objective:
    """The figure of `FIGURES`, or the varied setting, that a sweep minimises or maximises."""

    key: str = LIFE
    is_minimised: bool = False

    @property
    def is_setting(self) -> bool:
        """Whether the key is a varied setting, and not a figure."""
        return self.key not in FIGURES

    def score(self, value: float | None) -> float:
        """Return a number that is lower for a better value. Having no value is the worst."""
        return math.inf if value is None else value if self.is_minimised else -value

    def value(self, score: float) -> float | None:
        """Return the value that has this score."""
        return None if math.isinf(score) else float(score if self.is_minimised else -score)


def size_of(value: Any) -> float | None:
    """Return a setting as a number: itself, or the length of a list of names. Else return None."""
    if isinstance(value, list | tuple):
        return len(value) if all(isinstance(one, str) for one in value) else None
    try:
        number = float(value)
    except (TypeError, ValueError, OverflowError):
        return None
    return number if math.isfinite(number) and not isinstance(value, bool) else None


def choose_objective(
    minimise: str | None, maximise: str | None, varied: Mapping[str, Sequence[Any]]
) -> Objective:
    """Check `--minimise` and `--maximise`. With neither, the objective is the longest life."""
    if minimise is not None and maximise is not None:
        raise InputError(
            "a sweep takes --minimise or --maximise, not both. Turn one of the two goals into a "
            "limit in [require]."
        )
    if (typed := maximise if minimise is None else minimise) is None:
        return Objective()
    flag, key = "--maximise" if minimise is None else "--minimise", _AS_IN_A_RUN.get(typed, typed)
    for value in varied.get(key, ()):
        if size_of(value) is None:
            raise InputError(
                f"{flag} {key} needs numbers, but one of its values is {as_text(value)}"
            )
    if key not in (*FIGURES, *varied):
        section, *names = key.split(".")
        if key in Scenario.dotted_keys() or (names and Scenario.entry_type(section)):
            raise InputError(f"{flag} {key}: that setting is not varied; add --vary {key}=A,B,C")
        raise InputError(
            f"{flag} {key}: that is neither a result nor a varied setting; "
            + way_out(key, [*varied, *FIGURES])
        )
    return Objective(key, minimise is not None)
