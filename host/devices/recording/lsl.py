"""Publish a recording live on Lab Streaming Layer (LSL)."""

import time

import pylsl

from eegtwin.host.devices.interfaces import SignalLayout
from eegtwin.host.rows import Rows
from eegtwin.traces.base.units import SECOND_NS


class LslSink:
    """A sink that sends rows to an LSL outlet. Lost rows show as gaps in the time stamps.

    `zero_ns` is the `Session`'s, from which the rows' times count.
    """

    def __init__(self, name: str, layout: SignalLayout, zero_ns: int) -> None:
        info = pylsl.StreamInfo(
            "eegtwin", "EEG", len(layout.channels), layout.rate_hz, "float32", f"eegtwin {name}"
        )
        info.set_channel_labels(list(layout.channels))
        info.set_channel_types("EEG")
        info.set_channel_units("microvolts")
        self._layout, self._outlet = layout, pylsl.StreamOutlet(info)
        self._zero_s = pylsl.local_clock() - (time.perf_counter_ns() - zero_ns) / SECOND_NS

    def take(self, rows: Rows) -> None:
        """Send these rows, in µV."""
        stamps_s = self._zero_s + rows.arrival_ns / SECOND_NS
        self._outlet.push_chunk(self._layout.microvolts(rows.codes).T.tolist(), stamps_s.tolist())

    def finish(self, total_rows: int) -> None:
        """Close the outlet."""
        time.sleep(0.2)  # an outlet that closes drops what it has not yet sent
        del self._outlet
