"""Choose features by forward selection, as in Figure 3 of Ahmadi, Dehzangi and Jafari's paper.

A column is one feature of one EEG channel; the columns are ordered by channel. Each step adds the
cheapest column whose accuracy is within a tolerance of the best. With a tolerance of 0, this is the
plain greedy search. Figure 3 returns the most accurate subset that it met; here the tolerance
applies to that last choice too.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cache

import numpy as np
from sklearn.svm import SVC

from eegtwin.firmware_model.bci.costs import feature_flops
from eegtwin.firmware_model.bci.features import FEATURE_NAMES
from eegtwin.tools.commands.bci import svm
from eegtwin.tools.commands.bci.folds import TrialFold, grouped_folds, shuffled_folds, thinned
from eegtwin.tools.commands.bci.svm import Features, Scaling, Tuning, scaling_of
from eegtwin.traces.base.kernels import Floats, Integers
from eegtwin.traces.base.randomness import random_stream

_CLIP = 3.0  # in standard deviations; without it, artefacts would dominate least squares
MAX_FEATURES = 8
PATIENCE = 3  # the search stops after this many steps with no gain
SHORTLIST = 3  # the SVM tries a column if it ranks this high among those that cost no more
_INNER_FOLDS = 6  # with 3, the noise in a score outweighs a tolerance of 2 points
_PAPER_FOLDS = 10
_MAX_SEARCH_TRIALS = 400  # an SVM's time grows with trials squared, and a search fits hundreds


class LinearScreen:
    """A quick score for every column, so that the slow SVM need only try the promising ones.

    It fits the labels by class-balanced least squares on each feature and its square. The square
    finds a feature whose spread, rather than its mean, tells the classes apart.
    """

    def __init__(self, features: Features, labels: Integers) -> None:
        clipped = np.clip(scaling_of(features).apply(features), -_CLIP, _CLIP).astype(np.float64)
        self._weights = np.bincount(labels)[labels, None] ** -0.5
        self._terms = np.stack([clipped, clipped**2]) * self._weights  # [power, trial, column]
        self._energies = (self._terms**2).sum(axis=1)
        self._targets = np.eye(labels.max() + 1)[labels] * self._weights

    def gains(self, chosen: list[int]) -> Floats:
        """Return how much of the labels each column explains that the `chosen` columns do not."""
        known = np.hstack([self._weights, *self._terms[:, :, chosen]])
        basis, sizes, _ = np.linalg.svd(known, full_matrices=False)
        basis = basis[:, sizes > 1e-9 * sizes[0]]
        unexplained = self._targets - basis @ (basis.T @ self._targets)
        products = np.hstack([unexplained, basis]).T @ self._terms
        along_labels, along_known = np.split(products**2, [unexplained.shape[1]], axis=1)
        new = np.maximum(self._energies - along_known.sum(axis=1), 1e-9)
        gains: Floats = (along_labels.sum(axis=1) / new).sum(axis=0)
        gains[chosen] = -np.inf
        return gains


def column_flops(columns: Iterable[int], rate_hz: int) -> int:
    """Return the floating-point operations that it takes to compute these columns for one trial."""
    return feature_flops((divmod(column, len(FEATURE_NAMES)) for column in columns), rate_hz)


class FeatureSearch:
    """Forward selection on one set of folds.

    The searches for different tolerances share C, gamma and every accuracy worked out so far.
    """

    def __init__(
        self, features: Features, labels: Integers, folds: Sequence[TrialFold], rate_hz: int
    ) -> None:
        self._labels, self._folds, self._rate_hz = labels, folds, rate_hz
        self._scaled = [scaling_of(features[fold.train]).apply(features) for fold in folds]
        self._screen = LinearScreen(features, labels)
        self._max_features = min(MAX_FEATURES, features.shape[1])
        self._accuracy = cache(self._cross_validate)
        self.tuning = self._tune()

    def accuracy(self, columns: Iterable[int]) -> float:
        """Return the balanced accuracy of these columns, on the folds that guide the search."""
        return self._accuracy(frozenset(columns), self.tuning)

    def choose(self, threshold_percent: float) -> list[int]:
        """Return the chosen columns, in the order in which they were added.

        `threshold_percent` is the tolerance, in percentage points of accuracy.
        """
        chosen: list[int] = []
        best: list[int] = []
        while len(chosen) < self._max_features and len(chosen) - len(best) < PATIENCE:
            subsets = [[*chosen, column] for column in self._shortlist(chosen)]
            chosen = self._cheapest_within(threshold_percent, subsets)
            if not best or self.accuracy(chosen) > self.accuracy(best):
                best = chosen
        prefixes = [best[:count] for count in range(1, len(best) + 1)]
        return self._cheapest_within(threshold_percent, prefixes)

    def _cheapest_within(self, threshold_percent: float, subsets: list[list[int]]) -> list[int]:
        min_accuracy = max(map(self.accuracy, subsets)) - threshold_percent / 100
        return min(
            (subset for subset in subsets if self.accuracy(subset) >= min_accuracy),
            key=lambda subset: (column_flops(subset, self._rate_hz), -self.accuracy(subset)),
        )

    def _shortlist(self, chosen: list[int]) -> list[int]:
        """Return each column that the screen ranks high among those that cost no more."""
        ranked = np.argsort(-self._screen.gains(chosen), kind="stable").tolist()
        base_flops = column_flops(chosen, self._rate_hz)
        shortlist: list[int] = []
        costs: list[int] = []
        for column in ranked[: len(ranked) - len(chosen)]:
            flops = column_flops([*chosen, column], self._rate_hz)
            if sum(cost <= flops for cost in costs) < SHORTLIST:
                shortlist.append(column)
                costs.append(flops)
                if costs.count(base_flops) == SHORTLIST:
                    break
        return shortlist

    def _tune(self) -> Tuning:
        """Return the best C and gamma of the grid, on the screen's best columns at any cost."""
        columns: list[int] = []
        for _ in range((self._max_features + 1) // 2):
            columns.append(int(self._screen.gains(columns).argmax()))
        return max(svm.GRID, key=lambda tuning: self._accuracy(frozenset(columns), tuning))

    def _cross_validate(self, columns: frozenset[int], tuning: Tuning) -> float:
        truth, predicted = [], []
        for (train, test), scaled in zip(self._folds, self._scaled, strict=True):
            own, labels = scaled[:, sorted(columns)], self._labels[train]
            predicted.append(svm.fit_and_predict(own[train], labels, own[test], tuning))
            truth.append(self._labels[test])
        return svm.balanced_accuracy(np.concatenate(truth), np.concatenate(predicted))


@dataclass(frozen=True, slots=True)
class Classifier:
    """A trained classifier: its chosen columns, their scaling and the SVM."""

    columns: list[int]
    scaling: Scaling
    machine: SVC

    def predict(self, features: Features) -> Integers:
        """Return the class of each trial, given all its columns, unscaled."""
        return np.asarray(self.machine.predict(self.scaling.apply(features[:, self.columns])))


@dataclass(frozen=True, slots=True, kw_only=True)
class SelectionStudy:
    """All the trials' features, classes and groups, from which classifiers are trained.

    Trials that are not passed to `train` have no part in scaling, tuning or the choice of features,
    so they give an honest accuracy.
    """

    features: Features
    labels: Integers
    groups: Integers
    rate_hz: int
    seed: int

    def train(self, trials: Integers, thresholds_percent: Sequence[float]) -> list[Classifier]:
        """Choose features and fit an SVM for each tolerance, from the given trials alone."""
        features, labels = self.features[trials], self.labels[trials]
        rng = random_stream(self.seed, "bci inner folds")
        folds = grouped_folds(self.groups[trials], _INNER_FOLDS)
        search = self._search(features, labels, folds, rng)

        @cache
        def trained(*columns: int) -> Classifier:
            scaling = scaling_of(features[:, columns])
            scaled = scaling.apply(features[:, columns])
            return Classifier(list(columns), scaling, svm.fit(scaled, labels, search.tuning))

        return [trained(*search.choose(threshold)) for threshold in thresholds_percent]

    def optimistic(self, thresholds_percent: Sequence[float]) -> list[tuple[list[int], float]]:
        """Return the columns and the accuracy for each tolerance, by the paper's protocol.

        It is optimistic because the folds that choose the columns also score them.
        """
        rng = random_stream(self.seed, "bci paper's folds")
        folds = shuffled_folds(self.labels, _PAPER_FOLDS, rng)
        search = self._search(self.features, self.labels, folds, rng)
        choices = [search.choose(threshold) for threshold in thresholds_percent]
        return [(columns, search.accuracy(columns)) for columns in choices]

    def _search(
        self, features: Features, labels: Integers, folds: list[TrialFold], rng: np.random.Generator
    ) -> FeatureSearch:
        small = [thinned(fold, labels, _MAX_SEARCH_TRIALS, rng) for fold in folds]
        return FeatureSearch(features, labels, small, self.rate_hz)
