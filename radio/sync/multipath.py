"""The radio channel at baseband: Rayleigh paths of exponentially falling power, and white noise."""

import math

import numpy as np

from eegtwin.radio.sync.waveform import Signals, TrainingWaveform
from eegtwin.traces.base.errors import InputError
from eegtwin.traces.base.kernels import Floats

MAX_SPREAD_SYMBOLS = 64
_SPREADS_KEPT = 12  # later paths are more than 50 dB down
_MIN_TRAINING_SYMBOLS = 64


class Multipath:
    """A set of echoes with a total mean power of 1, and a waveform long enough to measure them.

    `spread_ns` is the RMS delay spread. Paths are `spacing_symbols` apart, or half the spread if
    that is less. The first path has no delay.
    """

    def __init__(self, spread_ns: float, symbol_ns: float, spacing_symbols: float = 1.0) -> None:
        spread = spread_ns / symbol_ns
        if spread > MAX_SPREAD_SYMBOLS:
            raise InputError(
                f"sync.delay_spread_ns = {spread_ns:g} is {spread:.4g} symbols at "
                f"{1e3 / symbol_ns:g} MHz, and at most {MAX_SPREAD_SYMBOLS} can be simulated; "
                f"use at most {MAX_SPREAD_SYMBOLS * symbol_ns:g} ns or a narrower band"
            )
        self.delays, self.powers = _profile(spread, spacing_symbols)
        needed = max(_MIN_TRAINING_SYMBOLS, 2 * _SPREADS_KEPT * spread)
        self.waveform = TrainingWaveform(2 ** math.ceil(math.log2(needed)))
        self._paths = self.waveform.delay(self.delays)

    def draw(self, rng: np.random.Generator, count: int) -> Signals:
        """Return the frequency responses of `count` radio channels. A single path does not fade."""
        if self.delays.size == 1:
            return self._paths.repeat(count, axis=0)
        gains = complex_noise(rng, (count, self.delays.size), 1.0) * np.sqrt(self.powers)
        # Not a matrix product: waking its threads takes longer than the sum.
        responses: Signals = np.einsum("cp,pf->cf", gains, self._paths)
        return responses

    def arrive(self, rng: np.random.Generator, spectra: Signals) -> tuple[Floats, Signals]:
        """Return when each message's first path falls in the receiver's window, and its spectrum.

        The time and the carrier's phase are random. The window has room for the last echo.
        """
        count, length = len(spectra), self.waveform.length
        arrivals = rng.uniform(length / 8, length / 4, count)
        carriers = np.exp(2j * np.pi * rng.random((count, 1)))
        return arrivals, spectra * carriers * self.waveform.delay(arrivals)


def sampled(rng: np.random.Generator, spectra: Signals, noise: float) -> Signals:
    """Return the receiver's noisy samples. `noise` is N0 divided by a message's energy as sent."""
    return np.fft.ifft(spectra, norm="ortho") + complex_noise(rng, spectra.shape, noise)


def complex_noise(rng: np.random.Generator, shape: tuple[int, ...], power: float) -> Signals:
    """Return complex white Gaussian noise with this mean power."""
    parts = rng.normal(0, math.sqrt(power / 2), (*shape, 2))
    return parts.view(np.complex128)[..., 0]


def _profile(spread: float, spacing: float) -> tuple[Floats, Floats]:
    """Return each path's delay in symbols, and its share of the mean power."""
    if spread == 0:
        return np.zeros(1), np.ones(1)
    steps = max(2.0, spread / spacing)
    # Powers that fall by q a step have an RMS spread of sqrt(q) / (1 - q) steps.
    ratio = ((math.hypot(1, 2 * steps) - 1) / (2 * steps)) ** 2
    paths = np.arange(math.ceil(_SPREADS_KEPT * steps))
    powers = ratio**paths
    return paths * spread / steps, powers / powers.sum()
