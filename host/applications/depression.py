"""The built-in application `depression`: frontal alpha asymmetry, from the decimation paper."""

import functools

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from eegtwin.host.applications.application import Application
from eegtwin.traces.base.kernels import Floats

ALPHA_HZ = 8.0, 13.0
CHUNK_S = 2.05
OVERLAP = 0.75
_FLOOR_UV2 = 1e-4  # below any ADC's noise, so that a flat chunk has a logarithm


def alpha_asymmetry(epochs_uv: Floats, rate_hz: float) -> Floats:
    """Return, for each chunk of each epoch, the log of right over left alpha power."""
    basis = _alpha_basis(rate_hz)
    stride = round(len(basis) * (1 - OVERLAP))
    chunks = sliding_window_view(epochs_uv, len(basis), axis=2)[:, :, ::stride]
    powers_uv2 = np.square(np.ascontiguousarray(chunks) @ basis).sum(axis=3) + _FLOOR_UV2
    return np.asarray(np.log(powers_uv2[:, 1] / powers_uv2[:, 0]))


@functools.cache
def _alpha_basis(rate_hz: float) -> Floats:
    """Return the Hann-windowed cosines and sines of the Fourier bins in the alpha band."""
    length = round(CHUNK_S * rate_hz)
    frequencies_hz = np.fft.rfftfreq(length, 1 / rate_hz)
    bins = np.flatnonzero((ALPHA_HZ[0] <= frequencies_hz) & (frequencies_hz <= ALPHA_HZ[1]))
    angles = 2 * np.pi * np.arange(length) / length
    window = (1 - np.cos(angles)) / length
    waves = np.outer(angles, bins)
    return np.asarray(window[:, None] * np.hstack([np.cos(waves), np.sin(waves)]))


DEPRESSION = Application(
    channels=("F3", "F4"), score=alpha_asymmetry, lowest_hz=ALPHA_HZ[0], highest_hz=ALPHA_HZ[1]
)
