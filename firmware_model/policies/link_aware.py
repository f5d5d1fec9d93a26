"""Firmware that steps its rates down while the link is bad, and thins what it already holds.

At low rates a frame is mostly envelope, so held frames are also joined, into frames with no more
samples than a second at the full rate has.
"""

from collections.abc import Iterator

import numpy as np

from eegtwin.firmware_model.acquisition.decimation import FILTER_REACH, FULL_RATE
from eegtwin.firmware_model.buffer import Buffer, FrameState, FrameStore, charge_memory
from eegtwin.firmware_model.frames.envelope import CRC_BYTES, HEADER_BYTES
from eegtwin.firmware_model.frames.framer import SampleFramer
from eegtwin.firmware_model.frames.sample_frame import (
    MAX_ROWS,
    FrameHeader,
    FrameScratch,
    read_body,
)
from eegtwin.firmware_model.scheduler import SchedulerState, charge_cpu
from eegtwin.traces.base.kernels import Bytes, Codes, Integers, kernel
from eegtwin.traces.meter import Meter

FIRST_STEP = 1  # for a bad link. Only a full buffer takes the rates below it.

_ENOUGH_ROOM = 0.1  # of the buffer; with less, a rewrite would follow at once
_SECONDS_BETWEEN_VAIN_TRIES = 16
_UNKNOWN = -1


class LinkAwarePolicy:
    def __init__(
        self,
        framer: SampleFramer,
        store: FrameStore,
        node: SchedulerState,
        buffer: Buffer,
        meter: Meter,
    ) -> None:
        self._framer, self._store = framer, store
        self._node, self._buffer, self._meter = node, buffer, meter
        self._rates = framer.rate_table.rates
        self._header, self._work = (
            FrameHeader.new(),
            FrameScratch.new(self._rates.shape[1], MAX_ROWS),
        )
        node.watch.enabled = True

    def react(self) -> bool:
        """Act on what the watch has seen, and return whether the rates have changed."""
        framer, watch, buffer = self._framer, self._node.watch, self._buffer
        level_before = framer.level
        framer.level = max(framer.level, FIRST_STEP) if watch.degraded or watch.needs_room else 0
        if watch.needs_room:
            watch.degraded = True
            wanted_bytes = buffer.used_bytes - _ENOUGH_ROOM * buffer.capacity_bytes
            self._rewrite_all()
            while buffer.used_bytes > wanted_bytes and framer.level + 1 < len(self._rates):
                framer.level += 1
                self._rewrite_all()
            is_vain = buffer.used_bytes > wanted_bytes
            frames_per_s = framer.longest_rows // framer.rows_per_frame
            watch.quiet_frames = is_vain * _SECONDS_BETWEEN_VAIN_TRIES * frames_per_s
        return framer.level != level_before

    def _rewrite_all(self) -> None:
        cycles = read_bytes = written_bytes = 0.0
        for rows in list(self._groups()):
            old = self._store.table[rows]
            old_level = int(old["level"][0])
            level = max(old_level, self._framer.level)
            is_lowered = self._rates[level] < self._rates[old_level]
            if rows.size == 1 and not is_lowered.any():
                self._store.table["level"][rows] = level
                continue
            total_rows = old["rows"].sum(keepdims=True)
            block = np.full((is_lowered.size, total_rows[0] + 2 * FILTER_REACH), _UNKNOWN, np.int32)
            _restore(
                self._store.read(rows), np.cumsum(old["length"]), self._header, self._work, block
            )
            filtered = self._framer.rate_table.filtered & is_lowered
            new = self._framer.encode(block, old["first_row"][0], total_rows, level, filtered)
            cycles += self._framer.coding_cycles(old).sum() + new.table["cycles"][0]
            read_bytes += old["length"].sum()
            # A channel with no sample here has nothing to take a new one from.
            has_source = (block[self._rates[level] > 0, 0] != _UNKNOWN).all()
            if has_source and new.data.size < old["length"].sum():
                written_bytes += new.data.size
                self._node.thinned_samples += old["samples"].sum() - new.table["samples"][0]
                self._store.replace(rows, new)
        charge_cpu(self._node, self._meter, float(cycles))
        charge_memory(
            self._buffer, self._meter, self._node.now_ns, int(read_bytes), int(written_bytes)
        )

    def _groups(self) -> Iterator[Integers]:
        """Split the waiting frames into runs of one level that each fit one frame."""
        table, framer = self._store.table, self._framer
        waiting = np.flatnonzero(table["state"] == FrameState.WAITING)
        most_samples = (framer.longest_rows - 1) * self._rates.shape[1]
        rows_that_fit = most_samples * FULL_RATE // max(self._rates[framer.level].sum(), 1)
        start = group_row = next_row = group_level = 0
        for number, (first_row, rows, level) in enumerate(
            table[["first_row", "rows", "level"]][waiting].tolist()
        ):
            is_too_long = first_row + rows - group_row > min(rows_that_fit, MAX_ROWS)
            if number == 0 or is_too_long or (first_row, level) != (next_row, group_level):
                if number:
                    yield waiting[start:number]
                start, group_row, group_level = number, first_row, level
            next_row = first_row + rows
        if waiting.size:
            yield waiting[start:]


@kernel
def _restore(
    data: Bytes, ends: Integers, header: FrameHeader, work: FrameScratch, block: Codes
) -> None:
    """Decode frames that follow each other into `block`, joining their samples by lines."""
    start, offset = 0, FILTER_REACH
    for end in ends:
        read_body(data, start + HEADER_BYTES, end - CRC_BYTES, header, work)
        for channel, rate in enumerate(work.rates):
            for sample in range(work.counts[channel]):
                row = sample if rate == FULL_RATE else work.positions[channel, sample]
                block[channel, offset + row] = work.samples[channel, sample]
        start, offset = end, offset + header.rows
    for channel in range(len(block)):
        if work.rates[channel]:
            _join(block[channel])


@kernel
def _join(signal: Codes) -> None:
    """Fill in unknown values, holding the first and the last known one out to the ends."""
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
