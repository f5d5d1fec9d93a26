"""Algorithm 3: the most weighted fidelity that a share of the data can give."""

import bisect
import itertools
import math
from collections.abc import Iterator, Mapping

from eegtwin.tools.commands.plan.sensitivity import (
    LEVELS,
    MARGIN,
    Demand,
    Rates,
    data_fraction,
    merge,
)

_ITERATIONS = 12
_BETA = 0.25


def even_split(demands: Mapping[str, Demand], capacity: float) -> Rates:
    return merge(demand.evenly(capacity) for demand in demands.values())


def weighted_fidelity(
    demands: Mapping[str, Demand], weights: Mapping[str, float], rates: Rates
) -> float:
    return sum(weights[name] * demand.oracle.fidelity(rates) for name, demand in demands.items())


def most_fidelity(
    demands: Mapping[str, Demand], weights: Mapping[str, float], capacity: float
) -> Rates:
    """Keep the best of the even split and the paper's steps, then trade between applications."""
    even = even_split(demands, capacity)

    def merit(rates: Rates) -> float:
        # Among so many candidates, one would otherwise beat the even split by luck.
        errors = (
            weights[name] * one.oracle.standard_error(rates, even) for name, one in demands.items()
        )
        return weighted_fidelity(demands, weights, rates) - MARGIN * math.hypot(*errors)

    def best_of(*candidates: Rates) -> Rates:
        return max((r for r in candidates if data_fraction(r) <= capacity + 1e-12), key=merit)

    best = best_of(even, *_weighted_majority(demands, weights, capacity))
    for pair in itertools.combinations(demands, 2):
        best = best_of(best, *_trades(demands, best, pair, capacity))
    return best


def _weighted_majority(
    demands: Mapping[str, Demand], weights: Mapping[str, float], capacity: float
) -> Iterator[Rates]:
    """Give more to each application that lost fidelity when the total last fell."""
    levels, rates = dict.fromkeys(demands, capacity), even_split(demands, capacity)
    before, losses = dict.fromkeys(demands, 1.0), dict.fromkeys(demands, 0.0)
    for _ in range(_ITERATIONS):
        now = {name: demand.oracle.fidelity(rates) for name, demand in demands.items()}
        changes = {name: weights[name] * (before[name] - now[name]) for name in demands}
        if sum(changes.values()) > 0:
            losses = changes
        levels = {name: level * _BETA ** -max(losses[name], 0) for name, level in levels.items()}
        asked = merge(demands[name].evenly(level) for name, level in levels.items())
        levels = {name: level * capacity / data_fraction(asked) for name, level in levels.items()}
        rates = merge(demands[name].by_sensitivity(_snap(level)) for name, level in levels.items())
        before = now
        yield rates


def _trades(
    demands: Mapping[str, Demand], rates: Rates, pair: tuple[str, ...], capacity: float
) -> Iterator[Rates]:
    """Try every pair of levels for two applications. Each level is evaluated only once."""
    first, second = (demands[name] for name in pair)
    others = {
        channel: rates[channel]
        for name, demand in demands.items()
        if name not in pair
        for channel in demand.oracle.channels
    }
    ladders = ([demand.evenly(level) for level in LEVELS] for demand in (first, second))
    for one, two in itertools.product(*ladders):
        if data_fraction(traded := merge([others, one, two])) <= capacity:
            yield traded


def _snap(level: float) -> float:
    return LEVELS[max(bisect.bisect_right(LEVELS, level + 1e-12) - 1, 0)]
