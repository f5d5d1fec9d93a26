"""The training sequence, and the pulse that carries it.

Time is in symbols, and frequency in cycles per symbol. A message is one period of a sequence inside
a cyclic guard, so every filter and delay is circular. Each row of an array holds one message.
"""

import numpy as np
from numpy.typing import NDArray

from eegtwin.traces.base.kernels import Floats

Signals = NDArray[np.complex128]

SAMPLES_PER_SYMBOL = 2  # enough for a pulse that ends at one cycle a symbol


class TrainingWaveform:
    """A Zadoff-Chu sequence of an even `length`, on root-raised-cosine pulses of full roll-off."""

    def __init__(self, length: int) -> None:
        self.length = length
        # Its periodic autocorrelation is zero at every lag but one.
        self.training: Signals = np.exp(-1j * np.pi * np.arange(length) ** 2 / length)
        self.frequencies = np.fft.fftfreq(SAMPLES_PER_SYMBOL * length, 1 / SAMPLES_PER_SYMBOL)
        # Full roll-off keeps sidelobes 31 dB down, where they do not pass for an earlier path.
        self._pulse = np.cos(np.pi * self.frequencies / 2)
        self.spectrum = self.shape(self.training)

    @property
    def rms_bandwidth(self) -> float:
        """The RMS width of the spectrum in cycles per symbol, which limits timing accuracy."""
        return float(np.sqrt(abs(self.spectrum) ** 2 @ self.frequencies**2))

    def shape(self, symbols: Signals) -> Signals:
        """Return the spectra of messages that carry `symbols`, each with an energy of 1."""
        spectra: Signals = np.tile(np.fft.fft(symbols), SAMPLES_PER_SYMBOL) * self._pulse
        spectra /= np.linalg.norm(spectra, axis=-1, keepdims=True)
        return spectra

    def delay(self, times: Floats) -> Signals:
        """Return the frequency response of each of these delays."""
        # A running product is several times quicker than an exponential for each bin.
        steps = np.empty((times.size, self.frequencies.size), complex)
        steps[:] = np.exp(-2j * np.pi * self.frequencies[1] * times)[:, None]
        steps[:, 0] = np.exp(-2j * np.pi * self.frequencies.min() * times)
        return np.fft.ifftshift(steps.cumprod(axis=1), axes=1)
