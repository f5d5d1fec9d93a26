"""The search for decimation rates: the paper's Equation 2 and its Algorithms 1 and 3.

A rate is the share of an EEG channel's samples that is kept, from 0 to 1. A level is the mean rate
of one application's channels. Fidelity is the share of an application's decisions that equal those
that it makes on the full data. With `transform` a rate is a share of the bits: see `qualities.py`.
"""

import bisect
import functools
import itertools
import math
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from typing import Protocol

import numpy as np

Rates = dict[str, float]  # by EEG channel

# The mean rates that planners try. A grid lets folds and figures share their evaluations.
LEVELS: tuple[float, ...] = tuple(
    step / 64 for step in (*range(1, 16), *range(16, 32, 2), *range(32, 65, 4))
)
MIN_RATE = 1 / 128
_MARGIN_STD_ERRORS = 1.28  # so that a figure holds for other people nine times in ten
_PROBE_RATES = 1 / 8, 1 / 4, 1 / 2, 3 / 4, 1.0
_SHARE_STEPS = 12  # measured sensitivities are no more precise than this
_RATE_STEPS = 256
_ITERATIONS = 12  # of Algorithm 3
_BETA = 0.25  # the base of its weight update


class FidelityModel(Protocol):
    """One application's fidelity on the training recordings, as a function of the rates."""

    @property
    def channels(self) -> Sequence[str]:
        """The EEG channels that the application reads."""

    def fidelity(self, rates: Mapping[str, float]) -> float:
        """Return the application's fidelity at these rates."""

    def standard_error(self, rates: Mapping[str, float], reference: Mapping[str, float]) -> float:
        """Return the standard error, across people, of the gain in fidelity over `reference`."""


class Demand:
    """An application's need for data: its fidelity model, and two ways to split a level.

    `ceiling` gives the highest rate allowed for each EEG channel that has such a limit.
    """

    def __init__(self, model: FidelityModel, ceiling: Mapping[str, float] | None = None) -> None:
        self.model, self._ceiling = model, ceiling or {}

    @functools.cached_property
    def sensitivity(self) -> Rates:
        """How much each EEG channel matters to the application, as shares that add up to 1.

        It is the mean absolute slope of fidelity against that channel's rate, with the other
        channels at the full rate.
        """
        model, slopes = self.model, {}
        full = dict.fromkeys(model.channels, 1.0)
        for channel in model.channels:
            fidelities = [model.fidelity(full | {channel: rate}) for rate in _PROBE_RATES]
            slopes[channel] = float(np.mean(abs(np.diff(fidelities) / np.diff(_PROBE_RATES))))
        total = sum(slopes.values())
        return {name: slope / total if total else 1 / len(slopes) for name, slope in slopes.items()}

    def by_sensitivity(self, level: float) -> Rates:
        """Split `level` among the EEG channels in proportion to sensitivity (Equation 2)."""
        weights = {name: round(share * _SHARE_STEPS) for name, share in self.sensitivity.items()}
        return self._capped(split_rate(level, weights))

    def evenly(self, level: float) -> Rates:
        """Give each of the application's EEG channels the rate `level`, or its ceiling."""
        return self._capped(dict.fromkeys(self.model.channels, level))

    def meets(self, required: float, rates: Rates) -> bool:
        """Tell whether these rates give this fidelity, with a margin for other people."""
        margin = _MARGIN_STD_ERRORS * self.model.standard_error(rates, self.evenly(1.0))
        return self.model.fidelity(rates) - margin >= required

    def _capped(self, rates: Rates) -> Rates:
        return {name: min(rate, self._ceiling.get(name, 1.0)) for name, rate in rates.items()}


def split_rate(level: float, weights: Mapping[str, float]) -> Rates:
    """Return rates in proportion to `weights` whose mean is at most `level`.

    What would take a rate above 1 goes to the others. No channel is switched off, because an
    application that lacks one decides nothing.
    """
    floor = min(level, MIN_RATE)
    rates, left = {}, (level - floor) * len(weights)
    remaining = dict(sorted(weights.items(), key=lambda item: -item[1]))
    for name in list(remaining):
        total = sum(remaining.values())
        share = remaining[name] / total if total else 1 / len(remaining)
        extra = min(left * share, 1 - floor)
        rates[name] = floor + int(extra * _RATE_STEPS + 1e-9) / _RATE_STEPS
        left -= extra
        del remaining[name]
    return {name: rates[name] for name in weights}


def merge_rates(assignments: Iterable[Rates]) -> Rates:
    """Combine applications' rates. An EEG channel that several read gets the highest rate."""
    merged: Rates = {}
    for rates in assignments:
        merged |= {name: max(rate, merged.get(name, 0)) for name, rate in rates.items()}
    return merged


def data_fraction(rates: Rates) -> float:
    """Return the share of these EEG channels' samples that is kept: their mean rate."""
    return sum(rates.values()) / len(rates)


