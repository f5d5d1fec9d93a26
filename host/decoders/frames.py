"""The twin's own frames, from bytes split anywhere to rows. Damage is counted, not raised."""

from itertools import pairwise
from typing import TYPE_CHECKING

import numpy as np

from eegtwin.firmware_model.acquisition.decimation import FULL_RATE
from eegtwin.firmware_model.buffer import Delivery
from eegtwin.firmware_model.codecs.bits import SLACK_BYTES
from eegtwin.firmware_model.frames.envelope import CRC_BYTES, HEADER_BYTES, find_frame, is_of_type
from eegtwin.firmware_model.frames.sample_frame import (
    MAX_ROWS,
    SAMPLES_FRAME,
    CodecId,
    FrameHeader,
    FrameScratch,
    read_body,
    read_header,
)
from eegtwin.host.rows import Origin, Rows
from eegtwin.traces.base.kernels import Bytes, Codes, Integers, kernel

if TYPE_CHECKING:
    from eegtwin.host.decoders.segments import SegmentDecoder


class FrameDecoder:
    """Without `segments`, the frames of the lossy codecs are skipped."""

    def __init__(self, channels: int, segments: "SegmentDecoder | None" = None) -> None:
        self.skipped_bytes = 0
        self._channels, self._segments = channels, segments
        self._header = FrameHeader.new()
        self._work = FrameScratch.new(channels, MAX_ROWS)
        self._pending = np.zeros(0, np.uint8)
        self._next_row = 0

    def feed(self, delivery: Delivery) -> Rows:
        held = self._pending.size
        data = np.concatenate([self._pending, delivery.data, np.zeros(SLACK_BYTES, np.uint8)])
        size = data.size - SLACK_BYTES
        spans = np.empty((size // (HEADER_BYTES + CRC_BYTES), 4), np.int64)
        frames, consumed = _survey(data, size, self._header, self._work, spans)
        self._pending = data[consumed:size].copy()
        self.skipped_bytes += consumed

        spans, pieces = spans[:frames], [Rows.empty(self._channels)]
        arrivals_ns = delivery.times_ns[np.searchsorted(delivery.ends, spans[:, 1] - held)]
        # Each lossy frame goes alone, and each run of the others at once.
        is_lossy = spans[:, 3] >= CodecId.TRANSFORM
        edges = np.unique([0, *(np.flatnonzero(is_lossy[1:] | is_lossy[:-1]) + 1), frames])
        for first, last in pairwise(edges):
            decode = self._decode_lossy if is_lossy[first] else self._decode_exact
            if rows := decode(data, spans[first:last], arrivals_ns[first:last]):
                self._next_row = int(rows.index[-1]) + 1
                pieces.append(rows)
        return Rows.joined(pieces)

    def _decode_exact(self, data: Bytes, spans: Integers, arrivals_ns: Integers) -> Rows:
        rows = Rows.empty(self._channels, spans[:, 2].sum())
        arrays = rows.index, rows.arrival_ns, rows.codes, rows.origins
        decoded, good_bytes = _decode(
            data, spans, arrivals_ns, self._next_row, self._header, self._work, *arrays
        )
        self.skipped_bytes -= good_bytes
        return rows[:decoded]

    def _decode_lossy(self, data: Bytes, spans: Integers, arrivals_ns: Integers) -> Rows | None:
        header, (start, end, count, codec) = self._header, spans[0].tolist()
        at = read_header(data, start + HEADER_BYTES, end - CRC_BYTES, header, self._work)
        is_on, is_new = self._work.rates == FULL_RATE, header.first_row >= self._next_row
        if (
            not self._segments
            or not is_new
            or codec > max(CodecId)
            or self._work.rates[~is_on].any()
        ):
            return None
        codes = self._segments.decode(data, at, 8 * (end - CRC_BYTES), header, int(is_on.sum()))
        if codes is None:
            return None
        rows = Rows.empty(self._channels, count)
        rows.index[:], rows.arrival_ns[:] = header.first_row + np.arange(count), arrivals_ns
        rows.codes[is_on], rows.codes[~is_on] = codes, 1 << (header.bits - 1)
        rows.origins[~is_on] = Origin.OFF
        self.skipped_bytes -= end - start
        return rows


@kernel
def _survey(
    data: Bytes, size: int, header: FrameHeader, work: FrameScratch, spans: Integers
) -> tuple[int, int]:
    """List each whole frame's start, end, rows and codec; return the count and the bytes used."""
    frames = end = 0
    while True:
        start, end = find_frame(data, end, size)
        if end == 0:
            return frames, start
        if is_of_type(data, start, SAMPLES_FRAME) and (
            read_header(data, start + HEADER_BYTES, end - CRC_BYTES, header, work) >= 0
        ):
            spans[frames, 0], spans[frames, 1] = start, end
            spans[frames, 2], spans[frames, 3] = header.rows, header.codec
            frames += 1


@kernel
def _decode(
    data: Bytes,
    spans: Integers,
    arrivals_ns: Integers,
    next_row: int,
    header: FrameHeader,
    work: FrameScratch,
    index: Integers,
    arrival_ns: Integers,
    codes: Codes,
    origins: Bytes,
) -> tuple[int, int]:
    rows = good_bytes = 0
    for frame in range(len(spans)):
        start, end = spans[frame, 0], spans[frame, 1]
        if not read_body(data, start + HEADER_BYTES, end - CRC_BYTES, header, work):
            continue
        if header.first_row < next_row:  # a duplicate
            continue
        for offset in range(header.rows):
            index[rows + offset] = header.first_row + offset
            arrival_ns[rows + offset] = arrivals_ns[frame]
        for channel in range(len(codes)):
            _scatter(header, work, channel, codes[channel][rows:], origins[channel][rows:])
        next_row = header.first_row + header.rows
        rows += header.rows
        good_bytes += end - start
    return rows, good_bytes


@kernel
def _scatter(
    header: FrameHeader, work: FrameScratch, channel: int, codes: Codes, origins: Bytes
) -> None:
    samples, positions = work.samples[channel], work.positions[channel]
    if work.rates[channel] == FULL_RATE:
        for offset in range(header.rows):
            codes[offset] = samples[offset]
        return
    origin = Origin.SKIPPED.value if work.rates[channel] else Origin.OFF.value
    for offset in range(header.rows):
        codes[offset] = 1 << (header.bits - 1)
        origins[offset] = origin
    for sample in range(work.counts[channel]):
        codes[positions[sample]] = samples[sample]
        origins[positions[sample]] = Origin.SENT.value
