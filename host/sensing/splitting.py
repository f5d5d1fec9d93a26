"""The kernels of basis pursuit: the projection on an ellipsoid, and a Douglas–Rachford step.

`basis_pursuit.py` explains the notation. A "pull" is the shortest move from a point into the
ellipsoid, in singular-vector coordinates. A "move" is the same vector in the coordinates of u.
"""

import math
from collections.abc import Callable
from typing import Any

import numba
import numpy as np
from numpy.typing import NDArray

from eegtwin.traces.base.kernel_cache import OPTIONS
from eegtwin.traces.base.kernels import Floats, Function, Integers, kernel

Singles = NDArray[np.float32]
Reals = NDArray[np.floating[Any]]

_SPLITTING_GAP = 0.0085  # under the gap that is promised, to leave room for rounding
SPLITTING_STEPS = 2000  # by then the barrier method would have been as quick
# These two set only the speed. They were tuned on EEG, from M = 10 to N and 2 to 14 bits.
_RELAXATION = 1.6
_THRESHOLD = 0.6  # of the mean magnitude on the support
_RETUNE_STEPS = (2, 4, 8, 16, 32, 64)  # none later: convergence needs a fixed threshold


def _vectorised(function: Function) -> Function:
    """Compile a helper of the kernels. Unlike `kernel`, it may reorder sums, which SIMD needs."""
    compile_: Callable[[Function], Function] = numba.njit(
        fastmath={"reassoc", "contract", "nsz"}, **OPTIONS
    )
    return compile_(function)


@_vectorised
def _pull(
    coordinates: Reals,
    gains: Reals,
    target: Reals,
    radius: float,
    damping: float,
    tolerance: float,
    pull: Reals,
) -> tuple[float, float]:
    """Fill `pull` with the shortest move from `coordinates` into the ellipsoid.

    Return the damping (one over the Lagrange multiplier), as the next call's first guess, and the
    least value of pull·(axes u) for a feasible u, which is the dual bound before its scaling.
    """
    real = gains.dtype.type
    squares = real(0)
    for i in range(gains.size):
        pull[i] = target[i] - gains[i] * coordinates[i]
        squares += pull[i] * pull[i]
    excess = math.sqrt(squares) - radius
    if not excess > 0:
        pull[:] = 0
        return math.inf, 0.0
    ceiling = radius / excess  # exact if every gain is 1, and none is larger
    damping = min(damping, ceiling)
    for _ in range(100 if radius else 0):
        shift, squares, slope = real(damping), real(0), real(0)
        for i in range(gains.size):
            inverse = real(1) / (shift + gains[i] * gains[i])
            square = (pull[i] * inverse) * (pull[i] * inverse)
            squares += square
            slope += square * inverse * gains[i] * gains[i]
        # Newton's method on one over the residual, which is almost linear in the multiplier.
        error = damping * math.sqrt(squares) / radius - 1
        divisor = 1 + error * float(squares / slope)
        damping = damping / divisor if damping < ceiling * divisor else ceiling
        if not abs(error) > tolerance:
            break
    shift, squares, along = real(damping), real(0), real(0)
    for i in range(gains.size):
        dual = pull[i] / (shift + gains[i] * gains[i])
        squares += dual * dual
        along += dual * target[i]
        pull[i] = dual * gains[i]
    return damping, float(along - radius * math.sqrt(squares))


@_vectorised
def _measure(state: Singles, move: Singles) -> tuple[float, float]:
    """Return ‖state + move‖₁ and the largest magnitude in `move`."""
    total, peak = np.float32(0), np.int32(0)
    for i in range(state.size):
        total += abs(state[i] + move[i])
        # Magnitudes sort as their bits do, and only the integer maximum vectorises.
        peak = max(peak, np.float32(abs(move[i])).view(np.int32))
    return float(total), float(np.int32(peak).view(np.float32))


@_vectorised
def _retune(state: Singles, move: Singles, threshold: float, budget: float) -> float:
    """Return a threshold near `budget` over the size of the support, which converges fastest."""
    support = 1
    for i in range(state.size):
        support += abs(state[i] + move[i] + move[i]) > np.float32(threshold)
    ratio = np.float32(min(math.sqrt(budget / support / threshold), 3.0))
    # The move is the dual times the threshold: scale it, and keep the projection where it is.
    for i in range(state.size):
        state[i] += (np.float32(1) - ratio) * move[i]
        move[i] *= ratio
    return threshold * float(ratio)


@_vectorised
def _advance(state: Singles, move: Singles, threshold: float) -> None:
    """Reflect in the ellipsoid, shrink towards zero, and over-relax."""
    limit = np.float32(threshold)
    for i in range(state.size):
        reflected = state[i] + move[i] + move[i]
        state[i] += np.float32(_RELAXATION) * (move[i] - min(max(reflected, -limit), limit))


@kernel
def pull_rows(
    rows: Integers,
    coordinates: Reals,
    gains: Reals,
    targets: Reals,
    radii: Floats,
    dampings: Floats,
    tolerance: float,
    pulls: Reals,
    lower: Floats,
) -> None:
    """Fill `pulls`, `dampings` and the dual bounds `lower` for each of `rows`, by `_pull`.

    `coordinates` and `pulls` are indexed by position in `rows`, the other arrays by row number.
    """
    for k, row in enumerate(rows):
        dampings[row], lower[row] = _pull(
            coordinates[k], gains, targets[row], radii[row], dampings[row], tolerance, pulls[k]
        )


@kernel
def advance_rows(
    rows: Integers,
    step: int,
    states: Singles,
    moves: Singles,
    lower: Floats,
    thresholds: Floats,
    ends: Singles,
) -> int:
    """Take one splitting step on each unsolved row, and return how many remain unsolved.

    A finished row's state is copied to `ends`, and the last unsolved row takes its place.
    """
    count, width = len(rows), states.shape[1]
    for k in range(count - 1, -1, -1):
        row = rows[k]
        upper, peak = _measure(states[k], moves[k])
        if step == 0:
            thresholds[row] = upper / width
        if upper * peak < (1 + _SPLITTING_GAP) * lower[row] or step == SPLITTING_STEPS:
            count -= 1
            rows[k] = rows[count]
            for i in range(width):
                ends[row, i], states[k, i] = states[k, i], states[count, i]
            continue
        if step in _RETUNE_STEPS:
            thresholds[row] = _retune(states[k], moves[k], thresholds[row], _THRESHOLD * upper)
        _advance(states[k], moves[k], thresholds[row])
    return count
