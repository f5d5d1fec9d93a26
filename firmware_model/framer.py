"""The data path from ADC codes to frames, and the CPU cycles that it counts.

A frame is a function of its rows and the rates alone, so frames can be made ahead in bulk.
"""

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from eegtwin.firmware_model import epoc_report
from eegtwin.firmware_model.bits import SLACK_BYTES
from eegtwin.firmware_model.codecs.rice import ESCAPE
from eegtwin.firmware_model.decimation import FILTER_REACH, FULL_RATE, Decimator, rate_code
from eegtwin.firmware_model.envelope import CRC_BYTES, HEADER_BYTES, seal
from eegtwin.firmware_model.parts.part import Part
from eegtwin.firmware_model.sample_frame import (
    SAMPLES_FRAME,
    UNDECIMATED,
    Codec,
    Header,
    Workspace,
    gather,
    header_bytes,
    lay_out,
    most_rows,
    write_body,
)
from eegtwin.firmware_model.sampler import Sampler
from eegtwin.firmware_model.settings import CodecSettings, DecimationSettings
from eegtwin.traces.errors import InputError, nearest
from eegtwin.traces.kernels import Bytes, Codes, Floats, Record, Records, kernel
from eegtwin.traces.randomness import random_key
from eegtwin.traces.recordings.labels import canonical


class Frame(Record):
    """What the headset knows of a frame beside its bytes."""

    ready_ns: int
    start: int
    length: int
    rows: int
    samples: int
    payload_bits: int
    filter_taps: int
    cycles: float
    fate: int
    fate_ns: int


FrameTable = Records


@dataclass(frozen=True, slots=True)
class Frames:
    table: FrameTable
    data: Bytes


class Framer(Protocol):
    rows_per_frame: int
    active_channels: int

    def make(self, first_row: int, stop_row: int, last_row: int) -> Frames:
        """Frame the rows up to `stop_row`, of a run that samples up to `last_row`."""


def channel_rates(settings: DecimationSettings, channels: tuple[str, ...]) -> list[float]:
    rates = dict.fromkeys((canonical(name).casefold() for name in channels), settings.default_rate)
    for name, rate in settings.rates.items():
        if canonical(name).casefold() not in rates:
            raise InputError(
                f"decimation.rates.{name} names no channel of this run; "
                f"the nearest is {nearest(name, channels)}"
            )
        rates[canonical(name).casefold()] = rate
    return [rates[canonical(name).casefold()] for name in channels]


