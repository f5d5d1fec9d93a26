import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from eegtwin.host.devices.numbering import Numbering
from eegtwin.host.rows import Rows


def numbered(counters, times_s=None, piece=7, **options):
    """Return the row number that each kept input got, by its position."""
    rows = Rows.empty(1, len(counters))
    rows.index[:], rows.codes[0] = counters, np.arange(len(counters))
    rows.arrival_ns[:] = 0 if times_s is None else 1e9 * np.array(times_s)
    numbering = Numbering(1, 128, 128, **options)
    pieces = [numbering.feed(rows[at : at + piece]) for at in range(0, len(rows), piece)]
    result = Rows.joined([*pieces, numbering.finish()])
    return dict(zip(result.codes[0].tolist(), result.index.tolist(), strict=True))


@pytest.mark.slow
@given(
    st.lists(st.tuples(st.integers(1, 700), st.integers(40, 200)), max_size=5), st.integers(1, 99)
)
def test_any_loss_is_counted_exactly_even_of_whole_periods(gaps_and_runs, piece):
    steps = [0] + [1] * 50 + [one for gap, run in gaps_and_runs for one in [gap] + [1] * run]
    rows = np.cumsum(steps)
    jitter_s = np.random.default_rng(0).exponential(0.01, rows.size)
    times_s = np.maximum.accumulate(5 + rows / 128 * 1.001 + jitter_s)
    assert list(numbered((rows + 77) % 128, times_s, piece).values()) == rows.tolist()


@pytest.mark.parametrize("stall_s", [0.6, 1, 7.3])
def test_a_host_that_stalls_loses_nothing(stall_s):
    rows = np.arange(2000)
    times_s = np.where(rows < 300, rows / 128, np.maximum(rows / 128, 300 / 128 + stall_s))
    assert list(numbered(rows % 128, times_s).values()) == rows.tolist()


def test_repeats_and_stray_counters_are_no_period_of_loss():
    counters = [5, 6, 6, 7, 99, 9, 10, 8, 11, 12]
    assert numbered(counters, piece=1) == {0: 0, 1: 1, 3: 2, 5: 4, 6: 5, 8: 6, 9: 7}


def test_a_stray_counter_that_comes_twice_is_no_period_of_loss():
    assert numbered([5, 6, 99, 99, 9, 10], piece=1) == {0: 0, 1: 1, 4: 4, 5: 5}


def test_stale_rows_at_the_start_are_no_loss():
    assert numbered([90, 91, 3, 4, 5, 7, 8], stale_rows=3) == {2: 0, 3: 1, 4: 2, 5: 4, 6: 5}
