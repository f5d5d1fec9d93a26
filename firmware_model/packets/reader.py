"""Turn a board's bytes, split anywhere, into the values of its packets.

No input makes the reader raise or hold more than a few packets. What does not fit is counted.
"""

from collections import Counter
from dataclasses import dataclass, field, fields
from itertools import pairwise
from typing import Self

import numpy as np

from eegtwin.firmware_model.buffer import Delivery
from eegtwin.firmware_model.packets.described import DescribedFormat
from eegtwin.firmware_model.packets.format_file import MAX_PACKET_BYTES
from eegtwin.firmware_model.packets.layout import ByteLayout, FieldValues, LineLayout
from eegtwin.firmware_model.packets.sync_search import SyncSearch
from eegtwin.firmware_model.packets.wire_types import data_bytes
from eegtwin.traces.base.kernels import Floats, Integers

_MAX_HELD_BYTES = 2 * MAX_PACKET_BYTES  # SLIP may double a packet's length
_COLUMN_BYTES = 64  # more than any number in a text line takes
_LENGTHS_KEPT = 32
_MIN_LONGER = 4


@dataclass(frozen=True, slots=True)
class FoundRows:
    """The rows of valid packets, in their order of arrival. The first three are `FieldValues`."""

    counts: Floats
    counters: Integers
    ticks: Integers
    arrival_ns: Integers  # of the packet's last byte
    places: Integers  # of that byte in the stream

    @classmethod
    def empty(cls, channels: int) -> Self:
        """Return no rows."""
        return cls(np.zeros((0, channels)), *np.zeros((4, 0), np.int64))

    def __len__(self) -> int:
        return self.places.size

    def __getitem__(self, part: slice | Integers) -> "FoundRows":
        return FoundRows(*(getattr(self, one.name)[part] for one in fields(self)))

    def __add__(self, later: "FoundRows") -> "FoundRows":
        if not self or not later:
            return self or later
        pairs = ((getattr(self, one.name), getattr(later, one.name)) for one in fields(self))
        return FoundRows(*(np.concatenate(pair) for pair in pairs))


@dataclass(slots=True)
class ReaderCounts:
    """What a reader has seen. `passed` counts the candidates that passed each check, in order."""

    received_bytes: int = 0
    valid_bytes: int = 0
    valid_packets: int = 0
    failed_checksums: int = 0  # of notifications or frames. A search for sync bytes cannot tell.
    passed: Counter[str] = field(default_factory=Counter)
    # Of notifications or frames in bytes, or of lines in columns.
    lengths: Counter[int] = field(default_factory=Counter)


