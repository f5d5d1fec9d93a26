from itertools import pairwise

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from eegtwin.host.interpolator import Interpolator
from eegtwin.host.rows import Origin, Rows


def fill(index, codes, sent, cuts=(), rate_hz=16):
    origins = np.where(sent, Origin.SENT, Origin.SKIPPED).astype(np.uint8)[None]
    codes = np.where(sent, codes, -1).astype(np.int32)[None]
    rows, filler = (
        Rows(np.array(index), np.array(index), codes, origins),
        Interpolator(1, rate_hz, 14),
    )
    pieces = [filler.feed(rows[a:b]) for a, b in pairwise([0, *sorted(cuts), len(rows)])]
    return np.hstack([piece.codes[0] for piece in [*pieces, filler.finish()]])


@given(st.integers(0, 999), st.booleans(), st.lists(st.integers(0, 200), max_size=6))
def test_skipped_samples_lie_on_numpys_polynomial_or_line(seed, evenly, cuts):
    rng = np.random.default_rng(seed)
    index, codes = np.arange(200), rng.integers(0, 2**14, 200)
    sent = (index * 0.3 % 1 if evenly else rng.random(200)) < 0.3
    times, expected = index[sent], np.interp(index, index[sent], codes[sent])
    for first in range(times.size - 5):
        six = times[first : first + 6]
        if np.ptp(np.diff(six)) <= 1:
            inner = np.arange(six[2] + 1, six[3])
            expected[inner] = np.polynomial.Polynomial.fit(six, codes[six], 5)(inner)
    assert abs(fill(index, codes, sent, cuts) - expected.clip(0, 2**14 - 1)).max() <= 0.5 + 1e-6


def test_alpha_survives_a_third_of_the_rate():
    index = np.arange(1280)
    alpha = np.rint(8192 + 1000 * np.sin(2 * np.pi * 10 * index / 128))
    filled = fill(index, alpha, index % 3 == 0, rate_hz=128)
    assert abs(filled - alpha)[9:-9].max() < 1000 * 0.04  # a line would be off by a quarter


def test_no_line_is_drawn_across_an_outage():
    filled = fill([0, 1, 2, 1000, 1001, 1002], [10, 0, 0, 0, 0, 90], [1, 0, 0, 0, 0, 1])
    assert filled.tolist() == [10, 10, 10, 90, 90, 90]
