"""Merging the rows of two nodes at the sink."""

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from eegtwin.host.merger import Merger
from eegtwin.host.rows import Origin, Rows
from eegtwin.traces.base import large_arrays
from tests.support import Collector

PLACES = [1], [0, 2]
ROWS = st.sets(st.integers(0, 40)).map(sorted)


def rows_of(node, index):
    """Each code tells its EEG channel and its row."""
    rows = Rows.empty(len(PLACES[node]), len(index))
    rows.index[:], rows.arrival_ns[:] = index, np.add(index, node)
    rows.codes[:] = np.add.outer(100 * np.array(PLACES[node]), index)
    return rows


@given(ROWS, ROWS, st.lists(st.tuples(st.integers(0, 1), st.integers(1, 9))))
def test_any_order_of_arrival_gives_the_same_rows(first, second, turns):
    merged, gaps, sent, left = Collector(), [], (first, second), [first, second]
    merger = Merger(PLACES, 10, [merged], lambda *gap: gaps.append(gap))
    for node, count in [*turns, (0, 99), (1, 99)]:
        index, left[node] = left[node][:count], left[node][count:]
        if index:
            merger.inputs[node].take(rows_of(node, index))
    merger.finish(41)
    merger.close()
    assert merged.index.tolist() == sorted({*first, *second})
    assert merger.whole_rows == len({*first} & {*second})
    for at, row in enumerate(merged.index):
        assert merged.arrival_ns[at] == row + (row in second)
        for places, index in zip(PLACES, sent, strict=True):
            latest = max((one for one in index if one <= row), default=None)
            for place in places:
                assert merged.codes[place, at] == (512 if latest is None else 100 * place + latest)
                assert merged.origins[place, at] == (Origin.SENT if row in index else Origin.OFF)
    for node, index in enumerate(sent):
        spans = [gap[1:] for gap in gaps if gap[0] == node]
        assert [row for span in spans for row in range(*span)] == sorted(
            {*sent[1 - node]} - {*index}
        )
        assert not {start for start, _ in spans} & {stop for _, stop in spans}


def test_rows_that_wait_for_a_silent_node_leave_memory(monkeypatch):
    monkeypatch.setattr(large_arrays, "IN_MEMORY_BYTES", 5000)
    merged = Collector()
    merger = Merger(PLACES, 10, [merged], lambda *gap: None)
    for start in range(0, 1000, 10):
        merger.inputs[1].take(rows_of(1, np.arange(start, start + 10)))
    assert merger.inputs[1]._later._spool._rolled
    merger.finish(995)
    merger.close()
    assert merged.codes[2].tolist() == list(range(200, 1195))
