"""Framers turn ADC codes into the frames that the radio sends, and count the CPU cycles for it.

A row is one sample of each EEG channel. A frame does not depend on the link or on earlier
frames, so a framer can code many frames at once, ahead of the time at which each is ready. Only a
user's codec may keep state from one frame to the next: see `custom_framer.py`.
"""

from dataclasses import dataclass, replace
from typing import Protocol

import numpy as np

from eegtwin.firmware_model.acquisition.decimation import FILTER_REACH, FULL_RATE
from eegtwin.firmware_model.acquisition.rate_table import RateTable
from eegtwin.firmware_model.acquisition.sampler import SampleSource
from eegtwin.firmware_model.codecs.bits import SLACK_BYTES
from eegtwin.firmware_model.codecs.rice import ESCAPE
from eegtwin.firmware_model.frames import envelope, epoc_report, sample_frame
from eegtwin.firmware_model.frames.envelope import CRC_BYTES, write_envelope
from eegtwin.firmware_model.frames.sample_frame import MAX_ROWS, BodyHeader, CodecId, FrameScratch
from eegtwin.firmware_model.power.parts.part import Part
from eegtwin.firmware_model.settings import CodecSettings
from eegtwin.traces.base.kernels import (
    Bytes,
    Codes,
    Flags,
    Floats,
    Integers,
    Record,
    Records,
    kernel,
)
from eegtwin.traces.base.randomness import random_key


class FrameInfo(Record):
    """One frame's entry in a `FrameTable`: all that the headset knows of it, except its bytes."""

    ready_ns: int  # when its last row is sampled, or up to FILTER_REACH rows later
    start: int  # the offset of its bytes in the array that holds them
    length: int  # in bytes, with the envelope
    sensor_bytes: int  # of other sensors' data, which take room beside it in buffer and link
    first_row: int
    rows: int
    level: int  # of link-aware firmware or a BCI model, at which it was last coded
    samples: int  # the number that it holds after decimation
    payload_bits: int
    filter_multiplies: int  # the multiplications of the decimators' low-pass filter
    cycles: float  # of the CPU, to sample and code it
    classifier_j: float  # the energy of the classifier circuit of `adaptive-cs`
    # Only in `eegtwin sync`, where one headset sends the difference between its own samples and
    # another's. It is set if the other's did not arrive in time. The frame is then not sent.
    is_invalid: bool
    state: int  # a `FrameState`
    arrival_ns: int  # when it reached the receiver, if it did


FrameTable = Records  # an array of `FrameInfo`


@dataclass(frozen=True, slots=True)
class FrameBatch:
    """Consecutive frames: an entry for each, and all their bytes."""

    table: FrameTable
    data: Bytes


class Framer(Protocol):
    """What the headset needs of a framer. `active_channels` counts the EEG channels that are on."""

    rows_per_frame: int
    active_channels: int

    def make(self, first_row: int, stop_row: int, total_rows: int) -> FrameBatch:
        """Return the frames of the rows from `first_row` up to `stop_row`.

        `total_rows` is the number of rows in the whole run.
        """


