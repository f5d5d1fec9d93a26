"""The linear predictor of `lossless`. It is fitted to one frame, and shared by its EEG channels.

It predicts each delta (the difference between two consecutive samples) from the ORDER deltas before
it. It is sent as reflection coefficients, because they also give a stable predictor of every lower
order. The lower orders are used at the start of a frame, where there are fewer earlier deltas.
"""

import numpy as np

from eegtwin.traces.base.kernels import Codes, Integers, kernel

ORDER = 8
REFLECTION_BITS = 6
WEIGHT_BITS = 12  # fraction bits of a filter weight
LANES = 8  # the EEG channels that the decoder predicts side by side
_FIT_BITS = 20  # fraction bits while fitting
_MAX_REFLECTION = (1 << (REFLECTION_BITS - 1)) - 1


@kernel
def add_correlation(deltas: Codes, count: int, correlation: Integers) -> None:
    """Add one EEG channel's autocorrelation to `correlation`.

    It is divided by the channel's mean square, so that a large artefact does not dominate the fit.
    `deltas` holds ORDER zeros and then the channel's `count` deltas.
    """
    signal = deltas[ORDER:]
    energy = dot(signal, signal, count)
    if energy == 0:
        return
    shift = 0
    while energy >> shift >= 1 << 31:
        shift += 1
    correlation[0] += count << _FIT_BITS
    for lag in range(1, ORDER + 1):
        product = dot(signal, deltas[ORDER - lag :], count)
        correlation[lag] += count * (((product >> shift) << _FIT_BITS) // (energy >> shift))


@kernel
def fit_reflections(correlation: Integers, backward: Integers, reflections: Integers) -> None:
    """Compute the quantised reflection coefficients from the autocorrelation.

    This is Schur's recursion, whose terms never exceed the energy, so they cannot overflow. It
    overwrites `correlation`, and uses `backward` as scratch space.
    """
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
        reflections[order] = min(max(rounded, -_MAX_REFLECTION), _MAX_REFLECTION)


@kernel
def expand_reflections(reflections: Integers, weights: Codes) -> None:
    """Fill `weights[order]` with the filter weights of each order, the oldest tap first."""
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
def order_span(order: int, count: int) -> int:
    """Return how many of `count` deltas are predicted with this order, from delta number `order`.

    Each lower order predicts one, and ORDER all that are left.
    """
    return max(min(count - order, 1 if order < ORDER else count), 0)


@kernel
def predict(weights: Codes, deltas: Codes, index: int) -> int:
    """Predict delta number `index` from the ORDER before it, with the weights of one order.

    `deltas` starts with ORDER zeros.
    """
    total = 1 << (WEIGHT_BITS - 1)
    for tap in range(ORDER):
        total += weights[tap] * deltas[np.uint64(index + tap)]
    return total >> WEIGHT_BITS


@kernel
def undo_prediction(
    weights: Codes, counts: Integers, bits: int, lanes: Codes, samples: Codes
) -> None:
    """Turn each EEG channel of `samples` from its first code and then its errors into codes.

    Each code needs the one before it, so only different EEG channels can share a vector
    instruction. LANES of them at a time are interleaved in `lanes`, after ORDER rows of zeros.
    """
    for first in range(0, counts.size, LANES):
        used, rows = min(LANES, counts.size - first), 0
        for lane in range(used):
            values, count = samples[first + lane], counts[first + lane]
            for row in range(count):
                lanes[np.uint64((ORDER + row) * LANES + lane)] = values[row]
            rows = max(rows, count)
        for index in range(rows - 1):
            _advance_lanes(weights[min(index, ORDER)], bits, lanes[index * LANES :])
        for lane in range(used):
            codes = samples[first + lane]
            code = np.int64(codes[0])
            for index in range(counts[first + lane] - 1):
                code += lanes[np.uint64((ORDER + index) * LANES + lane)]
                codes[index + 1] = code


@kernel
def _advance_lanes(weights: Codes, bits: int, lanes: Codes) -> None:
    """Decode one sample in each lane, with the sum of `predict`.

    A lane has ORDER deltas, the latest code and the next error. The last two become the next delta
    and the next code.
    """
    # LLVM makes vectors only if it sees that no store changes a later load. So the weights are
    # read first, and all else is in one array, at constant offsets.
    w0, w1, w2, w3, w4, w5, w6, w7 = weights[:ORDER]
    taps, latest, following = (w0, w1, w2, w3, w4, w5, w6, w7), ORDER * LANES, (ORDER + 1) * LANES
    for lane in range(LANES):
        total = 1 << (WEIGHT_BITS - 1)
        for tap in range(ORDER):
            total += taps[tap] * lanes[tap * LANES + lane]
        previous = lanes[latest + lane]
        code = (previous + lanes[following + lane] + (total >> WEIGHT_BITS)) & ((1 << bits) - 1)
        lanes[latest + lane], lanes[following + lane] = code - previous, code


@kernel
def dot(first: Codes, second: Codes, count: int) -> int:
    """Return the dot product of the first `count` values of two arrays."""
    total = 0
    for index in range(count):
        total += first[index] * second[index]  # Numba widens both to 64 bits
    return total
