"""The stock EPOC's reports, to rows.

A report's counter repeats about every second, so the time of arrival says which round it is in.
"""

import numpy as np

from eegtwin.firmware_model.buffer import Delivery
from eegtwin.firmware_model.codecs.bits import SLACK_BYTES
from eegtwin.firmware_model.frames.epoc_report import COUNTER_PERIOD, read_reports, slot_channels
from eegtwin.host.rows import Rows
from eegtwin.traces.base.kernels import Integers, Record, kernel
from eegtwin.traces.base.units import SECOND_NS


class Cadence(Record):
    period_ns: float  # learned, because the headset's clock is not exact
    first_row: int
    first_ns: int
    last_row: int
    last_ns: int


class ReportDecoder:
    """Each piece of a delivery is one whole report."""

    def __init__(self, channels: tuple[str, ...], rate_hz: int) -> None:
        self._channels = len(channels)
        self._slots = slot_channels(channels)
        self._cadence = Cadence.new(period_ns=SECOND_NS / rate_hz, first_row=-1, last_row=-1)

    def feed(self, delivery: Delivery) -> Rows:
        rows = Rows.empty(self._channels, delivery.ends.size)
        rows.arrival_ns[:] = delivery.times_ns
        read_reports(np.pad(delivery.data, (0, SLACK_BYTES)), self._slots, rows.index, rows.codes)
        _unwrap(self._cadence, rows.index, rows.arrival_ns)
        return rows


@kernel
def _unwrap(cadence: Cadence, counters: Integers, arrival_ns: Integers) -> None:
    """Turn counters into row numbers, in place."""
    for report in range(counters.size):
        now_ns = arrival_ns[report]
        step = (counters[report] - cadence.last_row - 1) % COUNTER_PERIOD + 1
        expected = (now_ns - cadence.last_ns) / cadence.period_ns
        rounds = max(round((expected - step) / COUNTER_PERIOD), 0)
        row = counters[report] = cadence.last_row + step + rounds * COUNTER_PERIOD
        if cadence.first_row < 0:
            cadence.first_row, cadence.first_ns = row, now_ns
        else:
            cadence.period_ns = (now_ns - cadence.first_ns) / (row - cadence.first_row)
        cadence.last_row, cadence.last_ns = row, now_ns
