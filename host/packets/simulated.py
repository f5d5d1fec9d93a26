"""Receive a described format in a simulation, with the reader and the numbering that `record` uses.

A simulation knows which rows each packet holds. It gives them their true places, so that error and
latency mean what they do for any other design, and counts the rows that `record` would misplace.
"""

from dataclasses import replace

import numpy as np

from eegtwin.firmware_model.buffer import Delivery
from eegtwin.firmware_model.packets.described import DescribedFormat
from eegtwin.firmware_model.packets.reader import FoundRows, PacketReader
from eegtwin.host.packets.loss import PacketNumbering
from eegtwin.host.rows import Rows
from eegtwin.traces.base.errors import InputError
from eegtwin.traces.base.kernels import Integers

_PADDING = -1  # in place of a row's number: the last packet of a run is filled up with copies


class SimulatedReceiver:
    """The `Decoder` of a described format."""

    def __init__(self, described: DescribedFormat) -> None:
        self._described, self._reader = described, PacketReader(described)
        self._none = FoundRows.empty(len(described.file.channel_names))
        self.numbering = PacketNumbering(described, self._none, is_dump=False)
        self._waiting = np.zeros((2, 0), np.int64)  # rows not yet decoded: number and arrival time
        self._first_row: int | None = None
        self._came = self._decoded = self._placed = 0

    @property
    def undecoded_rows(self) -> int:
        """The rows that arrived, but that the format's Python file did not give back."""
        return self._came - self._decoded

    def feed(self, delivery: Delivery) -> Rows:
        """Return the rows in the packets that arrived."""
        found = self._reader.feed(delivery, is_last=True)
        index = self._true_rows(delivery, found)
        self._compare(replace(found, counts=found.counts[:, :0], places=index), is_last=False)
        if (index == _PADDING).any():
            found, index = found[np.flatnonzero(index != _PADDING)], index[index != _PADDING]
        self._decoded += index.size
        codes = self._described.scale.codes(found.counts)
        return Rows(index, found.arrival_ns, codes, np.zeros(codes.shape, np.uint8))

    def count_misplaced_rows(self) -> int:
        """Return how many rows `record` would put at a wrong time or drop. Call it at the end."""
        self._compare(replace(self._none, counts=self._none.counts[:, :0]), is_last=True)
        return self._decoded - self._placed

    def _true_rows(self, delivery: Delivery, found: FoundRows) -> Integers:
        """Return the number of each decoded row, from the frames that were sent."""
        described, counts = self._described, delivery.row_counts
        padded = counts + -counts % described.file.rows_per_packet
        frames = np.repeat(np.arange(counts.size), padded)
        offsets = np.arange(frames.size) - (np.cumsum(padded) - padded)[frames]
        rows = np.where(offsets < counts[frames], delivery.first_rows[frames] + offsets, _PADDING)
        self._came += int(counts.sum())
        waiting = np.hstack([self._waiting, [rows, delivery.times_ns[frames]]])
        if len(found) < waiting.shape[1] and described.file.framing != "sync":
            waiting = waiting[:, np.isin(waiting[1], found.arrival_ns)]  # Python refused a packet
        self._waiting = waiting[:, len(found) :]
        if (
            len(found) > waiting.shape[1]
            or self._waiting.shape[1] > 60 * described.file.sample_rate_hz
        ):
            raise InputError(
                f"the format {described.name} does not decode the rows that it encodes; check "
                "that decode in its Python file returns rows_per_packet rows for each packet"
            )
        return waiting[0, : len(found)]

    def _compare(self, found: FoundRows, *, is_last: bool) -> None:
        """Number rows as `record` does. Their `places` hold their true numbers."""
        numbered, numbers = self.numbering.feed(found, is_last=is_last)
        if numbered:
            if self._first_row is None:
                self._first_row = int(numbered.places[0])
            self._placed += int(np.count_nonzero(numbers + self._first_row == numbered.places))
