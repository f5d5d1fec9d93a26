"""Find packets in a byte stream that has no delimiter, by their constants and checksums.

A place at which all of those hold is a candidate. The same bytes also turn up among the samples,
and a steady signal repeats them in every packet. So where candidates overlap, the one that fits its
neighbours best is taken.
"""

from typing import Any

import numpy as np

from eegtwin.firmware_model.packets.layout import ByteLayout
from eegtwin.firmware_model.packets.wire_types import NumberType
from eegtwin.traces.base.kernels import Bytes, Flags, Integers

_LOOKAHEAD_PACKETS = 3  # room for an overlapping candidate, and for the packet after that


class SyncSearch:
    """The search in one stream.

    A packet with no end mark and no checksum would pass with a byte missing. So it also needs the
    next packet's first constant directly after it, unless the stream ends there.
    """

    def __init__(self, layout: ByteLayout) -> None:
        self._layout = layout
        last_sample = layout.sample_columns[-1, -1]
        self.needs_next_sync = bool(layout.checks) and all(
            one.offsets[-1] < last_sample for one in layout.checks
        )
        counter = layout.counter
        self._rise = counter.field.step * counter.offsets.size if counter else 0  # in each packet
        self._modulus = counter.modulus if counter else 1
        self._end = 0  # of the last packet, counted from the start of the next call's data
        self._counter: int | None = None  # in that packet

    def find(self, data: Bytes, *, is_last: bool) -> tuple[Integers, int, list[int]]:
        """Return where packets start in `data`, and how many of its bytes are dealt with.

        Also return how many places among those bytes passed each of the layout's checks. The next
        call must get the other bytes again. With `is_last`, no more are waited for.
        """
        length, stages = self._layout.length, self._candidates(data)
        valid, counters = stages[-1], self._counters(data, stages[-1])
        counter_at = dict(zip(valid.tolist(), counters.tolist(), strict=True))
        if self.needs_next_sync:
            keep = self._has_next_sync(data, valid)
            valid, counters = valid[keep], counters[keep]
        after = np.searchsorted(valid, valid + length)  # the first candidate that does not overlap
        last = np.minimum(after, valid.size - 1)
        is_followed = (valid[last] == valid + length) & self._counts_on(counters[last], counters)
        places, afters, followed = valid.tolist(), after.tolist(), is_followed.tolist()
        sure_until = data.size if is_last else max(data.size - _LOOKAHEAD_PACKETS * length, 0)
        starts, number, was_followed = [], 0, False
        while number < len(places):
            at = places[number]
            is_usual = followed[number] and (was_followed or self._is_next(at, counter_at[at]))
            if not is_usual and at >= sure_until:
                break
            if is_usual or self._is_best(places, number, counter_at):
                starts.append(at)
                self._end, self._counter = at + length, counter_at[at]
                number, was_followed = afters[number], followed[number]
            else:
                number, was_followed = number + 1, False
        used = max(sure_until, self._end)
        passed = [int(np.searchsorted(passing, used)) for passing in stages[1:]]
        self._end -= used
        return np.array(starts, np.int64), used, passed

    def _candidates(self, data: Bytes) -> list[Integers]:
        """Return the places at which a packet may begin, and then those left after each check."""
        layout, room = self._layout, max(data.size - self._layout.length + 1, 0)
        if layout.checks and (sync := layout.constant(layout.checks[0])):
            stages = [np.flatnonzero(data[layout.checks[0].offsets[0] :][:room] == sync[0])]
        else:
            stages = [np.arange(room)]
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

    def _counters(self, data: Bytes, starts: Integers) -> Integers:
        if not (counter := self._layout.counter):
            return np.zeros(starts.size, np.int64)
        places = starts[:, None] + counter.offsets[0] + np.arange(counter.size)
        return NumberType.named(counter.field.counter or "").read(data[places]).astype(np.int64)

    def _counts_on(self, later: Any, earlier: Any, packets: int = 1) -> Any:
        """Return whether counters are this many packets after others. With no counter they are."""
        return (later - earlier - packets * self._rise) % self._modulus == 0

    def _is_next(self, at: int, counter: int) -> bool:
        """Return whether a candidate directly follows the last packet, by place and by counter."""
        return (
            at == self._end
            and self._counter is not None
            and self._counts_on(counter, self._counter)
        )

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
        if self._layout.counter and self._counter is not None:
            steps = 1, 1 - -skipped // length  # what was skipped is junk, or damaged packets
            score += 4 * any(self._counts_on(counters[at], self._counter, n) for n in steps)
        if self._layout.counter and at + length in counters:
            score += 4 * self._counts_on(counters[at + length], counters[at])
        return score
