"""Cut the received rows into blocks, and choose the blocks in which the error is measured.

A run plays its recording again and again. Each pass is cut at the same places, so no block holds
the seam between two passes. A short run has every block judged, and a long one an evenly spread
sample. EEG has rare, large artefacts, so the sample is stratified: the blocks at one place in the
recording form a group, and each group is sampled and scaled up by itself.

The choice depends only on which rows arrived, and not on how many arrived at a time.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field

from eegtwin.host.rows import Rows

_BLOCK_S, _MIN_BLOCK_S = 15, 2
_MAX_BLOCK_SAMPLES = 1 << 20
_MIN_BLOCK_COST = 1 << 13  # a smaller block takes as long to judge as this many samples
_JUDGED_SAMPLES = 1 << 22  # a run with more is sampled
_MIN_SHARE = 1 / 64
_MAX_GROUPS = 64  # in a longer recording, every 64th block is in the same group
# The multiples of these numbers spread evenly between whole numbers, and have no period.
_VISIT_STEP, _GROUP_STEP = (math.sqrt(5) - 1) / 2, math.sqrt(2) - 1


@dataclass(slots=True)
class Block:
    """A block to judge. It owns the rows from `start` up to `stop`.

    `pieces` are the rows that arrived up to `reach`, so they overlap the next block of the same
    pass. The block stands for `weight` blocks of its `group`.
    """

    start: int
    stop: int
    reach: int
    group: int
    weight: float
    pieces: list[Rows] = field(default_factory=list)


class JudgedBlocks:
    """Collects the rows of the chosen blocks, and counts in `arrived_rows` those of every group.

    One pass of the recording has `pass_rows` rows at `rate_hz`, and the run should have `run_rows`.
    Judging a row takes work on `samples_per_row` samples. Blocks overlap by `overlap_rows`.
    """

    def __init__(
        self,
        *,
        pass_rows: int,
        run_rows: int,
        rate_hz: int,
        samples_per_row: float,
        overlap_rows: int,
    ) -> None:
        max_rows = min(_BLOCK_S * rate_hz, _MAX_BLOCK_SAMPLES / samples_per_row)
        self._per_pass = math.ceil(pass_rows / max(max_rows, _MIN_BLOCK_S * rate_hz))
        self._pass_rows, self._overlap_rows = pass_rows, overlap_rows
        cost_per_row = max(samples_per_row, _MIN_BLOCK_COST * self._per_pass / pass_rows)
        self._share = min(max(_JUDGED_SAMPLES / (max(run_rows, 1) * cost_per_row), _MIN_SHARE), 1)
        groups = min(self._per_pass, _MAX_GROUPS)
        self.arrived_rows, self._visits = [0] * groups, [0] * groups
        self._group = self._stop = 0  # of the latest block of which a row arrived
        self._open: list[Block] = []

    def feed(self, rows: Rows) -> Iterator[Block]:
        """Take the next rows, and yield the chosen blocks that they complete."""
        index, position = rows.index, 0
        while position < index.size:
            if index[position] >= self._stop:
                self._enter_block(int(index[position]))
            end = int(index.searchsorted(self._stop))
            self.arrived_rows[self._group] += end - position
            position = end
        for block in self._open:
            first, last = index.searchsorted((block.start, block.reach))
            block.pieces.append(rows[first:last])
        while self._open and self._open[0].reach <= index[-1] + 1:
            yield self._open.pop(0)

    def finish(self) -> list[Block]:
        """Return the chosen blocks that were still waiting for rows."""
        blocks, self._open = self._open, []
        return blocks

    def _enter_block(self, row: int) -> None:
        """Move on to the block that owns `row`, and decide whether to judge it."""
        pass_rows, per_pass = self._pass_rows, self._per_pass
        pass_start = row - row % pass_rows
        place = ((row - pass_start + 1) * per_pass - 1) // pass_rows
        self._stop = pass_start + (place + 1) * pass_rows // per_pass
        self._group = group = place % _MAX_GROUPS
        visit = self._visits[group]
        self._visits[group] += 1
        # A group's first block is always judged, because the battery or the link may end early.
        if not visit or (visit * _VISIT_STEP + group * _GROUP_STEP) % 1 < self._share:
            start = pass_start + place * pass_rows // per_pass
            reach = min(self._stop + self._overlap_rows, pass_start + pass_rows)
            weight = 1 / self._share if visit else 1.0
            self._open.append(Block(start, self._stop, reach, group, weight))
