"""The buffer in which frames wait while the link is down or busy: first in, first out.

A frame that the radio can take at once never touches the buffer's memory. From its coding until
it is delivered or lost, a frame has an entry in one table, and is known by its index there. The
kernels here change only the entries. `FrameStore` holds the table and the frames' bytes.
"""

from dataclasses import dataclass, field
from enum import IntEnum
from typing import Self

import numpy as np

from eegtwin.firmware_model.codecs.bits import SLACK_BYTES
from eegtwin.firmware_model.frames.framer import FrameBatch, FrameInfo, FrameTable
from eegtwin.firmware_model.power.parts.part import Part
from eegtwin.firmware_model.settings import BufferSettings
from eegtwin.traces.base.kernels import Bytes, Integers, Record, kernel
from eegtwin.traces.base.units import US_NS
from eegtwin.traces.meter import Meter, Phase, spend

NO_FRAME = -1


class FrameState(IntEnum):
    """Where a frame is on its way from the framer to the receiver."""

    NOT_READY = 0  # encoded ahead of time: its `ready_ns` has not come yet
    WAITING = 1  # in the buffer
    ON_AIR = 2
    DELIVERED = 3
    LOST = 4
    MERGED = 5  # joined to an earlier frame by link-aware firmware


class Buffer(Record):
    """The buffer's state: its size, the cost of its memory, how full it is, and its indices."""

    capacity_bytes: int
    drops_oldest: bool
    write_ns_per_byte: float
    write_w: float
    read_ns_per_byte: float
    read_w: float

    used_bytes: int
    peak_bytes: int
    recent_peak_bytes: int  # the peak since an observer last reset it
    written_bytes: int
    overflowed_rows: int
    overflowed_samples: int  # the samples that the frames lost to overflow held
    oldest: int  # the index of the oldest frame that waits, or else `next_frame`
    on_air: int  # the index of the frame that the radio is sending, or NO_FRAME
    next_frame: int  # the index of the first frame that is not ready

    @classmethod
    def of(cls, settings: BufferSettings, memory: Part, supply_v: float) -> Self:
        """Return an empty buffer."""
        return cls.new(
            capacity_bytes=int(settings.size_kib * 1024),
            drops_oldest=settings.drop == "oldest",
            write_ns_per_byte=memory["write_us_per_byte"] * US_NS,
            write_w=memory["write_ma"] * 1e-3 * supply_v,
            read_ns_per_byte=memory["read_us_per_byte"] * US_NS,
            read_w=memory["read_ma"] * 1e-3 * supply_v,
            on_air=NO_FRAME,
        )


@kernel
def total_bytes(table: FrameTable, index: int) -> int:
    """Return the room that a frame takes in the buffer and on the link, with its sensor data."""
    return int(table[index].length + table[index].sensor_bytes)


@kernel
def store(buffer: Buffer, table: FrameTable, index: int, now_ns: int, meter: Meter) -> None:
    """Put a frame in the buffer. If that overflows, drop the oldest or the newest frames."""
    frame, length = table[index], total_bytes(table, index)
    frame.state = FrameState.WAITING
    buffer.used_bytes += length
    buffer.oldest = min(buffer.oldest, index)
    if length > buffer.capacity_bytes:
        _drop_on_overflow(buffer, table, index)
    candidate = buffer.oldest if buffer.drops_oldest else buffer.next_frame - 1
    while buffer.used_bytes > buffer.capacity_bytes:
        if table[candidate].state == FrameState.WAITING:
            _drop_on_overflow(buffer, table, candidate)
        candidate += 1 if buffer.drops_oldest else -1
    _advance_oldest(buffer, table)
    if frame.state == FrameState.WAITING:
        charge_memory(buffer, meter, now_ns, 0, length)
        buffer.peak_bytes = max(buffer.peak_bytes, buffer.used_bytes)
        buffer.recent_peak_bytes = max(buffer.recent_peak_bytes, buffer.used_bytes)


