"""The `DeviceDecoder` of a described format."""

from collections.abc import Iterator, Sequence

import numpy as np

from eegtwin.firmware_model.buffer import Delivery
from eegtwin.firmware_model.packets.described import DescribedFormat
from eegtwin.firmware_model.packets.format_file import FormatFile
from eegtwin.firmware_model.packets.layout import ByteLayout
from eegtwin.firmware_model.packets.reader import FoundRows, PacketReader, ReaderCounts
from eegtwin.firmware_model.packets.scale import Scale, scale_for
from eegtwin.firmware_model.packets.wire_types import TEXT
from eegtwin.host.devices import interfaces
from eegtwin.host.packets.loss import PacketNumbering
from eegtwin.host.packets.mismatch import describe_checks, explain
from eegtwin.host.packets.pattern import ByteSample
from eegtwin.host.packets.plausibility import signal_warnings
from eegtwin.host.rows import Rows
from eegtwin.traces.base.kernels import Integers
from eegtwin.traces.base.units import SECOND_NS

_TRIAL_PACKETS, _TRIAL_S = 16, 2  # no row is given out before one or the other has come
_MIN_BYTES_TO_FAIL = 1 << 14  # far more than a board's greeting
_SURE_BITS = 40  # of constants and checksums, which noise never has by chance
_JUDGED_ROWS, _JUDGED_EVERY_S = 256, 30
_RATE_TOLERANCE = 0.05
_NEGLIGIBLE_UV = 0.05


def layout_of(file: FormatFile, scale: Scale) -> interfaces.SignalLayout:
    """Return the signal that a board with this format sends."""
    return interfaces.SignalLayout(
        channels=file.channel_names,
        rate_hz=file.sample_rate_hz,
        bits=scale.bits,
        step_uv=scale.step_uv,
        zero_uv=(scale.zero_uv,) * len(file.channel_names),
    )


