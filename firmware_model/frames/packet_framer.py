"""The framer of a board whose packets a format file describes."""

import numpy as np

from eegtwin.firmware_model.acquisition.sampler import SampleSource
from eegtwin.firmware_model.frames.framer import FrameBatch, FrameInfo, sampling_cycles
from eegtwin.firmware_model.packets.described import DescribedFormat
from eegtwin.firmware_model.packets.writer import PacketWriter
from eegtwin.firmware_model.power.parts.part import Part


class PacketFramer:
    """The `Framer` of a described format. A frame is `packets_per_frame` packets and nothing else.

    A run that ends inside a packet fills that packet up with copies of its last row.
    """

    def __init__(
        self,
        sampler: SampleSource,
        described: DescribedFormat,
        cycle_costs: Part,
        packets_per_frame: int,
    ) -> None:
        self.active_channels = len(sampler.channels)
        self.rows_per_frame = packets_per_frame * described.file.rows_per_packet
        self._sampler, self._described, self._costs = sampler, described, cycle_costs
        self._writer, self._packets_per_frame = PacketWriter(described), packets_per_frame

    def make(self, first_row: int, stop_row: int, total_rows: int) -> FrameBatch:
        """Read these rows from the sampler, and return their frames."""
        described, costs, channels = self._described, self._costs, self.active_channels
        packet_rows, block = described.file.rows_per_packet, self._sampler.read(first_row, stop_row)
        if padding := -block.shape[1] % packet_rows:
            block = np.pad(block, ((0, 0), (0, padding)), mode="edge")
        data, lengths = self._writer.write(described.scale.counts(block), first_row // packet_rows)
        first_rows = np.arange(first_row, stop_row, self.rows_per_frame)
        rows = np.diff(first_rows, append=stop_row)
        table = np.zeros(rows.size, FrameInfo.dtype())
        table["first_row"], table["rows"], table["samples"] = first_rows, rows, rows * channels
        table["length"] = np.add.reduceat(lengths, np.arange(rows.size) * self._packets_per_frame)
        table["start"] = np.cumsum(table["length"]) - table["length"]
        table["ready_ns"] = self._sampler.clock.times_ns(first_rows + rows - 1)
        table["payload_bits"] = 8 * table["length"]
        # A checksum or a stuffing pass reads each byte once, as the twin's own envelope does.
        has_checksum = any(field.checksum for _, field in described.file.fields())
        passes = has_checksum + bool(described.framing.delimiter)
        table["cycles"] = (
            rows * (sampling_cycles(costs, channels) + costs["raw_per_sample"] * channels)
            + passes * costs["frame_per_byte"] * table["length"]
            + costs["per_frame"]
        )
        return FrameBatch(table, data)
