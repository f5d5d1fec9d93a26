"""The battery policy of a brain-computer interface (BCI) headset.

The headset has several programs, which are classifiers that use fewer and fewer features. It moves
to a cheaper one when the battery would otherwise not reach its target life. Ahmadi and others
propose this as future work.
"""

from collections.abc import Sequence

from simpy.events import ProcessGenerator

from eegtwin.firmware_model.bci.framer import DecisionFramer
from eegtwin.firmware_model.headset import Headset
from eegtwin.traces.base.units import HOUR_S, SECOND_NS

_RESERVE = 0.005  # the share of the remaining energy that is kept in reserve
_STEP_UP_RESERVE = 0.03  # larger, as hysteresis against returning to a costlier program
_CHECKS = 500  # readings of the fuel gauge within the target life


def follow_battery(headset: Headset, framer: DecisionFramer, target_h: float) -> ProcessGenerator:
    """The policy's SimPy process: read the fuel gauge at intervals, and choose the program."""
    ledger, cycle_j = headset.ledger, headset.state.cycle_ns * headset.state.cpu_w / SECOND_NS
    front_ends_w = [ledger.front_end_w(len(program.channels)) for program in framer.programs]
    powers_w = [
        (front_end_w + cycle_j * framer.cycles_per_s(level)) / ledger.efficiency
        for level, front_end_w in enumerate(front_ends_w)
    ]
    policy = BatteryPolicy(powers_w, target_h * HOUR_S, ledger.battery_j)
    while headset.now_ns < headset.duration_ns:
        level = policy.choose(headset.sampled_ns / SECOND_NS, sum(headset.energy_j().values()))
        if level != framer.level:
            framer.switch(level)
            headset.discard_prepared_frames()
            headset.set_load("front_end", front_ends_w[level])
        yield headset.env.timeout(round(policy.period_s * SECOND_NS))


class BatteryPolicy:
    """The rule that chooses a program from the time and the energy spent.

    It stays on each program for as long as the next cheaper one could still reach the target.
    `powers_w` is what each program is known to draw, the highest first. All other power, such as
    the radio's, is learned from the fuel gauge, and is assumed to stay at the highest seen.
    """

    def __init__(self, powers_w: Sequence[float], target_s: float, battery_j: float) -> None:
        self.period_s = max(target_s / _CHECKS, 1.0)
        self._powers_w, self._target_s, self._battery_j = powers_w, target_s, battery_j
        self._level, self._checked_s, self._spent_j, self._other_w = 0, 0.0, 0.0, 0.0

    def choose(self, now_s: float, spent_j: float) -> int:
        """Return the index of the program to run, given the energy that is spent by now."""
        if now_s > self._checked_s:
            drawn_w = (spent_j - self._spent_j) / (now_s - self._checked_s)
            self._other_w = max(self._other_w, drawn_w - self._powers_w[self._level])
        self._checked_s, self._spent_j, left_s = now_s, spent_j, self._target_s - now_s
        if left_s > 0:
            levels = range(len(self._powers_w) - 1)
            affordable = (level for level in levels if self._can_afford(level, left_s))
            self._level = next(affordable, len(levels))
        return self._level

    def _can_afford(self, level: int, left_s: float) -> bool:
        """Return whether the battery covers one period at `level`, and the rest at the next."""
        own_w, cheaper_w = self._powers_w[level : level + 2]
        needed_j = (own_w - cheaper_w) * min(self.period_s, left_s)
        needed_j += (cheaper_w + self._other_w) * left_s
        reserve = _STEP_UP_RESERVE if level < self._level else _RESERVE
        return needed_j <= (self._battery_j - self._spent_j) * (1 - reserve)
