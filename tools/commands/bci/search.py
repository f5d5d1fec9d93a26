"""The paper's Figure 3: forward selection, plain or under an accuracy tolerance.

A column is one feature of one channel, channel by channel. Both searches are one procedure:
with no tolerance, the only candidates left to choose the cheapest from are the most accurate.
Figure 3 returns the most accurate subset on the way; here the tolerance holds for that choice too.
"""

from collections.abc import Iterable, Sequence
from functools import cache

import numpy as np

from eegtwin.firmware_model.bci.costs import feature_flops
from eegtwin.firmware_model.bci.features import FEATURE_NAMES
from eegtwin.tools.commands.bci.folds import TrialFold
from eegtwin.tools.commands.bci.screen import Screen
from eegtwin.tools.commands.bci.svm import (
    GRID,
    Features,
    Tuning,
    balanced_accuracy,
    fit_and_predict,
    scaling_of,
)
from eegtwin.traces.base.kernels import Integers

MAX_FEATURES = 8
PATIENCE = 3  # steps with no gain
SHORTLIST = 3


def column_flops(columns: Iterable[int], rate_hz: int) -> int:
    return feature_flops((divmod(column, len(FEATURE_NAMES)) for column in columns), rate_hz)


class Search:
    """Searches on one set of folds, which share C, gamma and every accuracy worked out so far."""

    def __init__(
        self, features: Features, labels: Integers, folds: Sequence[TrialFold], rate_hz: int
    ) -> None:
        self._labels, self._folds, self._rate_hz = labels, folds, rate_hz
        self._scaled = [scaling_of(features[fold.train]).apply(features) for fold in folds]
        self._screen = Screen(features, labels)
        self._most = min(MAX_FEATURES, features.shape[1])
        self._accuracy = cache(self._cross_validate)
        self.tuning = self._tune()

    def accuracy(self, columns: Iterable[int]) -> float:
        """Return the balanced accuracy on the folds that steer the search."""
        return self._accuracy(frozenset(columns), self.tuning)

    def choose(self, threshold_percent: float) -> list[int]:
        """Return columns in the order in which they were added. The tolerance is in points."""
        chosen: list[int] = []
        best: list[int] = []
        while len(chosen) < self._most and len(chosen) - len(best) < PATIENCE:
            subsets = [[*chosen, column] for column in self._shortlist(chosen)]
            chosen = self._cheapest_within(threshold_percent, subsets)
            if not best or self.accuracy(chosen) > self.accuracy(best):
                best = chosen
        on_the_way = [best[:count] for count in range(1, len(best) + 1)]
        return self._cheapest_within(threshold_percent, on_the_way)

    def _cheapest_within(self, threshold_percent: float, subsets: list[list[int]]) -> list[int]:
        least = max(map(self.accuracy, subsets)) - threshold_percent / 100
        return min(
            (subset for subset in subsets if self.accuracy(subset) >= least),
            key=lambda subset: (column_flops(subset, self._rate_hz), -self.accuracy(subset)),
        )

    def _shortlist(self, chosen: list[int]) -> list[int]:
        """Return each column that the screen ranks high among those that cost no more."""
        ranked = np.argsort(-self._screen.gains(chosen), kind="stable").tolist()
        floor = column_flops(chosen, self._rate_hz)
        shortlist: list[int] = []
        costs: list[int] = []
        for column in ranked[: len(ranked) - len(chosen)]:
            flops = column_flops([*chosen, column], self._rate_hz)
            if sum(cost <= flops for cost in costs) < SHORTLIST:
                shortlist.append(column)
                costs.append(flops)
                if costs.count(floor) == SHORTLIST:
                    break
        return shortlist

    def _tune(self) -> Tuning:
        """Search the grid on the screen's own choice, which knows nothing of cost."""
        columns: list[int] = []
        for _ in range((self._most + 1) // 2):
            columns.append(int(self._screen.gains(columns).argmax()))
        return max(GRID, key=lambda tuning: self._accuracy(frozenset(columns), tuning))

    def _cross_validate(self, columns: frozenset[int], tuning: Tuning) -> float:
        truth, predicted = [], []
        for (train, test), scaled in zip(self._folds, self._scaled, strict=True):
            own = scaled[:, sorted(columns)]
            predicted.append(fit_and_predict(own[train], self._labels[train], own[test], tuning))
            truth.append(self._labels[test])
        return balanced_accuracy(np.concatenate(truth), np.concatenate(predicted))