class PacketDecoder:
    """Decodes all connections of one recording, so that a counter can span a break in the link.

    The first packets are held back until they show that the stream is not noise which passed the
    format's checks by chance.
    """

    def __init__(self, described: DescribedFormat) -> None:
        self.status = interfaces.DeviceStatus()
        self.layout: interfaces.SignalLayout | None = None
        self._described, self._file, self._scale = described, described.file, described.scale
        self._counts, self._sample = ReaderCounts(), ByteSample()
        self._reader: PacketReader | None = None
        self._numbering: PacketNumbering | None = None
        self._trial = self._unjudged = FoundRows.empty(len(self._file.channel_names))
        self._is_dump = self._has_failed_trial = False
        self._judge_from_row = 0
        self._rows = self._clipped_samples = self._rounded_samples = 0
        self._first_and_last: list[tuple[int, int]] = []  # of the rows' numbers and times

    def connect(self, info: interfaces.DeviceInfo) -> "PacketDecoder":
        """Begin a connection. This is the protocol's `new_decoder`."""
        self._reader = None
        if self._numbering:
            self._numbering.sequencer.note_break()
        return self

    @property
    def problem(self) -> str | None:
        """A message if many bytes have come, and no packets."""
        layout = self._described.layout
        enough = max(_MIN_BYTES_TO_FAIL, 2 * _TRIAL_PACKETS * (layout.length if layout else 0))
        is_on_trial = self._trial and not self._has_failed_trial
        if self.layout or is_on_trial or self._counts.received_bytes < enough:
            return None
        return "the bytes do not match the packet format"

    def explain(self) -> list[str]:
        """Return the lines that say how the bytes differ from the format."""
        return list(explain(self._described, self._counts, self._sample))

    def feed(self, packets: Sequence[interfaces.Packet]) -> Rows:
        """Take the next notifications or pieces of the stream, and return the finished rows."""
        if not self._sample.is_full:
            self._sample.add(packets)
        if packets and not self._reader:
            self._is_dump = not any(packet.time_ns or packet.source for packet in packets)
            joins_midway = not (self._is_dump or self._file.start)
            self._reader = PacketReader(
                self._described, self._counts, is_dump=self._is_dump, joins_midway=joins_midway
            )
        return self._decode(packets, is_last=False)

    def finish(self) -> Rows:
        """Return the rows that were held back, and bring the warnings up to date."""
        rows = self._decode([], is_last=True)
        if self._numbering:
            self._judge(is_last=True)
            self.status.warnings = list(self._stream_warnings(self._numbering))
        return rows

    def _decode(self, packets: Sequence[interfaces.Packet], *, is_last: bool) -> Rows:
        if not self._reader:
            return Rows.empty(len(self._file.channel_names))
        pieces = [packet.data for packet in packets]
        delivery = Delivery(
            np.frombuffer(b"".join(pieces), np.uint8),
            np.fromiter(map(len, pieces), np.int64).cumsum(),
            np.array([packet.time_ns for packet in packets], np.int64),
        )
        found = self._reader.feed(delivery, is_last=is_last)
        if not self._numbering:
            found = self._try(found, self._reader, is_last=is_last)
        if not self._numbering:
            return Rows.empty(len(self._file.channel_names))
        found, numbers = self._numbering.feed(found, is_last=is_last)
        codes = self._scale.codes(found.counts)
        if found:
            self._watch(found, numbers)
        return Rows(numbers, found.arrival_ns, codes, np.zeros(codes.shape, np.uint8))

    def _try(self, found: FoundRows, reader: PacketReader, *, is_last: bool) -> FoundRows:
        """Hold the first packets. Once they prove to be a stream, set the recording up."""
        file, trial = self._file, self._trial + found
        packets = max(min(_TRIAL_PACKETS, int(_TRIAL_S / self._described.packet_s)), 4)
        rows = packets * file.rows_per_packet
        while len(trial) >= rows and not self._is_stream(trial[:rows]):
            trial, self._has_failed_trial = trial[packets // 2 * file.rows_per_packet :], True
        is_all_there_is = is_last and 4 * self._counts.valid_bytes >= self._counts.received_bytes
        if len(trial) < (1 if is_all_there_is else rows):
            self._trial = trial
            return trial[:0]
        self._trial, trial = trial[:0], trial[self._count_stray_rows(trial[:rows]) :]
        self._scale = scale_for(file, trial.counts[:rows], has_fractions=reader.has_seen_fractions)
        self.layout = layout_of(file, self._scale)
        self._numbering = PacketNumbering(self._described, trial[: 4 * rows], is_dump=self._is_dump)
        self.status.loss_counted_by = self._numbering.evidence
        self.status.wrap_s = self._numbering.clock_wrap_s
        self.status.notes.update(self._numbering.warnings)
        return trial

    def _is_stream(self, first: FoundRows) -> bool:
        """Return whether packets are close together, or else too orderly to be there by chance.

        They are far apart if the board sends other kinds of packet between them.
        """
        layout, counts = self._described.layout, self._counts
        if not layout or (isinstance(layout, ByteLayout) and layout.check_bits >= _SURE_BITS):
            return True
        spacing = np.median(np.diff(first.places[:: self._file.rows_per_packet]))
        spread = spacing / (counts.valid_bytes / counts.valid_packets)
        numbering = PacketNumbering(self._described, first, is_dump=True)
        is_orderly = numbering.evidence and not numbering.warnings
        return bool(is_orderly or spread <= (1.25 if numbering.warnings else 4))

    def _count_stray_rows(self, first: FoundRows) -> int:
        """Return how many rows are from lone packets in noise, long before the stream."""
        layout, rows = self._described.layout, self._file.rows_per_packet
        gaps = np.diff(first.places[::rows])
        if not isinstance(layout, ByteLayout) or layout.check_bits >= _SURE_BITS or not gaps.size:
            return 0
        return rows * int((gaps <= 16 * np.median(gaps)).argmax())

    def _watch(self, found: FoundRows, numbers: Integers) -> None:
        """Count the rows that are given out, and judge some of them from time to time."""
        scale, last = self._scale, (int(numbers[-1]), int(found.arrival_ns[-1]))
        margin = scale.step_counts / 2
        is_inside = (found.counts >= scale.lowest_count - margin) & (
            found.counts <= scale.highest_count + margin
        )
        self._clipped_samples += is_inside.size - int(np.count_nonzero(is_inside))
        if self._file.sample_type in (None, TEXT) and scale.step_counts == 1:
            self._rounded_samples += int(np.count_nonzero(np.floor(found.counts) < found.counts))
        self._first_and_last = [
            *(self._first_and_last[:1] or [(0, int(found.arrival_ns[0]))]),
            last,
        ]
        self._rows += len(found)
        if self._rows > self._judge_from_row:
            self._unjudged += found[:_JUDGED_ROWS]
            self._judge(is_last=False)

    def _judge(self, *, is_last: bool) -> None:
        if len(self._unjudged) >= _JUDGED_ROWS or (is_last and not self._judge_from_row):
            warnings = list(signal_warnings(self._file, self._scale, self._unjudged.counts))
            self.status.notes.update(warnings)
            next_row = self._rows + _JUDGED_EVERY_S * self._file.sample_rate_hz
            self._judge_from_row = 2**62 if warnings else next_row  # one such warning is enough
            self._unjudged = self._unjudged[:0]

    def _stream_warnings(self, numbering: PacketNumbering) -> Iterator[str]:
        counts, file, scale = self._counts, self._file, self._scale
        layout = self._described.layout
        if 5 * counts.valid_bytes < 4 * counts.received_bytes and layout:
            yield (
                f"Only {counts.valid_bytes:,} of the {counts.received_bytes:,} bytes were in "
                f"valid packets: {describe_checks(self._described, counts)} The rest may be other "
                "kinds of packet, or the baud rate or the format may be wrong. "
                + " ".join([self._sample.first_bytes(), *self._sample.suggestions(layout)])
            )
        if counts.failed_checksums:
            yield (
                "Packets that arrived with a wrong checksum count as lost: "
                f"{counts.failed_checksums:,} in all."
            )
        usual = counts.lengths.most_common(1)[0][0] if counts.lengths else 0
        if layout and file.framing == "notification" and usual > layout.length:
            yield (
                f"The notifications are {usual} bytes long, but the format describes only the "
                f"first {layout.length}. Check channels and rows_per_packet, or add a skip field."
            )
        if self._clipped_samples:
            yield (
                f"{self._clipped_samples:,} samples were clipped, because they were outside the "
                f"range of {scale.lowest_count:.10g} to {scale.highest_count:.10g} counts. Check "
                "the samples' type, adc_bits and zero_count, and decode the capture again."
            )
        if self._rounded_samples and scale.step_uv > _NEGLIGIBLE_UV:
            yield (
                f"{self._rounded_samples:,} samples were rounded to whole counts of "
                f"{scale.step_uv:g} µV, because the first samples had no decimals. Make the board "
                "send decimals from the start."
            )
        if numbering.sequencer.has_restarted:
            yield (
                "The packet counter went backwards or jumped far ahead, so eegtwin assumes that "
                "the board restarted."
            )
        lack = "The packets have no usable counter or timestamp"
        if not self._described.layout:
            lack = "The format's Python decode() gives no counter or timestamp"
        if numbering.evidence == "host_clock":
            yield (
                f"{lack}, so the loss is estimated from this computer's clock. Small losses may "
                "be missed, and a board whose clock is slow seems to lose packets."
            )
        if numbering.evidence is None:
            yield f"{lack}, so lost packets cannot be detected."
        yield from self._rate_warnings()

    def _rate_warnings(self) -> Iterator[str]:
        (_, first_ns), (row, last_ns) = self._first_and_last or [(0, 0)] * 2
        span_s, rate_hz = (last_ns - first_ns) / SECOND_NS, self._file.sample_rate_hz
        if span_s < max(3, 40 * self._described.packet_s):
            return
        is_estimate = self.status.loss_counted_by == "host_clock"
        came_hz = (self._rows if is_estimate else row) / span_s
        if abs(came_hz / rate_hz - 1) > _RATE_TOLERANCE:
            yield (
                f"About {came_hz:,.0f} rows arrived per second, but the format says {rate_hz}. "
                "Check sample_rate_hz, channels and rows_per_packet, and the link's speed."
            )