@kernel
def fetch(buffer: Buffer, table: FrameTable, now_ns: int, meter: Meter) -> int:
    """Read the oldest frame out of the buffer, put it on the air and return its length."""
    length = total_bytes(table, buffer.oldest)
    buffer.used_bytes -= length
    charge_memory(buffer, meter, now_ns, length, 0)
    return put_on_air(buffer, table, buffer.oldest)


@kernel
def charge_memory(buffer: Buffer, meter: Meter, now_ns: int, read: int, written: int) -> None:
    """Record the time and energy of reading, and then writing, these numbers of bytes."""
    buffer.written_bytes += written
    read_ns = round(read * buffer.read_ns_per_byte)
    at_ns = spend(meter, Phase.STORAGE, now_ns, read_ns, buffer.read_w)
    spend(meter, Phase.STORAGE, at_ns, round(written * buffer.write_ns_per_byte), buffer.write_w)


@kernel
def put_on_air(buffer: Buffer, table: FrameTable, index: int) -> int:
    """Mark a frame as the one that the radio is sending, and return its length in bytes."""
    table[index].state = FrameState.ON_AIR
    buffer.on_air = index
    _advance_oldest(buffer, table)
    return total_bytes(table, index)


@kernel
def discard(buffer: Buffer, table: FrameTable, index: int) -> None:
    """Mark as lost a frame that was never stored."""
    table[index].state = FrameState.LOST
    _advance_oldest(buffer, table)


@kernel
def _drop_on_overflow(buffer: Buffer, table: FrameTable, index: int) -> None:
    """Take a waiting frame out of the buffer, and count it as lost."""
    table[index].state = FrameState.LOST
    buffer.used_bytes -= total_bytes(table, index)
    buffer.overflowed_rows += table[index].rows
    buffer.overflowed_samples += table[index].samples


@kernel
def _advance_oldest(buffer: Buffer, table: FrameTable) -> None:
    """Move `buffer.oldest` past the frames that no longer wait."""
    while buffer.oldest < buffer.next_frame and table[buffer.oldest].state != FrameState.WAITING:
        buffer.oldest += 1


@dataclass(frozen=True, slots=True)
class Delivery:
    """Bytes that reached the receiver. `data[: ends[n]]` had all arrived at `times_ns[n]`.

    A simulation also gives the first row of each frame, and its number of rows. No real receiver
    knows those, so they serve only to judge one.
    """

    data: Bytes
    ends: Integers
    times_ns: Integers
    first_rows: Integers = field(default_factory=lambda: np.zeros(0, np.int64))
    row_counts: Integers = field(default_factory=lambda: np.zeros(0, np.int64))