class SampleFramer:
    """The `Framer` of `raw` and `lossless`: it decimates, codes, and adds the envelope.

    `level` selects the decimation rates in `rate_table`. It is 0 unless link-aware firmware raises
    it, to send fewer samples. When the buffer fills, that firmware also decodes the waiting frames,
    and calls `encode` to code them again at a higher level. It may join them, up to MAX_ROWS rows.

    `max_rows` is the most rows that `make` may put in a frame: one second's, or fewer if they would
    not fit in the envelope. `rows_per_frame` is what `codec.frame_ms` asks for, up to that limit.
    """

    def __init__(
        self,
        sampler: SampleSource,
        rate_table: RateTable,
        codec: CodecSettings,
        cycle_costs: Part,
        seed: int,
    ) -> None:
        channels = len(sampler.channels)
        self.max_rows, self.rows_per_frame = _max_rows(sampler), fitting_frame_rows(codec, sampler)
        self.rate_table, self.level, self.levels = rate_table, 0, len(rate_table.rates)
        self._has_filter = False
        self._filter_ended_row: int | None = -2 * FILTER_REACH  # None: at the next frame
        self._sampler, self._cycle_costs, self._codec = sampler, cycle_costs, codec.kind
        self._scratch = FrameScratch.new(
            channels, MAX_ROWS if self.levels > 1 else self.rows_per_frame
        )
        self._scratch.at_random[:] = rate_table.at_random
        self._header = BodyHeader.new(
            bits=sampler.bits, codec=CodecId[codec.kind.upper()], key=decimation_key(seed)
        )
        self.set_rates(rate_table.rates[0])

    def set_rates(self, rates: Integers) -> None:
        """Replace the decimation rates of level 0, for the frames that are made from now on."""
        table = replace(self.rate_table, rates=np.vstack([rates, self.rate_table.rates[1:]]))
        self.rate_table, self.active_channels = table, int(np.count_nonzero(rates))
        has_filter = bool((table.filtered & (table.rates % FULL_RATE > 0)).any())
        if self._has_filter and not has_filter:
            self._filter_ended_row = None
        self._has_filter = has_filter

    def switch(self, level: int) -> None:
        """Use the rates of this level, for the frames that are made from now on."""
        self.level = level

    def make(self, first_row: int, stop_row: int, total_rows: int) -> FrameBatch:
        """Read these rows from the sampler, and return their frames."""
        sampler, rows, reach = self._sampler, self.rows_per_frame, FILTER_REACH
        start, stop = max(first_row - reach, 0), min(stop_row + reach, total_rows)
        block = sampler.read(start, stop)
        margins = start - (first_row - reach), stop_row + reach - stop
        if any(margins):  # the filter sees the first and the last row repeated beyond the ends
            block = np.pad(block, ((0, 0), margins), mode="edge")
        stops = np.minimum(np.arange(first_row + rows, stop_row + rows, rows), stop_row)
        lengths = np.diff(stops, prepend=first_row)
        frames = self.encode(block, first_row, lengths, self.level, self.rate_table.filtered)
        table = frames.table
        ready_rows = np.minimum(stops + self._delay_rows(first_row, stops), total_rows) - 1
        table["ready_ns"] = sampler.clock.times_ns(ready_rows)
        table["cycles"] += lengths * sampling_cycles(self._cycle_costs, self.active_channels)
        return frames

    def _delay_rows(self, first_row: int, stops: Integers) -> Integers | int:
        """Return how long the frames that end at `stops` are held, as the filter needs later rows.

        Once a policy has stopped the filter, the frames catch up at twice the speed of sampling.
        """
        if self._has_filter:
            return FILTER_REACH
        if self._filter_ended_row is None:
            self._filter_ended_row = first_row
        return np.maximum(FILTER_REACH - (stops - self._filter_ended_row) // 2, 0)

    def encode(
        self, block: Codes, first_row: int, lengths: Integers, level: int, filtered: Flags
    ) -> FrameBatch:
        """Code `block`, which is [channel, row], as frames. `lengths` has the rows in each one.

        The block has FILTER_REACH extra rows at each end, for the EEG channels that are `filtered`.
        """
        self._scratch.rates[:], self._scratch.filtered[:] = self.rate_table.rates[level], filtered
        table = np.zeros(lengths.size, FrameInfo.dtype())
        table["rows"], table["level"] = lengths, level
        data = np.empty(self._max_data_bytes(lengths), np.uint8)
        self._header.first_row = first_row
        end = _encode_frames(
            block, self._header, self._scratch, first_row // self.rows_per_frame, table, data
        )
        table["cycles"] = self.coding_cycles(table)
        return FrameBatch(table, data[:end])

    def coding_cycles(self, table: FrameTable) -> Floats:
        """Return the CPU cycles to code each of these frames, which share one level.

        Link-aware firmware takes this as the cost of decoding them too.
        """
        costs = self._cycle_costs
        is_decimated = self.rate_table.rates[table["level"][0]] % FULL_RATE > 0
        per_row = np.where(
            self.rate_table.at_random, costs["random_per_sample"], costs["even_per_sample"]
        )
        return np.asarray(
            per_row[is_decimated].sum() * table["rows"]
            + costs["filter_per_tap"] * table["filter_multiplies"]
            + costs[f"{self._codec}_per_sample"] * table["samples"]
            + costs["frame_per_byte"] * table["length"]
            + costs["per_frame"]
            + costs["lossless_per_frame"] * (self._codec == "lossless")
        )

    def _max_data_bytes(self, lengths: Integers) -> int:
        """Return room for these frames as `raw`, plus one attempt at `lossless` at its longest.

        Each frame gets a byte for padding. The longest Rice codeword has ESCAPE + `bits` bits. Room
        for four more of those in each EEG channel covers the predictor and the other parameters.
        """
        channels, bits = len(self._sampler.channels), self._sampler.bits
        overhead = envelope.HEADER_BYTES + sample_frame.body_header_bytes(channels) + CRC_BYTES + 1
        raw_bytes = lengths.size * overhead + channels * int(lengths.sum()) * bits // 8
        return raw_bytes + channels * (int(lengths.max()) + 4) * (ESCAPE + bits) // 8 + SLACK_BYTES


def frame_rows(codec: CodecSettings, rate_hz: int) -> int:
    """Return the rows that `codec.frame_ms` holds, which is at least one."""
    return max(int(rate_hz * codec.frame_ms / 1000 + 1e-9), 1)


def fitting_frame_rows(codec: CodecSettings, sampler: SampleSource) -> int:
    """Return `frame_rows`, or fewer if that many raw rows would not fit in the envelope."""
    return min(frame_rows(codec, sampler.clock.rate_hz), _max_rows(sampler))


def _max_rows(sampler: SampleSource) -> int:
    rows_that_fit = sample_frame.max_frame_rows(len(sampler.channels), sampler.bits)
    return min(sampler.clock.rate_hz, rows_that_fit)


def sampling_cycles(cycle_costs: Part, channels: int) -> float:
    """Return the CPU cycles that it takes to wake up and read one row."""
    return cycle_costs["wake_per_instant"] + cycle_costs["read_per_sample"] * channels


def decimation_key(seed: int) -> int:
    """Return the key from which both ends work out which samples random decimation keeps."""
    return random_key(seed, "decimation")


@kernel
def _encode_frames(
    block: Codes,
    header: BodyHeader,
    scratch: FrameScratch,
    sequence: int,
    table: FrameTable,
    data: Bytes,
) -> int:
    """Write one frame to `data` for each entry of `table`, and return the bytes written."""
    end = offset = 0
    for number, frame in enumerate(table):
        header.rows = frame.rows
        frame.start, frame.first_row = end, header.first_row
        frame.samples = sample_frame.choose_samples(header, scratch)
        frame.filter_multiplies = sample_frame.gather_samples(header, scratch, block, offset)
        body_start = end + envelope.HEADER_BYTES
        body_bytes, frame.payload_bits = sample_frame.write_body(header, scratch, data, body_start)
        end = write_envelope(data, end, sample_frame.SAMPLES_FRAME, sequence + number, body_bytes)
        frame.length = end - frame.start
        header.first_row += frame.rows
        offset += frame.rows
    return end


class ReportFramer:
    """The `Framer` of the stock Emotiv EPOC, which sends each row as a report of 32 bytes."""

    rows_per_frame = 1

    def __init__(self, sampler: SampleSource, cycle_costs: Part) -> None:
        self.active_channels = len(sampler.channels)
        self._sampler = sampler
        self._slots = epoc_report.slot_channels(sampler.channels)
        self._frame = FrameInfo.new(
            length=epoc_report.REPORT_BYTES,
            rows=1,
            samples=self.active_channels,
            payload_bits=self.active_channels * epoc_report.BITS,
            cycles=sampling_cycles(cycle_costs, self.active_channels)
            + cycle_costs["raw_per_sample"] * self.active_channels,
        )

    def make(self, first_row: int, stop_row: int, total_rows: int) -> FrameBatch:
        """Return one report for each of these rows."""
        count = stop_row - first_row
        table = np.full(count, self._frame, FrameInfo.dtype())
        table["start"] = np.arange(count) * epoc_report.REPORT_BYTES
        table["ready_ns"] = self._sampler.clock.times_ns(np.arange(first_row, stop_row))
        data = np.empty(count * epoc_report.REPORT_BYTES + SLACK_BYTES, np.uint8)
        block = self._sampler.read(first_row, stop_row)
        epoc_report.write_reports(block, first_row, self._slots, data)
        return FrameBatch(table, data[:-SLACK_BYTES])
