"""What link-aware firmware needs in order to code waiting frames again, at a higher level.

Level 0 is the scenario's own rates and codec, and each higher level takes fewer bytes. A recoder
has only what firmware has: the frames' bytes and entries, and integer arithmetic.
"""

from collections.abc import Iterator
from typing import NamedTuple, Protocol

from eegtwin.firmware_model.frames.framer import FrameBatch, FrameTable
from eegtwin.traces.base.kernels import Bytes


class Recoded(NamedTuple):
    """One attempt at recoding: the new frame, unless none could be made, and the CPU's cycles."""

    frame: FrameBatch | None
    cycles: float


class Recoder(Protocol):
    """What makes one shorter frame out of one or more waiting frames.

    If it `needs_finer_frames`, it can join frames only by lowering their quality. New frames then
    do not follow the level of those in the buffer.
    """

    needs_finer_frames: bool

    def groups(self, waiting: FrameTable, level: int) -> Iterator[slice]:
        """Yield the parts of `waiting` that are each to become one frame."""

    def would_change(self, old: FrameTable, level: int) -> bool:
        """Return whether this group differs from the frame that it would be at `level`."""

    def recode(self, old: FrameTable, data: Bytes, level: int) -> Recoded:
        """Code a group as one frame at `level`. `data` has its frames one after another."""


def consecutive_groups(waiting: FrameTable, max_rows: int, *, by_level: bool) -> Iterator[slice]:
    """Split `waiting` at its gaps, into groups of at most `max_rows` rows or of one frame.

    With `by_level`, the frames of a group also share one level.
    """
    start = group_row = next_row = group_level = 0
    entries = waiting[["first_row", "rows", "level"]].tolist()
    for number, (first_row, rows, level) in enumerate(entries):
        is_unlike = first_row != next_row or (by_level and level != group_level)
        if number == 0 or is_unlike or first_row + rows - group_row > max_rows:
            if number:
                yield slice(start, number)
            start, group_row, group_level = number, first_row, level
        next_row = first_row + rows
    if entries:
        yield slice(start, len(entries))
