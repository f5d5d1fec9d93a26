"""The disconnection buffer: whole frames, first in first out, in a finite memory.

A frame that the radio can take at once never touches the memory. All frames, past and coming,
are rows of one table; kernels settle their fates, and `FrameStore` moves their bytes.
"""

from dataclasses import dataclass
from enum import IntEnum

import numpy as np

from eegtwin.firmware_model.codecs.bits import SLACK_BYTES
from eegtwin.firmware_model.frames.framer import FrameBatch, FrameInfo, FrameTable
from eegtwin.traces.base.kernels import Bytes, Integers, Record, kernel
from eegtwin.traces.meter import Meter, Phase, spend

NO_FRAME = -1


class FrameState(IntEnum):
    NOT_READY = 0
    WAITING = 1
    ON_AIR = 2
    DELIVERED = 3
    LOST = 4
    MERGED = 5  # into an earlier frame


class Buffer(Record):
    capacity_bytes: int
    drops_oldest: bool
    write_ns_per_byte: float
    write_w: float
    read_ns_per_byte: float
    read_w: float

    used_bytes: int
    peak_bytes: int
    recent_peak_bytes: int  # an observer may reset it
    overflowed_rows: int
    overflowed_samples: int  # those that the dropped frames held
    oldest: int  # no row before it is waiting
    on_air: int
    coming: int  # the first row that is not made yet


@kernel
def store(buffer: Buffer, table: FrameTable, row: int, now_ns: int, meter: Meter) -> None:
    """Keep a new frame, or one that the radio gave back, and drop others if need be."""
    frame = table[row]
    frame.state = FrameState.WAITING
    buffer.used_bytes += frame.length
    buffer.oldest = min(buffer.oldest, row)
    if frame.length > buffer.capacity_bytes:
        _drop(buffer, table, row)
    victim = buffer.oldest if buffer.drops_oldest else buffer.coming - 1
    while buffer.used_bytes > buffer.capacity_bytes:
        if table[victim].state == FrameState.WAITING:
            _drop(buffer, table, victim)
        victim += 1 if buffer.drops_oldest else -1
    _skip_settled(buffer, table)
    if frame.state == FrameState.WAITING:
        charge_memory(buffer, meter, now_ns, 0, frame.length)
        buffer.peak_bytes = max(buffer.peak_bytes, buffer.used_bytes)
        buffer.recent_peak_bytes = max(buffer.recent_peak_bytes, buffer.used_bytes)


@kernel
def fetch(buffer: Buffer, table: FrameTable, now_ns: int, meter: Meter) -> int:
    """Read the oldest frame out for the radio and return its length. One must be waiting."""
    frame = table[buffer.oldest]
    buffer.used_bytes -= frame.length
    charge_memory(buffer, meter, now_ns, frame.length, 0)
    return put_on_air(buffer, table, buffer.oldest)


@kernel
def charge_memory(buffer: Buffer, meter: Meter, now_ns: int, read: int, written: int) -> None:
    at_ns = spend(
        meter, Phase.STORAGE, now_ns, round(read * buffer.read_ns_per_byte), buffer.read_w
    )
    spend(meter, Phase.STORAGE, at_ns, round(written * buffer.write_ns_per_byte), buffer.write_w)


@kernel
def put_on_air(buffer: Buffer, table: FrameTable, row: int) -> int:
    table[row].state = FrameState.ON_AIR
    buffer.on_air = row
    _skip_settled(buffer, table)
    return int(table[row].length)


@kernel
def discard(buffer: Buffer, table: FrameTable, row: int) -> None:
    table[row].state = FrameState.LOST
    _skip_settled(buffer, table)


@kernel
def _drop(buffer: Buffer, table: FrameTable, row: int) -> None:
    table[row].state = FrameState.LOST
    buffer.used_bytes -= table[row].length
    buffer.overflowed_rows += table[row].rows
    buffer.overflowed_samples += table[row].samples


@kernel
def _skip_settled(buffer: Buffer, table: FrameTable) -> None:
    while buffer.oldest < buffer.coming and table[buffer.oldest].state != FrameState.WAITING:
        buffer.oldest += 1


