"""A node's crystal and timer. Times are floating-point nanoseconds, true or local."""

import math

import numpy as np

from eegtwin.radio.sync.settings import SyncSettings
from eegtwin.traces.base.kernels import Floats
from eegtwin.traces.base.randomness import random_stream
from eegtwin.traces.base.units import SECOND_NS

# Assumed: skin warms and cools with turning over, with the sleep cycle and with the room.
_TEMPERATURE_PERIODS_S = np.array([900.0, 5400.0, 20_000.0])
_TEMPERATURE_SHARES = np.array([0.2, 0.4, 0.4])


class NodeClock:
    """One node's clock, which has an offset, a constant skew and a drift with temperature.

    The primary runs fast by half of the skew, and the secondary slow by the other half. Each has a
    temperature of its own, which is a sum of three sine waves.
    """

    def __init__(self, settings: SyncSettings, seed: int, *, is_primary: bool) -> None:
        self._rng = rng = random_stream(seed, "primary clock" if is_primary else "secondary clock")
        self._skew = settings.skew_ppm * (0.5e-6 if is_primary else -0.5e-6)
        self._jitter_ns, self._tick_ns = settings.jitter_ns, settings.timer_resolution_ns
        periods_ns = _TEMPERATURE_PERIODS_S * SECOND_NS * rng.uniform(0.7, 1.3, 3)
        self._radians_per_ns = 2 * np.pi / periods_ns
        self._phases = rng.uniform(0, 2 * np.pi, 3)
        drift_swing = settings.temperature_swing_c * settings.drift_ppm_per_c * 1e-6
        self._amplitudes_ns = drift_swing * _TEMPERATURE_SHARES / self._radians_per_ns
        self._offset_ns = settings.offset_s * SECOND_NS * is_primary
        self._offset_ns -= float(np.sin(self._phases) @ self._amplitudes_ns)
        # Each iteration in `true_ns` multiplies its error by about the drift.
        self._iterations = 2 if drift_swing < 3e-6 else 4

    def lead_ns(self, true_ns: Floats | float) -> Floats:
        """Return how far the clock is ahead of true time."""
        angles = np.multiply.outer(true_ns, self._radians_per_ns) + self._phases
        wander_ns = np.sin(angles) @ self._amplitudes_ns
        return np.asarray(self._offset_ns + self._skew * true_ns + wander_ns)

    def true_ns(self, local_ns: Floats | float) -> Floats:
        """Return the true time at which the clock shows `local_ns`."""
        true_ns = np.asarray((local_ns - self._offset_ns) / (1 + self._skew))
        for _ in range(self._iterations):
            true_ns = true_ns + (local_ns - true_ns - self.lead_ns(true_ns)) / (1 + self._skew)
        return true_ns

    def tick(self, local_ns: float) -> float:
        """Return the nearest time that the timer can show."""
        return local_ns - math.remainder(local_ns, self._tick_ns) if self._tick_ns else local_ns

    def stamp(self, true_ns: float) -> float:
        """Return the time stamp of an event at `true_ns`: local time with jitter, to a tick."""
        local_ns = true_ns + float(self.lead_ns(true_ns))
        return self.tick(local_ns + self._jitter_ns * self._rng.standard_normal())
