"""What one decision costs, in the paper's FLOPs: a multiplication with its addition is one.

Table I's formulas give Table III's figures with a filter length f of 1, so that is used here.
"""

import math
from collections.abc import Iterable

from eegtwin.firmware_model.bci.features import BANDS_HZ, COEFFICIENTS, band_pass
from eegtwin.firmware_model.bci.window import CUE_BEFORE_S, trial_rows

_BANDS = len(BANDS_HZ)
_EXP_FLOPS = 10  # assumed: a range reduction and a short polynomial


def feature_flops(places: Iterable[tuple[int, int]], rate_hz: int) -> int:
    """Return Table I's cost of these (channel, feature) pairs, with shared work charged once.

    Within a channel the band powers share their levels, the wavelet coefficients their tree,
    and the bands of one STFT window its FFT.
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
    """Return the cost of baseline, common average and band-pass, which the paper leaves out."""
    a_row = 1 + 2 * common_average + band_pass(rate_hz).size
    return channels * (math.ceil(CUE_BEFORE_S * rate_hz) + trial_rows(rate_hz) * a_row)


def svm_flops(features: int, support_vectors: int) -> int:
    """Return the cost of scaling, and of each vector's distance, gamma, exponential and weight."""
    return features + support_vectors * (2 * features + 2 + _EXP_FLOPS)
