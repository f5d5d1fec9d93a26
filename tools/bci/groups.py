"""Groups of trials that a fold keeps together. Each holds every class; no two share a sample."""

from collections import Counter
from typing import Literal

import numpy as np

from eegtwin.traces.errors import InputError
from eegtwin.traces.kernels import Integers

LEAST_GROUPS = 3  # one to test on, and two for the folds that choose the features
_TIME_BLOCKS = 5
DROPPED = -1

SplitBy = Literal["recording", "time block"]


def find_groups(
    recordings: Integers, starts: Integers, labels: Integers, rows: int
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

    # Where one class follows the other, a block takes a stretch of each.
    for strata in (np.zeros_like(labels), labels):
        for count in range(_TIME_BLOCKS, LEAST_GROUPS - 1, -1):
            groups = np.empty_like(labels)
            for stratum in np.unique(strata):
                members = np.flatnonzero(strata == stratum)
                groups[members] = np.arange(len(members)) * count // len(members)
            _drop_overlaps(groups, recordings, starts, rows)
            if _each_holds_every_class(groups, labels, count):
                return groups, "time block"
    raise InputError(
        f"too few trials: they overlap so much that {LEAST_GROUPS} separate stretches of time "
        "cannot each hold every class; add recordings or use longer ones"
    )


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
