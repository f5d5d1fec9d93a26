"""Code waiting frames of `raw` and `lossless` again, with fewer samples.

At low rates most of a frame's bytes are its envelope, so frames are also joined, up to as many
samples as one second has at the full rate.
"""

from collections.abc import Iterator

import numpy as np

from eegtwin.firmware_model.acquisition.decimation import FILTER_REACH, FULL_RATE
from eegtwin.firmware_model.frames import sample_frame
from eegtwin.firmware_model.frames.envelope import CRC_BYTES, HEADER_BYTES
from eegtwin.firmware_model.frames.framer import FrameTable, SampleFramer
from eegtwin.firmware_model.frames.recoder import Recoded, consecutive_groups
from eegtwin.firmware_model.frames.sample_frame import MAX_ROWS, BodyHeader, FrameScratch
from eegtwin.traces.base.kernels import Bytes, Codes, Flags, Integers, kernel

_UNKNOWN = -1  # marks a sample that decimation skipped


class SampleRecoder:
    """The `Recoder` of a `SampleFramer`: it decodes, interpolates and decimates again."""

    needs_finer_frames = False

    def __init__(self, framer: SampleFramer) -> None:
        self._framer, self._rates = framer, framer.rate_table.rates
        self._header = BodyHeader.new()
        self._scratch = FrameScratch.new(self._rates.shape[1], MAX_ROWS)

    def groups(self, waiting: FrameTable, level: int) -> Iterator[slice]:
        """Yield consecutive frames of one level that fit in one frame at `level`."""
        max_samples = (self._framer.max_rows - 1) * self._rates.shape[1]
        rows_that_fit = max_samples * FULL_RATE // max(self._rates[level].sum(), 1)
        return consecutive_groups(waiting, min(rows_that_fit, MAX_ROWS), by_level=True)

    def would_change(self, old: FrameTable, level: int) -> bool:
        """Return whether there are frames to join, or a rate to lower."""
        return old.size > 1 or bool(self._is_lowered(old, level).any())

    def recode(self, old: FrameTable, data: Bytes, level: int) -> Recoded:
        """Code a group as one frame, with the rates of `level`."""
        framer, total_rows = self._framer, old["rows"].sum(keepdims=True)
        shape = self._rates.shape[1], total_rows[0] + 2 * FILTER_REACH
        block = np.full(shape, _UNKNOWN, np.int32)
        _decode_to_block(data, np.cumsum(old["length"]), self._header, self._scratch, block)
        filtered = framer.rate_table.filtered & self._is_lowered(old, level)
        new = framer.encode(block, old["first_row"][0], total_rows, level, filtered)
        # An EEG channel that is on needs at least one old sample to make new ones from.
        has_source = (block[self._rates[level] > 0, 0] != _UNKNOWN).all()
        cycles = framer.coding_cycles(old).sum() + new.table["cycles"][0]
        return Recoded(new if has_source else None, cycles)

    def _is_lowered(self, old: FrameTable, level: int) -> Flags:
        return np.asarray(self._rates[level] < self._rates[old["level"][0]])


@kernel
def _decode_to_block(
    data: Bytes, ends: Integers, header: BodyHeader, scratch: FrameScratch, block: Codes
) -> None:
    """Decode consecutive frames into `block`, and interpolate the samples that they skipped."""
    start, offset = 0, FILTER_REACH
    for end in ends:
        sample_frame.read_body(data, start + HEADER_BYTES, end - CRC_BYTES, header, scratch)
        for channel, rate in enumerate(scratch.rates):
            for sample in range(scratch.counts[channel]):
                row = sample if rate == FULL_RATE else scratch.positions[channel, sample]
                block[channel, offset + row] = scratch.samples[channel, sample]
        start, offset = end, offset + header.rows
    for channel in range(len(block)):
        if scratch.rates[channel]:
            _fill_unknown(block[channel])


@kernel
def _fill_unknown(signal: Codes) -> None:
    """Replace each _UNKNOWN by linear interpolation, or at the ends by the nearest known value."""
    before = -1
    for after in range(signal.size):
        if signal[after] != _UNKNOWN:
            first, span = signal[before if before >= 0 else after], after - before
            for row in range(before + 1, after):
                signal[row] = first + ((signal[after] - first) * (row - before) + span // 2) // span
            before = after
    if before >= 0:
        for row in range(before + 1, signal.size):
            signal[row] = signal[before]
