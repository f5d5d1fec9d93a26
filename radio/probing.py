"""Measure packet loss as the paper in channel.py does: one packet per sample, counted by second.

Each such test packet is called a probe.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from eegtwin.radio.air import (
    ChannelCursor,
    ChannelSpans,
    ChannelState,
    new_channel_state,
    single_send_fails,
    update_channel_state,
)
from eegtwin.radio.channel import PROBES_PER_S
from eegtwin.traces.base.kernels import Flags, Integers, kernel
from eegtwin.traces.base.units import HOUR_S, SECOND_NS
from eegtwin.traces.loss import LossTrace

PROBE_NS = SECOND_NS // PROBES_PER_S


@dataclass(frozen=True, slots=True)
class Probes:
    """A series of probe packets, and for each whether it was in reach and whether it was lost.

    The series starts on a whole second. Packet n covers the time from `edges_ns[n]` to `edges_ns[n
    + 1]`.
    """

    edges_ns: Integers
    in_reach: Flags
    lost: Flags

    def by_second(self) -> tuple[Integers, Integers, Integers]:
        """Count each second's packets: all, those in reach, and those lost while in reach."""
        starts = self._second_starts()
        return (
            np.diff(starts, append=self.lost.size),
            np.add.reduceat(self.in_reach, starts, dtype=np.int64),
            np.add.reduceat(self.lost & self.in_reach, starts, dtype=np.int64),
        )

    def as_trace(self) -> LossTrace:
        """Return a loss trace, with spans that end at whole seconds and at changes of reach."""
        changes = np.flatnonzero(self.in_reach[1:] != self.in_reach[:-1]) + 1
        starts = np.union1d(self._second_starts(), changes)
        edges = np.append(starts, self.lost.size)
        lost = np.add.reduceat(self.lost, starts, dtype=np.int64)
        return LossTrace.merged(self.edges_ns[edges], self.in_reach[starts], lost / np.diff(edges))

    def _second_starts(self) -> Integers:
        """Return the index of the first packet of each second."""
        seconds_ns = np.arange(self.edges_ns[0], self.edges_ns[-2] + 1, SECOND_NS)
        return np.unique(np.searchsorted(self.edges_ns, seconds_ns))


def probe_channel(pieces: Iterator[LossTrace], seed: int, duration_ns: int) -> Iterator[Probes]:
    """Send probes through a radio channel, and yield them an hour at a time.

    They meet exactly the losses that the `epoc` radio meets with the same seed.
    """
    air, cursor = new_channel_state(seed), ChannelCursor(pieces)
    for start_ns in range(0, duration_ns, HOUR_S * SECOND_NS):
        stop_ns = min(start_ns + HOUR_S * SECOND_NS, duration_ns)
        edges_ns = np.append(np.arange(start_ns, stop_ns, PROBE_NS), stop_ns)
        in_reach, lost = np.empty((2, edges_ns.size - 1), np.bool_)
        done = 0
        while done < lost.size:
            spans = cursor.spans_at(int(edges_ns[done]), air)
            done += _probe(air, spans, edges_ns[done:], in_reach[done:], lost[done:])
        yield Probes(edges_ns, in_reach, lost)


def probes_of_counter(rows: int, missing: Integers, rate_hz: float) -> Probes:
    """Reconstruct the packets of a recording from the gaps in its packet counter.

    The recording has `rows` rows. Each row of `missing` holds the index of the row that follows a
    gap, and how many packets the gap lost. A counter cannot show an outage, so every packet counts
    as in reach.
    """
    skipped = np.zeros(rows, np.int64)
    skipped[missing[:, 0]] = missing[:, 1]
    lost = np.ones(rows + skipped.sum(), np.bool_)
    lost[np.arange(rows) + skipped.cumsum()] = False
    edges_ns = np.rint(np.arange(lost.size + 1) * (SECOND_NS / rate_hz)).astype(np.int64)
    return Probes(edges_ns, np.ones_like(lost), lost)


@kernel
def _probe(
    air: ChannelState, spans: ChannelSpans, times_ns: Integers, in_reach: Flags, lost: Flags
) -> int:
    """Fill in `in_reach` and `lost` until `spans` end, and return how many probes were done."""
    for probe in range(lost.size):
        if times_ns[probe] >= spans[0][-1]:
            return probe
        update_channel_state(air, spans, times_ns[probe])
        in_reach[probe] = air.in_reach
        lost[probe] = single_send_fails(air, times_ns[probe])
    return lost.size
