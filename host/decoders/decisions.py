"""Frames of decisions, from bytes split anywhere. Damage is passed over, not raised."""

from collections.abc import Callable

import numpy as np

from eegtwin.firmware_model.bci.framer import DECISION_BYTES, DECISIONS_FRAME, FIXED_BYTES
from eegtwin.firmware_model.buffer import Delivery
from eegtwin.firmware_model.codecs.bits import SLACK_BYTES, peek_bits
from eegtwin.firmware_model.frames.envelope import CRC_BYTES, HEADER_BYTES, find_frame, is_of_type
from eegtwin.host.rows import Rows
from eegtwin.traces.base.kernels import Bytes, Integers, kernel

# The columns of a decision.
ROW, CLASS, STEP, ARRIVAL_NS = range(4)


class DecisionDecoder:
    """Hands each batch of decisions to `on_decisions`, a row for each. It gives no samples."""

    def __init__(self, channels: int, on_decisions: Callable[[Integers], None]) -> None:
        self.covered_rows = self._next_row = 0
        self._channels, self._on_decisions = channels, on_decisions
        self._pending = np.zeros(0, np.uint8)

    def feed(self, delivery: Delivery) -> Rows:
        held = self._pending.size
        data = np.concatenate([self._pending, delivery.data, np.zeros(SLACK_BYTES, np.uint8)])
        size = data.size - SLACK_BYTES
        decisions = np.empty((size // DECISION_BYTES, 4), np.int64)
        count, rows, self._next_row, consumed = _read(data, size, self._next_row, decisions)
        self.covered_rows += rows
        self._pending, decisions = data[consumed:size].copy(), decisions[:count]
        frames = np.searchsorted(delivery.ends, decisions[:, ARRIVAL_NS] - held)
        decisions[:, ARRIVAL_NS] = delivery.times_ns[frames]
        if count:
            self._on_decisions(decisions)
        return Rows.empty(self._channels)


@kernel
def _read(data: Bytes, size: int, next_row: int, decisions: Integers) -> tuple[int, int, int, int]:
    """In the place of its arrival, each decision gets where its frame ends."""
    count = covered = end = 0
    while True:
        start, end = find_frame(data, end, size)
        if end == 0:
            return count, covered, next_row, start
        body, stop = start + HEADER_BYTES, end - CRC_BYTES
        listed_bytes = stop - body - FIXED_BYTES
        if not is_of_type(data, start, DECISIONS_FRAME) or listed_bytes < 0:
            continue
        first_row = (peek_bits(data, 8 * body, 24) << 24) | peek_bits(data, 8 * (body + 3), 24)
        if listed_bytes % DECISION_BYTES or first_row < next_row:
            continue
        for at in range(body + FIXED_BYTES, stop, DECISION_BYTES):
            decisions[count, ROW] = first_row + peek_bits(data, 8 * at, 16)
            decisions[count, CLASS], decisions[count, STEP] = data[at + 2], data[body + 8]
            decisions[count, ARRIVAL_NS] = end
            count += 1
        rows = peek_bits(data, 8 * (body + 6), 16)
        covered, next_row = covered + rows, first_row + rows
