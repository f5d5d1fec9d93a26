"""Make the frames of a codec that works on segments: one segment of each EEG channel to a frame."""

import functools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from eegtwin.firmware_model.acquisition.rate_table import RateTable
from eegtwin.firmware_model.acquisition.sampler import SampleSource
from eegtwin.firmware_model.codecs.bits import SLACK_BYTES
from eegtwin.firmware_model.codecs.interface import (
    Payload,
    SegmentCodec,
    StoredPayload,
)
from eegtwin.firmware_model.codecs.table import CODECS
from eegtwin.firmware_model.frames import sample_frame
from eegtwin.firmware_model.frames.envelope import (
    CRC_BYTES,
    HEADER_BYTES,
    MAX_BODY_BYTES,
    write_envelope,
)
from eegtwin.firmware_model.frames.framer import FrameBatch, FrameInfo, sampling_cycles
from eegtwin.firmware_model.frames.recoder import Recoded
from eegtwin.firmware_model.frames.sample_frame import BodyHeader, FrameScratch, body_header_bytes
from eegtwin.firmware_model.power.parts.part import Parts
from eegtwin.traces.base.kernels import Bytes, Integers

_SIDE_BITS = 40  # the side information allowed for each segment, such as its mean and scale


def max_body_bytes(channels: int, codec: SegmentCodec) -> int:
    """Return the size of the longest body. It allows the codec 16 bytes of fields per frame."""
    return body_header_bytes(channels) + 16 + channels * (codec.max_segment_bits + _SIDE_BITS) // 8


def overhead_bits(rates: Integers) -> int:
    """Return the bits of a frame that are not payload: envelope, header and the most padding."""
    scratch = FrameScratch.new(rates.size, 1)
    data = np.empty(body_header_bytes(rates.size) + SLACK_BYTES, np.uint8)
    scratch.rates[:] = rates
    header_bits = sample_frame.write_header(BodyHeader.new(), scratch, data, 0)
    return 8 * (HEADER_BYTES + CRC_BYTES) + header_bits + 7


class _Written(NamedTuple):
    """The fields of a `FrameInfo` that are known once a frame is written."""

    first_row: int
    rows: int
    start: int
    length: int
    payload_bits: int
    cycles: float
    classifier_j: float


