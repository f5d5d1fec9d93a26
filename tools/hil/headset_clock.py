"""A device's clock against the host's, and how sure that is, from when its rows arrived."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from eegtwin.host.devices.interfaces import DeviceDecoder, DeviceStatus, Packet, SignalLayout
from eegtwin.host.rows import Rows
from eegtwin.traces.base.kernels import Floats

_MIN_SECONDS = 5
_SLOW_JITTER_S = 0.002  # packets beat against USB frames and BLE events, too slowly to show


@dataclass(frozen=True, slots=True, kw_only=True)
class ClockFit:
    drift_ppm: float  # above 0 if the device is fast
    uncertainty_ppm: float  # either way
    span_s: float
    times_s: Floats  # of each second's promptest row, by the device's clock
    late_s: Floats
    line_s: Floats


class TimedDecoder:
    """One connection's decoder, which notes each second's promptest row.

    A reconnection is placed by the host's clock, so only a single connection can show the drift.
    """

    def __init__(self, decoder: DeviceDecoder) -> None:
        self._decoder = decoder
        self.status: DeviceStatus = decoder.status
        self._earliest: dict[int, tuple[float, float]] = {}  # lateness and time, by second

    @property
    def layout(self) -> SignalLayout | None:
        return self._decoder.layout

    @property
    def problem(self) -> str | None:
        return self._decoder.problem

    @property
    def seconds(self) -> int:
        return len(self._earliest)

    def feed(self, packets: Sequence[Packet]) -> Rows:
        return self._note(self._decoder.feed(packets))

    def finish(self) -> Rows:
        return self._note(self._decoder.finish())

    def fit(self) -> ClockFit | None:
        if self.seconds < _MIN_SECONDS:
            return None
        late_s, times_s = np.array(list(self._earliest.values())).T
        half, span_s = times_s.size // 2, float(np.ptp(times_s))
        # Medians and deciles, because a second in which the host stalled has no prompt row.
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
