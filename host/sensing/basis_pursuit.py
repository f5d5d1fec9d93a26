"""Basis pursuit denoising: the least ‖u‖₁ with ‖y − theta u‖₂ ≤ epsilon, for many y at once.

In the basis of theta's singular vectors the constraint is an ellipsoid, ‖gains × (axes u) −
target‖₂ ≤ radius, where `gains` are the singular values and `axes` the right singular vectors. A
projection on it takes two matrix products. Douglas–Rachford splitting alternates that with
shrinkage, in single precision. The rows that it does not solve go to a barrier method, which is
slow but copes with bad scaling. Either way an answer is projected in double precision, and returned
only when a dual bound proves its objective within `GAP` of the optimum.
"""

import math
from typing import cast

import numpy as np
from numpy.typing import ArrayLike

from eegtwin.host.sensing.splitting import SPLITTING_STEPS, advance_rows, pull_rows
from eegtwin.traces.base.errors import InputError
from eegtwin.traces.base.kernels import Floats

GAP = 0.009
_ROUNDING = 1e-10  # the part of ‖y‖ that may lie outside theta's range by rounding alone
_BLOCK_ROWS = 128  # enough for fast matrix products, few enough to stay in the cache
_BARRIER_STEPS = 500


def basis_pursuit(theta: ArrayLike, y: ArrayLike, epsilon: ArrayLike) -> Floats:
    """Rebuild sparse vectors from compressed-sensing measurements.

    For each row of `y`, it finds the vector u with the smallest sum of absolute values (‖u‖₁) that
    fits the measurements: ‖y − theta u‖₂ ≤ epsilon. Each sum is within 1 % of the smallest
    possible. The fit holds up to rounding, which is about 1e-13 ‖theta‖₂ ‖u‖₂. Small entries are
    not set to exactly zero.

    Args:
        theta: The M × N matrix that turns a vector of N values into M measurements.
        y: The measurements, as K rows of M.
        epsilon: The error allowed in the fit: one number, or one for each of the K rows.

    Returns:
        The vectors, as K rows of N.

    Raises:
        InputError: An argument has the wrong shape or value, or no vector fits.
    """
    return BasisPursuit(theta).solve(y, epsilon)


class BasisPursuit:
    """A `basis_pursuit` solver for one theta, which is factorised once. Threads may share it."""

    def __init__(self, theta: ArrayLike) -> None:
        matrix = _finite("theta", theta)
        if matrix.ndim != 2 or not matrix.size:
            raise InputError(f"theta has shape {matrix.shape}; give M × N, both at least 1")
        peak = np.abs(matrix).max() or 1.0
        self._left, gains, self._axes = _singular_vectors(matrix / peak)
        largest = gains.max() if gains.size else 1.0
        self._scale = peak * largest
        self._gains = gains / largest
        self._single_axes = self._axes.astype(np.float32)
        self._single_transpose = np.ascontiguousarray(self._single_axes.T)

    def solve(self, y: ArrayLike, epsilon: ArrayLike) -> Floats:
        """Return K × N coefficients for K × M measurements and one or K values of epsilon."""
        rows, bounds = _checked(y, epsilon, len(self._left))
        # Each row is scaled by its own peak, so that no square overflows.
        peaks = np.abs(rows).max(axis=1)
        peaks[peaks == 0] = 1.0
        rows = rows / peaks[:, None]
        targets, radii = self._ellipsoids(rows, bounds, peaks)
        result = np.zeros((len(rows), self._axes.shape[1]))
        # For the other rows u = 0 is the answer, also where epsilon equals ‖y‖ up to rounding.
        nonzero = np.flatnonzero(_norms(targets) > radii + 1e-12)
        for start in range(0, len(nonzero), _BLOCK_ROWS):
            block = nonzero[start : start + _BLOCK_ROWS]
            result[block] = self._solve_block(targets[block], radii[block])
        result *= (peaks / self._scale)[:, None]
        return result

    def _ellipsoids(self, rows: Floats, bounds: Floats, peaks: Floats) -> tuple[Floats, Floats]:
        """Return targets and radii. The part of y outside theta's range reduces the radius."""
        targets = rows @ self._left
        norms = _norms(rows)
        radii = np.minimum(bounds, 2 * norms * peaks) / peaks
        if targets.shape == rows.shape:
            return targets, radii
        residual = _norms(rows - targets @ self._left.T)
        if (infeasible := residual > radii + _ROUNDING * norms).any():
            row = infeasible.argmax()
            raise InputError(
                f"row {row} of y is {residual[row] * peaks[row]:.6g} away from all that theta "
                f"(rank {len(self._gains)}) can produce, but epsilon is {bounds[row]:.6g}; "
                "raise epsilon above that distance"
            )
        return targets, np.sqrt(np.maximum(radii**2 - residual**2, 0))

    def _solve_block(self, targets: Floats, radii: Floats) -> Floats:
        points, lower = self._project(self._split(targets, radii), targets, radii)
        for row in np.flatnonzero(~(np.abs(points).sum(axis=1) <= (1 + GAP) * lower)):
            points[row] = self._follow_barrier(targets[row], radii[row])
        return points

    def _split(self, targets: Floats, radii: Floats) -> Floats:
        """Return the splitting's last states, whose projections are its answers."""
        count, width = len(targets), self._axes.shape[1]
        gains, goals = self._gains.astype(np.float32), targets.astype(np.float32)
        states, moves, ends = np.zeros((3, count, width), np.float32)
        coordinates, pulls = np.zeros((2, *targets.shape), np.float32)
        # Unsolved rows stay packed at the front of each array, and `rows` says which they are.
        rows = np.arange(count)
        dampings, lower, thresholds = np.full((3, count), np.inf)
        for step in range(SPLITTING_STEPS + 1):
            pull_rows(rows[:count], coordinates, gains, goals, radii, dampings, 0.02, pulls, lower)
            np.dot(pulls[:count], self._single_axes, moves[:count])
            count = advance_rows(rows[:count], step, states, moves, lower, thresholds, ends)
            if not count:
                break
            np.dot(states[:count], self._single_transpose, coordinates[:count])
        ends[~np.isfinite(ends)] = 0  # single precision can overflow on a badly scaled theta
        return ends.astype(np.float64)

    def _project(self, points: Floats, targets: Floats, radii: Floats) -> tuple[Floats, Floats]:
        """Return the nearest feasible points, and the bounds on the optimum that they prove."""
        pulls, lower = np.empty_like(targets), np.empty_like(radii)
        rows, dampings = np.arange(len(radii)), np.full_like(radii, np.inf)
        coordinates = points @ self._axes.T
        pull_rows(rows, coordinates, self._gains, targets, radii, dampings, 1e-7, pulls, lower)
        moves = pulls @ self._axes
        return points + moves, lower / np.maximum(np.abs(moves).max(axis=1), 1e-300)

    def _follow_barrier(self, target: Floats, radius: float) -> Floats:
        """Solve one row by Newton's method on the dual problem, with a logarithmic barrier.

        The dual is: maximise target·p − radius ‖p‖₂ with |axesᵀ (gains × p)| ≤ 1 in each entry.
        """
        targets, radii = target[None], np.array([radius])
        matrix = self._gains[:, None] * self._axes
        width = matrix.shape[1]
        best = self._project(np.zeros((1, width)), targets, radii)[0][0]
        weight = 1 / np.abs(best).sum()
        dual = np.zeros_like(target)
        for _ in range(_BARRIER_STEPS):
            step, decrement, estimate = _newton_step(matrix, weight * target, weight * radius, dual)
            if decrement < 1:  # near the central path, where the estimate is good
                point = self._project(estimate[None] / weight, targets, radii)[0][0]
                best = min(best, point, key=lambda u: np.abs(u).sum())
                lower = target @ dual - radius * np.linalg.norm(dual)
                if np.abs(best).sum() * np.abs(dual @ matrix).max() < (1 + GAP) * lower:
                    return cast(Floats, best)
            dual = _line_search(matrix, weight * target, weight * radius, dual, step, decrement)
            if decrement < 0.5:
                weight *= 5
        raise InputError(
            f"theta's singular values span a factor of {1 / self._gains.min():.1e}, and double "
            "precision cannot prove an answer optimal; rescale theta or change epsilon"
        )


