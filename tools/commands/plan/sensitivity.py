"""Equation 2: share an application's data among its channels by how much each one matters."""

import functools
from collections.abc import Iterable, Mapping, Sequence
from typing import Protocol

import numpy as np

Rates = dict[str, float]

# The mean rates that planners try. A grid lets folds and figures share their evaluations.
LEVELS: tuple[float, ...] = tuple(
    step / 64 for step in (*range(1, 16), *range(16, 32, 2), *range(32, 65, 4))
)
LOWEST_RATE = 1 / 128
MARGIN = 1.28  # standard errors, so that a figure holds for other people nine times in ten
_PROBES = 1 / 8, 1 / 4, 1 / 2, 3 / 4, 1.0
_SHARE_STEPS = 12  # measured sensitivities are no surer than this
_RATE_STEPS = 256


class Oracle(Protocol):
    """An application on the training data: rates in, fidelity out."""

    @property
    def channels(self) -> Sequence[str]: ...

    def fidelity(self, rates: Mapping[str, float]) -> float: ...

    def standard_error(self, rates: Mapping[str, float], beside: Mapping[str, float]) -> float:
        """Return how unsure the difference between two fidelities is, for other people."""


class Demand:
    """An oracle with the two ways to spread a mean rate over its channels, under a `ceiling`."""

    def __init__(self, oracle: Oracle, ceiling: Mapping[str, float] | None = None) -> None:
        self.oracle, self._ceiling = oracle, ceiling or {}

    @functools.cached_property
    def sensitivity(self) -> Rates:
        """Each channel's share of the mean absolute slope of fidelity, with the others at full."""
        oracle, slopes = self.oracle, {}
        full = dict.fromkeys(oracle.channels, 1.0)
        for channel in oracle.channels:
            fidelities = [oracle.fidelity(full | {channel: rate}) for rate in _PROBES]
            slopes[channel] = float(np.mean(abs(np.diff(fidelities) / np.diff(_PROBES))))
        total = sum(slopes.values())
        return {name: slope / total if total else 1 / len(slopes) for name, slope in slopes.items()}

    def by_sensitivity(self, level: float) -> Rates:
        weights = {name: round(share * _SHARE_STEPS) for name, share in self.sensitivity.items()}
        return self._capped(spread(level, weights))

    def evenly(self, level: float) -> Rates:
        return self._capped(dict.fromkeys(self.oracle.channels, level))

    def _capped(self, rates: Rates) -> Rates:
        return {name: min(rate, self._ceiling.get(name, 1.0)) for name, rate in rates.items()}


def spread(level: float, weights: Mapping[str, float]) -> Rates:
    """Return rates in proportion to `weights` whose mean is at most `level`.

    What would take a rate above 1 goes to the others. No channel is switched off, because an
    application that lacks one decides nothing.
    """
    floor = min(level, LOWEST_RATE)
    rates, left = {}, (level - floor) * len(weights)
    open_weights = dict(sorted(weights.items(), key=lambda item: -item[1]))
    for name in list(open_weights):
        total = sum(open_weights.values())
        share = open_weights[name] / total if total else 1 / len(open_weights)
        extra = min(left * share, 1 - floor)
        rates[name] = floor + int(extra * _RATE_STEPS + 1e-9) / _RATE_STEPS
        left -= extra
        del open_weights[name]
    return {name: rates[name] for name in weights}


def merge(assignments: Iterable[Rates]) -> Rates:
    """A channel that several applications read gets the highest of their rates."""
    merged: Rates = {}
    for rates in assignments:
        merged |= {name: max(rate, merged.get(name, 0)) for name, rate in rates.items()}
    return merged


def data_fraction(rates: Rates) -> float:
    return sum(rates.values()) / len(rates)
