"""Tomlinson-Harashima precoding for minimum mean square error, with both filters at the sender.

A feedforward filter makes the radio channel minimum phase, which gathers its energy at the first
tap however weak the first path is. A feedback filter subtracts the remaining echoes from each
symbol before it is sent, and a modulo keeps the result bounded.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np

from eegtwin.radio.sync.waveform import Signals
from eegtwin.traces.base.kernels import Floats, kernel

_BINS_PER_TAP = 16  # a channel with a deep notch has a long cepstrum


@dataclass(frozen=True, slots=True)
class Precoder:
    """The two filters of a precoder. Each row of the arrays is for one radio channel."""

    feedforward: Signals  # a frequency response, from 0 to one cycle per symbol
    feedback: Signals  # the echoes one, two, ... symbols late, divided by the first tap

    @classmethod
    def design(cls, taps: Signals, symbol_noise: float | Floats) -> Self:
        """Design the filters for a radio channel's `taps`, which are one symbol apart.

        `symbol_noise` is N0 divided by a symbol's energy.
        """
        bins = _BINS_PER_TAP * taps.shape[1]
        channel = np.fft.fft(taps, bins)
        # The causal half of the cepstrum belongs to the minimum-phase factor.
        cepstrum = np.fft.ifft(np.log(abs(channel) ** 2 + symbol_noise))
        cepstrum[:, 0] = cepstrum[:, bins // 2 :] = 0
        factor = np.exp(np.fft.fft(cepstrum))
        echoes = np.fft.ifft(factor)[:, 1 : taps.shape[1]]
        return cls((channel / factor).conj(), np.ascontiguousarray(echoes))

    def cancel_echoes(self, symbols: Signals, limit: float) -> Signals:
        """Apply the feedback filter, and return the input for the feedforward filter.

        The real and imaginary parts of the result are within ±`limit`.
        """
        sent = np.empty((len(self.feedback), symbols.shape[-1]), complex)
        sent[:] = symbols
        _feed_back(sent, self.feedback, limit)
        return sent


@kernel
def _feed_back(symbols: Signals, feedback: Signals, limit: float) -> None:
    """Subtract the echoes of earlier symbols from each symbol in place, and wrap it to ±`limit`."""
    for row in range(symbols.shape[0]):
        echoes = feedback.shape[1]
        while echoes > 0 and abs(feedback[row, echoes - 1]) < 1e-9:
            echoes -= 1
        for now in range(symbols.shape[1]):
            value = symbols[row, now]
            for echo in range(min(echoes, now)):
                value -= feedback[row, echo] * symbols[row, now - 1 - echo]
            turns = value * (0.5 / limit)
            wraps = complex(np.rint(turns.real), np.rint(turns.imag))
            symbols[row, now] = value - 2 * limit * wraps
