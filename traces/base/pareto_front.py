"""The Pareto front of a set of points."""

import numpy as np

from eegtwin.traces.base.kernels import Floats, Integers


def pareto_order(costs: Floats | Integers, errors: Floats) -> Integers:
    """Return the indices of the points on the Pareto front, in order of rising cost.

    A point is on the front if no other is as good in both cost and error. Of identical points, the
    first is kept.
    """
    order = np.lexsort((errors, costs))
    best_before = np.minimum.accumulate(np.append(np.inf, errors[order]))[:-1]
    return order[errors[order] < best_before]
