"""The twin's own frames, from bytes split anywhere to rows. Damage is counted, not raised."""

import numpy as np

from eegtwin.firmware_model.bits import SLACK_BYTES
from eegtwin.firmware_model.buffer import Delivery
from eegtwin.firmware_model.decimation import FULL_RATE
from eegtwin.firmware_model.envelope import CRC_BYTES, HEADER_BYTES, find_frame, is_of_type
from eegtwin.firmware_model.sample_frame import (
    MOST_ROWS,
    SAMPLES_FRAME,
    Header,
    Workspace,
    read_body,
    read_header,
)
from eegtwin.host.rows import Origin, Rows
from eegtwin.traces.kernels import Bytes, Codes, Integers, kernel


class FrameDecoder:
    def __init__(self, channels: int) -> None:
        self.skipped_bytes = 0
        self._channels = channels
        self._header = Header.new()
        self._work = Workspace.new(channels, MOST_ROWS)
        self._pending = np.zeros(0, np.uint8)
        self._next_row = 0

    def feed(self, delivery: Delivery) -> Rows:
        held = self._pending.size
        data = np.concatenate([self._pending, delivery.data, np.zeros(SLACK_BYTES, np.uint8)])
        size = data.size - SLACK_BYTES
        spans = np.empty((size // (HEADER_BYTES + CRC_BYTES), 2), np.int64)
        frames, row_count, consumed = _survey(data, size, self._header, self._work, spans)
        self._pending = data[consumed:size].copy()

        spans, rows = spans[:frames], Rows.empty(self._channels, row_count)
        arrivals_ns = delivery.times_ns[np.searchsorted(delivery.ends, spans[:, 1] - held)]
        arrays = rows.index, rows.arrival_ns, rows.codes, rows.origins
        decoded, good_bytes = _decode(
            data, spans, arrivals_ns, self._next_row, self._header, self._work, *arrays
        )
        self.skipped_bytes += consumed - good_bytes
        if decoded:
            self._next_row = int(rows.index[decoded - 1]) + 1
        return rows[:decoded]


@kernel
def _survey(
    data: Bytes, size: int, header: Header, work: Workspace, spans: Integers
) -> tuple[int, int, int]:
    """List the whole frames of samples; return their count, their rows and the bytes used up."""
    frames = rows = end = 0
    while True:
        start, end = find_frame(data, end, size)
        if end == 0:
            return frames, rows, start
        if is_of_type(data, start, SAMPLES_FRAME) and (
            read_header(data, start + HEADER_BYTES, end - CRC_BYTES, header, work) >= 0
        ):
            spans[frames, 0], spans[frames, 1] = start, end
            frames += 1
            rows += header.rows


@kernel
def _decode(
    data: Bytes,
    spans: Integers,
    arrivals_ns: Integers,
    next_row: int,
    header: Header,
    work: Workspace,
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
def _scatter(header: Header, work: Workspace, channel: int, codes: Codes, origins: Bytes) -> None:
    samples, positions = work.samples[channel], work.positions[channel]
    if work.rates[channel] == FULL_RATE:
        for offset in range(header.rows):
            codes[offset] = samples[offset]
        return
    origin = Origin.SKIPPED.value if work.rates[channel] else Origin.OFF.value
    for offset in range(header.rows):
        codes[offset] = 1 << header.bits - 1
        origins[offset] = origin
    for sample in range(work.counts[channel]):
        codes[positions[sample]] = samples[sample]
        origins[positions[sample]] = Origin.SENT.value
