"""The paper's preprocessing and its 36 features for each EEG channel, at any sampling rate.

They are 4 band powers, 16 wavelet coefficients, and 4 band powers in each of 4 windows of a
short-time Fourier transform (STFT). A trial's features depend on that trial alone, so a headset
that works on one trial at a time gets exactly the numbers that its model was trained on.
"""

import math

import numpy as np
from numpy.typing import NDArray

from eegtwin.firmware_model.bci.window import CUE_BEFORE_S
from eegtwin.traces.base.kernels import Floats, kernel

PASS_BAND_HZ = (0.2, 30.0)
BANDS_HZ = {"delta": (0.5, 4), "theta": (4, 8), "alpha": (8, 13), "beta": (13, 25)}
COEFFICIENTS = 16
STFT_STARTS_MS = (500, 600, 700, 800)  # from the trial's start; each window lasts a second
FEATURE_NAMES = (
    *BANDS_HZ,
    *(f"wavelet{number}" for number in range(1, COEFFICIENTS + 1)),
    *(f"stft{start_ms}-{band}" for start_ms in STFT_STARTS_MS for band in BANDS_HZ),
)

_FLOOR_UV2 = 1e-6  # far below any amplifier's noise; keeps the logarithm of a flat trial finite
_BATCH_SAMPLES = 1 << 18


def extract(
    trials_uv: NDArray[np.float32], rate_hz: int, *, common_average: bool
) -> NDArray[np.float32]:
    """Compute the features of trials, in the order of `FEATURE_NAMES`.

    The input is [trial, EEG channel, row], and the result is [trial, EEG channel, feature].
    """
    trials, channels, rows = trials_uv.shape
    features = np.empty((trials, channels, len(FEATURE_NAMES)), np.float32)
    batch = max(1, _BATCH_SAMPLES // (channels * rows))
    for first in range(0, trials, batch):
        clean_uv = _preprocess(trials_uv[first : first + batch], rate_hz, common_average)
        features[first : first + batch] = np.concatenate(
            [*_haar(clean_uv), *_stft(clean_uv, rate_hz)], axis=-1
        )
    return features


def band_pass(rate_hz: int) -> Floats:
    """Return the band-pass filter as biquad sections, each a row of (b0, b1, b2, a1, a2).

    It is a Butterworth high-pass of order 2, followed by a Butterworth low-pass of order 4. A
    section whose corner is not below the Nyquist frequency is left out.
    """
    low_hz, high_hz = PASS_BAND_HZ
    sections = []
    for corner_hz, sign, angle in ((low_hz, -1, 1 / 4), (high_hz, 1, 1 / 8), (high_hz, 1, 3 / 8)):
        if 2 * corner_hz < rate_hz:
            omega = 2 * math.pi * corner_hz / rate_hz
            damping = math.sin(omega) * math.cos(math.pi * angle)
            gain = (1 - sign * math.cos(omega)) / 2
            section = (gain, 2 * sign * gain, gain, -2 * math.cos(omega), 1 - damping)
            sections.append(np.array(section) / (1 + damping))
    return np.array(sections)


def _preprocess(trials_uv: NDArray[np.float32], rate_hz: int, common_average: bool) -> Floats:
    """Subtract each trial's baseline and optionally the common average, then band-pass it."""
    clean_uv = np.array(trials_uv, np.float64, order="C")
    clean_uv -= clean_uv[..., : math.ceil(CUE_BEFORE_S * rate_hz)].mean(axis=-1, keepdims=True)
    if common_average:
        clean_uv -= clean_uv.mean(axis=1, keepdims=True)
    _filter(clean_uv.reshape(-1, clean_uv.shape[-1]), band_pass(rate_hz))
    return clean_uv


@kernel
def _filter(signals: Floats, sections: Floats) -> None:
    """Run each signal through the biquad `sections` in place, forwards and from a zero state."""
    for signal in range(signals.shape[0]):
        for s in range(sections.shape[0]):
            first = second = 0.0
            for row in range(signals.shape[1]):
                x = signals[signal, row]
                y = sections[s, 0] * x + first
                first = sections[s, 1] * x - sections[s, 3] * y + second
                second = sections[s, 2] * x - sections[s, 4] * y
                signals[signal, row] = y


def _haar(clean_uv: Floats) -> tuple[Floats, Floats]:
    """Return the logarithm of each band's power in µV², and the wavelet coefficients in µV.

    The coefficients are the means at the last level of a Haar transform. The trial is first
    averaged into 128 equal cells, so that the bands are 0-4, 4-8, 8-16 and 16-32 Hz at any rate.
    Where the rate is a power of two, that is the plain Haar transform.
    """
    rows, splits = clean_uv.shape[-1], len(BANDS_HZ) - 1
    edges = np.linspace(0, rows, (COEFFICIENTS << splits) + 1)
    inside = np.minimum(edges.astype(int), rows - 1)
    areas = clean_uv.cumsum(axis=-1).take(inside, axis=-1)
    areas -= (inside + 1 - edges) * clean_uv.take(inside, axis=-1)
    means_uv = np.diff(areas) / edges[1]
    powers_uv2: list[Floats] = []
    for _ in range(splits):
        early, late = means_uv[..., ::2], means_uv[..., 1::2]
        powers_uv2.insert(0, _power((early - late) / 2))
        means_uv = (early + late) / 2
    return np.log(np.stack([_power(means_uv), *powers_uv2], axis=-1)), means_uv


def _power(signal_uv: Floats) -> Floats:
    return np.asarray((signal_uv**2).mean(axis=-1) + _FLOOR_UV2)


def _stft(clean_uv: Floats, rate_hz: int) -> list[Floats]:
    """Return the logarithm of the µV² in each band of each Hann window. A bin is 1 Hz wide."""
    taper = np.sin(np.pi * np.arange(rate_hz) / rate_hz) ** 2
    scale = 16 / (3 * rate_hz**2)  # both halves of the spectrum, and what the taper takes
    logs = []
    for start_ms in STFT_STARTS_MS:
        start = start_ms * rate_hz // 1000
        spectrum = np.fft.rfft(clean_uv[..., start : start + rate_hz] * taper)
        bins_uv2 = scale * (spectrum.real**2 + spectrum.imag**2)
        bands = [bins_uv2[..., math.ceil(low) : high].sum(-1) for low, high in BANDS_HZ.values()]
        logs.append(np.log(np.stack(bands, axis=-1) + _FLOOR_UV2))
    return logs
