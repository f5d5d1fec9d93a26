"""The knob's input features, which measure how rough a segment of EEG is.

For each of four lags, the energy of x[n + lag] − x[n] is compared with the energy of the segment.
The rougher a segment is, the more measurements it needs. The cost is five multiply-accumulates per
sample. docs/reference/knob-arithmetic.md specifies the result bit for bit.
"""

import numpy as np
from numpy.typing import NDArray

from eegtwin.firmware_model.codecs.bits import top_bit
from eegtwin.traces.base.kernels import Codes, kernel

LAGS = 1, 2, 4, 8
FRACTION_BITS = 12
_OFFSET = 1 << FRACTION_BITS


def segment_features(segments: Codes) -> NDArray[np.int16]:
    """Return [segment, lag] in Q4.12: 1 + log2(energy of differences / energy of segment) / 2."""
    features = np.empty((len(segments), len(LAGS)), np.int16)
    _extract(np.ascontiguousarray(segments), features)
    return features


@kernel
def _extract(segments: Codes, features: NDArray[np.int16]) -> None:
    for number in range(len(segments)):
        codes = segments[number]
        mean, energy = (codes.sum() + codes.size // 2) // codes.size, 0
        for code in codes:
            energy += (code - mean) * (code - mean)
        for feature, lag in enumerate(LAGS):
            later, change = codes[lag:], 0
            for row in range(later.size):
                change += (later[row] - codes[row]) * (later[row] - codes[row])
            # A flat segment counts as the smoothest of all.
            value = ((_log2(change) - _log2(energy)) >> 1) + _OFFSET if energy else -4 * _OFFSET
            features[number, feature] = min(max(value, -4 * _OFFSET), 4 * _OFFSET)


@kernel
def _log2(value: int) -> int:
    """Return log2(value) with 12 fraction bits, by Mitchell's approximation.

    The position of the top bit is the whole part, and the bits below it are the fraction.
    """
    top = top_bit(value)
    if top > FRACTION_BITS:
        mantissa = value >> (top - FRACTION_BITS)
    else:
        mantissa = (value | 1) << (FRACTION_BITS - top)
    return ((top - 1) << FRACTION_BITS) + mantissa
