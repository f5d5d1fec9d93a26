"""The rules by which firmware moves to a cheaper level, so that the battery reaches a target life.

The levels of a brain-computer interface (BCI) headset are programs: classifiers that use fewer and
fewer features. What each drains is known, so `BatteryPolicy` plans ahead. Ahmadi and others propose
this as future work. What a level of link-aware firmware drains depends on the signal and the link,
so `BatteryBudget` goes by the fuel gauge alone.
"""

import functools
import math
from collections.abc import Sequence

import simpy
from simpy.events import ProcessGenerator

from eegtwin.firmware_model.bci.framer import DecisionFramer
from eegtwin.firmware_model.headset import Headset
from eegtwin.firmware_model.policies.controls import HeadsetControls, Policy
from eegtwin.traces.base.units import HOUR_S, SECOND_NS

_RESERVE = 0.005  # the share of the remaining energy that is kept in reserve
_STEP_UP_RESERVE = 0.03  # larger, as hysteresis against returning to a costlier program
_CHECKS = 500  # readings of the fuel gauge within the target life
_BUDGET_CHECKS = 5000  # the same for a `BatteryBudget`, which may be several readings behind


def battery_policy(headset: Headset, framer: DecisionFramer, target_h: float) -> Policy:
    """Return the policy for this target life. What each program drains is built into it."""
    ledger, board, cpu = headset.ledger, headset.ledger.board, headset.state.cpu
    others = [draw for draw in ledger.steady if draw.name != "front_end"]
    drains_per_s = []
    for level, program in enumerate(framer.programs):
        front_end = board.front_end_draws(board.front_end.power_w(len(program.channels)))
        cpu_w = cpu.power_w * cpu.cycle_ns * framer.cycles_per_s(level) / SECOND_NS
        draws = [*others, *front_end, board.burst_draw("cpu", cpu_w)]
        drains_per_s.append(ledger.drain(0, draws).per_s)
    rule = BatteryPolicy(drains_per_s, target_h * HOUR_S * board.usage.active_fraction)
    return functools.partial(_follow_battery, rule)


def _follow_battery(
    rule: "BatteryPolicy", env: simpy.Environment, headset: HeadsetControls
) -> ProcessGenerator:
    """The policy: read the fuel gauge at intervals, and choose the program."""
    while True:
        headset.set_level(rule.choose(headset.time_s, 1 - headset.battery_fraction))
        yield headset.wait_s(rule.period_s)


class BatteryPolicy:
    """The rule that chooses a program from the time and the share of the battery that is spent.

    It stays on each program for as long as the next cheaper one could still reach the target.
    `drains_per_s` is the share that each program is known to take in a second, the highest first.
    All other drain, such as the radio's, is learned from the fuel gauge, and is assumed to stay at
    the highest seen.
    """

    def __init__(self, drains_per_s: Sequence[float], target_s: float) -> None:
        self.period_s = max(target_s / _CHECKS, 1.0)
        self._drains_per_s, self._target_s = drains_per_s, target_s
        self._level, self._checked_s, self._spent, self._other_per_s = 0, 0.0, 0.0, 0.0

    def choose(self, now_s: float, spent: float) -> int:
        """Return the index of the program to run, given the share that is spent by now."""
        if now_s > self._checked_s:
            drain_per_s = (spent - self._spent) / (now_s - self._checked_s)
            other_per_s = drain_per_s - self._drains_per_s[self._level]
            self._other_per_s = max(self._other_per_s, other_per_s)
        self._checked_s, self._spent, left_s = now_s, spent, self._target_s - now_s
        if left_s > 0:
            levels = range(len(self._drains_per_s) - 1)
            affordable = (level for level in levels if self._can_afford(level, left_s))
            self._level = next(affordable, len(levels))
        return self._level

    def _can_afford(self, level: int, left_s: float) -> bool:
        """Return whether the battery covers one period at `level`, and the rest at the next."""
        own_per_s, cheaper_per_s = self._drains_per_s[level : level + 2]
        needed = (own_per_s - cheaper_per_s) * min(self.period_s, left_s)
        needed += (cheaper_per_s + self._other_per_s) * left_s
        reserve = _STEP_UP_RESERVE if level < self._level else _RESERVE
        return needed <= (1 - self._spent) * (1 - reserve)


class BatteryBudget:
    """The rule that chooses one of `levels` levels from how far the battery is behind its budget.

    The budget spends the battery evenly over `target_s`. The level rises by one for each half of a
    period's budget that is overspent, and falls again as that is made up. What the last level may
    be overspent by is kept in reserve.
    """

    def __init__(self, levels: int, target_s: float) -> None:
        self.period_s = max(target_s / _BUDGET_CHECKS, 1.0)
        self._last_level, self._share_per_level = levels - 1, self.period_s / target_s / 2
        self._budget_per_s = 1 / (1 + (levels + 1) * self._share_per_level) / target_s

    def choose(self, now_s: float, spent: float) -> int:
        """Return the level to use, given the share of the battery that is spent by now."""
        overspent = spent - self._budget_per_s * now_s
        return min(max(math.ceil(overspent / self._share_per_level), 0), self._last_level)