class SegmentFramer:
    """The `Framer` that puts a header and an envelope around a `SegmentCodec`'s payload.

    `codecs` has the codec of each level. `level` is 0 unless link-aware firmware raises it, to send
    a lower quality. That firmware also calls `recode`, which may join up to `max_rows` rows.
    """

    def __init__(
        self,
        sampler: SampleSource,
        rates: RateTable,
        codecs: Sequence[SegmentCodec],
        parts: Parts,
        seed: int,
    ) -> None:
        settings, channels = codecs[0].context.settings, len(sampler.channels)
        self.codecs, self.level, self.levels = codecs, 0, len(codecs)
        self._sampler, self._cycles = sampler, parts.cycles
        self._encoder_of = functools.cache(lambda level: codecs[level].new_encoder(parts, seed))
        self._recoder_of = functools.cache(lambda level: codecs[level].new_recoder(parts))
        self._max_frame_bytes = HEADER_BYTES + max_body_bytes(channels, codecs[0]) + CRC_BYTES
        self.rows_per_frame: int = settings.segment
        self.max_rows = max(codecs[-1].joined_rows * (self.levels > 1), self.rows_per_frame)
        self._header = BodyHeader.new(bits=sampler.bits, codec=CODECS[settings.kind].number)
        self._scratch = FrameScratch.new(channels, self.max_rows)
        self.set_rates(rates.rates[0])

    def set_rates(self, rates: Integers) -> None:
        """Turn EEG channels on and off, for the frames that are made from now on."""
        self._scratch.rates[:], self._active = rates, np.flatnonzero(rates)
        self.active_channels = self._active.size

    def switch(self, level: int) -> None:
        """Use the codec of this level, for the frames that are made from now on."""
        self.level = level

    def make(self, first_row: int, stop_row: int, total_rows: int) -> FrameBatch:
        """Return the frames of the rows from `first_row` up to `stop_row`."""
        sampler, length, encode = self._sampler, self.rows_per_frame, self._encoder_of(self.level)
        block = sampler.read(first_row, stop_row)[self._active]
        block = np.pad(block, ((0, 0), (0, -block.shape[1] % length)), mode="edge")
        data, end, written = self._new_data(block.shape[1] // length), 0, []
        for row in range(first_row, stop_row, length):
            start, rows = end, min(length, stop_row - row)
            position = self._write_header(row, rows, data, start)
            segments = block[:, row - first_row :][:, :length].copy()
            coded = encode(segments, self._active, rows, data, position)
            if (coded.position + 7) // 8 + CRC_BYTES - start > self._max_frame_bytes:
                raise RuntimeError("the codec wrote more than its max_segment_bits allows")
            end = self._write_envelope(row, data, start, coded.position)
            bits, costs = coded.position - position, (coded.cycles, coded.classifier_j)
            written.append(_Written(row, rows, start, end - start, bits, *costs))
        frames = self._batch(written, data[:end], self.level)
        table = frames.table
        table["ready_ns"] = sampler.clock.times_ns(table["first_row"] + table["rows"] - 1)
        table["cycles"] += sampling_cycles(self._cycles, self.active_channels) * table["rows"]
        return frames

    def read_payload(self, data: Bytes, start: int, end: int, rows: int) -> Payload:
        """Return the payload of the frame `data[start:end]`, which this framer made of `rows`."""
        header, body_start, body_end = self._header, start + HEADER_BYTES, end - CRC_BYTES
        position = sample_frame.read_header(data, body_start, body_end, header, self._scratch)
        return Payload(data, position, 8 * body_end, self.active_channels, rows, self._sampler.bits)

    def recode(self, old: Sequence[StoredPayload], first_row: int, level: int) -> Recoded:
        """Code consecutive payloads as one frame at `level`, if that fits in an envelope."""
        data = self._new_data(self.max_rows // self.rows_per_frame)
        rows = sum(one.payload.rows for one in old)
        position = self._write_header(first_row, rows, data, 0)
        coded = self._recoder_of(level)(old, data, position)
        if coded.position > 8 * (HEADER_BYTES + MAX_BODY_BYTES):
            return Recoded(None, coded.cycles)
        end = self._write_envelope(first_row, data, 0, coded.position)
        written = _Written(first_row, rows, 0, end, coded.position - position, coded.cycles, 0.0)
        frame = self._batch([written], data[:end], level)
        return Recoded(frame, frame.table["cycles"][0])

    def _new_data(self, frames: int) -> Bytes:
        # An encoder may write a longer attempt before it falls back on a shorter one.
        spare_bytes = 16 * self.rows_per_frame + SLACK_BYTES
        return np.empty(frames * self._max_frame_bytes + spare_bytes, np.uint8)

    def _write_header(self, first_row: int, rows: int, data: Bytes, start: int) -> int:
        """Write the header of a frame at byte `start`, and return the bit of its payload."""
        self._header.first_row, self._header.rows = first_row, rows
        return sample_frame.write_header(self._header, self._scratch, data, start + HEADER_BYTES)

    def _write_envelope(self, first_row: int, data: Bytes, start: int, payload_end: int) -> int:
        """Write the envelope of a frame whose payload ends at a bit. Return the byte at its end."""
        body_bytes = (payload_end + 7) // 8 - start - HEADER_BYTES
        sequence = first_row // self.rows_per_frame
        return write_envelope(data, start, sample_frame.SAMPLES_FRAME, sequence, body_bytes)

    def _batch(self, written: Sequence[_Written], data: Bytes, level: int) -> FrameBatch:
        """Return frames that have been written, with their entries."""
        table, cycles = np.zeros(len(written), FrameInfo.dtype()), self._cycles
        for name, column in zip(_Written._fields, zip(*written, strict=True), strict=True):
            table[name] = column
        table["level"], table["samples"] = level, table["rows"] * self.active_channels
        table["cycles"] += cycles["frame_per_byte"] * table["length"] + cycles["per_frame"]
        return FrameBatch(table, data)
