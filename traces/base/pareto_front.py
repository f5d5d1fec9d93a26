"""The Pareto front of a set of points."""

import numpy as np

from eegtwin.traces.base.kernels import Floats, Integers


def pareto_order(costs: Floats | Integers, errors: Floats) -> Integers:
    """Return the points that no other beats or equals on both counts, cheapest first."""
    order = np.lexsort((errors, costs))
    best_before = np.minimum.accumulate(np.append(np.inf, errors[order]))[:-1]
    return order[errors[order] < best_before]
