"""The Cyton's packet, and how to find it in a stream that has no checksum and no escaping.

A packet is 0xA0, a counter, eight 24-bit counts, six auxiliary bytes and a stop byte.
"""

from collections.abc import Sequence

import numpy as np

from eegtwin.host.devices.interfaces import Packet, SignalLayout
from eegtwin.host.rows import Rows
from eegtwin.traces.base.kernels import Integers
from eegtwin.traces.recordings.labels import numbered_channels

PACKET_BYTES, PACKET_RATE_HZ, PERIOD = 33, 250, 256
CHANNELS, DEFAULT_GAIN = 8, 24
MIDDLE = 1 << 23  # the code of a count of 0
STEP_UV = 4.5e6 / DEFAULT_GAIN / (MIDDLE - 1)

_START, _STOPS = 0xA0, range(0xC0, 0xC7)
_LOOKAHEAD_BYTES = 4 * PACKET_BYTES  # room for an overlapping candidate, and two packets after it
_ENOUGH_EVIDENCE = 2
_SHORT_LOSS = 16  # packets


def cyton_layout(boards: int, rate_hz: int | None = None) -> SignalLayout:
    """Return the layout of a Cyton. A Daisy is a second board, which takes every other packet."""
    return SignalLayout(
        channels=numbered_channels(boards * CHANNELS),
        rate_hz=rate_hz or PACKET_RATE_HZ // boards,
        bits=24,
        step_uv=STEP_UV,
        zero_uv=(-MIDDLE * STEP_UV,) * (boards * CHANNELS),
    )


def pack(counter: int, counts: Integers, auxiliary: bytes, stop: int) -> bytes:
    """Return one packet. `counts` are the eight signed ADC values."""
    values = counts.astype(">i4").view(np.uint8).reshape(CHANNELS, 4)[:, 1:]
    return bytes([_START, counter]) + values.tobytes() + auxiliary + bytes([stop])


class PacketFinder:
    """Turns bytes, split anywhere, into one row per packet. The row's `index` is its counter.

    The start and stop bytes also occur in the data, and a steady signal repeats them in every
    packet. So each candidate gets a score, its evidence, from how well the packets before and after
    it fit. It is accepted if the score is high enough and no overlapping candidate scores higher.
    """

    def __init__(self) -> None:
        self.skipped_bytes = 0
        self._data, self._times_ns = b"", list[int]()  # a time for each byte
        self._counter: int | None = None  # of the last packet
        self._end = 0  # of the last packet, as a place in `_data`

    def feed(self, pieces: Sequence[Packet], *, is_last: bool = False) -> Rows:
        """Return the packets found so far. With `is_last`, do not wait for more bytes to decide."""
        self._data += b"".join(piece.data for piece in pieces)
        for piece in pieces:
            self._times_ns += [piece.time_ns] * len(piece.data)
        data, at, starts = self._data, 0, []
        while 0 <= (at := data.find(_START, at)) <= len(data) - PACKET_BYTES:
            if not self._is_in_sequence(at):
                if at + _LOOKAHEAD_BYTES > len(data) and not is_last:
                    break
                if not self._is_confirmed(at):
                    at += 1
                    continue
            starts.append(at)
            self._counter, at = data[at + 1], at + PACKET_BYTES
            self._end = at
        rows, used = self._rows(starts), len(data) if at < 0 else at
        self.skipped_bytes += used - PACKET_BYTES * len(starts)
        self._data, self._times_ns, self._end = data[used:], self._times_ns[used:], self._end - used
        return rows

    def _is_framed(self, at: int) -> bool:
        data, last = self._data, at + PACKET_BYTES - 1
        return last < len(data) and data[at] == _START and data[last] in _STOPS

    def _is_in_sequence(self, at: int) -> bool:
        """Check the usual case: the packet directly follows the last, and the next follows it."""
        counter, after = self._data[at + 1], at + PACKET_BYTES
        return (
            at == self._end
            and (counter - 1) % PERIOD == self._counter
            and self._is_framed(at)
            and self._data[after : after + 2] == bytes([_START, (counter + 1) % PERIOD])
        )

    def _is_confirmed(self, at: int) -> bool:
        evidence = self._evidence(at)
        return evidence >= _ENOUGH_EVIDENCE and all(
            self._evidence(other) <= evidence
            for other in range(at + 1, min(at + PACKET_BYTES, len(self._data)))
            if self._data[other] == _START
        )

    def _evidence(self, at: int) -> int:
        return self._evidence_before(at) + self._evidence_after(at) if self._is_framed(at) else 0

    def _evidence_before(self, at: int) -> int:
        skipped = at - self._end
        if self._counter is None:
            return int(not skipped)
        step = (self._data[at + 1] - self._counter) % PERIOD
        is_due = skipped <= 2 * PACKET_BYTES and step == 1 + -(-skipped // PACKET_BYTES)
        return 2 * (not skipped) + 2 * is_due

    def _evidence_after(self, at: int) -> int:
        def step_to(later: int) -> int:
            return (self._data[later + 1] - self._data[at + 1]) % PERIOD

        after = at + PACKET_BYTES
        if self._is_framed(after):
            return 1 + (0 < step_to(after) <= _SHORT_LOSS) + (step_to(after) == 1)
        past_a_short_one = after + PACKET_BYTES - 1
        if self._is_framed(past_a_short_one) and step_to(past_a_short_one) == 2:
            return 2
        return int(after == len(self._data))

    def _rows(self, starts: list[int]) -> Rows:
        places = np.array(starts, np.int64)[:, None] + np.arange(1, 2 + 3 * CHANNELS)
        fields = np.frombuffer(self._data, np.uint8)[places].astype(np.int32)
        rows = Rows.empty(CHANNELS, len(starts))
        rows.index[:] = fields[:, 0]
        rows.arrival_ns[:] = [self._times_ns[at + PACKET_BYTES - 1] for at in starts]
        counts = (fields[:, 1::3] << 16) | (fields[:, 2::3] << 8) | fields[:, 3::3]
        rows.codes[:] = counts.T ^ MIDDLE  # from two's complement to offset binary
        return rows
