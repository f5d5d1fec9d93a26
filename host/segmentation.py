"""Cut one EEG channel into segments, at the points where its amplitude or rhythm changes.

A boundary is a step in the signal's non-linear energy, found by Wu and Wen's Equations 1 to 5.
Those equations keep every local maximum, noise included, so a significance test follows. It treats
the energies of two adjacent windows as chi-square variables and takes their likelihood ratio. Their
degrees of freedom depend on the signal, so they are estimated from the median of the same ratio in
the surrounding signal, the "background". A "row" is the index of a sample.
"""

import math

import numpy as np

from eegtwin.traces.base.errors import InputError
from eegtwin.traces.base.kernels import Flags, Floats, Integers, kernel

_CANDIDATE_SIGMAS = 2.5
_BOUNDARY_SIGMAS = 4.5
_WEAK_SIGMAS, _LASTING_SIGMAS = 3.0, 5.0  # over one window on each side, and over two
_BROADBAND_VARIANCE = 0.05  # 20 degrees of freedom in a window
_MAX_GROWTH = 3.5  # of the ratio when the windows double: 2 for a step, and 8 for a slope
_CHI_SQUARE_MEDIAN = 0.455
_NEAR_WINDOWS = 2
_FAR_WINDOWS = 20
_MIN_CONTRAST = 0.005  # with no noise at all, rounding would be significant
_MIN_END_CONTRAST = 0.05  # smoothing runs out at the ends, and leaves beats there
_STRONG_CONTRAST = 0.4
_ECHO_RATIO = 3.0
_MIN_TIME_CONSTANT_ROWS = 50
_BLOCK_WINDOWS = 256


@kernel
def energy_operator(x: Floats, energy: Floats) -> None:
    """Fill `energy` with the non-linear energy of `x` (Equation 1).

    `energy` is two shorter than `x`, and its row n is centred on x[n + 1].
    """
    for n in range(energy.size):
        energy[n] = x[n + 1] * x[n + 1] - x[n + 2] * x[n]


@kernel
def window_difference(energy: Floats, window: int, rise: Floats) -> None:
    """Fill `rise[n]` with the energy of the window from n minus that of the window before n.

    This is Equation 3 with its sign kept. It is 0 at the ends, where a window does not fit.
    """
    rise[:] = 0.0
    total = 0.0
    for n in range(window, energy.size - window + 1):
        if n == window:
            for m in range(window):
                total += energy[window + m] - energy[m]
        else:
            total += energy[n + window - 1] - 2 * energy[n - 1] + energy[n - window - 1]
        rise[n] = total


