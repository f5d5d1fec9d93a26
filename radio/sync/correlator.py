"""What a receiver learns from a training sequence: when it came, and through which taps.

It has its samples, the sequence and its own noise floor. Times are in symbols from the start of
its window, all of which it searches.
"""

import numpy as np

from eegtwin.radio.sync.waveform import SAMPLES_PER_SYMBOL, Signals, TrainingWaveform
from eegtwin.traces.base.kernels import Flags, Floats, Integers

_STEPS = 4  # of the coarse search, in a symbol
_NEWTON_STEPS = 3

# Powers over the noise. Noise alone passes the first once in 7e7 taps: a false first path is many
# symbols out, where a missed one costs a single symbol.
_SURE_PATH = 18.0
_LIKELY_PATH = 6.0
_ABOVE_SIDELOBES = 2e-3  # of the strongest path's power


class Correlator:
    """The matched filter's output for each row of `samples`, at any time between them."""

    def __init__(self, waveform: TrainingWaveform, samples: Signals) -> None:
        self._waveform = waveform
        self._spectra = np.fft.fft(samples, norm="ortho") * waveform.spectrum.conj()

    def taps(self, times: Floats) -> Signals:
        """Return the output at `times` and at each whole symbol after, round the window."""
        return self._each_symbol(self._spectra * self._waveform.delay(-times))

    def peak(self) -> Floats:
        """Return the time of the strongest output."""
        coarse = self._coarse_powers().argmax(axis=1) / _STEPS
        return self._climb(coarse, np.arange(self._waveform.length) == 0)

    def first_path(self, noise: float) -> tuple[Floats, Signals]:
        """Return the time of the first path, and the channel's taps from there on.

        A comb with a tooth each symbol is slid to where its teeth catch the most power. The
        first tooth that stands clear of noise and sidelobes is the first path.
        """
        length = self._waveform.length
        powers = self._coarse_powers().reshape(-1, length, _STEPS)
        rows = np.arange(len(powers))
        # In a deep fade nothing is sure, and the strongest output has to do.
        sure = np.minimum(_SURE_PATH * noise, powers.max(axis=(1, 2)) / 2)[:, None]
        step = np.maximum(powers - sure[..., None], 0).sum(axis=1).argmax(axis=1)
        comb = self._climb(step / _STEPS, powers[rows, :, step] > sure)

        times = comb + _first_tooth(_power(self.taps(comb)) / noise)
        taps = self.taps(times)[:, : length // 4]
        echoes = taps[:, 1:]
        echoes[_power(echoes) < _LIKELY_PATH * noise] = 0
        return times, taps

    def _coarse_powers(self) -> Floats:
        length = self._waveform.length
        padded = np.zeros((len(self._spectra), _STEPS * length), complex)
        padded[:, np.rint(self._waveform.frequencies * length).astype(int)] = self._spectra
        return _power(np.fft.ifft(padded, norm="forward"))

    def _each_symbol(self, spectra: Signals) -> Signals:
        aliased = spectra.reshape(len(spectra), SAMPLES_PER_SYMBOL, -1).sum(axis=1)
        return np.fft.ifft(aliased, norm="forward")

    def _climb(self, times: Floats, counted: Flags) -> Floats:
        """Move `times` to where the `counted` taps have the most power, by Newton's method.

        The band-limited output is exact between samples. A parabola through three of them
        would leave a bias above the noise at 40 dB.
        """
        derivative = 2j * np.pi * self._waveform.frequencies
        for _ in range(_NEWTON_STEPS):
            moved = self._spectra * self._waveform.delay(-times)
            value, first, second = (self._each_symbol(moved * derivative**n) for n in range(3))
            slope = ((value.conj() * first).real * counted).sum(axis=1)
            bend = ((_power(first) + (value.conj() * second).real) * counted).sum(axis=1)
            times = times + np.clip(slope / abs(bend), -0.5 / _STEPS, 0.5 / _STEPS)
        return times


def _power(signals: Signals) -> Floats:
    return signals.real**2 + signals.imag**2


def _first_tooth(powers: Floats) -> Integers:
    """Return the first of each row's taps that is a path, given their powers over the noise."""
    strongest = powers.max(axis=1, keepdims=True)
    sidelobes = _ABOVE_SIDELOBES * strongest
    is_sure = powers >= np.clip(_SURE_PATH, sidelobes, strongest)
    # Where there are echoes, a faded path just ahead of the sure ones takes less to believe.
    has_echoes = is_sure.sum(axis=1, keepdims=True) > 1
    lead = is_sure.argmax(axis=1)[:, None] - np.arange(powers.shape[1])
    is_likely = has_echoes & (powers >= np.maximum(_LIKELY_PATH * lead, sidelobes))
    first: Integers = (is_sure | is_likely).argmax(axis=1)
    return first
