"""Generate plausible resting EEG, for a run that was given no recording.

It is the sum of background noise, drift, alpha waves and blinks. Each part is made as a spectrum
over the whole length, so the signal can loop with no step from its end to its start.
"""

import math
import re
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from eegtwin.traces.base.randomness import random_stream
from eegtwin.traces.recordings.labels import canonical
from eegtwin.traces.recordings.recording import Recording

# Amplitude densities are in µV/√Hz.
_BACKGROUND_AT_1_HZ = 6.7
_BACKGROUND_SLOPE = 0.65  # power falls as 1/f^1.3, as in resting EPOC recordings
_DRIFT_DENSITY = 70.0
_DRIFT_CORNER_HZ = 0.1
_SHARED_POWER = 0.5
_ALPHA_RMS_UV = 8.0
_ALPHA_HZ, _ALPHA_WIDTH_HZ = 10.0, 0.45
_BLINK_UV, _BLINK_WIDTH_S, _BLINK_EVERY_S = 110.0, 0.08, 6.0
_FRONT_END_HZ, _FRONT_END_ORDER = 45.0, 12
# The rows of the 10-10 system, in even steps from the forehead to the back of the head.
_ROWS = ("N|Fp", "AF", "F", "FC|FT", "C|T", "CP|TP", "P", "PO", "O|I")

_Spectrum = NDArray[np.complex128]


def synthetic_recording(
    channels: Sequence[str], rate_hz: float, duration_s: float, seed: int
) -> Recording:
    """Return zero-mean EEG that loops. An EEG channel's signal depends on its name only.

    So for one seed, rate and duration, adding or removing channels does not change the others.
    """
    rows = max(1, round(duration_s * rate_hz))
    hz = np.arange(rows // 2 + 1, dtype=np.float64) * (rate_hz / rows)
    front_end = 1 / np.sqrt(1 + (hz / _FRONT_END_HZ) ** (2 * _FRONT_END_ORDER))
    front_end[0] = 0
    background = np.hypot(
        _BACKGROUND_AT_1_HZ / np.maximum(hz, 0.5) ** _BACKGROUND_SLOPE,
        _DRIFT_DENSITY / (1 + (hz / _DRIFT_CORNER_HZ) ** 2),
    )

    def noise(source: str) -> _Spectrum:
        """Return white noise of 1 µV/√Hz."""
        parts = random_stream(seed, f"synthetic {source}").standard_normal(2 * len(hz))
        return parts.view(np.complex128) * (math.sqrt(rows * rate_hz) / 2)

    # Noise in so narrow a band waxes and wanes as alpha does.
    band = np.exp(-0.5 * ((hz - _ALPHA_HZ) / _ALPHA_WIDTH_HZ) ** 2)
    alpha = noise("alpha") * _ALPHA_RMS_UV * np.sqrt(band / (_ALPHA_WIDTH_HZ * np.sqrt(2 * np.pi)))
    blinks = _blinks(hz, rows, rate_hz, seed)
    front, back = noise("front"), noise("back")

    signal_uv = np.empty((len(channels), rows))
    for row, name in zip(signal_uv, channels, strict=True):
        depth = _depth(name)
        shared = np.sqrt(1 - depth) * front + np.sqrt(depth) * back
        own = noise(f"channel {name}")
        spectrum = background * (_SHARED_POWER**0.5 * shared + (1 - _SHARED_POWER) ** 0.5 * own)
        spectrum += (0.25 + 0.75 * depth**2) * alpha + np.exp(-4 * depth) * blinks
        row[:] = np.fft.irfft(spectrum * front_end, rows)
    return Recording("synthetic EEG", tuple(channels), float(rate_hz), signal_uv)


def _blinks(hz: NDArray[np.float64], rows: int, rate_hz: float, seed: int) -> _Spectrum:
    """Return the spectrum of bell-shaped blinks at uneven times, as measured on the forehead."""
    random = random_stream(seed, "synthetic blinks")
    count = round(rows / rate_hz / _BLINK_EVERY_S)
    # Each blink falls somewhere in a slot of its own, so that they never pile up.
    at_rows = (np.arange(count) + random.uniform(0.05, 0.95, count)) * rows / max(count, 1)
    peaks_uv = np.zeros(rows)
    peaks_uv[at_rows.astype(np.int64)] = _BLINK_UV * random.uniform(0.7, 1.3, count)
    area_rows = _BLINK_WIDTH_S * np.sqrt(2 * np.pi) * rate_hz
    bell = area_rows * np.exp(-2 * (np.pi * _BLINK_WIDTH_S * hz) ** 2)
    return np.asarray(np.fft.rfft(peaks_uv) * bell, np.complex128)


def _depth(name: str) -> float:
    """Return how far back an electrode sits, from 0 to 1. An unknown name is halfway."""
    for index, row in enumerate(_ROWS):
        if re.match(f"({row})[z0-9]", canonical(name)):
            return index / (len(_ROWS) - 1)
    return 0.5