class FrameStore:
    """The table of frames and their bytes, for one `Buffer`.

    Frames that were delivered or lost are forgotten, so its memory grows with the number of frames
    that wait, and not with simulated time. If `delivered_rows_by_level` is given an entry for each
    level, it counts the rows that were delivered at that level.
    """

    def __init__(self, buffer: Buffer) -> None:
        self._buffer = buffer
        self._table = np.zeros(0, FrameInfo.dtype())
        self._data = np.zeros(0, np.uint8)
        self._count = self._bytes = self._collected = 0
        self.delivered_rows_by_level = np.zeros(0, np.int64)

    @property
    def table(self) -> FrameTable:
        """The frames' entries, in time order."""
        return self._table[: self._count]

    @property
    def held(self) -> FrameTable:
        """The frames that wait or are on the air."""
        return self.table[np.isin(self.table["state"], (FrameState.WAITING, FrameState.ON_AIR))]

    def append(self, frames: FrameBatch) -> None:
        """Add frames that are not ready yet.

        Call `collect_delivered` first, because this may forget the frames that were delivered.
        """
        count, size = frames.table.size, frames.data.size
        if self._count + count > self._table.size or self._bytes + size > self._data.size:
            self._make_room(count, size)
        added = self._table[self._count : self._count + count]
        _as_bytes(added)[:] = _as_bytes(frames.table)
        added["start"] += self._bytes
        self._data[self._bytes : self._bytes + size] = frames.data
        self._count += count
        self._bytes += size

    def collect_delivered(self) -> Delivery:
        """Return the frames delivered since the last call."""
        buffer = self._buffer
        stop = int(buffer.oldest if buffer.on_air == NO_FRAME else buffer.on_air)
        states = self._table["state"][self._collected : stop]
        delivered = self._collected + np.flatnonzero(states == FrameState.DELIVERED)
        self._collected = stop
        if self.delivered_rows_by_level.size:
            levels, rows = self._table["level"][delivered], self._table["rows"][delivered]
            np.add.at(self.delivered_rows_by_level, levels, rows)
        ends = np.cumsum(self._table["length"][delivered])
        columns = (self._table[name][delivered] for name in ("arrival_ns", "first_row", "rows"))
        return Delivery(self.read(delivered)[:-SLACK_BYTES], ends, *columns)

    def discard_not_ready(self, from_row: int) -> None:
        """Forget the frames that were coded ahead of time, and begin at `from_row` or later."""
        first = int(self._buffer.next_frame)
        self._count = first + int(np.searchsorted(self.table["first_row"][first:], from_row))

    def read(self, indices: Integers) -> Bytes:
        """Return the bytes of these frames, one after another, then SLACK_BYTES of zeros."""
        data = np.empty(self._table["length"][indices].sum() + SLACK_BYTES, np.uint8)
        data[-SLACK_BYTES:] = 0
        _copy_frames(self._table, indices, self._data, data)
        return data

    def replace(self, indices: Integers, shorter: FrameBatch) -> None:
        """Replace these consecutive waiting frames with the one frame in `shorter`."""
        table, start = self._table, self._table["start"][indices[0]]
        self._buffer.used_bytes -= table["length"][indices].sum() - shorter.data.size
        self._data[start : start + shorter.data.size] = shorter.data
        shorter.table["sensor_bytes"] = table["sensor_bytes"][indices].sum()
        table[indices[0]] = shorter.table[0]
        table["start"][indices[0]] = start
        table["state"][indices] = FrameState.MERGED
        table["state"][indices[0]] = FrameState.WAITING

    def _make_room(self, count: int, size: int) -> None:
        """Copy the frames still in use to new arrays, with room for more frames and bytes."""
        buffer, table = self._buffer, self.table
        live = np.flatnonzero(table["state"] < FrameState.DELIVERED)
        lengths = table["length"][live]
        self._count, self._bytes, self._collected = live.size, int(lengths.sum()), 0
        # Leave 50 % spare, so that a buffer that keeps growing is seldom copied.
        data = np.empty(3 * self._bytes // 2 + 2 * size, np.uint8)
        _copy_frames(table, live, self._data, data)
        self._data = data
        self._table = np.zeros(3 * self._count // 2 + 2 * count, FrameInfo.dtype())
        self._table[: live.size] = table[live]
        self._table["start"][: live.size] = np.cumsum(lengths) - lengths
        buffer.oldest, buffer.next_frame = np.searchsorted(live, [buffer.oldest, buffer.next_frame])
        if buffer.on_air != NO_FRAME:
            buffer.on_air = 0


def _as_bytes(table: FrameTable) -> Bytes:
    """View a table as bytes. NumPy copies records field by field, which is several times slower."""
    return table.view(np.uint8)


@kernel
def _copy_frames(table: FrameTable, indices: Integers, source: Bytes, target: Bytes) -> None:
    """Copy the bytes of the frames at `indices` from `source` to `target`, one after another."""
    end = 0
    for index in indices:
        frame = table[index]
        origin, destination = source[frame.start :], target[end:]
        for byte in range(frame.length):
            destination[byte] = origin[byte]
        end += frame.length
