"""Measure the power that a stretch of signal has in the EEG band, 1 to 40 Hz.

The band-pass filter is ideal: it sums the stretch's spectrum between those two frequencies. The
ends of a stretch would spread an offset, drift or mains hum into the band. So the spectrum is taken
of the differences between samples, which have no offset. Their mean, which is the drift, is taken
off, and they are faded in and out, which keeps hum in its place. Dividing by the gain of taking
differences then gives the spectrum of the signal itself.
"""

import functools
from typing import NamedTuple

import numpy as np

from eegtwin.traces.base.kernels import Floats

LOW_HZ, HIGH_HZ = 1, 40
FADE_S = 0.25  # 2.5 cycles of the 10 Hz between the band and the lowest mains frequency
MIN_ROWS = 3  # fewer lie on a straight line, which counts as drift
_MIN_SPECTRUM_S = 4  # a shorter stretch is padded, so that the band's lower edge is resolved


class BandSpectrum(NamedTuple):
    """The mean power of a stretch in each frequency bin of the band."""

    hz: Floats
    power_uv2: Floats  # [channel, bin]
    faded_s: float  # the stretch's length, with its faded ends counted by their share of the power


def fade_rows(rate_hz: float) -> int:
    """Return the length of a fade. Stretches that overlap by one row more add up to a whole."""
    return max(round(FADE_S * rate_hz), 1)


def band_spectrum(signal_uv: Floats, rate_hz: float) -> BandSpectrum:
    """Return the spectrum of a signal of [channel, row], which has at least MIN_ROWS rows."""
    rows = signal_uv.shape[1] - 1
    length = _quick_length(max(rows, round(_MIN_SPECTRUM_S * rate_hz)))
    padded = np.empty((len(signal_uv), length))
    padded[:, rows:] = 0
    changes = np.subtract(signal_uv[:, 1:], signal_uv[:, :-1], out=padded[:, :rows])
    window = _window(rows, fade := min(fade_rows(rate_hz), rows // 2))
    changes -= np.einsum("cr,r->c", changes, window)[:, None] / window.sum()
    changes[:, :fade] *= window[:fade]  # it is 1 between the fades
    changes[:, rows - fade :] *= window[rows - fade :]
    bins, hz, weights = _band_bins(length, rate_hz)
    spectrum = np.fft.rfft(padded)[:, bins]
    faded_rows = float(np.square(window).sum())
    power_uv2 = (np.square(spectrum.real) + np.square(spectrum.imag)) * (weights / faded_rows)
    return BandSpectrum(hz, power_uv2, faded_rows / rate_hz)


@functools.lru_cache(8)
def _window(rows: int, fade: int) -> Floats:
    """Return ones with a fade at each end. The squares of a fade in and a fade out add up to 1."""
    rise = np.sin(np.pi / 2 * np.sin(np.pi / 2 * (np.arange(fade) + 0.5) / fade) ** 2)
    return np.concatenate([rise, np.ones(rows - 2 * fade), rise[::-1]])


def _quick_length(rows: int) -> int:
    """Round up to 4, 5, 6 or 8 times a power of two, for which the FFT is quick."""
    unit = 1 << max(rows.bit_length() - 3, 0)
    return next(factor * unit for factor in (4, 5, 6, 8) if factor * unit >= rows)


@functools.lru_cache(32)
def _band_bins(length: int, rate_hz: float) -> tuple[slice, Floats, Floats]:
    """Return the band's bins in an FFT, their frequencies, and what turns their squares to energy.

    A bin on an edge of the band counts by the share of its width that is inside.
    """
    bin_hz = rate_hz / length
    high_hz = min(HIGH_HZ, rate_hz / 2)
    first = max(round(LOW_HZ / bin_hz), 1)
    bins = slice(first, min(round(high_hz / bin_hz), length // 2) + 1)
    hz = np.arange(bins.start, bins.stop, dtype=np.float64) * bin_hz
    inside_hz = np.minimum(hz + bin_hz / 2, high_hz) - np.maximum(hz - bin_hz / 2, LOW_HZ)
    difference_gain = 2 * np.sin(np.pi * hz / rate_hz)
    return bins, hz, 2 * np.maximum(inside_hz, 0) / rate_hz / difference_gain**2
