"""What a board should do on each command, worked out by the twin's own framer and buffer."""

from typing import NamedTuple

import numpy as np

from eegtwin.firmware_model import buffer
from eegtwin.firmware_model.buffer import NO_FRAME, Buffer, FrameState, FrameStore
from eegtwin.firmware_model.frames.framer import SampleFramer
from eegtwin.firmware_model.frames.segment_framer import SegmentFramer
from eegtwin.firmware_model.power.parts.part import Parts
from eegtwin.tools.hil.board.case import Case
from eegtwin.traces.meter import Meter

_SAMPLES_CODED_AHEAD = 1 << 16


class ModelFrame(NamedTuple):
    """A frame that the board should send.

    It `has_wrapped` if it waited across the end of a ring buffer that holds frames back to back.
    """

    data: bytes
    first_row: int
    rows: int
    has_wrapped: bool


class BoardModel:
    """A board with no faults.

    It follows "Time and the buffer" in docs/reference/board-protocol.md.
    `on_air` is the frame that it is sending, of which `sent_bytes` have been granted.
    `parts` may be any. The framer needs their cycle counts, though no time passes here.
    """

    def __init__(self, case: Case, parts: Parts) -> None:
        self.rows = self.sent_bytes = 0
        self.is_link_up = True
        self.on_air: ModelFrame | None = None
        self._case = case
        self._framer = (
            SegmentFramer(case.source, case.rate_table, [case.segment_codec], parts, case.seed)
            if case.segment_codec
            else SampleFramer(case.source, case.rate_table, case.codec, parts.cycles, case.seed)
        )
        self._buffer = Buffer.new(
            capacity_bytes=case.buffer_bytes, drops_oldest=case.drops_oldest, on_air=NO_FRAME
        )
        self._frames, self._meter = FrameStore(self._buffer), Meter.new()
        self._coded_rows = self._frames_made = self._frames_sent = 0
        self._oldest_at = 0  # where the oldest byte would be in a ring, before the modulo

    def inject(self, stop_row: int) -> None:
        """Take the rows up to `stop_row`, and make each frame that is due."""
        self.rows = stop_row
        if stop_row > self._coded_rows:
            self._code_ahead(stop_row)
        first, last_row_ns = self._buffer.next_frame, self._case.source.clock.time_ns(stop_row - 1)
        due = int(np.searchsorted(self._frames.table["ready_ns"][first:], last_row_ns, "right"))
        self._frames_made += due
        for index in range(first, first + due):
            self._buffer.next_frame = index + 1
            if self.is_link_up and self.on_air is None:
                buffer.put_on_air(self._buffer, self._frames.table, index)
                self._start_sending(has_wrapped=False)
            else:
                self._store(index)

    def set_link(self, is_up: bool) -> None:
        """End or begin an outage, which puts the frame on the air back in the buffer."""
        self.is_link_up = is_up
        if self.on_air and not is_up:
            if len(self.on_air.data) <= self._case.buffer_bytes:
                self._oldest_at -= len(self.on_air.data)
            self._store(self._stop_sending())
        self._fetch()

    def grant(self, count: int) -> bytes:
        """Return up to `count` more bytes of the frame on the air."""
        if self.on_air is None:
            return b""
        data = self.on_air.data[self.sent_bytes : self.sent_bytes + count]
        self.sent_bytes += len(data)
        if self.sent_bytes == len(self.on_air.data):
            self._frames.table["state"][self._stop_sending()] = FrameState.DELIVERED
            self._frames_sent += 1
            self._fetch()
        return data

    def counters(self) -> dict[str, int]:
        """Return the board's 32-bit counters, by their names in `BoardCounters`."""
        counts = {
            "rows": self.rows,
            "frames_made": self._frames_made,
            "frames_sent": self._frames_sent,
            "dropped_samples": self._buffer.overflowed_samples,
            "used_bytes": self._buffer.used_bytes,
            "peak_bytes": self._buffer.peak_bytes,
        }
        return {name: int(count) % 2**32 for name, count in counts.items()}

    def _code_ahead(self, stop_row: int) -> None:
        case, frame_rows = self._case, self._framer.rows_per_frame
        wanted_rows = stop_row + _SAMPLES_CODED_AHEAD // len(case.source.channels)
        end = min(-(-wanted_rows // frame_rows) * frame_rows, case.rows)
        self._frames.append(self._framer.make(self._coded_rows, end, case.rows))
        self._coded_rows = end

    def _store(self, index: int) -> None:
        table, used_bytes = self._frames.table, int(self._buffer.used_bytes)
        buffer.store(self._buffer, table, index, 0, self._meter)
        length = int(table["length"][index])
        if self._case.drops_oldest and length <= self._case.buffer_bytes:
            self._oldest_at += used_bytes + length - int(self._buffer.used_bytes)

    def _fetch(self) -> None:
        if self.is_link_up and self.on_air is None and self._buffer.used_bytes:
            length = buffer.fetch(self._buffer, self._frames.table, 0, self._meter)
            capacity = self._case.buffer_bytes
            self._start_sending(has_wrapped=self._oldest_at % capacity + length > capacity)
            self._oldest_at += length

    def _start_sending(self, *, has_wrapped: bool) -> None:
        entry = self._frames.table[self._buffer.on_air]
        data = self._frames.read(np.array([self._buffer.on_air]))[: entry["length"]].tobytes()
        self.on_air = ModelFrame(data, int(entry["first_row"]), int(entry["rows"]), has_wrapped)

    def _stop_sending(self) -> int:
        """Take the frame off the air, and return its index."""
        index, self._buffer.on_air = int(self._buffer.on_air), NO_FRAME
        self.on_air, self.sent_bytes = None, 0
        return index