class SampleFramer:
    """Decimate, code and wrap samples in the twin's own frames."""

    def __init__(
        self,
        sampler: Sampler,
        decimation: DecimationSettings,
        codec: CodecSettings,
        cycles: Part,
        seed: int,
    ) -> None:
        channels = len(sampler.channels)
        asked_rows = int(sampler.clock.rate_hz * codec.frame_ms / 1000 + 1e-9)
        self.rows_per_frame = min(max(asked_rows, 1), most_rows(channels, sampler.bits))
        self._sampler, self._cycles, self._codec = sampler, cycles, codec.kind
        self._work = Workspace.new(channels, self.rows_per_frame)
        rates = self._work.rates
        rates[:] = [rate_code(rate) for rate in channel_rates(decimation, sampler.channels)]
        self.active_channels = int(np.count_nonzero(rates))
        self._thinned_channels = int(np.count_nonzero(rates % FULL_RATE))
        self._method = decimation.method
        self._reach = FILTER_REACH if self._method == "filtered" and self._thinned_channels else 0
        self._header = Header.new(
            bits=sampler.bits,
            codec=Codec[codec.kind.upper()],
            decimator=UNDECIMATED if rates.min() == FULL_RATE else Decimator[self._method.upper()],
            key=random_key(seed, "decimation"),
        )

    def make(self, first_row: int, stop_row: int, last_row: int) -> Frames:
        sampler, reach, rows = self._sampler, self._reach, self.rows_per_frame
        start, stop = max(first_row - reach, 0), min(stop_row + reach, last_row)
        block = sampler.read(start, stop)
        if reach:  # before the first row and after the last, the filter sees them held
            margins = start - (first_row - reach), stop_row + reach - stop
            block = np.pad(block, ((0, 0), margins), mode="edge")

        stops = np.minimum(np.arange(first_row + rows, stop_row + rows, rows), stop_row)
        table = np.zeros(stops.size, Frame.dtype())
        table["rows"] = np.diff(stops, prepend=first_row)
        table["ready_ns"] = sampler.clock.times_ns(np.minimum(stops + reach, last_row) - 1)
        data = np.empty(self._room_bytes(table.size), np.uint8)
        self._header.first_row = first_row
        end = _encode(block, reach, self._header, self._work, first_row // rows, table, data)
        table["cycles"] = self._count_cycles(table)
        return Frames(table, data[:end])

    def _room_bytes(self, frames: int) -> int:
        """Allow for raw frames, and for one attempt at `lossless` that escapes every sample."""
        channels, bits = len(self._sampler.channels), self._sampler.bits
        overhead_bytes = HEADER_BYTES + header_bytes(channels) + CRC_BYTES + 1
        raw_bytes = overhead_bytes + channels * self.rows_per_frame * bits // 8
        attempt_bytes = channels * (self.rows_per_frame + 4) * (ESCAPE + bits) // 8
        return frames * raw_bytes + attempt_bytes + SLACK_BYTES

    def _count_cycles(self, table: FrameTable) -> Floats:
        cycles = self._cycles
        decision = cycles["random_per_sample" if self._method == "random" else "even_per_sample"]
        per_row = cycles["read_per_sample"] * self.active_channels + cycles["wake_per_instant"]
        return np.asarray(
            (per_row + decision * self._thinned_channels) * table["rows"]
            + cycles["filter_per_tap"] * table["filter_taps"]
            + cycles[f"{self._codec}_per_sample"] * table["samples"]
            + cycles["frame_per_byte"] * table["length"]
            + cycles["per_frame"]
            + cycles["lossless_per_frame"] * (self._codec == "lossless")
        )


@kernel
def _encode(
    block: Codes,
    offset: int,
    header: Header,
    work: Workspace,
    sequence: int,
    table: FrameTable,
    data: Bytes,
) -> int:
    end = 0
    for number, frame in enumerate(table):
        header.rows = frame.rows
        frame.start = end
        frame.samples = lay_out(header, work)
        frame.filter_taps = gather(header, work, block, offset)
        body_bytes, frame.payload_bits = write_body(header, work, data, end + HEADER_BYTES)
        end = seal(data, end, SAMPLES_FRAME, sequence + number, body_bytes)
        frame.length = end - frame.start
        header.first_row += frame.rows
        offset += frame.rows
    return end


class ReportFramer:
    """Put each instant in a report of its own, as the stock EPOC does."""

    rows_per_frame = 1

    def __init__(self, sampler: Sampler, cycles: Part) -> None:
        self.active_channels = len(sampler.channels)
        self._sampler = sampler
        self._slots = epoc_report.slot_channels(sampler.channels)
        per_sample = cycles["read_per_sample"] + cycles["raw_per_sample"]
        self._frame = Frame.new(
            length=epoc_report.REPORT_BYTES,
            rows=1,
            samples=self.active_channels,
            payload_bits=self.active_channels * epoc_report.BITS,
            cycles=cycles["wake_per_instant"] + per_sample * self.active_channels,
        )

    def make(self, first_row: int, stop_row: int, last_row: int) -> Frames:
        count = stop_row - first_row
        table = np.full(count, self._frame, Frame.dtype())
        table["start"] = np.arange(count) * epoc_report.REPORT_BYTES
        table["ready_ns"] = self._sampler.clock.times_ns(np.arange(first_row, stop_row))
        data = np.empty(count * epoc_report.REPORT_BYTES + SLACK_BYTES, np.uint8)
        block = self._sampler.read(first_row, stop_row)
        epoc_report.write_reports(block, first_row, self._slots, data)
        return Frames(table, data[:-SLACK_BYTES])
