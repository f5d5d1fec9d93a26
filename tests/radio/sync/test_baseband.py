"""The sync exchange at baseband, against closed forms."""

import itertools
import math
from typing import Any

import numpy as np
import pytest

from eegtwin.radio.sync.baseband import Baseband
from eegtwin.radio.sync.correlator import Correlator
from eegtwin.radio.sync.multipath import Multipath, complex_noise
from eegtwin.radio.sync.precoder import Precoder
from eegtwin.radio.sync.settings import SyncSettings
from eegtwin.radio.sync.waveform import Signals, TrainingWaveform
from eegtwin.traces.base.errors import InputError
from eegtwin.traces.base.kernels import Floats


def errors_ns(count: int, seed: int = 1, **keys: Any) -> Floats:
    baseband = Baseband(SyncSettings(**keys), seed)
    return np.array([baseband.exchange() for _ in range(count)])


def propagation_rms_ns(errors: Floats) -> float:
    return float(np.sqrt(np.mean(errors[:, 1:].mean(axis=1) ** 2)))


def pulse_train(waveform: TrainingWaveform, delay: float) -> Signals:
    """The training sequence's samples, summed in time from the textbook pulse."""
    symbols = np.arange(-20 * waveform.length, 20 * waveform.length)
    times = np.arange(2 * waveform.length)[:, None] / 2 - symbols - delay
    pulses = np.sinc(2 * times + 0.5) + np.sinc(2 * times - 0.5)
    samples: Signals = pulses @ waveform.training[symbols % waveform.length]
    return samples / math.sqrt(2 * waveform.length)


def test_bound_is_the_inverse_of_the_fisher_information() -> None:
    waveform, step, noise = TrainingWaveform(64), 1e-4, 1e-3
    samples = pulse_train(waveform, 0)
    assert np.linalg.norm(samples) == pytest.approx(1, rel=1e-4)
    by_delay = (pulse_train(waveform, step) - pulse_train(waveform, -step)) / (2 * step)
    slopes = np.array([by_delay, samples, 1j * samples])  # gain and phase are unknown too
    fisher = 2 / noise * (slopes.conj() @ slopes.T).real
    two_way_symbols = math.sqrt(np.linalg.inv(fisher)[0, 0] / 2)
    baseband = Baseband(SyncSettings(snr_db=30, bandwidth_mhz=80), 1)
    assert baseband.bound_ns == pytest.approx(12.5 * two_way_symbols, rel=1e-3)


def test_first_path_is_found_between_samples_ahead_of_a_stronger_echo() -> None:
    waveform = TrainingWaveform(64)
    samples = 0.3j * pulse_train(waveform, 9.37) + pulse_train(waveform, 12.37)
    correlator = Correlator(waveform, samples[None])
    times, taps = correlator.first_path(1e-4)
    assert times[0] == pytest.approx(9.37, abs=1e-4)
    assert taps[0, :5] == pytest.approx([0.3j, 0, 0, 1, 0], abs=1e-3)
    assert correlator.peak()[0] == pytest.approx(12.37, abs=0.01)


@pytest.mark.parametrize("precoding", [False, True])
@pytest.mark.parametrize("snr_db", [20, 30, 40])
def test_one_path_meets_the_bound(snr_db: float, precoding: bool) -> None:
    errors = errors_ns(500, snr_db=snr_db, precoding=precoding, delay_spread_ns=0)
    bound_ns = Baseband(SyncSettings(snr_db=snr_db), 1).bound_ns
    assert propagation_rms_ns(errors) == pytest.approx(bound_ns, rel=0.15)


def test_precoding_cuts_the_multipath_error_fivefold() -> None:
    plain, precoded = (errors_ns(2000, precoding=on) for on in (False, True))
    assert propagation_rms_ns(plain) > 5 * propagation_rms_ns(precoded)


def test_the_reply_peaks_on_the_path_that_b_marked_even_with_little_noise() -> None:
    _, marked_ns, reply_ns = errors_ns(500, snr_db=60).T
    assert abs(reply_ns - marked_ns).max() < 0.5


def test_a_spread_far_below_a_symbol_leaves_the_same_error_with_and_without_precoding() -> None:
    plain, precoded = (
        errors_ns(250, bandwidth_mhz=1, snr_db=90, precoding=on) for on in (False, True)
    )
    # Unresolved paths pull the peak by about their spread, and both runs draw the same ones.
    assert 10 < np.median(plain) < 30
    assert np.median(abs(plain - precoded)) < 1


def test_a_spread_far_above_a_symbol_is_resolved() -> None:
    errors = errors_ns(30, bandwidth_mhz=800, snr_db=50)
    assert propagation_rms_ns(errors) < 0.5


def test_a_spread_too_long_to_simulate_is_refused() -> None:
    with pytest.raises(InputError, match="at most 800 ns"):
        Baseband(SyncSettings(delay_spread_ns=1000), 1)


def test_the_seed_fixes_the_exchanges() -> None:
    assert np.array_equal(errors_ns(3), errors_ns(5)[:3])
    assert not np.array_equal(errors_ns(3), errors_ns(3, seed=2))


@pytest.mark.parametrize(("spread_ns", "spacing"), [(0.3, 1), (25, 1), (25, 0.25), (90, 1)])
def test_paths_have_the_delay_spread_asked_for(spread_ns: float, spacing: float) -> None:
    multipath = Multipath(spread_ns, 12.5, spacing)
    variance = np.cov(multipath.delays, aweights=multipath.powers, bias=True)
    assert 12.5 * math.sqrt(variance) == pytest.approx(spread_ns, rel=1e-3)


def test_fading_is_rayleigh_with_a_mean_power_of_one() -> None:
    powers = abs(Multipath(25, 12.5).draw(np.random.default_rng(1), 4000)) ** 2
    for power in (0.1, 1, 3):
        assert np.mean(powers > power) == pytest.approx(math.exp(-power), abs=0.01)


@pytest.mark.parametrize("taps", [[1, 0.5j, -0.3], [0.2, 1, 0.4j, -1.5]])
def test_precoder_cancels_known_echoes_and_stays_bounded(taps: list[complex]) -> None:
    rng = np.random.default_rng(1)
    symbols = np.sign(complex_noise(rng, (900,), 1).view(float)).view(complex)
    precoder = Precoder.design(np.pad(np.array([taps], complex), ((0, 0), (0, 60))), 0)
    sent = precoder.cancel_echoes(symbols, 2)[0]
    assert abs(sent.view(float)).max() <= 2

    response = precoder.feedforward[0] * np.fft.fft(taps, precoder.feedforward.shape[1])
    # An all-pass filter keeps the geometric mean of the channel's gain at the first tap.
    assert abs(precoder.feedforward) == pytest.approx(abs(precoder.feedforward[0, 0]))
    gain = np.exp(np.log(abs(response)).mean())
    heard = np.convolve(sent, np.fft.ifft(response))[: symbols.size] / gain
    assert (heard.view(float) + 2) % 4 - 2 == pytest.approx(symbols.view(float), abs=1e-6)


def test_echoes_that_a_linear_precoder_could_not_invert_fold_to_a_uniform_signal() -> None:
    symbols = np.array(list(itertools.product([1, -1], repeat=10)), float).ravel().view(complex)
    precoder = Precoder(np.ones((1, 1), complex), np.array([[2.3 + 1.1j, -1.7]]))
    assert np.mean(abs(precoder.cancel_echoes(symbols, 2)) ** 2) == pytest.approx(8 / 3, rel=0.05)
