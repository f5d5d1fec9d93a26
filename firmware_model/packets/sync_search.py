"""Find packets in a byte stream that has no delimiter, by their constants and checksums.

A place at which all of those hold is a candidate. The same bytes also turn up among the samples,
and a steady signal repeats them in every packet. So where candidates overlap, the one that fits its
neighbours best is taken.
"""

import numpy as np

from eegtwin.firmware_model.packets.layout import ByteLayout
from eegtwin.firmware_model.packets.wire_types import NumberType
from eegtwin.traces.base.kernels import Bytes, Flags, Integers

_LOOKAHEAD_PACKETS = 3  # room for an overlapping candidate, and for the packet after that


class SyncSearch:
    """The search in one stream. `passed` counts the places that passed each of `layout.checks`.

    A packet with no end mark and no checksum would pass with a byte missing. So it also needs the
    next packet's first constant directly after it, unless the stream ends there.
    """

    def __init__(self, layout: ByteLayout) -> None:
        self._layout, self.passed = layout, [0] * len(layout.checks)
        last_sample = layout.samples.offsets[-1]
        self.needs_next_sync = bool(layout.checks) and all(
            one.offsets[-1] < last_sample for one in layout.checks
        )
        self._end = 0  # of the last packet, counted from the start of the next call's data
        self._counter: int | None = None  # in that packet

    def find(self, data: Bytes, *, is_last: bool) -> tuple[Integers, int]:
        """Return where packets start in `data`, and how many of its bytes are dealt with.

        The next call must get the rest again. With `is_last`, no more bytes are waited for.
        """
        length, stages = self._layout.length, self._candidates(data)
        valid = stages[-1]
        is_followed = np.isin(valid + length, valid)
        counters = dict(zip(valid.tolist(), self._counters(data, valid), strict=True))
        if self.needs_next_sync:
            keep = is_followed | self._has_next_sync(data, valid)
            valid, is_followed = valid[keep], is_followed[keep]
        places, followed, starts = valid.tolist(), is_followed.tolist(), []
        sure_until = data.size if is_last else max(data.size - _LOOKAHEAD_PACKETS * length, 0)
        used = sure_until
        number = 0
        while number < len(places):
            at = places[number]
            is_usual = at == self._end and followed[number] and self._counts_on(counters[at])
            is_usual = is_usual and self._counts_on(counters[at + length], counters[at])
            if not is_usual and at >= sure_until:
                break
            if is_usual or self._is_best(places, number, counters):
                starts.append(at)
                self._end, self._counter = at + length, counters[at]
                used = max(used, self._end)
                is_next = number + 1 < len(places) and places[number + 1] >= self._end
                number = number + 1 if is_next else int(np.searchsorted(valid, self._end))
            else:
                number += 1
        for check, passing in enumerate(stages[1:]):
            self.passed[check] += int(np.searchsorted(passing, used))
        self._end -= used
        return np.array(starts, np.int64), used

    def _candidates(self, data: Bytes) -> list[Integers]:
        """Return all places with room for a packet, and then those left after each check."""
        layout = self._layout
        stages = [np.arange(max(data.size - layout.length + 1, 0))]
        for check in layout.checks:
            stages.append(layout.passing(check, data, stages[-1]))
        return stages

    def _has_next_sync(self, data: Bytes, starts: Integers) -> Flags:
        """Return whether the next packet's first constant follows, as far as the data goes."""
        sync, holds = self._layout.checks[0], np.ones(starts.size, bool)
        for offset, byte in enumerate(self._layout.constant(sync), int(sync.offsets[0])):
            places = starts + self._layout.length + offset
            holds &= (places >= data.size) | (data[np.minimum(places, data.size - 1)] == byte)
        return holds

    def _counters(self, data: Bytes, starts: Integers) -> list[int]:
        if not (counter := self._layout.counter):
            return [0] * starts.size
        places = starts[:, None] + counter.offsets[0] + np.arange(counter.size)
        numbers = NumberType.named(counter.field.counter or "").read(data[places])
        return list(map(int, numbers.tolist()))

    def _counts_on(self, later: int, earlier: int | None = None, packets: int = 1) -> bool:
        """Return whether a counter is this many packets after another, by default the last one."""
        earlier = self._counter if earlier is None else earlier
        if not (counter := self._layout.counter):
            return True
        rise = packets * counter.field.step * counter.offsets.size
        return earlier is not None and (later - earlier - rise) % counter.modulus == 0

    def _is_best(self, places: list[int], number: int, counters: dict[int, int]) -> bool:
        """Return whether no candidate that overlaps this one fits its neighbours better."""
        length = self._layout.length
        rivals = (at for at in places[number + 1 : number + length] if at < places[number] + length)
        own = self._fit(places[number], counters)
        return all(self._fit(at, counters) <= own for at in rivals)

    def _fit(self, at: int, counters: dict[int, int]) -> int:
        """Score a candidate by the packets before and after it. A counter is the best evidence."""
        length, skipped = self._layout.length, at - self._end
        score = 2 * (at + length in counters) + (skipped == 0)
        if self._layout.counter:
            damaged = -(-skipped // length)
            score += 4 * any(self._counts_on(counters[at], packets=n) for n in (1, 1 + damaged))
            score += 4 * (
                at + length in counters and self._counts_on(counters[at + length], counters[at])
            )
        return score
