"""A linear predictor fitted to one frame and shared by its channels.

It travels as reflection coefficients, which give a stable predictor of every lower order too.
Those serve the first samples of a frame, which have no past to lean on.
"""

import numpy as np

from eegtwin.traces.base.kernels import Codes, Integers, kernel

ORDER = 8
REFLECTION_BITS = 6
WEIGHT_BITS = 12
_FIT_BITS = 20
_LARGEST_REFLECTION = (1 << (REFLECTION_BITS - 1)) - 1


@kernel
def add_correlation(steps: Codes, count: int, correlation: Integers) -> None:
    """Add a channel's autocorrelation, scaled so that a loud artefact gets no louder a say.

    `steps` holds ORDER zeros and then the channel's `count` first differences.
    """
    recent = steps[ORDER:]
    energy = dot(recent, recent, count)
    if energy == 0:
        return
    shift = 0
    while energy >> shift >= 1 << 31:
        shift += 1
    correlation[0] += count << _FIT_BITS
    for lag in range(1, ORDER + 1):
        product = dot(recent, steps[ORDER - lag :], count)
        correlation[lag] += count * (((product >> shift) << _FIT_BITS) // (energy >> shift))


@kernel
def fit_reflections(correlation: Integers, backward: Integers, reflections: Integers) -> None:
    """Run Schur's recursion, whose terms never outgrow the energy. It consumes `correlation`."""
    forward = correlation
    for lag in range(ORDER + 1):
        backward[lag] = forward[lag]
    for order in range(ORDER):
        reflection = 0
        if abs(forward[order + 1]) < backward[0]:
            reflection = (forward[order + 1] << _FIT_BITS) // backward[0]
        for lag in range(ORDER - order):
            ahead, behind = forward[order + 1 + lag], backward[lag]
            forward[order + 1 + lag] = ahead - ((reflection * behind) >> _FIT_BITS)
            backward[lag] = behind - ((reflection * ahead) >> _FIT_BITS)
        rounded = ((reflection >> (_FIT_BITS - REFLECTION_BITS)) + 1) >> 1
        reflections[order] = min(max(rounded, -_LARGEST_REFLECTION), _LARGEST_REFLECTION)


@kernel
def expand_reflections(reflections: Integers, weights: Codes) -> None:
    """Fill `weights[order]` with each order's predictor, its oldest tap first."""
    shift = REFLECTION_BITS - 1
    for tap in range(ORDER):
        weights[0, tap] = 0
    for order in range(ORDER):
        reflection, oldest = reflections[order], ORDER - 1 - order
        for tap in range(oldest):
            weights[order + 1, tap] = 0
        weights[order + 1, oldest] = reflection << (WEIGHT_BITS - shift)
        for tap in range(oldest + 1, ORDER):
            mirrored = weights[order, ORDER + oldest - tap]
            weights[order + 1, tap] = weights[order, tap] - ((reflection * mirrored) >> shift)


@kernel
def predict(weights: Codes, steps: Codes, index: int) -> int:
    """Predict difference number `index` from the ORDER before it."""
    order, first = np.uint64(min(index, ORDER)), np.uint64(index)
    total = 1 << (WEIGHT_BITS - 1)
    for tap in range(ORDER):
        total += weights[order, tap] * steps[first + np.uint64(tap)]
    return total >> WEIGHT_BITS


@kernel
def dot(first: Codes, second: Codes, count: int) -> int:
    total = 0
    for index in range(count):
        total += first[index] * second[index]  # Numba widens both to 64 bits
    return total
