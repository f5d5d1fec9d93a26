"""Accuracy on trials that had no part in scaling, tuning or the choice of features."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache

import numpy as np
from sklearn.svm import SVC

from eegtwin.tools.commands.bci.folds import TrialFold, grouped_folds, shuffled_folds, thinned
from eegtwin.tools.commands.bci.search import Search
from eegtwin.tools.commands.bci.svm import Features, Scaling, fit, scaling_of
from eegtwin.traces.base.kernels import Integers
from eegtwin.traces.base.randomness import random_stream

_INNER_FOLDS = 6  # with 3, the noise in a score outweighs a tolerance of 2 points
_PAPER_FOLDS = 10
_SEARCH_TRIALS = 400  # an SVM's time grows with their square, and a search fits hundreds


@dataclass(frozen=True, slots=True)
class Trained:
    columns: list[int]
    scaling: Scaling
    svm: SVC

    def predict(self, features: Features) -> Integers:
        return np.asarray(self.svm.predict(self.scaling.apply(features[:, self.columns])))


@dataclass(frozen=True, slots=True, kw_only=True)
class SelectionStudy:
    features: Features
    labels: Integers
    groups: Integers
    rate_hz: int
    seed: int

    def train(self, trials: Integers, thresholds_percent: Sequence[float]) -> list[Trained]:
        """Choose features and fit an SVM for each tolerance, from these trials alone."""
        features, labels = self.features[trials], self.labels[trials]
        random = random_stream(self.seed, "bci inner folds")
        folds = grouped_folds(self.groups[trials], _INNER_FOLDS)
        search = self._search(features, labels, folds, random)

        @cache
        def trained(*columns: int) -> Trained:
            own = features[:, columns]
            scaling = scaling_of(own)
            return Trained(list(columns), scaling, fit(scaling.apply(own), labels, search.tuning))

        return [trained(*search.choose(threshold)) for threshold in thresholds_percent]

    def optimistic(self, thresholds_percent: Sequence[float]) -> list[tuple[list[int], float]]:
        """The paper's protocol: each choice, with its accuracy on the folds that made it."""
        random = random_stream(self.seed, "bci paper's folds")
        folds = shuffled_folds(self.labels, _PAPER_FOLDS, random)
        search = self._search(self.features, self.labels, folds, random)
        choices = [search.choose(threshold) for threshold in thresholds_percent]
        return [(columns, search.accuracy(columns)) for columns in choices]

    def _search(
        self,
        features: Features,
        labels: Integers,
        folds: list[TrialFold],
        random: np.random.Generator,
    ) -> Search:
        small = [thinned(fold, labels, _SEARCH_TRIALS, random) for fold in folds]
        return Search(features, labels, small, self.rate_hz)
