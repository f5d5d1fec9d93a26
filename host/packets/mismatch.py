"""Explain why a stream does not fit its format: what passed each check, and what was expected."""

from collections.abc import Iterator

import numpy as np

from eegtwin.firmware_model.packets.described import DescribedFormat
from eegtwin.firmware_model.packets.framing import FRAMINGS, Framing, FramingName
from eegtwin.firmware_model.packets.layout import ByteLayout, LineLayout
from eegtwin.firmware_model.packets.reader import ReaderCounts
from eegtwin.firmware_model.packets.wire_types import as_hex
from eegtwin.host.packets.checksums import fitting_checksum
from eegtwin.host.packets.pattern import ByteSample
from eegtwin.traces.base.kernels import Bytes, Integers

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
    has_other_length = False
    if counts.lengths and described.framing.delimiter:
        usual, times = counts.lengths.most_common(1)[0]
        unit = "column" if isinstance(layout, LineLayout) else "byte"
        yield f"The most common length is {usual:,} {unit}{'s' * (usual != 1)}."
        is_steady = usual and times >= max(counts.lengths.total() / 2, _MIN_PACKETS)
        has_other_length = bool(is_steady and layout and usual != layout.length)
    yield sample.first_bytes()
    if isinstance(layout, ByteLayout) and not sample.is_text:
        if advice := _framing_advice(described, layout, sample):
            yield advice
            return
        yield from _beside_fields(layout, _likeliest_packet(described, layout, sample))
        if advice := _checksum_advice(described, layout, sample, are_apart=bool(counts.lengths)):
            yield advice
            return
        if has_other_length:
            yield (
                f"The framing fits, but the format describes {layout.length:,} bytes. Check "
                "channels, rows_per_packet and the fields."
            )
            return
    yield from sample.suggestions(layout)


def _framing_advice(described: DescribedFormat, layout: ByteLayout, sample: ByteSample) -> str:
    """Return a sentence on another framing with which most of the bytes are valid packets."""
    own = described.file.framing
    others: list[FramingName] = ["cobs", "slip"]
    if described.framing.delimiter and layout.checks:
        others.append("sync")
    for name in (one for one in others if one != own):
        framing = FRAMINGS[name]
        data, starts = _packets_but_for_checksum(framing, layout, sample, are_apart=name != "sync")
        for check in layout.checks:
            starts = layout.passing(check, data, starts)
        if starts.size < _most_packets(layout, sample):
            continue
        if framing.delimiter:
            return f'The bytes fit the format with framing = "{name}".'
        return (
            f'The bytes fit the fields as they are, without the stuffing of framing = "{own}". '
            "Change the framing, or save the bytes as they were sent."
        )
    return ""


def _most_packets(layout: ByteLayout, sample: ByteSample) -> float:
    """Return the number of packets that make up half of the sample, but at least a few."""
    return max(sum(map(len, sample.pieces)) / layout.length / 2, _MIN_PACKETS)


def _checksum_advice(
    described: DescribedFormat, layout: ByteLayout, sample: ByteSample, *, are_apart: bool
) -> str:
    """Return what to do about the checksum, or nothing if the trouble lies elsewhere.

    Packets `are_apart` if delimiters or notifications show where each one ends.
    """
    data, starts = _packets_but_for_checksum(described.framing, layout, sample, are_apart=are_apart)
    for one in layout.of_kind("checksum"):
        if 2 * layout.passing(one, data, starts).size >= starts.size:
            continue
        if field := fitting_checksum(layout, one, data, starts):
            keys = [f'checksum = "{field.checksum}"', f"from_byte = {field.from_byte}"]
            keys[1:1] = [f'order = "{field.order}"'] * (one.size > 1)
            return f"The checksum does not fit, but this one does: {{ {', '.join(keys)} }}"
        if (are_apart or layout.of_kind("bytes")) and starts.size >= _most_packets(layout, sample):
            return "Only the checksum does not fit. Check its name, its order and its from_byte."
    return ""


def _packets_but_for_checksum(
    framing: Framing, layout: ByteLayout, sample: ByteSample, *, are_apart: bool
) -> tuple[Bytes, Integers]:
    """Return the sample's bytes, and the starts of packets with the right length and constants."""
    data, length = b"".join(sample.pieces), layout.length
    if are_apart:
        frames = sample.pieces
        if framing.delimiter:
            frames = framing.unify(data).split(framing.delimiter)
        data = b"".join(one for one in framing.unstuff(frames) if len(one) == length)
    is_searched = not are_apart and layout.of_kind("bytes")
    starts = np.arange(0, len(data) - length + 1, 1 if is_searched else length)
    array = np.frombuffer(data, np.uint8)
    for constant in layout.of_kind("bytes"):
        starts = layout.passing(constant, array, starts)
    if is_searched:  # a constant also turns up among the samples
        starts = starts[np.isin(starts + length, starts)]
    return array, starts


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
