"""Where mains hum lies in a sampled signal."""

import functools

import numpy as np
from numpy.typing import NDArray

from eegtwin.traces.base.kernels import Floats, Integers

MAINS_HZ = (50, 60)
BESIDE_HZ = 3  # clear of a mains that wanders, and near enough to have the same background
_STEP_HZ = 0.25
_OFFSETS_HZ = np.arange(-BESIDE_HZ, BESIDE_HZ + _STEP_HZ, _STEP_HZ)
_MAX_OFFSET_HZ = 1.5  # a sample clock from an RC oscillator can be 2.5 % off
_MIN_PEAK_RATIO = 30  # to the background, in power. Noise seldom has such a peak.


def alias_hz(frequency_hz: int, rate_hz: int) -> int:
    """Return the frequency at which a tone appears when it is sampled at this rate."""
    return min(frequency_hz % rate_hz, -frequency_hz % rate_hz)


def shows_hum(mains_hz: int, rate_hz: int) -> bool:
    """Return whether mains hum can be measured at this sample rate.

    An alias near 0 Hz looks like an offset. Near half the rate, the neighbouring frequencies that
    serve as its background alias onto the hum itself.
    """
    return BESIDE_HZ < alias_hz(mains_hz, rate_hz) < rate_hz / 2 - BESIDE_HZ


def find_hum_hz(mains_hz: int, rate_hz: int, places: Integers, signal_uv: Floats) -> float:
    """Return the frequency of the hum in one second, or `mains_hz` if no hum stands out.

    The mains wanders, and a device's clock is off. A fit that misses by 0.1 Hz would count a sixth
    of the hum as noise. `signal_uv` is [channel, sample], with a mean of zero. `places` are the
    samples' rows within the second.
    """
    ramp = places - places.mean()
    level_uv = signal_uv - np.outer(signal_uv @ ramp, ramp) / (ramp @ ramp)
    taper = np.hanning(places[-1] - places[0] + 3)[places - places[0] + 1]
    amplitudes = (level_uv * taper) @ _probe_tones(mains_hz, rate_hz)[places]
    powers = np.square(abs(amplitudes)).sum(axis=0)
    peak = int(powers.argmax())
    background = (powers[0] + powers[-1]) / 2
    if abs(_OFFSETS_HZ[peak]) > _MAX_OFFSET_HZ or powers[peak] <= _MIN_PEAK_RATIO * background:
        return mains_hz
    below, at, above = np.log(powers[peak - 1 : peak + 2])  # the peak is close to a parabola
    steps = (above - below) / (2 * (2 * at - below - above))
    return float(mains_hz + _OFFSETS_HZ[peak] + steps * _STEP_HZ)


@functools.lru_cache(len(MAINS_HZ))
def _probe_tones(mains_hz: int, rate_hz: int) -> NDArray[np.complex128]:
    """Return a second of each tone around the mains frequency, as [row, tone]."""
    cycles = np.outer(np.arange(rate_hz) / rate_hz, mains_hz + _OFFSETS_HZ)
    return np.asarray(np.exp(2j * np.pi * cycles))
