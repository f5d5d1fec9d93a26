"""The levels and spectrum of each EEG channel, in memory that does not grow with the recording."""

from typing import NamedTuple

import numpy as np

from eegtwin.tools.report.spectrum import periodograms
from eegtwin.traces.base.kernels import Floats
from eegtwin.traces.base.large_arrays import pieces, release
from eegtwin.traces.recordings.recording import Recording

BAND_HZ = 1, 40
WINDOW_S = 2
_MAX_WINDOW_ROWS = 2**15
_MAX_WINDOWS = 200
_MAX_BINS = 600


class Levels(NamedTuple):
    """The mean of each EEG channel, and its minimum and maximum in each bin of time."""

    mean_uv: Floats  # by channel
    edges_s: Floats  # of the bins
    low_uv: Floats  # [channel, bin]
    high_uv: Floats


class Spectrum(NamedTuple):
    """The power spectral density of each EEG channel, and its RMS within `BAND_HZ`."""

    frequencies_hz: Floats
    uv2_per_hz: Floats  # [channel, frequency]
    band_rms_uv: Floats  # by channel; the median over the windows


def find_levels(recording: Recording) -> Levels:
    """Divide the recording into at most 600 bins of time, and measure the levels in one pass."""
    signal_uv, count = recording.signal_uv, min(_MAX_BINS, recording.rows)
    edges = np.arange(count + 1) * recording.rows // count
    total_uv = np.zeros(len(signal_uv))
    low_uv = np.full((len(signal_uv), count), np.inf)
    high_uv = -low_uv
    for piece in pieces(signal_uv):
        block_uv = signal_uv[:, piece]
        total_uv += block_uv.sum(axis=1)
        bins = np.flatnonzero((edges[1:] > piece.start) & (edges[:-1] < piece.stop))
        starts = np.maximum(edges[bins] - piece.start, 0)
        for found_uv, extreme in ((low_uv, np.minimum), (high_uv, np.maximum)):
            found_uv[:, bins] = extreme(found_uv[:, bins], extreme.reduceat(block_uv, starts, 1))
    return Levels(total_uv / recording.rows, edges / recording.rate_hz, low_uv, high_uv)


def find_spectrum(recording: Recording) -> Spectrum:
    """Average the spectra of windows that are spread over the recording.

    The tenth of the windows with the most power is left out, because artefacts dominate it.
    """
    rows, rate_hz = recording.rows, recording.rate_hz
    length = min(round(WINDOW_S * rate_hz), _MAX_WINDOW_ROWS, rows)
    starts = np.linspace(0, rows - length, min(2 * rows // length - 1, _MAX_WINDOWS)).astype(int)
    frequencies_hz = np.fft.rfftfreq(length, 1 / rate_hz)
    in_band = (frequencies_hz >= BAND_HZ[0]) & (frequencies_hz <= BAND_HZ[1])
    densities, band_rms_uv = [], []
    for channel_uv in recording.signal_uv:
        windows_uv = channel_uv[starts[:, None] + np.arange(length)]
        release(channel_uv)
        density = periodograms(windows_uv, rate_hz)
        power_uv2 = density[:, in_band].sum(axis=1) * rate_hz / length
        densities.append(density[power_uv2 <= np.quantile(power_uv2, 0.9)].mean(axis=0))
        band_rms_uv.append(np.sqrt(np.median(power_uv2)))
    return Spectrum(frequencies_hz.astype(np.float64), np.array(densities), np.array(band_rms_uv))
