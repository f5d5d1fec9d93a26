"""Make the frames of a codec that works on segments: one segment of each EEG channel to a frame."""

import numpy as np

from eegtwin.firmware_model.acquisition.rate_table import RateTable
from eegtwin.firmware_model.acquisition.sampler import SampleSource
from eegtwin.firmware_model.codecs.bits import SLACK_BYTES
from eegtwin.firmware_model.codecs.interface import SegmentCodec
from eegtwin.firmware_model.codecs.table import CODECS
from eegtwin.firmware_model.frames import sample_frame
from eegtwin.firmware_model.frames.envelope import CRC_BYTES, HEADER_BYTES, write_envelope
from eegtwin.firmware_model.frames.framer import FrameBatch, FrameInfo, sampling_cycles
from eegtwin.firmware_model.frames.sample_frame import BodyHeader, FrameScratch, body_header_bytes
from eegtwin.firmware_model.power.parts.part import Parts
from eegtwin.traces.base.kernels import Integers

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
    """The `Framer` that puts a header and an envelope around a `SegmentCodec`'s payload."""

    def __init__(
        self, sampler: SampleSource, rates: RateTable, codec: SegmentCodec, parts: Parts, seed: int
    ) -> None:
        settings, channels = codec.context.settings, len(sampler.channels)
        self._sampler, self._cycles = sampler, parts.cycles
        self._encode = codec.new_encoder(parts, seed)
        self._max_frame_bytes = HEADER_BYTES + max_body_bytes(channels, codec) + CRC_BYTES
        self.rows_per_frame: int = settings.segment
        self._header = BodyHeader.new(bits=sampler.bits, codec=CODECS[settings.kind].number)
        self._scratch = FrameScratch.new(channels, 1)
        self.set_rates(rates.rates[0])

    def set_rates(self, rates: Integers) -> None:
        """Turn EEG channels on and off, for the frames that are made from now on."""
        self._scratch.rates[:], self._active = rates, np.flatnonzero(rates)
        self.active_channels = self._active.size

    def make(self, first_row: int, stop_row: int, total_rows: int) -> FrameBatch:
        """Return the frames of the rows from `first_row` up to `stop_row`."""
        sampler, header, cycles = self._sampler, self._header, self._cycles
        length = self.rows_per_frame
        block = sampler.read(first_row, stop_row)[self._active]
        block = np.pad(block, ((0, 0), (0, -block.shape[1] % length)), mode="edge")
        table = np.zeros(block.shape[1] // length, FrameInfo.dtype())
        table["first_row"] = np.arange(first_row, stop_row, length)
        table["rows"] = np.diff(table["first_row"], append=stop_row)
        # An encoder may write a longer attempt before it falls back on a shorter one.
        spare_bytes = 16 * length + SLACK_BYTES
        data, end = np.empty(table.size * self._max_frame_bytes + spare_bytes, np.uint8), 0
        for number, frame in enumerate(table):
            header.first_row, header.rows = frame["first_row"], frame["rows"]
            body_start = end + HEADER_BYTES
            payload_start = sample_frame.write_header(header, self._scratch, data, body_start)
            segments = block[:, number * length :][:, :length].copy()
            coded = self._encode(segments, self._active, int(frame["rows"]), data, payload_start)
            frame["start"], frame["payload_bits"] = end, coded.position - payload_start
            frame["cycles"], frame["classifier_j"] = coded.cycles, coded.classifier_j
            body_bytes = (coded.position + 7) // 8 - body_start
            sequence = first_row // length + number
            if HEADER_BYTES + body_bytes + CRC_BYTES > self._max_frame_bytes:
                raise RuntimeError("the codec wrote more than its max_segment_bits allows")
            end = write_envelope(data, end, sample_frame.SAMPLES_FRAME, sequence, body_bytes)
        table["length"] = np.diff(table["start"], append=end)
        table["samples"] = table["rows"] * self.active_channels
        table["ready_ns"] = sampler.clock.times_ns(table["first_row"] + table["rows"] - 1)
        table["cycles"] += sampling_cycles(cycles, self.active_channels) * table["rows"]
        table["cycles"] += cycles["frame_per_byte"] * table["length"] + cycles["per_frame"]
        return FrameBatch(table, data[:end])
