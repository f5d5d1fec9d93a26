"""Make the frames of a codec that works on segments: one segment of each EEG channel to a frame."""

import functools
from collections.abc import Sequence

import numpy as np

from eegtwin.firmware_model.acquisition.rate_table import RateTable
from eegtwin.firmware_model.acquisition.sampler import SampleSource
from eegtwin.firmware_model.codecs.bits import SLACK_BYTES
from eegtwin.firmware_model.codecs.interface import (
    EncodedFrame,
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
from eegtwin.firmware_model.frames.framer import FrameBatch, FrameInfo, FrameTable, sampling_cycles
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
        table = np.zeros(block.shape[1] // length, FrameInfo.dtype())
        table["first_row"] = np.arange(first_row, stop_row, length)
        table["rows"] = np.diff(table["first_row"], append=stop_row)
        data, end = self._new_data(table.size), 0
        for number, frame in enumerate(table):
            payload_start = self._begin_frame(frame, data, end)
            segments = block[:, number * length :][:, :length].copy()
            coded = encode(segments, self._active, int(frame["rows"]), data, payload_start)
            if (coded.position + 7) // 8 + CRC_BYTES - end > self._max_frame_bytes:
                raise RuntimeError("the codec wrote more than its max_segment_bits allows")
            end = self._end_frame(frame, data, payload_start, coded)
        table["ready_ns"] = sampler.clock.times_ns(table["first_row"] + table["rows"] - 1)
        table["cycles"] += sampling_cycles(self._cycles, self.active_channels) * table["rows"]
        return self._batch(table, data[:end], self.level)

    def read_payload(self, data: Bytes, start: int, end: int) -> Payload:
        """Return the payload of the frame `data[start:end]`, which this framer made."""
        header, body_start, body_end = self._header, start + HEADER_BYTES, end - CRC_BYTES
        position = sample_frame.read_header(data, body_start, body_end, header, self._scratch)
        rows, bits = int(header.rows), int(header.bits)
        return Payload(data, position, 8 * body_end, self.active_channels, rows, bits)

    def recode(self, old: Sequence[StoredPayload], first_row: int, level: int) -> Recoded:
        """Code consecutive payloads as one frame at `level`, if that fits in an envelope."""
        table = np.zeros(1, FrameInfo.dtype())
        data = self._new_data(self.max_rows // self.rows_per_frame)
        table["first_row"], table["rows"] = first_row, sum(one.payload.rows for one in old)
        payload_start = self._begin_frame(table[0], data, 0)
        coded = self._recoder_of(level)(old, data, payload_start)
        if coded.position > 8 * (HEADER_BYTES + MAX_BODY_BYTES):
            return Recoded(None, coded.cycles)
        end = self._end_frame(table[0], data, payload_start, coded)
        return Recoded(self._batch(table, data[:end], level), table["cycles"][0])

    def _new_data(self, frames: int) -> Bytes:
        # An encoder may write a longer attempt before it falls back on a shorter one.
        spare_bytes = 16 * self.rows_per_frame + SLACK_BYTES
        return np.empty(frames * self._max_frame_bytes + spare_bytes, np.uint8)

    def _begin_frame(self, frame: np.void, data: Bytes, start: int) -> int:
        """Write the header of a frame at byte `start`, and return the bit of its payload."""
        header, frame["start"] = self._header, start
        header.first_row, header.rows = frame["first_row"], frame["rows"]
        return sample_frame.write_header(header, self._scratch, data, start + HEADER_BYTES)

    def _end_frame(
        self, frame: np.void, data: Bytes, payload_start: int, coded: EncodedFrame
    ) -> int:
        """Write the envelope of a frame whose payload is coded, and return the byte at its end."""
        frame["payload_bits"], start = coded.position - payload_start, int(frame["start"])
        frame["cycles"], frame["classifier_j"] = coded.cycles, coded.classifier_j
        body_bytes = (coded.position + 7) // 8 - start - HEADER_BYTES
        sequence = int(frame["first_row"]) // self.rows_per_frame
        return write_envelope(data, start, sample_frame.SAMPLES_FRAME, sequence, body_bytes)

    def _batch(self, table: FrameTable, data: Bytes, level: int) -> FrameBatch:
        """Complete the entries of frames that have been written."""
        cycles = self._cycles
        table["length"], table["level"] = np.diff(table["start"], append=data.size), level
        table["samples"] = table["rows"] * self.active_channels
        table["cycles"] += cycles["frame_per_byte"] * table["length"] + cycles["per_frame"]
        return FrameBatch(table, data)