@kernel
def local_maxima(rise: Floats, window: int, peaks: Flags) -> None:
    """Mark in `peaks` where |rise| is the largest within half a window on each side.

    These are Equations 4 and 5 with L = `window`. Of equal maxima the first is kept.
    """
    peaks[:] = False
    n = 0
    while n < rise.size:
        height, stop = abs(rise[n]), min(n + window // 2 + 1, rise.size)
        ahead, behind = n + 1, n - 1
        while ahead < stop and abs(rise[ahead]) <= height:
            ahead += 1
        if ahead == stop and height > 0:
            start = max(n - window // 2, 0)
            while behind >= start and abs(rise[behind]) < height:
                behind -= 1
            peaks[n] = behind < start
        n = ahead


class Segmenter:
    """Finds segment boundaries in a stream of samples, which may come in pieces of any size.

    A boundary is the index of a new segment's first sample, counted from the start of the stream.
    `window` is the paper's N, in samples; the default is one second. Boundaries come out in order,
    a few hundred windows late, and the last ones from `finish`.
    """

    def __init__(self, rate_hz: float, window: int | None = None) -> None:
        if not 0 < rate_hz < math.inf:
            raise InputError(f"the sample rate is {rate_hz:g} Hz; give a rate above 0")
        self.window = max(round(rate_hz), 2) if window is None else window
        if self.window < 2:
            raise InputError(f"the window is {self.window} samples long; give 2 samples or more")
        # Blocks start at fixed rows and have a margin, so the sizes of the pieces do not matter.
        self._block = _BLOCK_WINDOWS * max(self.window, 64)
        self._margin = (_FAR_WINDOWS + _NEAR_WINDOWS + 4) * self.window
        self._buffered: list[Floats] = []
        self._first = self._done = self._fed = self._last_boundary = 0

    def feed(self, samples: Floats) -> list[int]:
        """Add samples, and return the boundaries in any block that they complete."""
        if not np.isfinite(samples).all():
            raise InputError("the signal holds NaN or infinity; fill those samples in first")
        found = []
        while len(samples):
            room = self._done + self._block + self._margin - self._fed
            self._buffered.append(np.array(samples[:room], np.float64))
            self._fed += len(self._buffered[-1])
            if len(samples) >= room:
                found += self._search_until(self._done + self._block)
            samples = samples[room:]
        return found

    def finish(self) -> list[int]:
        """Return the remaining boundaries, at the end of the stream."""
        return self._search_until(self._fed) if self._fed > self._done else []

    def _search_until(self, stop: int) -> list[int]:
        samples, found = np.concatenate(self._buffered), []
        for peak, row in _find_steps(samples, self.window):
            if self._done <= self._first + peak < stop and self._first + row > self._last_boundary:
                self._last_boundary = self._first + row
                found.append(self._last_boundary)
        first = max(stop - self._margin, 0)
        self._buffered = [samples[first - self._first :]]
        self._first, self._done = first, stop
        return found


def boundaries(samples: Floats, rate_hz: float, window: int | None = None) -> list[int]:
    """Return the boundaries of a signal that is all in memory. See `Segmenter`."""
    segmenter = Segmenter(rate_hz, window)
    return segmenter.feed(samples) + segmenter.finish()


def steady_energy(samples: Floats, window: int) -> Floats:
    """Return the non-linear energy (Equation 1) of the high-pass filtered samples.

    The filter removes offset and drift, which the equation would multiply into the result.
    """
    centred, energy = np.empty(samples.size), np.empty(max(samples.size - 2, 0))
    if energy.size:
        _high_pass(samples, max(window, _MIN_TIME_CONSTANT_ROWS), centred)
        energy_operator(centred, energy)
        still = samples[1:] == samples[:-1]
        energy[still[1:] & still[:-1]] = 0.0  # a flat stretch holds only the filter's tail
    return energy


def smoothed(energy: Floats, window: int) -> Floats:
    """Smooth the energy. Beats between rhythms would otherwise shift a peak by their period."""
    once, twice = np.empty_like(energy), np.empty_like(energy)
    _moving_mean(energy, window // 8, twice, once)
    _moving_mean(once, window // 8, np.empty_like(energy), twice)
    return np.maximum(twice, 0.0, out=twice)


@kernel
def _high_pass(samples: Floats, time_constant_rows: int, out: Floats) -> None:
    start = samples[: min(time_constant_rows, samples.size)]
    level, drift, gain = 0.0, 0.0, 1 / time_constant_rows
    for value in start:
        level += (value - samples[0]) / start.size
    for n in range(samples.size):
        rest = samples[n] - samples[0] - level
        out[n] = rest - drift
        level += gain * rest
        drift += gain * out[n]
        if abs(out[n]) < 1e-12 * abs(samples[n] - samples[0]):
            out[n] = 0.0


@kernel
def _moving_mean(values: Floats, reach: int, sums: Floats, out: Floats) -> None:
    total = 0.0
    for n in range(values.size):
        total += values[n]
        sums[n] = total
    for n in range(values.size):
        before, last = max(n - reach - 1, -1), min(n + reach, values.size - 1)
        out[n] = (sums[last] - (sums[before] if before >= 0 else 0.0)) / (last - before)


def _find_steps(samples: Floats, window: int) -> list[tuple[int, int]]:
    """Return each significant peak of `window_difference`, with the row of its boundary."""
    if samples.size < 2 * window + 2:
        return []
    energy = steady_energy(samples, window)
    level = smoothed(energy, window)
    rise, is_peak = np.empty_like(energy), np.empty(energy.size, bool)
    window_difference(level, window, rise)
    local_maxima(rise, window, is_peak)
    peaks, sums = np.flatnonzero(is_peak), np.concatenate([[0.0], np.cumsum(level)])
    heights = _deviance(sums, peaks, window)

    # Half windows fit between steps that lie close. Whole ones show slow swings in amplitude.
    stride, half = max(window // 8, 1), window // 2
    grid = np.arange(0, energy.size, stride)
    halves, wholes = _deviance(sums, grid, half) * half / window, _deviance(sums, grid, window)
    is_candidate = np.empty(peaks.size, bool)
    _mark_candidates(heights, peaks, halves, window, stride, is_candidate)
    long_heights = 2 * np.nan_to_num(_deviance(sums, peaks[is_candidate], 2 * window))
    peaks, heights, with_steps = (
        peaks[is_candidate].tolist(),
        heights[is_candidate].tolist(),
        wholes.copy(),
    )
    for peak in peaks:  # steps are no part of the background
        halves[max(peak - half, 0) // stride : (peak + half) // stride + 2] = np.nan
        wholes[max(peak - window, 0) // stride : (peak + window) // stride + 2] = np.nan

    steps = []
    for peak, height, long_height in zip(peaks, heights, long_heights.tolist(), strict=True):
        place, variance = (peak // stride, window // stride), height / _BOUNDARY_SIGMAS**2
        # A weak step that lasts passes too, unless it may be a narrow band's swing in amplitude.
        if long_height < _MAX_GROWTH * height and _is_quieter(
            with_steps, _BROADBAND_VARIANCE, *place
        ):
            weak = min(height / _WEAK_SIGMAS**2, long_height / _LASTING_SIGMAS**2)
            variance = max(variance, weak)
        if (
            _is_quieter(halves, variance, *place)
            and _is_quieter(wholes, variance, *place)
            and not _is_side_lobe(rise, peak, window)
        ):
            is_strong = height > -math.log1p(-(_STRONG_CONTRAST**2))
            is_cut_off = peak in (window, energy.size - window)  # its top lies further out
            split = _likeliest_split(energy, peak, window) if is_strong or is_cut_off else peak
            steps.append((peak, split + 1))
    return steps


def _deviance(sums: Floats, rows: Integers, window: int) -> Floats:
    """Return the log likelihood ratio of a step at each row, per degree of freedom.

    `sums` is the cumulative energy. The result is NaN where the signal is flat or near an end.
    """
    before = sums[rows] - sums[np.maximum(rows - window, 0)]
    after = sums[np.minimum(rows + window, sums.size - 1)] - sums[rows]
    known = (rows >= window) & (rows + window < sums.size) & (before + after > 0)
    contrast = (after - before) / np.where(known, after + before, np.nan)
    return np.asarray(-np.log1p(-np.minimum(contrast**2, 1 - 1e-9)))


@kernel
def _is_side_lobe(rise: Floats, peak: int, window: int) -> bool:
    """Return whether a peak is only a side effect of a higher one within a window of it.

    It may be that peak's shoulder, or the echo of opposite sign that a jump in phase leaves.
    """
    for n in range(max(peak - window, 0), min(peak + window, rise.size)):
        if not -_ECHO_RATIO <= rise[n] / rise[peak] <= 1:
            return True
    return False


@kernel
def _tally(background: Floats, start: int, stop: int, limit: float) -> tuple[int, int]:
    """Count the values under and over `limit`, to compare their median with it without sorting."""
    under = over = 0
    for n in range(max(start, 0), min(stop, background.size)):
        under += background[n] < limit
        over += background[n] >= limit
    return under, over


@kernel
def _mark_candidates(
    heights: Floats, peaks: Integers, halves: Floats, window: int, stride: int, out: Flags
) -> None:
    """Mark in `out` the peaks that stand out from the background within `_NEAR_WINDOWS` of them."""
    own, near = window // 2 // stride, _NEAR_WINDOWS * window // stride
    for n in range(peaks.size):
        at, limit = peaks[n] // stride, heights[n] * _CHI_SQUARE_MEDIAN / _CANDIDATE_SIGMAS**2
        before = _tally(halves, at - near, at - own + 1, limit)
        after = _tally(halves, at + own + 1, at + near + 1, limit)
        at_end = min(at, halves.size - at) * stride <= window + window // 4
        min_contrast = _MIN_END_CONTRAST if at_end else _MIN_CONTRAST
        out[n] = before[0] + after[0] > before[1] + after[1] and heights[n] > min_contrast**2


@kernel
def _is_quieter(background: Floats, variance: float, at: int, per_window: int) -> bool:
    """Return whether the background around index `at` has no more than this variance.

    Each side must pass by itself too, so that a steady rhythm cannot hide the noise next to it.
    """
    far, limit = _FAR_WINDOWS * per_window, variance * _CHI_SQUARE_MEDIAN
    before, after = _tally(background, at - far, at, limit), _tally(background, at, at + far, limit)
    for under, over in (before, after):
        if over > under and under + over >= _NEAR_WINDOWS * per_window:
            return False
    return before[0] + after[0] >= before[1] + after[1]


def _likeliest_split(energy: Floats, peak: int, window: int) -> int:
    """Return the row of a large step by maximum likelihood.

    The peak of the difference is biased: noise pulls it towards the side with more energy.
    """
    sums = np.cumsum(np.abs(energy[peak - window : peak + window]))
    left = np.arange(window - window // 2, window + window // 2 + 1)
    right, floor = 2 * window - left, 1e-12 * sums[-1] + np.finfo(float).tiny
    cost = left * np.log((sums[left - 1] + floor) / left)
    cost += right * np.log((sums[-1] - sums[left - 1] + floor) / right)
    return peak - window + int(left[cost.argmin()])
