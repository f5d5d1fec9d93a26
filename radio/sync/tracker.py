"""The secondary's estimate of the primary's clock: a Kalman filter on offset and skew."""

import numpy as np

from eegtwin.traces.base.kernels import Floats
from eegtwin.traces.base.units import SECOND_NS

_INITIAL_SKEW_ERROR = 1e-3
_SKEW_VARIANCE_PER_NS = (0.01e-6) ** 2 / SECOND_NS  # as if it wandered 0.01 ppm in a second


class ClockTracker:
    """A Kalman filter that estimates the offset and skew between the two nodes' clocks.

    The offset is the primary's time minus the secondary's, and times are by the secondary's clock.
    `noise_ns` is the RMS error of a measured offset. Past estimates are kept until `forget`, so
    that a sample is aligned with what was known when it was taken.
    """

    def __init__(self, noise_ns: float) -> None:
        self._noise = noise_ns**2
        self._covariance = np.diag([self._noise, _INITIAL_SKEW_ERROR**2])
        self._estimates: list[tuple[float, float, float]] = []  # time, offset, skew

    def update(self, at_ns: float, offset_ns: float) -> None:
        """Add an offset that was measured at `at_ns`."""
        if not self._estimates:
            self._estimates.append((at_ns, offset_ns, 0.0))
            return
        last_ns, last_offset_ns, skew = self._estimates[-1]
        gap_ns = at_ns - last_ns
        transition = np.array([[1, gap_ns], [0, 1]])
        wander = np.array([[gap_ns**3 / 3, gap_ns**2 / 2], [gap_ns**2 / 2, gap_ns]])
        covariance = transition @ self._covariance @ transition.T + _SKEW_VARIANCE_PER_NS * wander
        gain = covariance[:, 0] / (covariance[0, 0] + self._noise)
        # Joseph's form, because the noise can be a millionth of the first uncertainty.
        keep = np.eye(2) - np.outer(gain, [1, 0])
        self._covariance = keep @ covariance @ keep.T + self._noise * np.outer(gain, gain)
        predicted_ns = last_offset_ns + skew * gap_ns
        offset_change_ns, skew_change = gain * (offset_ns - predicted_ns)
        self._estimates.append((at_ns, predicted_ns + offset_change_ns, skew + skew_change))

    def offsets_ns(self, at_ns: Floats) -> Floats:
        """Return the offset at each time, extrapolated from the last estimate before it."""
        times_ns, offsets_ns, skews = np.array(self._estimates).T
        latest = np.maximum(np.searchsorted(times_ns, at_ns, "right") - 1, 0)
        return np.asarray(offsets_ns[latest] + skews[latest] * (at_ns - times_ns[latest]))

    def own_times_ns(self, primary_ns: Floats) -> Floats:
        """Return when the primary's clock shows these times, by the last estimate before each."""
        times_ns, offsets_ns, skews = np.array(self._estimates).T
        marks_ns = times_ns + offsets_ns
        latest = np.maximum(np.searchsorted(marks_ns, primary_ns, "right") - 1, 0)
        return np.asarray(times_ns[latest] + (primary_ns - marks_ns[latest]) / (1 + skews[latest]))

    def forget(self, before_ns: float) -> None:
        """Drop the estimates that no time from `before_ns` on needs."""
        stale = sum(estimate[0] <= before_ns for estimate in self._estimates) - 1
        del self._estimates[: max(stale, 0)]
