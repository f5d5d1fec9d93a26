"""Where each field lies in a packet, and how many packets at once are written, checked and read.

A binary packet is a row of bytes, and a text line is a row of columns. Neither layout knows how
packets are framed.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from eegtwin.firmware_model.packets.format_file import MAX_PACKET_BYTES, FormatFile, PacketField
from eegtwin.firmware_model.packets.wire_types import (
    TEXT,
    Checksum,
    NumberType,
    data_bytes,
    find_checksum,
)
from eegtwin.traces.base.errors import InputError
from eegtwin.traces.base.kernels import Bytes, Floats, Integers

_TEXT_MODULUS = 1 << 48  # a counter in text never wraps; a float holds whole numbers this large


@dataclass(frozen=True, slots=True, eq=False)
class PlacedField:
    """A field at its place in the packet. A field of `row` has an offset in each row."""

    field: PacketField
    offsets: Integers  # in bytes, or in the columns of a text line
    size: int
    is_in_row: bool

    def __str__(self) -> str:
        return f"{self.field} at byte {self.offsets[0]}"

    @property
    def modulus(self) -> int:
        """The value at which a counter or a time wraps to 0."""
        name = self.field.type_name or TEXT
        return _TEXT_MODULUS if name == TEXT else 1 << NumberType.named(name).bits


class FieldValues(NamedTuple):
    """What some packets hold, row by row. A field outside `row` is repeated in each row."""

    counts: Floats  # [row, channel]: the samples as they are on the wire
    counters: Integers  # zeros if the format has no counter
    ticks: Integers  # zeros if it has no time


class Layout:
    """The fields of a format at their places. `length` is in bytes, or in columns for text.

    `sample_columns` has the offset of each byte or column of the samples, as [row, offset].
    Of several counters or times, `counter` and `time` are the ones that take longest to wrap.
    """

    def __init__(self, file: FormatFile) -> None:
        self.file, self.channels = file, len(file.channel_names)
        self.placed: list[PlacedField] = []
        self.length = 0
        for fields in (file.header, file.row, file.footer):
            is_in_row, sizes = fields is file.row, [self._size(field) for field in fields]
            repeats = file.rows_per_packet if is_in_row else 1
            starts = self.length + sum(sizes) * np.arange(repeats)
            for number, (field, size) in enumerate(zip(fields, sizes, strict=True)):
                self.placed.append(
                    PlacedField(field, starts + sum(sizes[:number]), size, is_in_row)
                )
            self.length += sum(sizes) * repeats
        if self.length > MAX_PACKET_BYTES:
            raise InputError(
                f"a packet would be {self.length:,} bytes long, and the maximum is "
                f"{MAX_PACKET_BYTES:,}; check rows_per_packet and skip"
            )
        self.sample_columns = np.hstack([_columns(one) for one in self.of_kind("samples")])
        self.counter = max(self.of_kind("counter"), key=self.wrap_s, default=None)
        self.time = max(self.of_kind("time"), key=self.wrap_s, default=None)

    def of_kind(self, *kinds: str) -> list[PlacedField]:
        """Return the fields of these kinds, in wire order."""
        return [one for one in self.placed if one.field.kind in kinds]

    def wrap_s(self, placed: PlacedField) -> float:
        """Return the time after which a counter or a time field wraps."""
        rows = 1 if placed.is_in_row else self.file.rows_per_packet
        per_s = placed.field.tick_hz or placed.field.step * self.file.sample_rate_hz / rows
        return placed.modulus / per_s

    def values_in(self, field: PacketField) -> int:
        """Return how many numbers a field holds in one place."""
        return (field.count or self.channels) if field.samples else 1

    def _size(self, field: PacketField) -> int:
        raise NotImplementedError

    def _stamps(self, placed: PlacedField, packet_numbers: Integers) -> Integers:
        """Return a counter's or a time's values in these packets, as [packet, place]."""
        field, file = placed.field, self.file
        rows = packet_numbers[:, None] * file.rows_per_packet + np.arange(placed.offsets.size)
        if field.time:
            stamps = (rows * field.tick_hz / file.sample_rate_hz).astype(np.int64)
        else:
            stamps = field.step * (rows if placed.is_in_row else packet_numbers[:, None])
        return stamps % placed.modulus


class ByteLayout(Layout):
    """The layout of a binary packet.

    `checks` are its constants and checksums. `check_bits` counts the bits that they fix, and so
    says how seldom noise would pass for a packet.
    """

    def __init__(self, file: FormatFile) -> None:
        super().__init__(file)
        self._sample_type = _type(self.of_kind("samples")[0])
        self.checks = self.of_kind("bytes", "checksum")
        self.check_bits = 8 * sum(one.size * one.offsets.size for one in self.checks)
        self._blank = np.zeros(self.length, np.uint8)
        for one in self.of_kind("bytes", "skip"):
            if data := one.field.bytes or one.field.fill:
                if len(data_bytes(data)) > one.size:
                    raise InputError(
                        f"fill = {data!r} is longer than skip = {one.size}; shorten fill, or "
                        "raise skip"
                    )
                self._blank[_columns(one)] = np.resize(bytearray(data_bytes(data)), one.size)
        self._checksums = {one.field: _checksum(one.field) for one in self.of_kind("checksum")}
        for one in self.of_kind("checksum"):
            if one.field.from_byte >= one.offsets[0]:
                raise InputError(
                    f"the checksum at byte {one.offsets[0]} covers nothing. A checksum covers the "
                    f"bytes from from_byte = {one.field.from_byte} up to its own position. Lower "
                    "from_byte, or move the checksum later in the packet."
                )

    def write(self, counts: Floats, first_packet: int) -> Bytes:
        """Return whole packets, as [packet, byte], for `counts`, which is [row, channel]."""
        packets = np.tile(self._blank, (len(counts) // self.file.rows_per_packet, 1))
        numbers = first_packet + np.arange(len(packets))
        stamps = self.of_kind("counter", "time")
        for columns, data in [
            (self.sample_columns, self._sample_type.write(counts)),
            *((_columns(one), _type(one).write(self._stamps(one, numbers))) for one in stamps),
        ]:
            packets[:, columns] = data.reshape(-1, *columns.shape)
        starts = self.length * np.arange(len(packets))
        places = [(at, one) for one in self.of_kind("checksum") for at in one.offsets.tolist()]
        for at, one in sorted(places, key=lambda place: place[0]):  # one may cover another
            packets[:, at : at + one.size] = self._due(one, at, packets.ravel(), starts)
        return packets

    def constant(self, placed: PlacedField) -> list[int]:
        """Return the bytes of a constant. A checksum has none."""
        return list(data_bytes(placed.field.bytes)) if placed.field.bytes else []

    def expected(self, check: PlacedField, packet: bytes) -> bytes:
        """Return what a constant or a checksum should be in a packet. It is empty if unknown."""
        at, data = int(check.offsets[0]), np.frombuffer(packet, np.uint8)
        if check.field.checksum and data.size >= at:
            return self._due(check, at, data, np.zeros(1, np.int64)).tobytes()
        return bytes(self.constant(check))

    def passing(self, check: PlacedField, data: Bytes, starts: Integers) -> Integers:
        """Return those `starts` in `data` at which a packet has this constant or checksum right."""
        for at in check.offsets.tolist():
            for offset, byte in enumerate(self.constant(check), at):
                starts = starts[data[starts + offset] == byte]
            if check.field.checksum and starts.size:
                found = data[starts[:, None] + at + np.arange(check.size)]
                starts = starts[(found == self._due(check, at, data, starts)).all(axis=1)]
        return starts

    def read(self, data: Bytes, starts: Integers) -> FieldValues:
        """Return the values of the packets at these `starts` in `data`."""
        packets = np.zeros((0, self.length), np.uint8)
        if starts.size:
            packets = sliding_window_view(data, self.length)[starts]

        def numbers(kind: NumberType, columns: Integers) -> Floats:
            return kind.read(packets.take(columns, axis=1).reshape(-1, kind.size))

        def stamps(one: PlacedField | None) -> Integers:
            if one is None:
                return np.zeros(starts.size * self.file.rows_per_packet, np.int64)
            repeats = self.file.rows_per_packet // one.offsets.size
            values = numbers(_type(one), _columns(one))
            return np.repeat(values.astype(np.int64) % one.modulus, repeats)

        counts = numbers(self._sample_type, self.sample_columns).reshape(-1, self.channels)
        return FieldValues(counts, stamps(self.counter), stamps(self.time))

    def _due(self, check: PlacedField, at: int, data: Bytes, starts: Integers) -> Bytes:
        """Return what a checksum at offset `at` should be in each packet."""
        first = check.field.from_byte
        return self._checksums[check.field].compute(data, starts + first, at - first)

    def _size(self, field: PacketField) -> int:
        if field.type_name == TEXT:
            raise InputError(
                'the type "text" needs framing = "lines"; set that framing, or use a binary type '
                "such as i24be"
            )
        if field.type_name:
            return NumberType.named(field.type_name).size * self.values_in(field)
        return field.skip or (
            len(data_bytes(field.bytes)) if field.bytes else _checksum(field).size
        )


class LineLayout(Layout):
    """The layout of a text line, in which each value is a column and `skip` counts columns."""

    def __init__(self, file: FormatFile) -> None:
        super().__init__(file)
        # Spaces around a separator do not count. With spaces alone, any white space separates.
        self.mark = "\t" if file.separator == "\t" else file.separator.strip()
        marks = set(b"\r\n" + (self.mark or " \t").encode())
        texts = [data_bytes(text) for _, one in file.fields() if (text := one.bytes or one.fill)]
        for is_wrong, need in (
            (file.rows_per_packet != 1, "rows_per_packet = 1, because each line holds one row"),
            (file.sample_type != TEXT, 'samples = "text"'),
            (
                set(file.separator) & set("0123456789.-\r\n"),
                "a separator with no digit, point, minus sign or line break in it",
            ),
            (
                any(marks & set(text) for text in texts),
                "bytes and fill values that do not contain the separator or a line break",
            ),
        ):
            if is_wrong:
                raise InputError(f'framing = "lines" needs {need}; correct the format file')
        self._separator = file.separator.encode()
        self._constants = {
            int(one.offsets[0]): data_bytes(one.field.bytes or "") for one in self.of_kind("bytes")
        }
        read = (one for one in (*self.of_kind("samples"), self.counter, self.time) if one)
        self._wanted = [at for one in read for at in _columns(one)[0].tolist()]

    def write(self, counts: Floats, first_packet: int) -> list[bytes]:
        """Return a line, without its ending, for each row of `counts`."""
        numbers, patterns, columns = first_packet + np.arange(len(counts)), [], []
        ends = np.cumsum([one.size for one in self.of_kind("samples")])
        groups = iter(np.hsplit(counts, ends[:-1]))
        for one in self.placed:
            if one.field.type_name:
                columns.append(next(groups) if one.field.samples else self._stamps(one, numbers))
                decimals = self.file.decimals if one.field.samples else 0
                patterns += [b"%%.%df" % decimals if decimals else b"%.15g"] * one.size
            else:
                text = data_bytes(one.field.bytes or one.field.fill or "text:0")
                patterns += [text.replace(b"%", b"%%")] * one.size
        pattern = self._separator.replace(b"%", b"%%").join(patterns)
        return [pattern % tuple(row) for row in np.hstack(columns).tolist()]

    def read(self, lines: list[bytes]) -> tuple[FieldValues, Integers, list[int]]:
        """Return the valid lines' values, their places, and each line's count of columns."""
        table = self._read_at_once(lines)
        if table is not None:
            numbers, valid, lengths = (
                table[:, self._wanted],
                [*range(len(lines))],
                [self.length] * len(lines),
            )
        else:
            split = [self._split(line) for line in lines]
            read = [self._numbers_in(columns) for columns in split]
            valid, lengths = [at for at, one in enumerate(read) if one], [*map(len, split)]
            numbers = np.array([read[at] for at in valid]).reshape(-1, len(self._wanted))
        stamps = iter(np.nan_to_num(numbers[:, self.channels :].T, posinf=0, neginf=0))
        counters, ticks = (
            (next(stamps) % one.modulus if one else np.zeros(len(numbers))).astype(np.int64)
            for one in (self.counter, self.time)
        )
        values = FieldValues(numbers[:, : self.channels], counters, ticks)
        return values, np.array(valid, np.int64), lengths

    def _read_at_once(self, lines: list[bytes]) -> Floats | None:
        """Return all columns, if every line is valid and holds only numbers. That is far faster."""
        separator = self.mark
        if not lines or self._constants or len(separator) > 1 or not lines[0].strip():
            return None
        are_whole = not b"".join(lines).translate(None, b"0123456789+- \t" + self._separator)
        kind = np.int64 if are_whole else np.float64  # whole numbers are read faster
        try:
            table = np.loadtxt(lines, kind, None, separator or None, ndmin=2, encoding="ascii")
        except ValueError:
            return None
        return table.astype(np.float64) if table.shape == (len(lines), self.length) else None

    def _split(self, line: bytes) -> list[bytes]:
        """Return the columns of a line. Sketches often print a separator after the last one too."""
        if not (separator := self.mark.encode()) or not line.strip():
            return line.split()
        return line.strip().removesuffix(separator).split(separator)

    def _numbers_in(self, columns: list[bytes]) -> list[float] | None:
        """Return the samples and then the stamps of a line, or None if it does not fit."""
        if len(columns) != self.length or any(
            columns[at].strip() != text.strip() for at, text in self._constants.items()
        ):
            return None
        try:
            return [float(columns[at]) for at in self._wanted]
        except ValueError:
            return None

    def _size(self, field: PacketField) -> int:
        if field.checksum:
            raise InputError(
                'framing = "lines" does not support a checksum field; skip its column with '
                "{ skip = 1 }"
            )
        return field.skip or self.values_in(field)


def new_layout(file: FormatFile) -> ByteLayout | LineLayout:
    """Return the layout of a format's fields, or raise InputError if they describe no packet."""
    _check_samples(file)
    if file.framing == "sync" and not next(file.fields())[1].bytes:
        raise InputError(
            'with framing = "sync" (the default), a packet must begin with constant sync bytes, '
            'as in header = [{ bytes = "A0" }]. If each BLE notification holds one packet, set '
            'framing = "notification" instead.'
        )
    if file.decimals and file.framing != "lines":
        raise InputError('decimals is only for text, which needs framing = "lines"; leave it out')
    layout = LineLayout(file) if file.framing == "lines" else ByteLayout(file)
    for one in layout.of_kind("counter"):
        if 2 * one.field.step > one.modulus:
            raise InputError(
                f"step = {one.field.step} is too large for {one.field}; use at most half the "
                f"counter's range, which is {one.modulus // 2:,}"
            )
    return layout


def _check_samples(file: FormatFile) -> None:
    """Raise InputError unless the row's samples fields hold each EEG channel once, in one type."""
    if {part for part, field in file.fields() if field.samples} != {"row"}:
        raise InputError(
            'row needs a samples field, as in row = [{ samples = "i24be" }]. The header and the '
            "footer cannot have one"
        )
    fields, channels = [field for field in file.row if field.samples], len(file.channel_names)
    if len({field.samples for field in fields}) > 1:
        raise InputError("the samples fields of row have different types; give them all the same")
    if (total := sum(field.count or channels for field in fields)) != channels:
        raise InputError(
            f"the samples fields of row hold {total} values, but there are {channels} channels. "
            'Give each field its number of channels, as in { samples = "i24be", count = 8 }'
        )


def _columns(placed: PlacedField) -> Integers:
    """Return the offset of each byte of a field, as [place, byte]."""
    return placed.offsets[:, None] + np.arange(placed.size)


def _type(placed: PlacedField) -> NumberType:
    return NumberType.named(placed.field.type_name or "")


def _checksum(field: PacketField) -> Checksum:
    return find_checksum(field.checksum or "", field.order)
