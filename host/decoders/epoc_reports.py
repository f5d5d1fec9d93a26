"""Decode the reports of a stock Emotiv EPOC into rows.

A report's counter wraps around about every second. After a gap, the time of arrival tells how many
times it has wrapped.
"""

import numpy as np

from eegtwin.firmware_model.buffer import Delivery
from eegtwin.firmware_model.codecs.bits import SLACK_BYTES
from eegtwin.firmware_model.frames.epoc_report import COUNTER_PERIOD, read_reports, slot_channels
from eegtwin.host.rows import Rows
from eegtwin.traces.base.kernels import Integers, Record, kernel
from eegtwin.traces.base.units import SECOND_NS


class ReportTiming(Record):
    """The row numbers and arrival times of the first and the latest report, and their spacing."""

    period_ns: float  # between reports; it is measured, because the headset's clock is not exact
    first_row: int
    first_ns: int
    last_row: int
    last_ns: int


class ReportDecoder:
    """The `Decoder` of EPOC reports. Each of a delivery's `ends` must end one whole report."""

    def __init__(self, channels: tuple[str, ...], rate_hz: int) -> None:
        self._channels = len(channels)
        self._slots = slot_channels(channels)
        self._timing = ReportTiming.new(period_ns=SECOND_NS / rate_hz, first_row=-1, last_row=-1)

    def feed(self, delivery: Delivery) -> Rows:
        """Return one row for each report in `delivery`."""
        rows = Rows.empty(self._channels, delivery.ends.size)
        rows.arrival_ns[:] = delivery.times_ns
        read_reports(np.pad(delivery.data, (0, SLACK_BYTES)), self._slots, rows.index, rows.codes)
        _unwrap_counters(self._timing, rows.index, rows.arrival_ns)
        return rows


@kernel
def _unwrap_counters(timing: ReportTiming, counters: Integers, arrival_ns: Integers) -> None:
    """Turn the reports' counters into row numbers, in place, and update `timing`."""
    for report in range(counters.size):
        now_ns = arrival_ns[report]
        step = (counters[report] - timing.last_row - 1) % COUNTER_PERIOD + 1
        expected_step = (now_ns - timing.last_ns) / timing.period_ns
        wraps = max(round((expected_step - step) / COUNTER_PERIOD), 0)
        row = counters[report] = timing.last_row + step + wraps * COUNTER_PERIOD
        if timing.first_row < 0:
            timing.first_row, timing.first_ns = row, now_ns
        else:
            timing.period_ns = (now_ns - timing.first_ns) / (row - timing.first_row)
        timing.last_row, timing.last_ns = row, now_ns
