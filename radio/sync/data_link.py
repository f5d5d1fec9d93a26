"""The data link from the secondary to the sink, which receives its EEG: QPSK through multipath.

The radio channel is measured from a training sequence. Without precoding, the sink samples at the
strongest path and has no equaliser. With precoding, it samples at the first path and undoes the
precoder's modulo. Its symbol clock is assumed to keep that instant, and it finds gain and phase
from a preamble.
"""

import math
from collections.abc import Iterator

import numpy as np

from eegtwin.radio.sync.correlator import Correlator
from eegtwin.radio.sync.multipath import Multipath, complex_noise, sampled
from eegtwin.radio.sync.precoder import Precoder
from eegtwin.radio.sync.settings import SyncSettings
from eegtwin.radio.sync.waveform import Signals
from eegtwin.traces.base.kernels import Bytes, Floats
from eegtwin.traces.base.randomness import random_stream
from eegtwin.traces.base.units import SECOND_NS
from eegtwin.traces.loss import LossTrace

COHERENCE_NS = 60 * SECOND_NS  # how long the multipath stays the same; assumed for a sleeper
_BLOCKS_AT_ONCE = 10  # a block is one period of COHERENCE_NS
_BYTES_PER_BLOCK = 512  # sent as whole packets, to find the share that fails

_LEVEL = math.sqrt(0.5)  # of the real and the imaginary part of a symbol whose energy is 1
_LIMIT = 2 * _LEVEL  # the precoder wraps each part into ±_LIMIT


def send_bytes(data: bytes, settings: SyncSettings, *, symbol_rate_hz: float, seed: int) -> bytes:
    """Send `data` through one random radio channel, and return it as received, with any errors."""
    link = _QpskLink(settings, symbol_rate_hz, seed)
    return link.send(np.frombuffer(data, np.uint8)[None]).tobytes()


def with_multipath(
    pieces: Iterator[LossTrace],
    settings: SyncSettings,
    *,
    symbol_rate_hz: float,
    packet_bytes: int,
    seed: int,
) -> Iterator[LossTrace]:
    """Return the loss trace `pieces`, with the loss from multipath and noise added to it."""
    link = _QpskLink(settings, symbol_rate_hz, seed)
    return _add_failures(pieces, _failed_fractions(link, packet_bytes, seed))


class _QpskLink:
    """The sender, the multipath and the receiver of the data link."""

    def __init__(self, settings: SyncSettings, symbol_rate_hz: float, seed: int) -> None:
        self._multipath = Multipath(settings.delay_spread_ns, SECOND_NS / symbol_rate_hz)
        self._waveform = self._multipath.waveform
        self._precoding = settings.precoding
        self._noise = 10 ** (-settings.data_snr_db / 10)
        self._fading_rng = random_stream(seed, "data fading")
        self._noise_rng = random_stream(seed, "data noise")

    def send(self, data: Bytes) -> Bytes:
        """Send each row through a new radio channel, and return the bytes that the sink decodes."""
        training, length = self._waveform.training, self._waveform.length
        symbols = (_LEVEL - 2 * _LEVEL * np.unpackbits(data, axis=1)).view(np.complex128)
        channel, precoder = self._train(len(data))

        # Two periods of preamble, a gap for its echoes, the data, and a gap for theirs.
        start, end = 3 * length, 3 * length + symbols.shape[1]
        burst = np.zeros((len(data), 512 * math.ceil((end + length) / 512)), complex)
        burst[:, : 2 * length] = np.tile(training, 2)
        burst[:, start:end] = precoder.cancel_echoes(symbols, _LIMIT) if precoder else symbols
        spectra = np.fft.fft(burst, norm="ortho")
        if precoder:
            spectra *= _response(np.fft.ifft(precoder.feedforward), burst.shape[1])
            energy = 2 * length + symbols.shape[1]
            spectra *= math.sqrt(energy) / np.linalg.norm(spectra, axis=1, keepdims=True)
        received = np.fft.ifft(spectra * _response(channel, burst.shape[1]), norm="ortho")
        received += complex_noise(self._noise_rng, received.shape, self._noise)

        middle = received[:, length // 2 : 3 * length // 2]
        gains = middle @ np.roll(training, length // 2).conj() / length
        parts = (received[:, start:end] * (1 / gains[:, None])).view(np.float64)
        if precoder:
            parts -= 2 * _LIMIT * np.rint(parts / (2 * _LIMIT))
        return np.packbits(parts < 0, axis=1)

    def _train(self, count: int) -> tuple[Signals, Precoder | None]:
        """Return new channels' true taps at the instants the sink samples, and their precoder."""
        waveform = self._waveform
        noise = self._noise / waveform.length
        channels = self._multipath.draw(self._fading_rng, count)
        _, arrived = self._multipath.arrive(self._noise_rng, channels * waveform.spectrum)
        correlator = Correlator(waveform, sampled(self._noise_rng, arrived, noise))
        truth = Correlator(waveform, np.fft.ifft(arrived, norm="ortho"))
        if not self._precoding:
            return truth.taps(correlator.peak()), None
        marks, taps = correlator.first_path(noise)
        return truth.taps(marks), Precoder.design(taps, self._noise)


def _response(taps: Signals, bins: int) -> Signals:
    """Return the frequency response of `taps`, whose second half comes before time zero."""
    half = min(taps.shape[1], bins) // 2
    padded = np.zeros((len(taps), bins), complex)
    padded[:, :half], padded[:, -half:] = taps[:, :half], taps[:, -half:]
    return np.fft.fft(padded)


def _failed_fractions(link: _QpskLink, packet_bytes: int, seed: int) -> Iterator[Floats]:
    """Yield the share of test packets that fail in each of the next `_BLOCKS_AT_ONCE` blocks."""
    rng = random_stream(seed, "data packets")
    shape = _BLOCKS_AT_ONCE, max(1, _BYTES_PER_BLOCK // packet_bytes), packet_bytes
    while True:
        packets = rng.integers(256, size=shape, dtype=np.uint8)
        received = link.send(packets.reshape(_BLOCKS_AT_ONCE, -1)).reshape(shape)
        yield (received != packets).any(axis=2).mean(axis=1)


def _add_failures(pieces: Iterator[LossTrace], fractions: Iterator[Floats]) -> Iterator[LossTrace]:
    """Split `pieces` at the blocks' edges, and add each block's failures to the loss."""
    blocks_ns = np.arange(-_BLOCKS_AT_ONCE, 1) * COHERENCE_NS
    for piece in pieces:
        start_ns = int(piece.edges_ns[0])
        while start_ns < piece.end_ns:
            while blocks_ns[-1] <= start_ns:
                blocks_ns += _BLOCKS_AT_ONCE * COHERENCE_NS
                failed = next(fractions)
            end_ns = min(piece.end_ns, int(blocks_ns[-1]))
            edges_ns = np.unique(np.append(piece.edges_ns, blocks_ns).clip(start_ns, end_ns))
            span = piece.edges_ns.searchsorted(edges_ns[:-1], "right") - 1
            block = blocks_ns.searchsorted(edges_ns[:-1], "right") - 1
            lost = piece.lost_fraction[span]
            yield LossTrace.merged(
                edges_ns, piece.connected[span], lost + (1 - lost) * failed[block]
            )
            start_ns = end_ns
