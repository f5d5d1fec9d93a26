"""Merge the rows of nodes that each send some of the EEG channels, by their row numbers."""

from collections.abc import Callable, Sequence

import numpy as np

from eegtwin.host.receiver import Sink
from eegtwin.host.rows import Origin, Rows
from eegtwin.traces.base.kernels import Codes, Flags, Integers
from eegtwin.traces.base.large_arrays import SpooledQueue


class NodeInput:
    """The `Sink` for one node's rows, which wait here for the other nodes'.

    `places` are those of its EEG channels in a merged row.
    """

    def __init__(self, places: Sequence[int], bits: int, on_rows: Callable[[], None]) -> None:
        self.places, self._on_rows = list(places), on_rows
        self._oldest, self._later = Rows.empty(len(places)), SpooledQueue[Rows]()
        self._last_codes = np.full((len(places), 1), 1 << (bits - 1), np.int32)

    def take(self, rows: Rows) -> None:
        """Queue these rows, and let the merger go on."""
        if self._oldest:
            self._later.put(rows)
        else:
            self._oldest = rows
        self._on_rows()

    def finish(self, total_rows: int) -> None:
        """Do nothing: the merger ends the stream once every node has ended."""

    @property
    def stop_row(self) -> int:
        """The row after the oldest piece that waits, or 0 if none does."""
        return int(self._oldest.index[-1]) + 1 if self._oldest else 0

    def pop(self, stop_row: int) -> Rows:
        """Remove and return the rows before `stop_row`, which must not exceed this node's own."""
        count = int(self._oldest.index.searchsorted(stop_row))
        rows, self._oldest = self._oldest[:count], self._oldest[count:]
        if not self._oldest and self._later:
            self._oldest = self._later.get()
        return rows

    def held_codes(self, rows: Rows, index: Integers) -> Codes:
        """Return the codes of the latest of the node's `rows` at each row number in `index`."""
        codes = np.hstack([self._last_codes, rows.codes])
        self._last_codes = codes[:, -1:].copy()
        return codes.take(rows.index.searchsorted(index, "right"), axis=1)

    def close(self) -> None:
        """Drop what still waits."""
        self._later.close()


class Merger:
    """Joins the nodes' rows into rows of all the EEG channels, and gives those to `sinks`.

    Each node's receiver feeds one of `inputs`. A node's rows come in order, so a row waits until
    every node has sent it or a later one. Where a node's samples are missing and another's are
    not, they repeat its last ones and are marked as OFF, so nothing takes them for a signal.
    `on_gap` is then called with the node's number, and the start and stop of the span of rows.

    `whole_rows` counts the rows in which no node's samples are missing. Call `close` at the end.
    """

    def __init__(
        self,
        places: Sequence[Sequence[int]],
        bits: int,
        sinks: Sequence[Sink],
        on_gap: Callable[[int, int, int], None],
    ) -> None:
        self.inputs = [NodeInput(own, bits, self._merge_ready_rows) for own in places]
        self.whole_rows, self._channels = 0, sum(map(len, places))
        self._sinks, self._on_gap = sinks, on_gap
        self._open_gaps: dict[int, tuple[int, int]] = {}  # by node: a span that may still grow

    def finish(self, total_rows: int) -> None:
        """Give out the waiting rows that come before `total_rows`, and end each sink's stream."""
        while stops := [one.stop_row for one in self.inputs if one.stop_row]:
            self._merge(min(*stops, total_rows))
            if min(stops) >= total_rows:
                break
        for node, gap in self._open_gaps.items():
            self._on_gap(node, *gap)
        for sink in self._sinks:
            sink.finish(total_rows)

    def close(self) -> None:
        """Free the queues."""
        for one in self.inputs:
            one.close()

    def _merge_ready_rows(self) -> None:
        while stop_row := min(one.stop_row for one in self.inputs):
            self._merge(stop_row)

    def _merge(self, stop_row: int) -> None:
        parts = [one.pop(stop_row) for one in self.inputs]
        index = np.unique(np.concatenate([rows.index for rows in parts]))
        if not index.size:
            return
        merged, is_whole = Rows.empty(self._channels, index.size), np.ones(index.size, np.bool_)
        merged.index[:], merged.arrival_ns[:] = index, 0
        for node, (one, rows) in enumerate(zip(self.inputs, parts, strict=True)):
            has_row: Flags = np.isin(index, rows.index, assume_unique=True)
            origins = np.full((len(one.places), index.size), Origin.OFF.value, np.uint8)
            origins[:, has_row] = rows.origins
            merged.codes[one.places] = one.held_codes(rows, index)
            merged.origins[one.places] = origins
            merged.arrival_ns[has_row] = np.maximum(merged.arrival_ns[has_row], rows.arrival_ns)
            self._note_gaps(node, index[~has_row])
            is_whole &= has_row
        self.whole_rows += int(np.count_nonzero(is_whole))
        for sink in self._sinks:
            sink.take(merged)

    def _note_gaps(self, node: int, missing: Integers) -> None:
        """Add these row numbers to the node's gaps, and report each gap that has ended."""
        runs = np.split(missing, np.flatnonzero(np.diff(missing) > 1) + 1) if missing.size else ()
        for run in runs:
            start, stop = self._open_gaps.get(node, (int(run[0]),) * 2)
            if stop != run[0]:
                self._on_gap(node, start, stop)
                start = int(run[0])
            self._open_gaps[node] = start, int(run[-1]) + 1
