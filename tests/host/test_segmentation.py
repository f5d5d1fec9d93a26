import functools
import tracemalloc

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from eegtwin.host.segmentation import (
    Segmenter,
    boundaries,
    energy_operator,
    local_maxima,
    window_difference,
)
from eegtwin.tools.benchmarks.segmentation import PAPER_HZ, coloured, patterns, scores
from eegtwin.traces.base.errors import InputError


def f1_score(cases, rate_hz=100, window=None):
    return scores(cases, rate_hz, window)[1]


def test_the_energy_of_a_sine_is_its_closed_form():
    energy = np.empty(98)
    energy_operator(3 * np.cos(0.7 * np.arange(100) + 1), energy)
    np.testing.assert_allclose(energy, 9 * np.sin(0.7) ** 2)


@pytest.mark.parametrize("window", [2, 5, 16, 100, 101])
def test_the_kernels_are_equations_3_to_5(window):
    energy = np.random.default_rng(window).normal(size=200)
    expected = np.zeros(200)
    for n in range(window, 201 - window):
        expected[n] = abs(energy[n - window : n].sum() - energy[n : n + window].sum())
    half = window // 2
    threshold = [expected[max(n - half, 0) : n + half + 1].max() for n in range(200)]
    rise, peaks = np.empty(200), np.empty(200, bool)
    window_difference(energy, window, rise)
    local_maxima(rise, window, peaks)
    np.testing.assert_allclose(abs(rise), expected, atol=1e-12)
    np.testing.assert_array_equal(peaks, (expected >= threshold) & (expected > 0))


@pytest.mark.parametrize(
    ("shortest_s", "longest_s", "rate_hz", "window", "noise"),
    [
        (2, 4, 100, None, 0.05),
        (5, 30, 100, None, 0.05),
        (5, 10, 100, None, 0),
        (5, 10, 100, None, 0.1),
        (5, 10, 100, 50, 0.05),
        (5, 10, 100, 137, 0.05),
        (5, 10, 256, None, 0.05),
    ],
)
def test_the_papers_patterns_are_told_apart(shortest_s, longest_s, rate_hz, window, noise):
    rng = np.random.default_rng(1)
    cases = [
        patterns(rng, rng.uniform(shortest_s, longest_s, 3), rate_hz, noise) for _ in range(100)
    ]
    assert f1_score(cases, rate_hz, window) >= 0.95


def test_a_step_in_the_amplitude_of_noise_is_placed():
    rng = np.random.default_rng(2)
    gains = np.repeat([1, 4, 1], 1500)
    assert f1_score([(gains * rng.normal(size=4500), [1500, 3000]) for _ in range(50)]) >= 0.95


def test_a_twofold_step_that_lasts_is_placed():
    rng = np.random.default_rng(2)
    gains = np.repeat([1, 2], 1500)
    assert f1_score([(gains * rng.normal(size=3000), [1500]) for _ in range(200)]) >= 0.87


def test_the_waxing_of_a_narrow_band_gets_no_second_look():
    white = np.random.default_rng(3).normal(size=1_440_000)
    assert len(boundaries(coloured(white, 9.9, 10.1, 0), 100)) <= 4 * 7


def test_a_window_beyond_any_integer_finds_nothing():
    assert boundaries(np.sin(np.arange(500.0)), 100, 10**30) == []


@pytest.mark.parametrize(
    ("low_hz", "high_hz", "slope"),
    [(0, 50, 0), (0, 50, 0.5), (0, 50, 1), (8, 12, 0), (9.5, 10.5, 0), (0.5, 2, 0)],
)
def test_an_hour_of_stationary_noise_gives_next_to_none(low_hz, high_hz, slope):
    white = np.random.default_rng(3).normal(size=360_000)
    assert len(boundaries(coloured(white, low_hz, high_hz, slope), 100)) <= 3


@functools.cache
def long_case():
    rng = np.random.default_rng(4)
    signal, truth = patterns(rng, rng.uniform(3, 9, 150), tones_hz=PAPER_HZ[:2] * 75)
    return signal, truth, boundaries(signal, 100)


def test_a_long_signal_loses_nothing_between_blocks():
    signal, truth, found = long_case()
    assert f1_score([(signal, truth)]) >= 0.99
    assert found == sorted(set(found))


@pytest.mark.parametrize("row", [25_590, 25_600, 25_601, 25_602, 25_610])
def test_a_step_at_the_edge_of_a_block_is_found_once(row):
    rows = np.arange(30_000)
    assert boundaries(np.sin(rows) * np.where(rows < row, 1, 3), 100) == [pytest.approx(row, abs=2)]


@settings(max_examples=30)
@given(st.lists(st.integers(0, 90_000) | st.integers(28_195, 28_205), max_size=12))
def test_how_the_samples_are_split_changes_nothing(cuts):
    signal, _, expected = long_case()
    segmenter, found = Segmenter(100), []
    for piece in np.split(signal.copy(), sorted(cuts)):
        found += segmenter.feed(piece)
        piece[:] = 0  # the caller may use its buffer again
    assert found + segmenter.finish() == expected


@pytest.mark.parametrize(("scale", "offset", "drift"), [(1e-6, 0, 0), (-1e4, 0, 0), (10, 4e3, 200)])
def test_scale_offset_and_drift_change_nothing(scale, offset, drift):
    signal, _, expected = long_case()
    baseline = offset + drift * np.sin(np.arange(signal.size) / 3000)
    assert boundaries(scale * signal + baseline, 100) == pytest.approx(expected, abs=2)


@pytest.mark.parametrize("rows", [0, 1, 2, 3, 201, 202, 5000])
def test_flat_and_short_signals_have_no_boundary(rows):
    for signal in (np.zeros(rows), np.full(rows, 4050.3), 0.1 * np.arange(rows)):
        assert boundaries(signal, 100) == []


def test_a_flat_stretch_is_a_segment():
    signal = np.random.default_rng(5).normal(4000, 10, 6000)
    signal[2000:4000] = signal[2000]
    assert boundaries(signal, 100) == pytest.approx([2000, 4000], abs=3)


def test_memory_does_not_grow():
    segmenter, piece, peaks = Segmenter(100), np.random.default_rng(6).normal(size=100_000), []
    tracemalloc.start()
    for _ in range(10):
        segmenter.feed(piece)
        peaks.append(tracemalloc.get_traced_memory()[1])
    tracemalloc.stop()
    assert peaks[-1] < 1.2 * peaks[1]


@pytest.mark.parametrize(("value", "rate_hz", "window"), [(0, 0, 9), (0, 9, 1), (np.nan, 9, 9)])
def test_bad_input_is_refused(value, rate_hz, window):
    with pytest.raises(InputError):
        boundaries(np.full(50, value), rate_hz, window)
