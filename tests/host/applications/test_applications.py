"""The applications against SciPy and the paper's equations written out."""

from itertools import pairwise

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import signal, stats

from eegtwin.host import Application
from eegtwin.host.applications.decisions import Scorer, confidence_interval, decide
from eegtwin.host.applications.depression import alpha_asymmetry
from eegtwin.host.applications.mci import qeeg_ratio
from eegtwin.traces import InputError
from eegtwin.traces.recordings.synthetic import synthetic_recording


def epoch_uv(channels, rate_hz):
    return 4200 + synthetic_recording(channels, rate_hz, 30, seed=3).signal_uv


def plain_qeeg(x, rate_hz):
    high, low = (
        signal.butter(4, *edge, fs=rate_hz, output="sos") for edge in [(1, "high"), (30, "low")]
    )
    x = signal.sosfilt(np.vstack([high, low]), x - x[0])
    extrema = sorted([0, *signal.argrelmax(x)[0], *signal.argrelmin(x)[0], x.size - 1])
    rapid = sum(np.var(x[a : b + 1]) * (b + 1 - a) for a, b in pairwise(extrema))
    return 1 - rapid / (np.var(x) * x.size)


@pytest.mark.parametrize("rate_hz", [128, 250])
def test_mci_is_equation_1(rate_hz):
    x = epoch_uv(["AF3", "AF4", "O1", "O2"], rate_hz)
    expected = plain_qeeg(x[:2].mean(0), rate_hz) / plain_qeeg(x[2:].mean(0), rate_hz)
    assert qeeg_ratio(x[None], rate_hz) == pytest.approx([expected], rel=1e-6)


@pytest.mark.parametrize(("rate_hz", "length", "hop"), [(128, 262, 66), (200, 410, 102)])
def test_depression_is_the_log_ratio_of_alpha_in_scipys_spectrogram(rate_hz, length, hop):
    x = epoch_uv(["F3", "F4"], rate_hz)
    hz, _, power = signal.spectrogram(x, rate_hz, "hann", length, length - hop)
    left, right = power[:, (hz >= 8) & (hz <= 13)].sum(axis=1)
    assert alpha_asymmetry(x[None], rate_hz)[0] == pytest.approx(np.log(right / left), abs=1e-3)


@given(st.integers(0, 99), st.sampled_from([2, 5, 55]), st.floats(-2, 2))
def test_a_decision_is_scipys_two_tailed_t_test(seed, count, threshold):
    scores = np.random.default_rng(seed).normal(size=(30, count))
    test = stats.ttest_1samp(scores, threshold, axis=1)
    expected = np.sign(test.statistic) * (test.pvalue < 0.05)
    assert np.array_equal(decide(confidence_interval(scores), threshold), expected)


LAST_VALUE = Application(channels=["Cz"], score=lambda epochs, _: epochs[:, 0, -1], epochs=5)


@given(st.lists(st.integers(0, 200), max_size=6))
def test_every_10_s_a_decision_takes_five_epochs_that_follow_each_other(cuts):
    scorer, seconds = Scorer(LAST_VALUE, rate_hz=1), np.arange(1.0, 201)[None]
    pieces = [scorer.feed(seconds[:, a:b]) for a, b in pairwise([0, *sorted(cuts), 200])]
    scores = [row.tolist() for piece in pieces for row in piece]
    assert scores == [list(range(end - 120, end + 1, 30)) for end in range(150, 201, 10)]


def test_small_holes_are_bridged_and_large_ones_cost_the_decision():
    mean = Application(channels=["Cz"], score=lambda epochs, _: epochs.mean(axis=(1, 2)))
    ramp = np.arange(90.0)[None]
    ramp[0, 12:18] = ramp[0, 61:68] = np.nan
    scores = Scorer(mean, rate_hz=1).feed(ramp)[:, 0]
    assert np.array_equal(scores, [14.5, 24.5, 34.5, 44.5, np.nan, np.nan, np.nan], equal_nan=True)


@pytest.mark.parametrize(
    ("score", "message"),
    [(lambda *_: 1 / 0, "ZeroDivisionError"), (lambda *_: 3.0, "for each epoch")],
)
def test_a_broken_application_gets_a_message(score, message):
    with pytest.raises(InputError, match=message):
        Scorer(Application(channels=["Cz"], score=score), 1).feed(np.zeros((1, 40)))
