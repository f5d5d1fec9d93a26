"""Say what an unknown stream of bytes seems to be: its packet length, sync bytes and counter."""

import json
import re
from collections import Counter
from collections.abc import Iterator, Sequence
from itertools import groupby
from typing import NamedTuple

import numpy as np

from eegtwin.firmware_model.packets.layout import ByteLayout, Layout, LineLayout
from eegtwin.firmware_model.packets.wire_types import as_hex
from eegtwin.host.devices.interfaces import Packet
from eegtwin.traces.base.kernels import Bytes, Flags, Integers

_KEPT_BYTES = 1 << 15
_SHOWN_BYTES = 32
_MAX_PACKET_BYTES = 1024
_MIN_PACKETS = 6
_WINDOW_BYTES = 4096  # short, because a lost byte shifts all that follows
_MAX_SYNC_BYTES = 4
_HEX_BYTES = re.compile(r"(?i)(?:[0-9a-f]{2}[ :-]?){8,}")
_IDLE = 0x00, 0xFF  # the top byte of most small samples, and so no sign of a sync


class _Columns(NamedTuple):
    """What each byte of a packet does from one packet to the next."""

    values: Bytes  # in one packet
    is_marker: Flags  # constant, and not an idle byte
    steps: Integers  # by which it counts, or 0

    @property
    def score(self) -> float:
        return float((self.is_marker | (self.steps > 0)).mean())


class ByteSample:
    """The first bytes that came from a device, and how many came in all."""

    def __init__(self) -> None:
        self.total_bytes, self.pieces = 0, list[bytes]()
        self._has_source = self._has_times = False

    @property
    def is_full(self) -> bool:
        """Whether further bytes would only be counted."""
        return self.total_bytes >= _KEPT_BYTES

    def add(self, packets: Sequence[Packet]) -> None:
        """Count these packets, and keep them if they are among the first."""
        for packet in packets:
            if not self.is_full and packet.data:
                self.pieces.append(packet.data[:_KEPT_BYTES])
                self._has_source = bool(packet.source)
                self._has_times |= bool(packet.time_ns)
            self.total_bytes += len(packet.data)

    def first_bytes(self) -> str:
        """Return a sentence with the first bytes in hex."""
        return f"The first bytes are {as_hex(b''.join(self.pieces)[:_SHOWN_BYTES])}."

    @property
    def is_text(self) -> bool:
        """Whether nearly all the bytes are printable characters."""
        data = b"".join(self.pieces)
        return len(re.findall(rb"[ -~\t\r\n]", data)) > 0.95 * len(data)

    def suggestions(self, layout: Layout | None = None) -> Iterator[str]:
        """Yield sentences about the bytes' pattern, which should have been `layout`."""
        data = b"".join(self.pieces)
        if self.is_text:
            yield _describe_text(data, layout)
            return
        # A text log may leave out the UUID, but has a line for each notification.
        is_log = self._has_times and layout and layout.file.framing == "notification"
        are_notifications = self._has_source or is_log
        binary = layout if isinstance(layout, ByteLayout) else None
        length, count = Counter(map(len, self.pieces)).most_common(1)[0]
        if are_notifications and 2 * count > len(self.pieces):
            yield f"Most notifications are {length} bytes long.{_own_length(binary, length)}"
            data = b"".join(piece for piece in self.pieces if len(piece) == length)
        columns = _find_packets(np.frombuffer(data, np.uint8), _sync_of(binary))
        if are_notifications and (columns is None or length % columns.values.size == 0):
            if len(data) == length * count and count >= _MIN_PACKETS:
                columns = _columns(np.frombuffer(data, np.uint8).reshape(-1, length))
                yield from _describe(columns, 0, binary)
        elif columns is not None:
            yield from _describe_stream(columns, binary)
            if not are_notifications and not columns.steps.any():
                yield (
                    "Check the baud rate too: a wrong baud rate can also produce a repeating "
                    "pattern."
                )
        elif len(data) > _WINDOW_BYTES // 4:
            yield "No pattern repeats in the bytes. A wrong baud rate or framing can cause that."


def describe_foreign(sample: ByteSample) -> list[str]:
    """Return the lines that describe bytes which a known kind of device would not have sent."""
    return [
        (
            f"{sample.total_bytes:,} bytes arrived, but not in the format that this kind of "
            "device sends."
        ),
        sample.first_bytes(),
        *sample.suggestions(),
        "For a board of your own, describe its packets with `eegtwin init --packet FILE`, and name "
        "it as serial:PORT or ble:NAME with --format FILE.",
    ]


def _describe_text(data: bytes, layout: Layout | None) -> str:
    lines = [line.strip() for line in data.decode("ascii", "replace").splitlines() if line.strip()]
    if len(lines) < 3:
        return f"The bytes are text: {data[:80].decode('ascii', 'replace')!r}."
    line = lines[-2]
    # Two-digit decimal numbers look like hex too, but have no letter.
    if not re.fullmatch(r"[\d :-]*", "".join(_HEX_BYTES.findall("\n".join(lines)))):
        return (
            f"The bytes are lines of hex, such as {line[:80]!r}. `eegtwin decode` reads a log of "
            "packets if each line has an ISO date and time, for BLE the characteristic's UUID, and "
            "then the packet, as in '2026-03-01T09:30:00.125 A5 5A 01'. Or convert the hex to a "
            "binary file."
        )
    separator = max(",;\t ", key=lambda mark: line.count(mark) * (1 if mark == " " else 2))
    columns = len([column for column in line.split(separator) if column])
    example = f"The bytes are lines of text, such as {line[:80]!r}"
    split = f"Split at {separator!r}, that line has {columns} column{'s' * (columns != 1)}."
    if not isinstance(layout, LineLayout):
        return f'{example}, which needs framing = "lines". {split}'
    if columns > 1 and separator not in (layout.mark or " \t"):
        return f"{example}. {split} The format needs separator = {json.dumps(separator)}."
    return f"{example}. {split} The format describes {layout.length}."


