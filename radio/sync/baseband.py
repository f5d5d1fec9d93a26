"""Simulate the three messages of a sync exchange as sampled signals, to find their timing errors.

Node A (the secondary) sends two training sequences, and node B (the primary) replies through the
same radio channel. Without precoding, each node takes its correlator's peak as the time of arrival,
and that peak is on the strongest path. With precoding, B takes the first path, and precodes its
reply so that A's peak falls on the first path too.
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

# A cannot undo the precoder's modulo before it has the timing, and many wrapped symbols would hide
# its peak. So the reply hardly ever wraps: it has the modulus of 16-QAM, with the training on the
# inner ring, and its filters correct the channel's notches only down to a share of the mean gain.
_REPLY_LIMIT = 2 * math.sqrt(2)
_NOTCH_FLOOR = 0.15


class Baseband:
    """The source of the timing errors of a run's sync exchanges, one exchange after another."""

    def __init__(self, settings: SyncSettings, seed: int) -> None:
        self.symbol_ns = 1e3 / settings.bandwidth_mhz
        self._multipath = Multipath(settings.delay_spread_ns, self.symbol_ns)
        self._waveform = self._multipath.waveform
        self._precoding = settings.precoding
        self._noise = 10 ** (-settings.snr_db / 10)
        self._fading_rng = random_stream(seed, "sync fading")
        self._noise_rng = random_stream(seed, "sync noise")
        self._timing_errors_ns = self._exchanges()

    @property
    def training_ns(self) -> float:
        """The air time of a training sequence and its cyclic guard, which is as long again."""
        return 2 * self._waveform.length * self.symbol_ns

    @property
    def bound_ns(self) -> float:
        """The Cramér-Rao bound on the RMS error of the propagation time, with a single path.

        The propagation time is the mean of two measured arrivals.
        """
        one_arrival = 1 / (2 * math.pi * self._waveform.rms_bandwidth * math.sqrt(2 / self._noise))
        return one_arrival / math.sqrt(2) * self.symbol_ns

    def exchange(self) -> tuple[float, float, float]:
        """Return the error in ns of each measured arrival in the next exchange.

        An error is the measured time minus the true arrival of the message's first path.
        """
        first_ns, second_ns, reply_ns = next(self._timing_errors_ns)
        return first_ns, second_ns, reply_ns

    def _exchanges(self) -> Iterator[list[float]]:
        while True:
            count = _BATCH_SYMBOLS // self._waveform.length
            channels = self._multipath.draw(self._fading_rng, count)
            simulate = self._precoded_errors if self._precoding else self._plain_errors
            yield from (np.column_stack(simulate(channels)) * self.symbol_ns).tolist()

    def _plain_errors(self, channels: Signals) -> list[Floats]:
        return [self._peak_error(channels * self._waveform.spectrum) for _ in range(3)]

    def _precoded_errors(self, channels: Signals) -> list[Floats]:
        errors = []
        for _ in range(2):
            arrivals, correlator = self._receive(channels * self._waveform.spectrum)
            marked, taps = correlator.first_path(self._noise)
            errors.append(marked - arrivals)
        return [*errors, self._peak_error(channels * self._reply_spectra(taps))]

    def _reply_spectra(self, taps: Signals) -> Signals:
        """Return the spectra of B's precoded replies, scaled to the energy of any other message."""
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
