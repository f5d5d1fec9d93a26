"""Explain why a stream does not fit its format: what passed each check, and what was expected."""

from collections.abc import Iterator

import numpy as np

from eegtwin.firmware_model.packets.described import DescribedFormat
from eegtwin.firmware_model.packets.layout import ByteLayout, LineLayout, PlacedField
from eegtwin.firmware_model.packets.reader import ReaderCounts
from eegtwin.firmware_model.packets.wire_types import as_hex
from eegtwin.host.packets.pattern import ByteSample

_SHOWN_BYTES = 12  # of one field
_MIN_PACKETS = 3  # to see a length in


def describe_checks(described: DescribedFormat, counts: ReaderCounts) -> str:
    """Return a sentence that says how many candidates for a packet passed each check in turn."""
    what = {"notification": "notifications", "lines": "lines"}
    unit = what.get(described.file.framing, "frames") if "came" in counts.passed else "positions"
    checks = [f"{count:,} {check}" for check, count in counts.passed.items()]
    if not checks:
        return f"The format's Python file decoded {counts.valid_packets:,} packets."
    checks[0] = checks[0].replace(" ", f" {unit} ", 1)
    return f"{'; of those, '.join(checks)}."


def explain(described: DescribedFormat, counts: ReaderCounts, sample: ByteSample) -> Iterator[str]:
    """Yield the lines that help to correct a format, or the board."""
    layout = described.layout
    yield f"{counts.received_bytes:,} bytes arrived."
    yield describe_checks(described, counts)
    if counts.valid_packets and layout:
        yield "Those few probably matched by chance, so they were not used."
    if counts.lengths and described.framing.delimiter:
        unit = "columns" if isinstance(layout, LineLayout) else "bytes"
        yield f"The most common length is {counts.lengths.most_common(1)[0][0]:,} {unit}."
    yield sample.first_bytes()
    if isinstance(layout, ByteLayout) and not sample.is_text:
        packet = _likeliest_packet(described, layout, sample)
        yield from _beside_fields(layout, packet)
        if swapped := _swapped_checksum(layout, packet):
            order = "le" if swapped.field.order == "be" else "be"
            yield f'The checksum is right but for its byte order. Give it order = "{order}".'
            return
        if _fits_but_for_checksum(layout, counts, sample):
            yield "Only the checksum does not fit. Check its name, its order and its from_byte."
            return
    yield from sample.suggestions()


def _fits_but_for_checksum(layout: ByteLayout, counts: ReaderCounts, sample: ByteSample) -> bool:
    """Return whether the packets have the format's length and constants, and it has a checksum."""
    if counts.lengths:  # the packets came apart from each other
        has_length = counts.lengths.most_common(1)[0][0] == layout.length
        return has_length and 2 * counts.failed_checksums > counts.lengths.total()
    if not (layout.of_kind("bytes") and layout.of_kind("checksum")):
        return False
    data = np.frombuffer(b"".join(sample.pieces), np.uint8)
    starts = np.arange(max(data.size - layout.length + 1, 0))
    for constant in layout.of_kind("bytes"):
        starts = layout.passing(constant, data, starts)
    followed = int(np.isin(starts + layout.length, starts).sum())
    return followed >= max(data.size / layout.length / 2, _MIN_PACKETS)


def _swapped_checksum(layout: ByteLayout, packet: bytes) -> PlacedField | None:
    """Return a checksum that is wrong in this packet only because its bytes are reversed."""
    for one in layout.of_kind("checksum"):
        at = int(one.offsets[0])
        found, due = packet[at : at + one.size], layout.expected(one, packet)
        if found != due and found[::-1] == due:
            return one
    return None


def _likeliest_packet(described: DescribedFormat, layout: ByteLayout, sample: ByteSample) -> bytes:
    """Return the bytes from where the first packet should be."""
    data, framing = b"".join(sample.pieces), described.framing
    if framing.delimiter:  # the first frame may be only the end of one
        frames = [frame for frame in data.split(framing.delimiter) if frame] or [b""]
        return framing.unstuff(frames[:2])[-1] or frames[:2][-1]
    if not framing.is_stream:
        return sample.pieces[0]
    return data[max(data.find(bytes(layout.constant(layout.checks[0]))), 0) :]


def _beside_fields(layout: ByteLayout, packet: bytes) -> Iterator[str]:
    """Yield a table of the expected fields, with the bytes that stand in their places."""
    rows = [("Byte", "Expected", "Found")]
    for one in layout.placed:
        at = int(one.offsets[0])
        found = packet[at : at + one.size]
        shown = as_hex(found[:_SHOWN_BYTES]) + " ..." * (len(found) > _SHOWN_BYTES)
        if one in layout.checks and (due := layout.expected(one, packet)) not in (found, b""):
            shown += f"   <- should be {as_hex(due)}"
        times = f" x {layout.values_in(one.field)}" if one.field.samples else ""
        rows.append((str(at), f"{one.field}{times}", shown if found else "nothing"))
    rows.append((str(layout.length), "the end", as_hex(packet[layout.length :][:4]) or "the end"))
    width = max(len(expected) for _, expected, _ in rows)
    yield from (f"{at:>5}  {expected:<{width}}  {found}" for at, expected, found in rows)
