"""Ways to split trials into those that train and those that test."""

from typing import NamedTuple

import numpy as np
from sklearn.model_selection import GroupKFold, StratifiedKFold

from eegtwin.traces.base.kernels import Integers


class TrialFold(NamedTuple):
    train: Integers
    test: Integers


def grouped_folds(groups: Integers, most: int) -> list[TrialFold]:
    """Keep each group whole, in folds of about the same size."""
    splitter = GroupKFold(min(most, len(np.unique(groups))))
    return [TrialFold(*split) for split in splitter.split(groups, groups=groups)]


def shuffled_folds(labels: Integers, most: int, random: np.random.Generator) -> list[TrialFold]:
    """Deal out single trials, as the paper does, so that neighbours in time are on both sides."""
    count = min(most, np.bincount(labels).min())
    splitter = StratifiedKFold(count, shuffle=True, random_state=int(random.integers(2**32)))
    return [TrialFold(*split) for split in splitter.split(labels, labels)]


def thinned(fold: TrialFold, labels: Integers, most: int, random: np.random.Generator) -> TrialFold:
    """Train on at most `most` trials, taken from the commonest classes first."""
    order = random.permutation(fold.train)
    turns = np.empty(len(order), int)
    for label in np.unique(labels):
        own = labels[order] == label
        turns[own] = np.arange(own.sum())
    return TrialFold(np.sort(order[np.argsort(turns, kind="stable")[:most]]), fold.test)
