"""Firmware that lets the battery set the tolerance, the future work of Ahmadi and others."""

from collections.abc import Sequence

_RESERVE = 0.005  # of the charge that is left
_TO_STEP_UP = 0.03  # a wider reserve, so that it does not go back and forth
_CHECKS = 500  # over the required run time


class BatteryPolicy:
    """Stay on each program for as long as the next cheaper one could still reach the target.

    `powers_w` is what each program is known to draw, the dearest first. All else, such as the
    radio, is learned from the fuel gauge, and is feared to stay at the worst seen.
    """

    def __init__(self, powers_w: Sequence[float], target_s: float, battery_j: float) -> None:
        self.period_s = max(target_s / _CHECKS, 1.0)
        self._powers_w, self._target_s, self._battery_j = powers_w, target_s, battery_j
        self._level, self._checked_s, self._spent_j, self._other_w = 0, 0.0, 0.0, 0.0

    def choose(self, now_s: float, spent_j: float) -> int:
        if now_s > self._checked_s:
            drawn_w = (spent_j - self._spent_j) / (now_s - self._checked_s)
            self._other_w = max(self._other_w, drawn_w - self._powers_w[self._level])
        self._checked_s, self._spent_j, left_s = now_s, spent_j, self._target_s - now_s
        if left_s > 0:
            levels = range(len(self._powers_w) - 1)
            self._level = next((one for one in levels if self._affords(one, left_s)), len(levels))
        return self._level

    def _affords(self, level: int, left_s: float) -> bool:
        own_w, cheaper_w = self._powers_w[level : level + 2]
        needed_j = (own_w - cheaper_w) * min(self.period_s, left_s)
        needed_j += (cheaper_w + self._other_w) * left_s
        reserve = _TO_STEP_UP if level < self._level else _RESERVE
        return needed_j <= (self._battery_j - self._spent_j) * (1 - reserve)
