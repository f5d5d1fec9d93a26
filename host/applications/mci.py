"""The built-in application `mci` (mild cognitive impairment), from the decimation paper.

The score is the paper's Equation 1: the quantitative EEG (qEEG) measure of the prefrontal channels,
divided by that of the occipital channels.
"""

import math

import numpy as np

from eegtwin.host.applications.application import Application
from eegtwin.traces.base.kernels import Floats, kernel

BAND_HZ = 1.0, 30.0
_BUTTERWORTH_DAMPING = 2 * math.cos(math.pi / 8), 2 * math.cos(3 * math.pi / 8)  # fourth order


def qeeg_ratio(epochs_uv: Floats, rate_hz: float) -> Floats:
    """Return, for each epoch, the qEEG of AF3 + AF4 divided by the qEEG of O1 + O2."""
    sections = band_pass_sections(rate_hz)
    qeegs = np.empty((2, len(epochs_uv)))
    for region, (left, right) in enumerate([(0, 1), (2, 3)]):
        _qeegs(epochs_uv[:, left] + epochs_uv[:, right], sections, qeegs[region])
    return np.asarray(qeegs[0] / qeegs[1])


def band_pass_sections(rate_hz: float) -> Floats:
    """Return the gain, b1, a1 and a2 of each biquad of the band-pass filter.

    Without the filter, electrode drift would dominate the slow part of the variance.
    """
    sections = []
    for edge_hz, is_low_pass in zip(BAND_HZ, (False, True), strict=True):
        warp = math.tan(math.pi * edge_hz / rate_hz)
        for damping in _BUTTERWORTH_DAMPING:
            scale = 1 / (1 + damping * warp + warp**2)
            numerator = (warp**2 * scale, 2) if is_low_pass else (scale, -2)
            denominator = 2 * (warp**2 - 1) * scale, (1 - damping * warp + warp**2) * scale
            sections.append([*numerator, *denominator])
    return np.array(sections)


@kernel
def _qeegs(epochs: Floats, sections: Floats, qeegs: Floats) -> None:
    for epoch in range(len(epochs)):
        signal = epochs[epoch]
        _filter_in_place(signal, signal[0], sections[0], sections[1])
        _filter_in_place(signal, 0.0, sections[2], sections[3])
        qeegs[epoch] = _qeeg(signal)


@kernel
def _filter_in_place(signal: Floats, level: float, first: Floats, second: Floats) -> None:
    """Run two biquads in series, starting as if the input had always been `level`.

    They share one loop, so the CPU can work on one while it waits for the other's feedback.
    """
    gain, b1, a1, a2 = first
    next_gain, next_b1, next_a1, next_a2 = second
    s1 = s2 = next_s1 = next_s2 = 0.0
    for row in range(signal.size):
        x = gain * (signal[row] - level)
        y = x + s1
        s1, s2 = b1 * x + s2 - a1 * y, x - a2 * y
        x = next_gain * y
        y = signal[row] = x + next_s1
        next_s1, next_s2 = next_b1 * x + next_s2 - next_a1 * y, x - next_a2 * y


@kernel
def _qeeg(signal: Floats) -> float:
    """Return the slow share of the variance: 1 − the variance within intervals / the total.

    An interval runs from one local extremum to the next, and includes both.
    """
    rapid = whole_sum = whole_squares = total = squares = 0.0
    count = 0
    for row, value in enumerate(signal):
        whole_sum, whole_squares = whole_sum + value, whole_squares + value * value
        count, total, squares = count + 1, total + value, squares + value * value
        is_last = row == signal.size - 1
        if is_last or (row and (value - signal[row - 1]) * (signal[row + 1] - value) < 0):
            rapid += squares - total * total / count
            count, total, squares = 1, value, value * value
    return 1 - rapid / (whole_squares - whole_sum * whole_sum / signal.size)


MCI = Application(
    channels=("AF3", "AF4", "O1", "O2"),
    score=qeeg_ratio,
    epochs=5,
    lowest_hz=BAND_HZ[0],
    highest_hz=BAND_HZ[1],
)
