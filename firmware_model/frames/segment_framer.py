"""The data path of the lossy codecs, in which a frame holds one segment of each channel."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from eegtwin.firmware_model.acquisition.rate_table import RateTable
from eegtwin.firmware_model.acquisition.sampler import SampleSource
from eegtwin.firmware_model.codecs import sensing
from eegtwin.firmware_model.codecs.bits import SLACK_BYTES, put_bits
from eegtwin.firmware_model.codecs.transform import TransformScratch, encode_transform
from eegtwin.firmware_model.frames.envelope import CRC_BYTES, HEADER_BYTES, write_envelope
from eegtwin.firmware_model.frames.framer import FrameBatch, FrameInfo, sampling_cycles
from eegtwin.firmware_model.frames.sample_frame import (
    SAMPLES_FRAME,
    CodecId,
    FrameHeader,
    FrameScratch,
    header_bytes,
    write_header,
)
from eegtwin.firmware_model.knob.cascade import Cascade
from eegtwin.firmware_model.knob.features import segment_features
from eegtwin.firmware_model.power.parts.part import Part
from eegtwin.traces.base.kernels import Bytes, Codes, Integers, kernel


@dataclass(frozen=True, slots=True)
class EncodedFrame:
    position: int
    cycles: float
    classifier_j: float = 0.0


class SegmentCodec(Protocol):
    number: CodecId
    segment: int

    def encode(self, segments: Codes, rows: int, data: Bytes, position: int) -> EncodedFrame:
        """Code [channel, row], of which `rows` are real and the rest repeat the last."""


class TransformCodec:
    number = CodecId.TRANSFORM

    def __init__(
        self, segment: int, adc_bits: int, target_prd_percent: float, cycles: Part
    ) -> None:
        self.segment, self._adc_bits, self._cycles = segment, adc_bits, cycles
        self._target = int(100 * target_prd_percent + 1e-9)
        self._scratch = TransformScratch.new(segment)

    def encode(self, segments: Codes, rows: int, data: Bytes, position: int) -> EncodedFrame:
        position = put_bits(data, position, sensing.SEGMENTS.index(self.segment), 1)
        position, products = _transform_all(
            segments, rows, self._adc_bits, self._target, self._scratch, data, position
        )
        coding = self._cycles["transform_per_sample"] * len(segments) * rows
        return EncodedFrame(position, coding + self._cycles["per_product"] * products)


@kernel
def _transform_all(
    segments: Codes,
    rows: int,
    bits: int,
    target: int,
    scratch: TransformScratch,
    data: Bytes,
    at: int,
) -> tuple[int, int]:
    total = 0
    for channel in range(len(segments)):
        at, products = encode_transform(segments[channel], rows, bits, target, scratch, data, at)
        total += products
    return at, total


class SensingCodec:
    """With a `cascade`, each segment's category picks its row of `settings`."""

    number = CodecId.SENSING

    def __init__(
        self,
        matrix: sensing.SensingMatrix,
        settings: Integers,
        cascade: Cascade | None,
        adc_bits: int,
        cycles: Part,
        classifier: Part,
    ) -> None:
        self.segment, self._matrix, self._settings = matrix.segment, matrix, settings
        self._classify, self._adc_bits = cascade.classifier() if cascade else None, adc_bits
        self._cycles, self._classifier = cycles, classifier
        self._scratch = np.empty(matrix.segment, np.int64)

    def encode(self, segments: Codes, rows: int, data: Bytes, position: int) -> EncodedFrame:
        cycles = self._cycles
        choices = np.zeros(len(segments), np.int64)
        work = classifier_nj = 0.0
        if self._classify:
            decided = self._classify(segment_features(segments))
            choices, work = decided.categories, cycles["features_per_sample"] * segments.size
            classifier_nj = self._classifier["node_nj"] * decided.nodes.sum()
            classifier_nj += self._classifier["support_vector_nj"] * decided.support_vectors.sum()
        position = sensing.write_matrix(self._matrix, data, position)
        entries = sensing.sensing_matrix(self._matrix)
        position = sensing.encode_sensing(
            segments,
            self._settings,
            choices,
            entries,
            self._adc_bits,
            self._scratch,
            data,
            position,
        )
        per_entry = cycles["gaussian_per_entry" if self._matrix.gaussian else "bernoulli_per_entry"]
        work += self._settings[choices, 0].sum() * (
            per_entry * self.segment + cycles["per_measurement"]
        )
        return EncodedFrame(position, work, classifier_nj * 1e-9)


def largest_body_bytes(channels: int, segment_bits: float) -> int:
    """Allow for the side information of the frame and of each segment."""
    return header_bytes(channels) + 16 + int(channels * (segment_bits + 40)) // 8


def overhead_bits(rates: Integers) -> int:
    """Return what surrounds a frame's payload, with the most padding that it can need."""
    work = FrameScratch.new(rates.size, 1)
    data = np.empty(header_bytes(rates.size) + SLACK_BYTES, np.uint8)
    work.rates[:] = rates
    return 8 * (HEADER_BYTES + CRC_BYTES) + write_header(FrameHeader.new(), work, data, 0) + 7


class SegmentFramer:
    def __init__(
        self, sampler: SampleSource, rate_table: RateTable, codec: SegmentCodec, cycles: Part
    ) -> None:
        self._sampler, self._codec, self._cycles = sampler, codec, cycles
        self._active = np.flatnonzero(rate_table.rates[0])
        self.rows_per_frame, self.active_channels = codec.segment, self._active.size
        self._header = FrameHeader.new(bits=sampler.bits, codec=codec.number)
        self._work = FrameScratch.new(len(sampler.channels), 1)
        self._work.rates[:] = rate_table.rates[0]

    def make(self, first_row: int, stop_row: int, last_row: int) -> FrameBatch:
        sampler, header, cycles = self._sampler, self._header, self._cycles
        length = self.rows_per_frame
        block = sampler.read(first_row, stop_row)[self._active]
        block = np.pad(block, ((0, 0), (0, -block.shape[1] % length)), mode="edge")
        table = np.zeros(block.shape[1] // length, FrameInfo.dtype())
        table["first_row"] = np.arange(first_row, stop_row, length)
        table["rows"] = np.diff(table["first_row"], append=stop_row)
        room_bytes = (
            largest_body_bytes(len(sampler.channels), length * max(sampler.bits, sensing.MAX_BITS))
            + 2 * HEADER_BYTES
        )
        data, end = np.empty(table.size * room_bytes + 16 * length + SLACK_BYTES, np.uint8), 0
        for number, frame in enumerate(table):
            header.first_row, header.rows = frame["first_row"], frame["rows"]
            body = end + HEADER_BYTES
            payload = write_header(header, self._work, data, body)
            segments = block[:, number * length :][:, :length].copy()
            coded = self._codec.encode(segments, int(frame["rows"]), data, payload)
            frame["start"], frame["payload_bits"] = end, coded.position - payload
            frame["cycles"], frame["classifier_j"] = coded.cycles, coded.classifier_j
            body_bytes = (coded.position + 7) // 8 - body
            end = write_envelope(data, end, SAMPLES_FRAME, first_row // length + number, body_bytes)
        table["length"] = np.diff(table["start"], append=end)
        table["samples"] = table["rows"] * self.active_channels
        table["ready_ns"] = sampler.clock.times_ns(table["first_row"] + table["rows"] - 1)
        table["cycles"] += sampling_cycles(cycles, self.active_channels) * table["rows"]
        table["cycles"] += cycles["frame_per_byte"] * table["length"] + cycles["per_frame"]
        return FrameBatch(table, data[:end])
