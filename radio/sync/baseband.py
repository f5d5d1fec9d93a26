"""The three messages of a sync exchange, on sampled signals.

A sends two training sequences and B replies through the same channel. Without precoding each end
marks its correlator's peak, which is the strongest path. With it, B marks the first path and
precodes its reply so that A's peak falls on that path too.
"""

import math
from collections.abc import Iterator

import numpy as np

from eegtwin.radio.sync.correlator import Correlator
from eegtwin.radio.sync.multipath import Multipath, sampled
from eegtwin.radio.sync.precoder import Precoder
from eegtwin.radio.sync.settings import SyncSettings
from eegtwin.radio.sync.waveform import Signals
from eegtwin.traces.base.kernels import Floats
from eegtwin.traces.base.randomness import random_stream

_BATCH_SYMBOLS = 8192

# A cannot undo the modulo before it has the timing, and a run of folds buries its peak. So the
# reply hardly ever folds: its modulus is that of 16-QAM, with the training on the inner ring, and
# its filters fill the channel's notches only down to a share of the mean gain.
_REPLY_LIMIT = 2 * math.sqrt(2)
_NOTCH_FLOOR = 0.15


class Baseband:
    """A run's exchanges, in order. A `path_spacing_symbols` under 1 puts paths off the grid."""

    def __init__(
        self, settings: SyncSettings, seed: int, *, path_spacing_symbols: float = 1.0
    ) -> None:
        self.symbol_ns = 1e3 / settings.bandwidth_mhz
        self._multipath = Multipath(settings.delay_spread_ns, self.symbol_ns, path_spacing_symbols)
        self._waveform = self._multipath.waveform
        self._precoding = settings.precoding
        self._noise = 10 ** (-settings.snr_db / 10)
        self._fading_rng = random_stream(seed, "sync fading")
        self._noise_rng = random_stream(seed, "sync noise")
        self._errors_ns = self._exchanges()

    @property
    def training_ns(self) -> float:
        """The air time of a training sequence and its cyclic guard, which is as long again."""
        return 2 * self._waveform.length * self.symbol_ns

    @property
    def bound_ns(self) -> float:
        """The Cramér-Rao bound of the propagation time, the mean of two arrivals on one path."""
        one_arrival = 1 / (2 * math.pi * self._waveform.rms_bandwidth * math.sqrt(2 / self._noise))
        return one_arrival / math.sqrt(2) * self.symbol_ns

    def exchange(self) -> tuple[float, float, float]:
        """Return, for each message, how many ns after its first path the receiver marked it."""
        first_ns, second_ns, reply_ns = next(self._errors_ns)
        return first_ns, second_ns, reply_ns

    def _exchanges(self) -> Iterator[list[float]]:
        while True:
            count = _BATCH_SYMBOLS // self._waveform.length
            channels = self._multipath.draw(self._fading_rng, count)
            errors = self._precoded(channels) if self._precoding else self._plain(channels)
            yield from (np.column_stack(errors) * self.symbol_ns).tolist()

    def _plain(self, channels: Signals) -> list[Floats]:
        return [self._peak_error(channels * self._waveform.spectrum) for _ in range(3)]

    def _precoded(self, channels: Signals) -> list[Floats]:
        errors = []
        for _ in range(2):
            arrivals, correlator = self._receive(channels * self._waveform.spectrum)
            marks, taps = correlator.first_path(self._noise)
            errors.append(marks - arrivals)
        return [*errors, self._peak_error(channels * self._reply(taps))]

    def _reply(self, taps: Signals) -> Signals:
        """Return the spectra of B's replies, which have the energy of any other message."""
        length = self._waveform.length
        floor = _NOTCH_FLOOR * (abs(taps) ** 2).sum(axis=1, keepdims=True)
        precoder = Precoder.design(taps, floor + self._noise * length)
        # The first period only fills the feedback filter, as the guard fills the channel.
        twice = np.tile(self._waveform.training, 2)
        symbols = precoder.cancel_echoes(twice, _REPLY_LIMIT)[:, length:]
        feedforward = precoder.feedforward[:, :: precoder.feedforward.shape[1] // length]
        return self._waveform.shape(np.fft.ifft(np.fft.fft(symbols) * feedforward))

    def _peak_error(self, spectra: Signals) -> Floats:
        arrivals, correlator = self._receive(spectra)
        return correlator.peak() - arrivals

    def _receive(self, spectra: Signals) -> tuple[Floats, Correlator]:
        arrivals, arrived = self._multipath.arrive(self._noise_rng, spectra)
        samples = sampled(self._noise_rng, arrived, self._noise)
        return arrivals, Correlator(self._waveform, samples)
