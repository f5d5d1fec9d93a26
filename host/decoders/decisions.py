"""Decode the frames of a headset that sends a classifier's decisions instead of samples.

The bytes may be split anywhere. A damaged frame is skipped, and raises no error.
"""

from collections.abc import Callable

import numpy as np

from eegtwin.firmware_model.bci.framer import DECISION_BYTES, DECISIONS_FRAME, FIXED_BYTES
from eegtwin.firmware_model.buffer import Delivery
from eegtwin.firmware_model.codecs.bits import SLACK_BYTES, peek_bits
from eegtwin.firmware_model.frames.envelope import CRC_BYTES, HEADER_BYTES, find_frame, is_of_type
from eegtwin.host.rows import Rows
from eegtwin.traces.base.kernels import Bytes, Integers, kernel

# The columns of a decision: its trial's last row, its class, the program that made it, its arrival.
ROW, CLASS, STEP, ARRIVAL_NS = range(4)


class DecisionDecoder:
    """A `Decoder` that passes each batch of decisions to `on_decisions`, as [decision, column].

    `covered_rows` counts the rows of EEG that the frames received so far stand for.
    """

    def __init__(self, channels: int, on_decisions: Callable[[Integers], None]) -> None:
        self.covered_rows = self._next_row = 0
        self._channels, self._on_decisions = channels, on_decisions
        self._pending = np.zeros(0, np.uint8)

    def feed(self, delivery: Delivery) -> Rows:
        """Take the next bytes, and report the decisions that they complete. Return no rows."""
        old_bytes = self._pending.size
        data = np.concatenate([self._pending, delivery.data, np.zeros(SLACK_BYTES, np.uint8)])
        size = data.size - SLACK_BYTES
        decisions = np.empty((size // DECISION_BYTES, 4), np.int64)
        count, rows, self._next_row, used = _read_decisions(data, size, self._next_row, decisions)
        self.covered_rows += rows
        self._pending, decisions = data[used:size].copy(), decisions[:count]
        frames = np.searchsorted(delivery.ends, decisions[:, ARRIVAL_NS] - old_bytes)
        decisions[:, ARRIVAL_NS] = delivery.times_ns[frames]
        if count:
            self._on_decisions(decisions)
        return Rows.empty(self._channels)


@kernel
def _read_decisions(
    data: Bytes, size: int, next_row: int, decisions: Integers
) -> tuple[int, int, int, int]:
    """Fill `decisions` from the whole frames in `data[:size]` that start at `next_row` or later.

    Return the number of decisions, the rows that their frames cover, the new `next_row`, and the
    bytes used up. The ARRIVAL_NS column gets the byte at which the decision's frame ends, which the
    caller turns into a time.
    """
    count = covered_rows = end = 0
    while True:
        start, end = find_frame(data, end, size)
        if end == 0:
            return count, covered_rows, next_row, start
        body, body_end = start + HEADER_BYTES, end - CRC_BYTES
        listed_bytes = body_end - body - FIXED_BYTES
        if not is_of_type(data, start, DECISIONS_FRAME) or listed_bytes < 0:
            continue
        first_row = (peek_bits(data, 8 * body, 24) << 24) | peek_bits(data, 8 * (body + 3), 24)
        if listed_bytes % DECISION_BYTES or first_row < next_row:
            continue
        for entry in range(body + FIXED_BYTES, body_end, DECISION_BYTES):
            decisions[count, ROW] = first_row + peek_bits(data, 8 * entry, 16)
            decisions[count, CLASS], decisions[count, STEP] = data[entry + 2], data[body + 8]
            decisions[count, ARRIVAL_NS] = end
            count += 1
        rows = peek_bits(data, 8 * (body + 6), 16)
        covered_rows, next_row = covered_rows + rows, first_row + rows
