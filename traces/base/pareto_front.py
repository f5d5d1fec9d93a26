"""The Pareto front of a set of points."""

import numpy as np

from eegtwin.traces.base.kernels import Floats, Integers

_MIN_SAMPLED, _SAMPLE_STEP = 2000, 11


def pareto_order(costs: Floats | Integers, errors: Floats) -> Integers:
    """Return the indices of the points on the Pareto front, in order of rising cost.

    A point is on the front if no other is as good in both cost and error. Of identical points, the
    first is kept.
    """
    order = _contenders(costs, errors)
    order = order[np.lexsort((errors[order], costs[order]))]
    best_before = np.minimum.accumulate(np.append(np.inf, errors[order]))[:-1]
    return order[errors[order] < best_before]


def _contenders(costs: Floats | Integers, errors: Floats) -> Integers:
    """Return the indices of the points that a small sample does not beat. Only they are sorted."""
    if costs.size < _MIN_SAMPLED:
        return np.arange(costs.size)
    front = _SAMPLE_STEP * pareto_order(costs[::_SAMPLE_STEP], errors[::_SAMPLE_STEP])
    best = np.append(np.inf, errors[front])[np.searchsorted(costs[front], costs, "right")]
    return np.flatnonzero(errors <= best)
