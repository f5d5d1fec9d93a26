"""The features' kernel against docs/reference/knob-arithmetic.md, in unbounded integers."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from eegtwin.firmware_model.knob.features import segment_features
from eegtwin.hdl.benches.feature_cases import extreme_segments


def mitchell(value):
    value |= 1
    top = value.bit_length() - 1
    return 4096 * (top - 1) + 4096 * value // 2**top


def sums(x):
    mean = (sum(x) + len(x) // 2) // len(x)
    changes = [sum((x[n] - x[n - lag]) ** 2 for n in range(lag, len(x))) for lag in (1, 2, 4, 8)]
    return sum((code - mean) ** 2 for code in x), changes


def specified(x):
    energy, changes = sums(x)
    if energy == 0:
        return [-16384] * 4
    return [max((mitchell(c) - mitchell(energy)) // 2 + 4096, -16384) for c in changes]


def test_the_pages_examples():
    logs = {0: 0, 1: 0, 2: 6144, 3: 6144, 4096: 49153, 8192: 53248}
    assert {value: mitchell(value) for value in logs} == logs
    codes = 64 * (np.arange(128, dtype=np.int32) == 20)
    assert segment_features(codes[None].astype(np.int32)).tolist() == [[6143] * 4]


@pytest.mark.parametrize(("bits", "length"), [(2, 128), (8, 512), (14, 128), (24, 128), (24, 512)])
def test_the_extremes(bits, length):
    segments = extreme_segments(bits, length)
    assert segment_features(segments).tolist() == [specified(x) for x in segments.tolist()]


@given(st.data(), st.integers(1, 24))
def test_any_segment(data, bits):
    codes = data.draw(st.lists(st.integers(0, 2**bits - 1), min_size=1, max_size=20))
    x = np.resize(np.repeat(codes, data.draw(st.integers(1, 64))), 128).astype(np.int32)
    [features] = segment_features(x[None]).tolist()
    assert features == specified(x.tolist())
    assert max(features) < 2.2 * 4096


def test_the_extremes_hold_what_they_claim():
    segments = extreme_segments(14, 128)
    energies, changes = zip(*map(sums, segments.tolist()), strict=True)
    assert {0, 1} <= set(energies)
    assert {0, 8192, 127 * 16383**2} <= set(np.ravel(changes))
    assert {63, 64, 65} <= set(segments.sum(axis=1) % 128)
    first = segment_features(segments)[np.array(energies) > 0, 0]
    assert (first == -16384).any()
    assert ((first > -16384) & (first < -15000)).any()
