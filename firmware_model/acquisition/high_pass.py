"""The coupling capacitor of an AC-coupled front end: a high-pass filter of the first order."""

import math

import numpy as np
from numpy.typing import NDArray

from eegtwin.traces.base.errors import SettingError
from eegtwin.traces.base.kernels import Floats
from eegtwin.traces.base.large_arrays import new_array, pieces

USUAL_HIGH_PASS_HZ = 0.16  # a time constant of 1 s, as in the Emotiv EPOC


def high_pass(signal_uv: Floats, rate_hz: int, corner_hz: float) -> Floats:
    """Filter a signal of [channel, row]. `corner_hz` is where the gain is 3 dB down.

    The capacitor starts charged to the signal's first level, as on a headset that has been worn for
    a while. That level is a median, because a board's first row is often far from the rest.
    """
    if corner_hz >= rate_hz / 2:
        raise SettingError(
            f"sampler.high_pass_hz = {corner_hz:g} would remove the whole signal at "
            f"sampler.rate_hz = {rate_hz}; set it below {rate_hz / 2:g}",
            "sampler.high_pass_hz",
            "sampler.rate_hz",
        )
    from scipy.signal import lfilter  # takes most of a second

    corner = _warped(corner_hz, rate_hz)
    forward, feedback = np.array([1.0, -1.0]), np.array([1 + corner, corner - 1])
    settling_rows = math.ceil(rate_hz / max(2 * math.pi * corner_hz, 1))
    level_uv = np.median(signal_uv[:, :settling_rows], axis=1, keepdims=True)
    filtered_uv, state = new_array(signal_uv.shape, np.float64), np.zeros_like(level_uv)
    for piece in pieces(filtered_uv, signal_uv):
        given_uv = signal_uv[:, piece] - level_uv
        filtered_uv[:, piece], state = lfilter(forward, feedback, given_uv, zi=state)
    return filtered_uv


def high_pass_gain(hz: Floats, rate_hz: int, corner_hz: float) -> NDArray[np.complex128]:
    """Return the filter's complex gain at these frequencies, which are above 0."""
    warped = 1j * np.tan(np.pi * hz / rate_hz)
    return np.asarray(warped / (warped + _warped(corner_hz, rate_hz)), np.complex128)


def _warped(hz: float, rate_hz: int) -> float:
    """Return the analog frequency that the bilinear transform maps to `hz`."""
    return math.tan(math.pi * hz / rate_hz)
