"""Estimate when a training sequence arrived, and the taps of the radio channel it came through.

The receiver knows only its samples, the sequence and its own noise floor. It searches its whole
receive window. Times are in symbols from the start of that window.
"""

import numpy as np

from eegtwin.radio.sync.waveform import SAMPLES_PER_SYMBOL, Signals, TrainingWaveform
from eegtwin.traces.base.kernels import Flags, Floats, Integers

_COARSE_STEPS = 4  # per symbol, in the search that comes before Newton's method
_NEWTON_STEPS = 3
_MAX_NEWTON_MOVE = 0.5 / _COARSE_STEPS

# Thresholds on a tap's power over the noise. Noise alone passes the first once in 7e7 taps. It is
# strict because a false first path is wrong by many symbols, and a missed one by a single symbol.
_CERTAIN_PATH = 18.0
_LIKELY_PATH = 6.0
_SIDELOBE_LIMIT = 2e-3  # as a share of the strongest path's power


class Correlator:
    """A filter matched to the training sequence, with one received message per row of `samples`.

    Its output can be evaluated at any time, between samples too.
    """

    def __init__(self, waveform: TrainingWaveform, samples: Signals) -> None:
        self._waveform = waveform
        self._spectra = np.fft.fft(samples, norm="ortho") * waveform.spectrum.conj()

    def taps(self, times: Floats) -> Signals:
        """Return the output at `times` and at each whole symbol after it, circularly."""
        return self._symbol_spaced(self._spectra * self._waveform.delay(-times))

    def peak(self) -> Floats:
        """Return the time of the strongest output."""
        coarse = self._coarse_powers().argmax(axis=1) / _COARSE_STEPS
        return self._refine(coarse, np.arange(self._waveform.length) == 0)

    def first_path(self, noise: float) -> tuple[Floats, Signals]:
        """Return the time of the first path, and the radio channel's taps from there on.

        A comb of taps, one symbol apart, is shifted to where it collects the most power. The first
        tap that is clearly above the noise and the sidelobes is the first path.
        """
        length = self._waveform.length
        powers = self._coarse_powers().reshape(-1, length, _COARSE_STEPS)
        rows = np.arange(len(powers))
        # In a deep fade no tap is certain, so the threshold drops to half the strongest power.
        threshold = np.minimum(_CERTAIN_PATH * noise, powers.max(axis=(1, 2)) / 2)[:, None]
        step = np.maximum(powers - threshold[..., None], 0).sum(axis=1).argmax(axis=1)
        comb = self._refine(step / _COARSE_STEPS, powers[rows, :, step] > threshold)

        times = comb + _first_path_tap(_power(self.taps(comb)) / noise)
        taps = self.taps(times)[:, : length // 4]
        echoes = taps[:, 1:]
        echoes[_power(echoes) < _LIKELY_PATH * noise] = 0
        return times, taps

    def _coarse_powers(self) -> Floats:
        length = self._waveform.length
        padded = np.zeros((len(self._spectra), _COARSE_STEPS * length), complex)
        padded[:, np.rint(self._waveform.frequencies * length).astype(int)] = self._spectra
        return _power(np.fft.ifft(padded, norm="forward"))

    def _symbol_spaced(self, spectra: Signals) -> Signals:
        aliased = spectra.reshape(len(spectra), SAMPLES_PER_SYMBOL, -1).sum(axis=1)
        return np.fft.ifft(aliased, norm="forward")

    def _refine(self, times: Floats, counted: Flags) -> Floats:
        """Move `times` to where the `counted` taps have the most power, by Newton's method.

        The band-limited output is exact between samples. A parabola through three of them
        would leave a bias above the noise at 40 dB.
        """
        derivative = 2j * np.pi * self._waveform.frequencies
        for _ in range(_NEWTON_STEPS):
            moved = self._spectra * self._waveform.delay(-times)
            value, first, second = (self._symbol_spaced(moved * derivative**n) for n in range(3))
            slope = ((value.conj() * first).real * counted).sum(axis=1)
            curvature = ((_power(first) + (value.conj() * second).real) * counted).sum(axis=1)
            times = times + np.clip(slope / abs(curvature), -_MAX_NEWTON_MOVE, _MAX_NEWTON_MOVE)
        return times


def _power(signals: Signals) -> Floats:
    return signals.real**2 + signals.imag**2


def _first_path_tap(powers: Floats) -> Integers:
    """Return the index of each row's first tap that is a path. `powers` are relative to noise."""
    strongest = powers.max(axis=1, keepdims=True)
    sidelobes = _SIDELOBE_LIMIT * strongest
    is_certain = powers >= np.clip(_CERTAIN_PATH, sidelobes, strongest)
    # Where there are echoes, a weak path just before the certain ones gets a lower threshold.
    has_echoes = is_certain.sum(axis=1, keepdims=True) > 1
    lead = is_certain.argmax(axis=1)[:, None] - np.arange(powers.shape[1])
    is_likely = has_echoes & (powers >= np.maximum(_LIKELY_PATH * lead, sidelobes))
    first: Integers = (is_certain | is_likely).argmax(axis=1)
    return first
