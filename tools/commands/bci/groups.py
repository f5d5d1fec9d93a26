"""Groups of trials that a fold keeps together. Each holds every class; no two share a sample."""

from collections import Counter
from itertools import product
from typing import Literal

import numpy as np

from eegtwin.traces.base.errors import InputError
from eegtwin.traces.base.kernels import Integers

LEAST_GROUPS = 3  # one to test on, and two for the folds that choose the features
_TIME_BLOCKS = 5
DROPPED = -1

SplitBy = Literal["recording", "time block"]


def find_groups(
    recordings: Integers, starts: Integers, labels: Integers, rows: int, notes: list[str]
) -> tuple[Integers, SplitBy]:
    """Return each trial's group or `DROPPED`. The trials are in order of recording and start."""
    present, recordings = np.unique(recordings, return_inverse=True)
    # Recordings that lack a class are dealt out among the others, like with like.
    seen: Counter[frozenset[int]] = Counter()
    turns = np.zeros(len(present), np.int64)
    for index in range(len(present)):
        kind = frozenset(labels[recordings == index].tolist())
        turns[index] = seen[kind]
        seen[kind] += 1
    for count in range(max(seen.values()), LEAST_GROUPS - 1, -1):
        groups = turns[recordings] % count
        if _each_holds_every_class(groups, labels, count):
            return groups, "recording"

    # Trials of one stretch share its drift as well as its class, so it is cut only if it must be.
    stretches = np.r_[0, np.cumsum((np.diff(labels) != 0) | (np.diff(recordings) != 0))]
    for units, strata, count in product(
        (stretches, np.arange(len(labels))),
        (np.zeros_like(labels), labels),  # failing plain blocks, each takes a share of each class
        range(_TIME_BLOCKS, LEAST_GROUPS - 1, -1),
    ):
        groups = _time_blocks(units, strata, count)
        _drop_overlaps(groups, recordings, starts, rows)
        if _each_holds_every_class(groups, labels, count):
            if units is not stretches:
                notes.append(
                    "The folds have to cut through unbroken stretches of one class, so slow drift "
                    "can pass for the class and the accuracy may be too high. Record each class "
                    f"at least {LEAST_GROUPS} separate times."
                )
            return groups, "time block"
    raise InputError(
        f"too few trials: they overlap so much that {LEAST_GROUPS} separate stretches of time "
        "cannot each hold every class; add recordings or use longer ones"
    )


def _time_blocks(units: Integers, strata: Integers, count: int) -> Integers:
    """Divide each stratum's units, whole and in order of time, among `count` blocks."""
    groups = np.empty_like(strata)
    for stratum in np.unique(strata):
        present, ranks = np.unique(units[strata == stratum], return_inverse=True)
        groups[strata == stratum] = ranks * count // len(present)
    return groups


def _drop_overlaps(groups: Integers, recordings: Integers, starts: Integers, rows: int) -> None:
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
