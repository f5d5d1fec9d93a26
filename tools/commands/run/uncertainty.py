"""The uncertainty of a battery life, and the part figures that cause most of it."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from eegtwin.tools.results import Progress
from eegtwin.tools.simulation.design import Design
from eegtwin.tools.simulation.result import Influence, Interval, Uncertainty
from eegtwin.tools.simulation.summary import simulate
from eegtwin.traces.base.errors import InputError
from eegtwin.traces.base.randomness import random_stream
from eegtwin.traces.base.units import HOUR_S, SECOND_NS

MAX_RUNS = 100_000
_PROBE_NS = HOUR_S * SECOND_NS  # the length of the short runs that rank the figures


class UncertaintyStudy:
    """A Monte Carlo study of a design over random seeds and part tolerances.

    It makes `runs` full runs, and then one short run for each part figure that has a tolerance.
    `effort` is the cost of all this, counted in full runs, for a progress bar.
    """

    def __init__(self, design: Design, runs: int) -> None:
        if not 1 <= runs <= MAX_RUNS:
            raise InputError(f"--runs {runs} is out of range; use 1 to {MAX_RUNS:,}")
        design = replace(design, applications=())  # slow, and they use no headset energy
        self._design, self._runs = design, runs
        self._probe = replace(design, duration_ns=min(design.duration_ns, _PROBE_NS))
        self._parts = design.parts.by_role()
        self._uncertain = [
            (role, name, figure)
            for role, part in self._parts.items()
            for name, figure in part.figures.items()
            if figure.tolerance and figure.value
        ]
        self._probe_effort = self._probe.duration_ns / design.duration_ns
        self.effort = runs + len(self._uncertain) * self._probe_effort

    def run(self, progress: Progress) -> Uncertainty:
        """Make all the runs, and return the intervals and the influence of each figure."""
        outcomes = []
        for number in range(self._runs):
            result = simulate(self._random_design(self._design.scenario.seed + number))
            outcomes.append((result.battery_life_h, result.lost_percent, result.passed))
            progress((number + 1) / self.effort)
        lives_h, lost_percent, passed = zip(*outcomes, strict=True)
        return Uncertainty(
            runs=self._runs,
            battery_life_h=_interval(lives_h),
            lost_percent=_interval(lost_percent),
            passed_share=sum(passed) / self._runs,
            lives_h=list(lives_h),
            influences=self._influences(progress),
        )

    def _random_design(self, seed: int) -> Design:
        """Return the design with this seed, and each figure drawn evenly within its tolerance."""
        factors: dict[str, dict[str, float]] = {role: {} for role in self._parts}
        for role, name, figure in self._uncertain:
            # One random stream per figure, so that two designs get the same draw for a shared part.
            deviation = random_stream(seed, f"tolerance {role} {name}").uniform(-1, 1)
            factors[role][name] = 1 + deviation * figure.tolerance
        scenario = self._design.scenario.model_copy(update={"seed": seed})
        return self._scaled(replace(self._design, scenario=scenario), factors)

    def _influences(self, progress: Progress) -> list[Influence]:
        """Lower each figure in turn by its tolerance, and rank them by the change in life."""
        nominal_h = simulate(self._probe).battery_life_h
        influences = []
        for number, (role, name, figure) in enumerate(self._uncertain, 1):
            lowered = self._scaled(self._probe, {role: {name: 1 - figure.tolerance}})
            if change := simulate(lowered).battery_life_h / nominal_h - 1:
                influence = Influence(
                    part=self._parts[role].name,
                    figure=name,
                    grade=figure.grade,
                    tolerance_percent=round(100 * figure.tolerance, 6),
                    life_change_percent=100 * change,
                )
                influences.append(influence)
            progress((self._runs + number * self._probe_effort) / self.effort)
        return sorted(influences, key=lambda influence: -abs(influence.life_change_percent))

    def _scaled(self, design: Design, factors: Mapping[str, Mapping[str, float]]) -> Design:
        """Multiply part figures by `factors`, which is keyed by part role, then by figure name."""
        return replace(design, parts=design.parts.scaled(factors))


def _interval(values: tuple[float, ...]) -> Interval:
    low, median, high = np.percentile(values, [5, 50, 95]).tolist()
    return Interval(low=low, median=median, high=high)
