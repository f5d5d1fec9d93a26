from itertools import pairwise

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from eegtwin.host.filler import Filler
from eegtwin.host.rows import Origin, Rows


def fill(index, codes, sent, reach, cuts=()):
    origins = np.where(sent, Origin.SENT, Origin.SKIPPED).astype(np.uint8)[None]
    codes = np.where(sent, codes, -1).astype(np.int32)[None]
    rows, filler = Rows(np.array(index), np.array(index), codes, origins), Filler(1, reach)
    edges = [0, *sorted(cuts), len(rows)]
    pieces = [filler.feed(rows[a:b]) for a, b in pairwise(edges)]
    return np.hstack([piece.codes[0] for piece in [*pieces, filler.finish()]])


@given(st.integers(0, 999), st.lists(st.integers(0, 200), max_size=6))
def test_skipped_samples_lie_on_numpys_line(seed, cuts):
    rng = np.random.default_rng(seed)
    index, codes, sent = np.arange(200), rng.integers(0, 2**14, 200), rng.random(200) < 0.3
    expected = np.interp(index, index[sent], codes[sent])
    assert abs(fill(index, codes, sent, 50, cuts) - expected).max() <= 0.5 + 1e-9


def test_no_line_is_drawn_across_an_outage():
    filled = fill([0, 1, 2, 1000, 1001, 1002], [10, 0, 0, 0, 0, 90], [1, 0, 0, 0, 0, 1], reach=50)
    assert filled.tolist() == [10, 10, 10, 90, 90, 90]
