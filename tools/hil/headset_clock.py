"""Measure a device's clock drift against the host's clock, from when its rows arrived."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from eegtwin.host.devices.interfaces import DeviceDecoder, DeviceStatus, Packet, SignalLayout
from eegtwin.host.rows import Rows
from eegtwin.traces.base.kernels import Floats

_MIN_SECONDS = 5
_SLOW_JITTER_S = 0.002  # from USB frames and BLE events; too slow to show in the scatter


@dataclass(frozen=True, slots=True, kw_only=True)
class ClockFit:
    """A device's clock drift, from a line fitted to how late each second's earliest row arrived.

    `late_s` is that lateness and `line_s` is the fitted line, both at `times_s`.
    """

    drift_ppm: float  # above 0 if the device is fast
    uncertainty_ppm: float  # plus or minus
    span_s: float
    times_s: Floats  # of each second's earliest row, by the device's clock
    late_s: Floats
    line_s: Floats


class TimedDecoder:
    """Wraps one connection's `DeviceDecoder`, and notes the least late row of each second.

    Rows after a reconnection are placed by the host's clock, so only one connection can show drift.
    """

    def __init__(self, decoder: DeviceDecoder) -> None:
        self._decoder = decoder
        self.status: DeviceStatus = decoder.status
        self._earliest: dict[int, tuple[float, float]] = {}  # lateness and time, by second

    @property
    def layout(self) -> SignalLayout | None:
        """The wrapped decoder's layout."""
        return self._decoder.layout

    @property
    def problem(self) -> str | None:
        """The wrapped decoder's problem."""
        return self._decoder.problem

    @property
    def seconds(self) -> int:
        """The number of seconds in which any row arrived."""
        return len(self._earliest)

    def feed(self, packets: Sequence[Packet]) -> Rows:
        """Decode the packets, and note when their rows arrived."""
        return self._note(self._decoder.feed(packets))

    def finish(self) -> Rows:
        """Return the rows that were held back, and note when they arrived."""
        return self._note(self._decoder.finish())

    def fit(self) -> ClockFit | None:
        """Return the drift and its uncertainty, or None if there are too few seconds."""
        if self.seconds < _MIN_SECONDS:
            return None
        late_s, times_s = np.array(list(self._earliest.values())).T
        half, span_s = times_s.size // 2, float(np.ptp(times_s))
        # Medians and deciles, because a second in which the host stalled has only late rows.
        rises_s, runs_s = late_s[-half:] - late_s[:half], times_s[-half:] - times_s[:half]
        slope = float(np.median(rises_s / runs_s))
        rest_s = late_s - slope * times_s
        scatter_s = float(np.ptp(np.quantile(rest_s, [0.1, 0.9])))
        return ClockFit(
            drift_ppm=1e6 * (1 / max(1 + slope, 1e-6) - 1),
            # A delay that changed by this much between the halves would tilt the line as far.
            uncertainty_ppm=1e6 * (scatter_s + _SLOW_JITTER_S) / float(np.median(runs_s)),
            span_s=span_s,
            times_s=times_s,
            late_s=late_s - np.median(rest_s),
            line_s=slope * times_s,
        )

    def _note(self, rows: Rows) -> Rows:
        if rows and self.layout:
            times_s = rows.index / self.layout.rate_hz
            late_s, seconds = 1e-9 * rows.arrival_ns - times_s, times_s.astype(np.int64)
            for second in np.unique(seconds).tolist():
                best = np.where(seconds == second, late_s, np.inf).argmin()
                point = float(late_s[best]), float(times_s[best])
                self._earliest[second] = min(point, self._earliest.get(second, point))
        return rows
