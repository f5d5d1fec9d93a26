"""Convert a recording to another sample rate, with a polyphase low-pass filter."""

import functools
import math
from dataclasses import replace
from fractions import Fraction

import numpy as np
from numpy.typing import NDArray

from eegtwin.traces.base.errors import InputError
from eegtwin.traces.base.large_arrays import new_array, pieces
from eegtwin.traces.recordings.recording import Recording

# The largest up or down factor, which bounds the filter's length. Other ratios are met to 30 ppm.
_MAX_FACTOR = 2**15
# Flat to 0.84 of the lower Nyquist frequency, and about 80 dB down from that frequency on.
_TAPS_PER_FACTOR = 64
_CUTOFF = 0.92
_KAISER_BETA = 8.0
_SAME_RATE = 1e-9  # rates that differ by a smaller share are not resampled


def is_upsampled(own_hz: float, rate_hz: float) -> bool:
    """Return whether `resample` raises the rate of a recording at `own_hz` to reach `rate_hz`."""
    return rate_hz > own_hz and not math.isclose(rate_hz, own_hz, rel_tol=_SAME_RATE)


def resampling_gain(hz: NDArray[np.float64], lower_rate_hz: float) -> NDArray[np.float64]:
    """Return the gain of `resample` at these frequencies, given the lower of its two rates."""
    return np.interp(hz / (lower_rate_hz / 2), *_response())


@functools.cache
def _response() -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    """Return frequencies as shares of the lower Nyquist frequency, and the filter's gain at each.

    Every factor gives the same curve. This restates `firwin`, to spare the import of SciPy.
    """
    factor, length = 4, 2**13
    offsets = np.arange(_TAPS_PER_FACTOR * factor + 1) - _TAPS_PER_FACTOR * factor / 2
    taps = np.sinc(_CUTOFF / factor * offsets) * np.kaiser(offsets.size, _KAISER_BETA)
    gains = np.abs(np.fft.rfft(taps / taps.sum(), length))
    return np.linspace(0, factor, gains.size), gains


def resample(recording: Recording, rate_hz: float) -> Recording:
    """Return `recording` at `rate_hz`, with no delay. Its gaps keep their times and lengths."""
    if math.isclose(rate_hz, recording.rate_hz, rel_tol=_SAME_RATE):
        return recording
    ratio = rate_hz / recording.rate_hz
    if not 1 / _MAX_FACTOR <= ratio <= _MAX_FACTOR:
        raise InputError(
            f"{recording.name} cannot be resampled from {recording.rate_hz:g} Hz to "
            f"{rate_hz:g} Hz; keep the rates within a factor of {_MAX_FACTOR:,}"
        )
    rows = round(recording.rows * ratio)
    if not rows:
        raise InputError(
            f"{recording.name} lasts {recording.duration_s:g} s, less than one sample at "
            f"{rate_hz:g} Hz; use a longer recording"
        )
    from scipy.signal import firwin, resample_poly  # takes most of a second

    fraction = Fraction(min(ratio, 1 / ratio)).limit_denominator(_MAX_FACTOR)
    small, large = fraction.as_integer_ratio()
    up, down = (small, large) if ratio < 1 else (large, small)
    taps = firwin(_TAPS_PER_FACTOR * large + 1, _CUTOFF / large, window=("kaiser", _KAISER_BETA))
    signal_uv = new_array((len(recording.channels), rows), np.float64)
    for target, source in zip(signal_uv, recording.signal_uv, strict=True):
        # The phases of the filter differ a little in gain, which would turn an offset into a tone.
        offset_uv = sum(source[piece].sum() for piece in pieces(source)) / len(source)
        for piece in pieces(target, source):
            # Each piece starts where an input and an output coincide, beyond the filter's reach.
            periods = max(piece.start // up - _TAPS_PER_FACTOR * large // (up * down) - 1, 0)
            stop = (piece.stop * down + _TAPS_PER_FACTOR * large) // up + 2
            # Mirroring the ends about their last point continues both level and slope.
            result = resample_poly(  # type: ignore[call-overload]  # the stubs lack antireflect
                source[periods * down : stop] - offset_uv,
                up,
                down,
                window=taps,
                padtype="antireflect" if len(source) > 1 else "edge",
            )
            wanted = np.arange(piece.start, piece.stop) - periods * up
            target[piece] = result.take(wanted, mode="clip") + offset_uv

    missing = recording.missing
    if missing is not None:
        missing = np.maximum(np.rint(missing * ratio).astype(np.int64), 1)
        missing[:, 0] = np.minimum(missing[:, 0], rows - 1)
    return replace(recording, rate_hz=float(rate_hz), signal_uv=signal_uv, missing=missing)
