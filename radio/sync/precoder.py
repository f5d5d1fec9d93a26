"""Tomlinson-Harashima precoding, of least mean square error, wholly at the sender.

A feedforward filter makes the channel minimum phase, which gathers its energy at the first tap
however weak the first path is. A feedback filter takes the remaining echoes off each symbol
before it is sent, and a modulo keeps the result bounded.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np

from eegtwin.radio.sync.waveform import Signals
from eegtwin.traces.base.kernels import Floats, kernel

_BINS_PER_TAP = 16  # a channel with a deep notch has a long cepstrum


@dataclass(frozen=True, slots=True)
class Precoder:
    """The filters for one channel to a row."""

    feedforward: Signals  # a frequency response, over one cycle a symbol
    feedback: Signals  # the echoes one, two, ... symbols late, over the first tap

    @classmethod
    def design(cls, taps: Signals, symbol_noise: float | Floats) -> Self:
        """Fit a channel's symbol-spaced `taps`. `symbol_noise` is N0 over a symbol's energy."""
        bins = _BINS_PER_TAP * taps.shape[1]
        channel = np.fft.fft(taps, bins)
        # The causal half of the cepstrum belongs to the minimum-phase factor.
        cepstrum = np.fft.ifft(np.log(abs(channel) ** 2 + symbol_noise))
        cepstrum[:, 0] = cepstrum[:, bins // 2 :] = 0
        factor = np.exp(np.fft.fft(cepstrum))
        echoes = np.fft.ifft(factor)[:, 1 : taps.shape[1]]
        return cls((channel / factor).conj(), np.ascontiguousarray(echoes))

    def cancel_echoes(self, symbols: Signals, limit: float) -> Signals:
        """Return what to put into the feedforward filter. Both its parts are within ±`limit`."""
        sent = np.empty((len(self.feedback), symbols.shape[-1]), complex)
        sent[:] = symbols
        _feed_back(sent, self.feedback, limit)
        return sent


@kernel
def _feed_back(symbols: Signals, feedback: Signals, limit: float) -> None:
    for row in range(symbols.shape[0]):
        echoes = feedback.shape[1]
        while echoes > 0 and abs(feedback[row, echoes - 1]) < 1e-9:
            echoes -= 1
        for now in range(symbols.shape[1]):
            value = symbols[row, now]
            for echo in range(min(echoes, now)):
                value -= feedback[row, echo] * symbols[row, now - 1 - echo]
            turns = value * (0.5 / limit)
            symbols[row, now] = value - 2 * limit * complex(
                np.rint(turns.real), np.rint(turns.imag)
            )
