"""Choose the segments to simulate gate by gate, so that every path through the cascade has some."""

from dataclasses import dataclass

import numpy as np

from eegtwin.firmware_model.knob.cascade import Cascade, Words
from eegtwin.traces.base.kernels import Floats, Integers
from eegtwin.traces.base.randomness import random_stream

SEGMENTS = 200
_CANDIDATES = 20_000
_MADE_UP_PER_PATH = 10


@dataclass(frozen=True, slots=True, kw_only=True)
class Sample:
    """The features of the chosen segments, one row each, and the category of each row."""

    features: Words
    categories: Integers
    weights: Floats  # the share of the recording that each row stands for; 0 if it is made up


def draw_sample(cascade: Cascade, features: Words) -> Sample:
    """Take as many rows for a rare path as for a common one, about `SEGMENTS` in all.

    `features` must be in a random order. A path that no row takes gets made-up features.
    """
    categories = cascade.classify(features).categories
    taken = np.unique(categories)
    rows = _first_of_each(categories, taken, SEGMENTS // len(taken))
    chosen = categories[rows]
    weights = np.bincount(categories)[chosen] / np.bincount(chosen)[chosen] / len(categories)

    candidates = _near_support_vectors(cascade)
    reached = cascade.classify(candidates).categories
    untaken = np.setdiff1d(np.arange(cascade.categories), taken)
    extra = _first_of_each(reached, untaken, _MADE_UP_PER_PATH)
    return Sample(
        features=np.vstack([features[rows], candidates[extra]]),
        categories=np.r_[chosen, reached[extra]],
        weights=np.r_[weights, np.zeros(len(extra))],
    )


def _first_of_each(categories: Integers, wanted: Integers, count: int) -> Integers:
    rows = [row for one in wanted for row in np.flatnonzero(categories == one)[:count]]
    return np.array(sorted(rows), np.int64)


def _near_support_vectors(cascade: Cascade) -> Words:
    """Return random features around the support vectors, to search for every path.

    Far from its support vectors a node's value is just its bias, so it always takes one branch.
    """
    rng = random_stream(0, "rtl paths")
    vectors = cascade.tables()[1][:, :-1]
    centres = rng.choice(vectors, _CANDIDATES)
    spreads = 2 ** rng.uniform(4, 15, (_CANDIDATES, 1))
    return np.asarray(rng.normal(centres, spreads).clip(-(2**15), 2**15 - 1), np.int16)