class PacketReader:
    """The decoder of one connection. It adds to `counts`, which several connections may share.

    `is_dump` says that notifications were saved with nothing between them. `joins_midway` says that
    the board was already sending, so that the first text line may lack its first digits.
    """

    def __init__(
        self,
        described: DescribedFormat,
        counts: ReaderCounts | None = None,
        *,
        is_dump: bool = False,
        joins_midway: bool = False,
    ) -> None:
        self.counts, self.has_seen_fractions = counts or ReaderCounts(), False
        self._described, self._hooks = described, described.fresh_hook("decode")
        self._channels, layout = len(described.file.channel_names), described.layout
        framing = described.framing
        self._is_unframed = not framing.delimiter and (framing.is_stream or is_dump)
        self._search = SyncSearch(layout) if isinstance(layout, ByteLayout) else None
        self._skips_first = joins_midway and isinstance(layout, LineLayout)
        self._max_held = _MAX_HELD_BYTES
        if layout:
            self._max_held = layout.length * (2 if self._search else _COLUMN_BYTES) + 2
        self._held, self._replies = b"", set(map(data_bytes, described.file.replies.values()))
        # Of the pieces that `_held` is from.
        self._ends, self._times_ns = np.zeros((2, 0), np.int64)

    def feed(self, delivery: Delivery, *, is_last: bool = False) -> FoundRows:
        """Take the next pieces, and return the rows of the packets that they complete.

        `is_last` says that no packet goes on after these bytes, so that none is held back.
        """
        data, counts = self._held + delivery.data.tobytes(), self.counts
        first = counts.received_bytes - len(self._held)  # the place of `data` in the stream
        ends = np.append(self._ends, len(self._held) + delivery.ends)
        times_ns = np.append(self._times_ns, delivery.times_ns)
        counts.received_bytes += delivery.data.size
        if self._is_unframed and self._hooks:
            values, stops, held = self._decode_stream(data, ends[self._ends.size :].tolist())
        elif self._is_unframed:
            values, stops, held = self._search_stream(data, is_last=is_last)
        else:
            frames, frame_stops, held = self._split(data, ends.tolist())
            values, numbers = self._read_frames(frames)
            stops = frame_stops[numbers]
            valid_frames = numbers[np.diff(numbers, prepend=-1) > 0]
            counts.valid_packets += valid_frames.size
            counts.valid_bytes += int(np.diff(frame_stops, prepend=0)[valid_frames].sum())
        self._held, used = held, len(data) - len(held)
        still_held = (ends > used) & (np.diff(ends, prepend=0) > 0)
        self._ends, self._times_ns = ends[still_held] - used, times_ns[still_held]
        return FoundRows(*values, times_ns[np.searchsorted(ends, stops)], first + stops)

    def _search_stream(self, data: bytes, *, is_last: bool) -> tuple[FieldValues, Integers, bytes]:
        """Return the values in a stream, where each row's packet stops, and the bytes to hold."""
        search, layout, array = self._search, self._described.layout, np.frombuffer(data, np.uint8)
        assert search is not None
        assert isinstance(layout, ByteLayout)
        starts, used, passed = search.find(array, is_last=is_last)
        for check, count in zip(layout.checks, passed, strict=True):
            self.counts.passed[f"had {check}"] += count
        if search.needs_next_sync:
            self.counts.passed[f"had the next packet {layout.length} bytes on"] += starts.size
        self.counts.valid_packets += starts.size
        self.counts.valid_bytes += starts.size * layout.length
        stops = np.repeat(starts + layout.length, layout.file.rows_per_packet)
        return layout.read(array, starts), stops, data[used:]

    def _decode_stream(self, data: bytes, ends: list[int]) -> tuple[FieldValues, Integers, bytes]:
        """Do the same with the Python hook, which gets one piece after another."""
        assert self._hooks is not None
        held, blocks = self._held, []
        for start, stop in pairwise([len(held), *ends]):
            given = held + data[start:stop]
            block, held = self._hooks.decode(given, self._channels)
            held = held[-min(len(given), _MAX_HELD_BYTES) :] if given else b""
            blocks.append(block)
            self.counts.valid_bytes += (len(given) - len(held)) * bool(block.size)
        values, numbers = self._join(blocks)
        self.counts.valid_packets += -(-numbers.size // self._described.file.rows_per_packet)
        return values, np.array(ends, np.int64)[numbers], held

    def _split(self, data: bytes, ends: list[int]) -> tuple[list[bytes], Integers, bytes]:
        """Return the frames or notifications in `data`, where each stops, and the bytes to hold."""
        framing = self._described.framing
        if not framing.delimiter:
            frames = [data[start:stop] for start, stop in pairwise([0, *ends])]
            if self._replies:
                frames = [b"" if one in self._replies else one for one in frames]
            return frames, np.array(ends, np.int64), b""
        *stuffed, held = framing.unify(data).split(framing.delimiter)
        lengths = np.fromiter(map(len, stuffed), np.int64)
        if stuffed and self._skips_first:
            stuffed[0], self._skips_first = b"", False
        # The tail of an overlong frame is still overlong, so it is refused when it ends.
        for overlong in np.flatnonzero(lengths >= self._max_held):
            stuffed[overlong] = b""
        return framing.unstuff(stuffed), np.cumsum(lengths + 1), held[-self._max_held :]

    def _read_frames(self, frames: list[bytes]) -> tuple[FieldValues, Integers]:
        """Return the values of the valid frames, and for each row the number of its frame."""
        layout = self._described.layout
        if isinstance(layout, LineLayout):
            return self._read_lines(layout, frames)
        self._count_lengths([*map(len, frames)])
        if isinstance(layout, ByteLayout):
            return self._read_packets(layout, frames)
        assert self._hooks is not None
        empty = np.zeros((0, self._channels))
        return self._join(
            [self._hooks.decode(one, self._channels)[0] if one else empty for one in frames]
        )

    def _read_packets(
        self, layout: ByteLayout, frames: list[bytes]
    ) -> tuple[FieldValues, Integers]:
        lengths, counts = np.array([*map(len, frames)], np.int64), self.counts
        fits, wanted = lengths == layout.length, f"were {layout.length} bytes long"
        if not self._described.framing.is_stream and counts.lengths:
            # A format may describe only the start of a notification, if they all are that long.
            usual, count = counts.lengths.most_common(1)[0]
            usual *= count >= _MIN_LONGER  # a greeting is not
            fits, wanted = fits | (lengths == max(usual, layout.length)), f"{wanted} or more"
        data, all_starts = np.frombuffer(b"".join(frames), np.uint8), np.cumsum(lengths) - lengths
        starts = all_starts[fits]
        counts.passed[wanted] += starts.size
        for check in layout.checks:
            candidates, starts = starts.size, layout.passing(check, data, starts)
            counts.failed_checksums += (candidates - starts.size) * bool(check.field.checksum)
            counts.passed[f"had {check}"] += starts.size
        numbers = np.searchsorted(all_starts, starts, "right") - 1
        return layout.read(data, starts), np.repeat(numbers, layout.file.rows_per_packet)

    def _read_lines(self, layout: LineLayout, lines: list[bytes]) -> tuple[FieldValues, Integers]:
        values, valid, lengths = layout.read(lines)
        self._count_lengths(lengths)
        columns = f"{layout.length} column{'s' * (layout.length > 1)}"
        self.counts.passed[f"had {columns}"] += lengths.count(layout.length)
        self.counts.passed["had a number in each column"] += valid.size
        self.has_seen_fractions |= b"." in b"".join([lines[at] for at in valid.tolist()])
        return values, valid

    def _join(self, blocks: list[Floats]) -> tuple[FieldValues, Integers]:
        """Join what the Python hook decoded, and give each row the number of its block."""
        counts = np.vstack([np.zeros((0, self._channels)), *blocks])
        self.has_seen_fractions |= bool((counts != np.floor(counts)).any())
        numbers = np.repeat(np.arange(len(blocks)), np.array([*map(len, blocks)], np.int64))
        return FieldValues(counts, *np.zeros((2, numbers.size), np.int64)), numbers

    def _count_lengths(self, lengths: list[int]) -> None:
        seen = self.counts.lengths
        seen.update(filter(None, lengths))
        self.counts.passed["came"] += len(lengths) - lengths.count(0)
        for rare, _ in seen.most_common()[_LENGTHS_KEPT:]:
            del seen[rare]