def minimise_data(demands: Mapping[str, Demand], required: Mapping[str, float]) -> Rates:
    """Return the lowest rates that give each application its `required` fidelity (Algorithm 1).

    Each application's level is found by bisection, with both ways to split it, and the way that
    needs less data is used. If nothing lower meets the requirement, every rate is 1.
    """

    def meets(name: str, rates: Rates) -> bool:
        return demands[name].meets(required[name], rates)

    def lowest(name: str, assign: Callable[[float], Rates]) -> Rates:
        # Fidelity does not always rise with the rate, so the upper end stays on a passing level.
        failed, passed = -1, len(LEVELS) - 1
        while passed - failed > 1:
            middle = (failed + passed) // 2
            if meets(name, assign(LEVELS[middle])):
                passed = middle
            else:
                failed = middle
        return assign(LEVELS[passed])

    rates = merge_rates(
        min(lowest(name, demand.evenly), lowest(name, demand.by_sensitivity), key=data_fraction)
        for name, demand in demands.items()
    )
    # Raising a shared channel can harm an application that compares it with another.
    for level in LEVELS:
        unmet = [demand for name, demand in demands.items() if not meets(name, rates)]
        if not unmet:
            return rates
        rates = merge_rates([rates, *(demand.evenly(level) for demand in unmet)])
    return dict.fromkeys(rates, 1.0)


def even_split(demands: Mapping[str, Demand], capacity: float) -> Rates:
    """Give every EEG channel the rate `capacity`. Buffer plans are compared with this."""
    return merge_rates(demand.evenly(capacity) for demand in demands.values())


def weighted_fidelity(
    demands: Mapping[str, Demand], weights: Mapping[str, float], rates: Rates
) -> float:
    """Return the weighted sum of the applications' fidelities on the training recordings."""
    return sum(weights[name] * demand.model.fidelity(rates) for name, demand in demands.items())


def maximise_fidelity(
    demands: Mapping[str, Demand], weights: Mapping[str, float], capacity: float
) -> Rates:
    """Return the rates with the best weighted fidelity within `capacity` (Algorithm 3).

    `capacity` is the highest mean rate allowed. The search takes the best of the even split and the
    paper's iterations. It then tries to move data between each pair of applications.
    """
    even = even_split(demands, capacity)

    def score(rates: Rates) -> float:
        # Without the margin, one of so many candidates would beat the even split by luck.
        errors = (
            weights[name] * one.model.standard_error(rates, even) for name, one in demands.items()
        )
        return weighted_fidelity(demands, weights, rates) - _MARGIN_STD_ERRORS * math.hypot(*errors)

    def best_of(*candidates: Rates) -> Rates:
        return max((r for r in candidates if data_fraction(r) <= capacity + 1e-12), key=score)

    best = best_of(even, *_weighted_majority(demands, weights, capacity))
    for pair in itertools.combinations(demands, 2):
        best = best_of(best, *_trades(demands, best, pair, capacity))
    return best


def _weighted_majority(
    demands: Mapping[str, Demand], weights: Mapping[str, float], capacity: float
) -> Iterator[Rates]:
    """Yield the rates after each iteration of the paper's weighted majority algorithm.

    An iteration gives more data to each application that lost fidelity when the total last fell.
    """
    levels, rates = dict.fromkeys(demands, capacity), even_split(demands, capacity)
    before, losses = dict.fromkeys(demands, 1.0), dict.fromkeys(demands, 0.0)
    for _ in range(_ITERATIONS):
        now = {name: demand.model.fidelity(rates) for name, demand in demands.items()}
        changes = {name: weights[name] * (before[name] - now[name]) for name in demands}
        if sum(changes.values()) > 0:
            losses = changes
        levels = {name: level * _BETA ** -max(losses[name], 0) for name, level in levels.items()}
        asked = merge_rates(demands[name].evenly(level) for name, level in levels.items())
        levels = {name: level * capacity / data_fraction(asked) for name, level in levels.items()}
        rates = merge_rates(
            demands[name].by_sensitivity(round_down_to_level(level))
            for name, level in levels.items()
        )
        before = now
        yield rates


def _trades(
    demands: Mapping[str, Demand], rates: Rates, pair: tuple[str, ...], capacity: float
) -> Iterator[Rates]:
    """Yield `rates` with each pair of levels for two applications that fits `capacity`.

    The models cache their results, so each level is evaluated only once.
    """
    first, second = (demands[name] for name in pair)
    others = {
        channel: rates[channel]
        for name, demand in demands.items()
        if name not in pair
        for channel in demand.model.channels
    }
    choices = ([demand.evenly(level) for level in LEVELS] for demand in (first, second))
    for one, two in itertools.product(*choices):
        if data_fraction(traded := merge_rates([others, one, two])) <= capacity:
            yield traded


def round_down_to_level(level: float) -> float:
    """Return the highest of `LEVELS` that is at most `level`, or else the lowest."""
    return LEVELS[max(bisect.bisect_right(LEVELS, level + 1e-12) - 1, 0)]