def _columns(table: Bytes) -> _Columns:
    rises = np.diff(table, axis=0)
    usual = np.sort(rises, axis=0)[len(rises) // 2]
    share = (rises == usual).mean(axis=0)
    values = np.sort(table, axis=0)[len(table) // 2]
    is_constant = (table == values).mean(axis=0) > 0.95
    is_marker = is_constant & ~np.isin(values, _IDLE)
    is_marker |= is_constant & np.roll(is_marker, 1) & np.roll(is_marker, -1)
    return _Columns(values, is_marker, np.where(share >= 0.7, usual, 0).astype(np.int64))


def _sync_of(layout: ByteLayout | None) -> bytes:
    """Return the constant with which a layout begins. It is empty if there is none."""
    return bytes(layout.constant(layout.placed[0])) if layout else b""


def _sync_column(columns: _Columns, sync: bytes) -> int | None:
    """Return the first column at which every packet has these bytes."""
    found = (
        at
        for at in (np.flatnonzero(columns.is_marker).tolist() if sync else ())
        if np.roll(columns.values, -at).tobytes().startswith(sync)
    )
    return next(found, None)


def _find_packets(data: Bytes, sync: bytes) -> _Columns | None:
    """Return the columns of the shortest packet length that explains about as much as any.

    The end of the data is tried first, because a board often starts with text.
    """
    for stop in (data.size, data.size * 2 // 3, data.size // 3):
        tried = []
        for length in range(2, min(_MAX_PACKET_BYTES, stop // _MIN_PACKETS) + 1):
            table = data[: stop // length * length].reshape(-1, length)
            tried.append(_columns(table[-max(_WINDOW_BYTES // length, 2 * _MIN_PACKETS) :]))
        best = max((one.score for one in tried), default=0)
        if best:
            first = next(one for one in tried if one.score >= 0.5 * best)
            # A test tone repeats after a few packets, which then look like one long packet.
            parts = (one for one in tried if first.values.size % one.values.size == 0)
            whole = (one for one in parts if one.steps.any() or _sync_column(one, sync) is not None)
            return next(whole, first)
    return None


def _counter_column(columns: _Columns) -> int | None:
    counting = np.flatnonzero(columns.steps)
    return int(counting[columns.steps[counting].argmin()]) if counting.size else None


def _packet_start(columns: _Columns) -> int:
    """Guess the column at which a packet starts: at the constant bytes before the counter."""
    length, counter = columns.values.size, _counter_column(columns)
    marks = [int(at) for at in np.flatnonzero(columns.is_marker)]
    runs = [[at for _, at in run] for _, run in groupby(enumerate(marks), lambda p: p[1] - p[0])]
    if len(runs) > 1 and runs[0][0] == 0 and runs[-1][-1] == length - 1:
        runs[0] = runs.pop() + runs[0]
    if not runs:
        return counter or 0

    def rank(run: list[int]) -> tuple[bool, int, bool]:
        return counter is not None and (counter - run[-1]) % length == 1, len(run), 0 in run

    run = max(runs, key=rank)
    return 0 if 0 in run else run[-_MAX_SYNC_BYTES:][0]


def _own_length(layout: ByteLayout | None, length: int) -> str:
    """Return a sentence to append, if the layout has another length and no stuffing adds to it."""
    if layout and layout.length != length and layout.file.framing in ("sync", "notification"):
        return f" The format describes {layout.length}."
    return ""


def _describe_stream(columns: _Columns, layout: ByteLayout | None) -> Iterator[str]:
    """Describe packets that begin at the layout's own sync bytes, if the stream has those."""
    length = columns.values.size
    yield f"The stream seems to have packets of {length} bytes.{_own_length(layout, length)}"
    if (start := _sync_column(columns, _sync_of(layout))) is not None:
        yield from _describe(columns, start, layout)
    else:
        start = _packet_start(columns)
        yield from _describe(columns, start, None, is_guess=start > 0)


def _describe(
    columns: _Columns, start: int, layout: ByteLayout | None, *, is_guess: bool = False
) -> Iterator[str]:
    values, is_marker = np.roll(columns.values, -start), np.roll(columns.is_marker, -start)
    if count := int(np.append(is_marker[:_MAX_SYNC_BYTES], False).argmin()):
        doubt = (
            ", but the first of them may be the last byte of the packet before"
            if is_guess and count > 1
            else ""
        )
        yield (
            "Each packet seems to begin with the sync bytes "
            f"{as_hex(values[:count].tobytes())}{doubt}."
        )
    # A byte of a time stamp counts too, so the format's own counter is preferred if it does.
    own = layout.counter if layout else None
    places = [(start + own.offsets[0] + at) % values.size for at in range(own.size)] if own else []
    counter = next((at for at in places if columns.steps[at]), _counter_column(columns))
    if counter is not None:
        yield (
            f"Byte {(counter - start) % values.size}, counted from 0, seems to be a counter: it "
            f"rises by {columns.steps[counter]} in each packet."
        )
