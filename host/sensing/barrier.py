"""Newton's method on the dual of basis pursuit, with a logarithmic barrier."""

import math

import numpy as np

from eegtwin.traces.base.kernels import Floats


def _barrier(matrix: Floats, target: Floats, radius: float, dual: Floats) -> float:
    """Return the negated dual objective plus its barriers; the norm's cone is minimised out."""
    slack = 1 - (dual @ matrix) ** 2
    if not slack.min() > 0:
        return math.inf
    cone = math.hypot(1, radius * np.linalg.norm(dual))
    return float(cone - math.log1p(cone) - target @ dual - np.log(slack).sum())


def newton_step(
    matrix: Floats, target: Floats, radius: float, dual: Floats
) -> tuple[Floats, float, Floats]:
    """Return Newton's step on `_barrier`, its squared decrement, and the primal that it implies."""
    signs = dual @ matrix
    slack = 1 - signs**2
    slopes, curvatures = 2 * signs / slack, 2 * (1 + signs**2) / slack**2
    cone = math.hypot(1, radius * np.linalg.norm(dual))
    stiffness = radius**2 / (1 + cone)
    gradient = matrix @ slopes + stiffness * dual - target
    hessian = (matrix * curvatures) @ matrix.T + stiffness * np.eye(len(dual))
    hessian -= np.outer(stiffness * dual, stiffness * dual / cone)
    units = np.sqrt(hessian.diagonal())  # takes theta's scaling out of the system
    step = -np.linalg.solve(hessian / np.outer(units, units), gradient / units) / units
    return step, float(-gradient @ step), slopes + curvatures * (step @ matrix)


def descend(
    matrix: Floats, target: Floats, radius: float, dual: Floats, step: Floats, decrement: float
) -> Floats:
    """Return the dual after the longest halving of `step` that lowers the barrier enough."""
    start = _barrier(matrix, target, radius, dual)
    for length in 0.5 ** np.arange(50):
        trial: Floats = dual + length * step
        if _barrier(matrix, target, radius, trial) <= start - 0.2 * length * decrement:
            return trial
    return dual
