"""The cost of one decision, in floating-point operations (FLOPs).

As in the paper, a multiplication with its addition counts as one. The formulas of its Table I give
the figures of its Table III with a filter length f of 1, so that length is used here.
"""

import math
from collections.abc import Iterable

from eegtwin.firmware_model.bci.features import BANDS_HZ, COEFFICIENTS, band_pass
from eegtwin.firmware_model.bci.window import CUE_BEFORE_S, trial_rows

_BANDS = len(BANDS_HZ)
_EXP_FLOPS = 10  # assumed: a range reduction and a short polynomial


def feature_flops(places: Iterable[tuple[int, int]], rate_hz: int) -> int:
    """Return Table I's cost of these (EEG channel, feature) pairs, counting shared work once.

    Within an EEG channel, the band powers share their wavelet levels, the wavelet coefficients
    share their tree, and the bands of one short-time Fourier transform (STFT) window share its FFT.
    """
    rows = trial_rows(rate_hz)
    levels = max(round(math.log2(rows / COEFFICIENTS)), _BANDS - 1)  # 7 at 1 kHz
    depths: dict[int, int] = {}
    trees, windows, powers = set(), set(), 0
    for channel, feature in set(places):
        if feature < _BANDS:  # delta and theta are the two halves of the last level
            depths[channel] = max(depths.get(channel, 0), levels - max(feature - 1, 0))
            powers += 1
        elif feature < _BANDS + COEFFICIENTS:
            trees.add(channel)
        else:
            windows.add((channel, (feature - _BANDS - COEFFICIENTS) // _BANDS))
    return round(
        (sum(depths.values()) + powers) * rows / 2
        + len(trees) * rows * (1 - 2.0**-levels)
        + len(windows) * 1.5 * rate_hz * math.log2(rate_hz) / 2
    )


def chain_flops(channels: int, rate_hz: int, *, common_average: bool) -> int:
    """Return the cost of preprocessing one trial, which the paper leaves out.

    That is the removal of the baseline and of the common average, and the band-pass filter.
    """
    flops_per_row = 1 + 2 * common_average + band_pass(rate_hz).size
    return channels * (math.ceil(CUE_BEFORE_S * rate_hz) + trial_rows(rate_hz) * flops_per_row)


def svm_flops(features: int, support_vectors: int) -> int:
    """Return the cost of running the support vector machine (SVM) once.

    It scales the features, and for each support vector computes the distance, the product with
    gamma, the exponential and the weighting.
    """
    return features + support_vectors * (2 * features + 2 + _EXP_FLOPS)
