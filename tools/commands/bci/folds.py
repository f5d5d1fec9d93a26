"""Split trials into folds for cross-validation.

Trials that are close in time are alike, so a fold keeps whole groups of them on one side. A group
is one or more recordings, or else a block of time. Every group holds every class, and no two groups
share a sample.
"""

from collections import Counter
from itertools import product
from typing import Literal, NamedTuple

import numpy as np
from sklearn.model_selection import GroupKFold, StratifiedKFold

from eegtwin.traces.base.errors import InputError
from eegtwin.traces.base.kernels import Integers

MIN_GROUPS = 3  # one to test on, and two for the folds that choose the features
_TIME_BLOCKS = 5
DROPPED = -1

SplitBy = Literal["recording", "time block"]


def find_groups(
    recordings: Integers, starts: Integers, labels: Integers, rows: int, notes: list[str]
) -> tuple[Integers, SplitBy]:
    """Return each trial's group, or `DROPPED`, and what the groups are made of.

    `recordings`, `starts` and `labels` give each trial's recording, first row and class, in order
    of recording and start. `rows` is the length of a trial. Warnings are added to `notes`.
    """
    present, recordings = np.unique(recordings, return_inverse=True)
    # Number the recordings that have the same set of classes, to spread them over the groups.
    seen: Counter[frozenset[int]] = Counter()
    ranks = np.zeros(len(present), np.int64)
    for index in range(len(present)):
        classes = frozenset(labels[recordings == index].tolist())
        ranks[index] = seen[classes]
        seen[classes] += 1
    for count in range(max(seen.values()), MIN_GROUPS - 1, -1):
        groups = ranks[recordings] % count
        if _each_holds_every_class(groups, labels, count):
            return groups, "recording"

    # A stretch is an unbroken run of one class. Its trials share drift, so cut it only if need be.
    stretches = np.r_[0, np.cumsum((np.diff(labels) != 0) | (np.diff(recordings) != 0))]
    for units, strata, count in product(
        (stretches, np.arange(len(labels))),
        (np.zeros_like(labels), labels),  # plain blocks first, then blocks within each class
        range(_TIME_BLOCKS, MIN_GROUPS - 1, -1),
    ):
        groups = _time_blocks(units, strata, count)
        _drop_overlaps(groups, recordings, starts, rows)
        if _each_holds_every_class(groups, labels, count):
            if units is not stretches:
                notes.append(
                    "Training and test trials have to come from the same unbroken stretch of a "
                    "class. The classifier can then learn slow drift instead of the class, so the "
                    f"accuracy may be too high. Record each class at least {MIN_GROUPS} separate "
                    "times."
                )
            return groups, "time block"
    raise InputError(
        f"too few trials: they overlap so much that {MIN_GROUPS} separate stretches of time "
        "cannot each hold every class; add recordings or use longer ones"
    )


def _time_blocks(units: Integers, strata: Integers, count: int) -> Integers:
    """Return each trial's block, out of `count` blocks in order of time.

    Trials with the same number in `units` stay together. Each set of trials with the same number in
    `strata` is divided separately.
    """
    groups = np.empty_like(strata)
    for stratum in np.unique(strata):
        present, ranks = np.unique(units[strata == stratum], return_inverse=True)
        groups[strata == stratum] = ranks * count // len(present)
    return groups


def _drop_overlaps(groups: Integers, recordings: Integers, starts: Integers, rows: int) -> None:
    """Mark as `DROPPED` each trial that shares rows with an earlier trial of another group."""
    kept = 0
    for trial in range(1, len(groups)):
        overlaps = recordings[trial] == recordings[kept] and starts[trial] < starts[kept] + rows
        if overlaps and groups[trial] != groups[kept]:
            groups[trial] = DROPPED
        else:
            kept = trial


def _each_holds_every_class(groups: Integers, labels: Integers, count: int) -> bool:
    kept = groups != DROPPED
    held = np.zeros((count, labels.max() + 1), bool)
    held[groups[kept], labels[kept]] = True
    return bool(held.all())


class TrialFold(NamedTuple):
    """One fold: the indices of the trials to train on, and of those to test on."""

    train: Integers
    test: Integers


def grouped_folds(groups: Integers, max_folds: int) -> list[TrialFold]:
    """Return folds of about the same size that keep each group whole."""
    splitter = GroupKFold(min(max_folds, len(np.unique(groups))))
    return [TrialFold(*split) for split in splitter.split(groups, groups=groups)]


def shuffled_folds(labels: Integers, max_folds: int, rng: np.random.Generator) -> list[TrialFold]:
    """Return folds of randomly chosen trials, as the paper does.

    Neighbours in time end up on both sides of a fold, so its accuracy is optimistic.
    """
    count = min(max_folds, np.bincount(labels).min())
    splitter = StratifiedKFold(count, shuffle=True, random_state=int(rng.integers(2**32)))
    return [TrialFold(*split) for split in splitter.split(labels, labels)]


def thinned(fold: TrialFold, labels: Integers, limit: int, rng: np.random.Generator) -> TrialFold:
    """Return the fold with at most `limit` training trials, cutting the largest classes first."""
    order = rng.permutation(fold.train)
    ranks = np.empty(len(order), int)
    for label in np.unique(labels):
        own = labels[order] == label
        ranks[own] = np.arange(own.sum())
    return TrialFold(np.sort(order[np.argsort(ranks, kind="stable")[:limit]]), fold.test)
