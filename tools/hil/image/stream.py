"""Decode the bytes of an image's UART into counts, as they are on the wire."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from eegtwin.firmware_model.buffer import Delivery
from eegtwin.firmware_model.packets.described import DescribedFormat
from eegtwin.firmware_model.packets.reader import FoundRows, PacketReader
from eegtwin.firmware_model.packets.wire_types import TEXT, NumberType, data_bytes
from eegtwin.host.devices.interfaces import Packet
from eegtwin.host.devices.protocols.twin import HELLO, FrameSplitter, TwinDecoder
from eegtwin.host.packets.loss import PacketNumbering
from eegtwin.host.packets.mismatch import describe_checks, explain
from eegtwin.host.packets.pattern import ByteSample
from eegtwin.host.rows import Origin, Rows
from eegtwin.traces.base.kernels import Flags, Floats, Integers


@dataclass(frozen=True, slots=True, kw_only=True)
class ReceivedRows:
    """The rows that arrived, and what their format says about them."""

    counts: Floats  # [row, place in the row]
    is_sent: Flags  # the same shape; False where the firmware said that it left a sample out
    arrival_ns: Integers  # no earlier than the row's last byte
    rate_hz: int
    uv_per_count: float | None  # None if the format states no scale
    zero_counts: Floats  # for each place, the count that stands for 0 µV
    limits: tuple[float, float]  # the lowest and the highest count that can be sent
    wire_type: NumberType | None = None  # if the samples are binary integers
    announced_loss: int | None = None  # the rows that its counter or clock shows as missing
    warnings: tuple[str, ...] = ()

    def __len__(self) -> int:
        return self.arrival_ns.size


class Stream(Protocol):
    """The host's end of a protocol. `start` has the commands that make the board send."""

    name: str
    start: tuple[bytes, ...]

    def feed(self, data: bytes, time_ns: int) -> int:
        """Take the next bytes, and return the number of rows that they complete."""

    def finish(self) -> ReceivedRows | None:
        """Return all rows, or None if there is none."""

    def explain(self) -> list[str]:
        """Return lines that say why the bytes hold no rows."""


class DescribedStream:
    """Packets that a format file describes. Unlike `record`, it keeps repeats and never clips."""

    def __init__(self, described: DescribedFormat) -> None:
        self.name = f"the format {described.name}"
        self.start = tuple(map(data_bytes, described.file.start))
        self._described, self._reader = described, PacketReader(described)
        self._sample, self._found = ByteSample(), FoundRows.empty(len(described.file.channel_names))

    def feed(self, data: bytes, time_ns: int) -> int:
        if not self._sample.is_full:
            self._sample.add([Packet("", data)])
        pieces = np.frombuffer(data, np.uint8), np.array([len(data)]), np.array([time_ns])
        found = self._reader.feed(Delivery(*pieces))
        self._found += found
        return len(found)

    def finish(self) -> ReceivedRows | None:
        described, found, counts = self._described, self._found, self._reader.counts
        if not found:
            return None
        file, name = described.file, described.file.sample_type or TEXT
        wire_type = None if name[0] not in "iu" else NumberType.named(name)
        limits = -np.inf, np.inf
        if wire_type:
            lowest = 0 if wire_type.kind == "u" else -(2 ** (wire_type.bits - 1))
            limits = lowest, lowest + 2**wire_type.bits - 1
        if file.adc_bits:
            limits = described.scale.lowest_count, described.scale.highest_count
        numbering = PacketNumbering(described, found[: 64 * file.rows_per_packet], is_dump=True)
        numbers, warnings = numbering.feed(found, is_last=True)[1], [*numbering.warnings]
        if 5 * counts.valid_bytes < 4 * counts.received_bytes:
            warnings.append(
                f"Only {counts.valid_bytes:,} of the {counts.received_bytes:,} bytes were in valid "
                f"packets: {describe_checks(described, counts)}"
            )
        return ReceivedRows(
            counts=found.counts,
            is_sent=np.ones(found.counts.shape, np.bool_),
            arrival_ns=found.arrival_ns,
            rate_hz=file.sample_rate_hz,
            uv_per_count=file.uv_per_count if "uv_per_count" in file.model_fields_set else None,
            zero_counts=np.full(found.counts.shape[1], file.zero_count),
            limits=limits,
            wire_type=wire_type,
            announced_loss=_skipped(numbers) if numbering.evidence else None,
            warnings=tuple(warnings),
        )

    def explain(self) -> list[str]:
        return list(explain(self._described, self._reader.counts, self._sample))


class TwinStream:
    """The twin's own frames, whose layout frame stands in for a format file."""

    def __init__(self) -> None:
        self.name, self.start = "the twin's frames", tuple[bytes, ...]([HELLO])
        self._decoder, self._sample, self._pieces = TwinDecoder({}), ByteSample(), list[Rows]()

    def feed(self, data: bytes, time_ns: int) -> int:
        packets = [Packet("", data, time_ns)]
        if not self._sample.is_full:
            self._sample.add(packets)
        self._pieces.append(self._decoder.feed(packets))
        return len(self._pieces[-1])

    def finish(self) -> ReceivedRows | None:
        rows, layout = Rows.joined([*self._pieces, self._decoder.finish()]), self._decoder.layout
        if not rows or not layout:
            return None
        return ReceivedRows(
            counts=rows.codes.T.astype(np.float64),
            is_sent=rows.origins.T == Origin.SENT,
            arrival_ns=rows.arrival_ns,
            rate_hz=layout.rate_hz,
            uv_per_count=layout.step_uv,
            zero_counts=np.rint(-np.array(layout.zero_uv) / layout.step_uv),
            limits=(0, 2**layout.bits - 1),
            announced_loss=_skipped(rows.index),
            warnings=tuple(sorted(self._decoder.status.notes)),
        )

    def explain(self) -> list[str]:
        if self._decoder.layout:
            return ["A layout frame arrived, but no frame of samples.", *self._decoder.status.notes]
        if FrameSplitter().feed(b"".join(self._sample.pieces)):
            return [
                "Frames arrived, but not the layout frame that gives their sample rate and scale."
            ]
        return [
            "If the image has packets of its own, describe them with --format.",
            self._sample.first_bytes(),
            *self._sample.suggestions(),
        ]


def _skipped(numbers: Integers) -> int:
    return int((np.diff(numbers) - 1).clip(0).sum())