@dataclass(frozen=True, slots=True)
class Delivery:
    """Bytes that reached the receiver. Those before `ends[n]` were there at `times_ns[n]`."""

    data: Bytes
    ends: Integers
    times_ns: Integers


class FrameStore:
    """The table and the bytes behind a `Buffer`. It grows with what waits, not with time."""

    def __init__(self, buffer: Buffer) -> None:
        self._buffer = buffer
        self._table = np.zeros(0, FrameInfo.dtype())
        self._data = np.zeros(0, np.uint8)
        self._rows = self._bytes = self._collected = 0

    @property
    def table(self) -> FrameTable:
        return self._table[: self._rows]

    @property
    def held(self) -> FrameTable:
        """The frames that wait or are on the air."""
        return self.table[np.isin(self.table["state"], (FrameState.WAITING, FrameState.ON_AIR))]

    def append(self, frames: FrameBatch) -> None:
        """Add frames that are still to come. Call `collect` first."""
        rows, size = frames.table.size, frames.data.size
        if self._rows + rows > self._table.size or self._bytes + size > self._data.size:
            self._make_room(rows, size)
        added = self._table[self._rows : self._rows + rows]
        _as_bytes(added)[:] = _as_bytes(frames.table)
        added["start"] += self._bytes
        self._data[self._bytes : self._bytes + size] = frames.data
        self._rows += rows
        self._bytes += size

    def collect(self) -> Delivery:
        """Return the frames delivered since the last call."""
        buffer = self._buffer
        settled = int(buffer.oldest if buffer.on_air == NO_FRAME else buffer.on_air)
        fates = self._table["state"][self._collected : settled]
        delivered = self._collected + np.flatnonzero(fates == FrameState.DELIVERED)
        self._collected = settled
        ends = np.cumsum(self._table["length"][delivered])
        return Delivery(
            self.read(delivered)[:-SLACK_BYTES], ends, self._table["settled_ns"][delivered]
        )

    def discard_coming(self) -> None:
        """Forget the frames that were made ahead, because the rates have changed."""
        self._rows = int(self._buffer.coming)

    def read(self, rows: Integers) -> Bytes:
        """Return the bytes of these frames, one after another and with slack behind them."""
        data = np.zeros(self._table["length"][rows].sum() + SLACK_BYTES, np.uint8)
        _copy_frames(self._table, rows, self._data, data)
        return data

    def replace(self, rows: Integers, shorter: FrameBatch) -> None:
        """Put one frame in the place of these waiting ones, which follow each other."""
        table, start = self._table, self._table["start"][rows[0]]
        self._buffer.used_bytes -= table["length"][rows].sum() - shorter.data.size
        self._data[start : start + shorter.data.size] = shorter.data
        table[rows[0]] = shorter.table[0]
        table["start"][rows[0]] = start
        table["state"][rows] = FrameState.MERGED
        table["state"][rows[0]] = FrameState.WAITING

    def _make_room(self, rows: int, size: int) -> None:
        buffer, table = self._buffer, self.table
        live = np.flatnonzero(table["state"] < FrameState.DELIVERED)
        lengths = table["length"][live]
        self._rows, self._bytes, self._collected = live.size, int(lengths.sum()), 0
        # Half as much again, so that a buffer that keeps growing is seldom copied.
        data = np.empty(3 * self._bytes // 2 + 2 * size, np.uint8)
        _copy_frames(table, live, self._data, data)
        self._data = data
        self._table = np.zeros(3 * self._rows // 2 + 2 * rows, FrameInfo.dtype())
        self._table[: live.size] = table[live]
        self._table["start"][: live.size] = np.cumsum(lengths) - lengths
        buffer.oldest, buffer.coming = np.searchsorted(live, [buffer.oldest, buffer.coming])
        if buffer.on_air != NO_FRAME:
            buffer.on_air = 0


def _as_bytes(table: FrameTable) -> Bytes:
    """NumPy copies records field by field, which is several times slower."""
    return table.view(np.uint8)


@kernel
def _copy_frames(table: FrameTable, rows: Integers, source: Bytes, target: Bytes) -> None:
    end = 0
    for row in rows:
        frame = table[row]
        origin, destination = source[frame.start :], target[end:]
        for byte in range(frame.length):
            destination[byte] = origin[byte]
        end += frame.length