def _finite(name: str, values: ArrayLike) -> Floats:
    try:
        array = np.asarray(values)
    except ValueError as error:
        raise InputError(
            f"{name} has rows of different lengths; give rows of one length"
        ) from error
    if array.dtype.kind not in "biuf":
        raise InputError(f"{name} holds {array.dtype.name} values; give real numbers")
    if not np.isfinite(array).all():
        raise InputError(f"{name} holds NaN or infinity; give finite numbers")
    return np.asarray(array, np.float64, order="C")


def _checked(y: ArrayLike, epsilon: ArrayLike, measurements: int) -> tuple[Floats, Floats]:
    rows, bounds = _finite("y", y), _finite("epsilon", epsilon)
    if rows.ndim != 2 or rows.shape[1] != measurements:
        raise InputError(
            f"y has shape {rows.shape} but theta has {measurements} rows; "
            f"give K × {measurements}, with one signal a row"
        )
    if bounds.shape not in ((), (len(rows),)):
        raise InputError(
            f"epsilon has shape {bounds.shape} but y has {len(rows)} rows; "
            "give one number, or one for each row"
        )
    if (bounds < 0).any():
        raise InputError(f"epsilon is {bounds.min():g}; give a distance, 0 or more")
    return rows, np.full(len(rows), bounds)


def _norms(rows: Floats) -> Floats:
    return cast(Floats, np.sqrt(np.vecdot(rows, rows)))


def _singular_vectors(matrix: Floats) -> tuple[Floats, Floats, Floats]:
    """Return the thin singular value decomposition, without the values that are only rounding."""
    if 4 * len(matrix) <= 3 * matrix.shape[1]:
        # Several times quicker, but it squares the condition number.
        squares, left = np.linalg.eigh(matrix @ matrix.T)
        if squares[0] > 1e-3 * squares[-1]:
            gains = np.sqrt(squares)
            return left, gains, (left / gains).T @ matrix
    left, gains, axes = np.linalg.svd(matrix, full_matrices=False)
    rank = np.count_nonzero(gains > gains[0] * max(matrix.shape) * np.finfo(float).eps)
    return left[:, :rank], gains[:rank], np.ascontiguousarray(axes[:rank])


def _barrier(matrix: Floats, target: Floats, radius: float, dual: Floats) -> float:
    """Return the negated dual objective plus its barriers; the norm's cone is minimised out."""
    slack = 1 - (dual @ matrix) ** 2
    if not slack.min() > 0:
        return math.inf
    cone = math.hypot(1, radius * np.linalg.norm(dual))
    return float(cone - math.log1p(cone) - target @ dual - np.log(slack).sum())


def _newton_step(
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


def _line_search(
    matrix: Floats, target: Floats, radius: float, dual: Floats, step: Floats, decrement: float
) -> Floats:
    """Return the dual after the longest halving of `step` that lowers the barrier enough."""
    start = _barrier(matrix, target, radius, dual)
    for length in 0.5 ** np.arange(50):
        trial: Floats = dual + length * step
        if _barrier(matrix, target, radius, trial) <= start - 0.2 * length * decrement:
            return trial
    return dual
