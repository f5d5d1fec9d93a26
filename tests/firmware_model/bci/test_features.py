"""The BCI features against SciPy and PyWavelets, and their costs against the paper's tables."""

import numpy as np
import pytest
import pywt
from scipy import signal

from eegtwin.firmware_model.bci.costs import chain_flops, feature_flops, svm_flops
from eegtwin.firmware_model.bci.features import FEATURE_NAMES, extract


def noise(rate_hz, trials=3, channels=3):
    random = np.random.default_rng(rate_hz)
    return random.normal(4000, 20, (trials, channels, 2 * rate_hz)).astype(np.float32)


def cleaned(trials_uv, rate_hz, common_average):
    x = trials_uv.astype(float)
    x -= x[..., : rate_hz // 2].mean(axis=-1, keepdims=True)
    x -= common_average * x.mean(axis=1, keepdims=True)
    x = signal.sosfilt(signal.butter(2, 0.2, "high", fs=rate_hz, output="sos"), x)
    return signal.sosfilt(signal.butter(4, 30, fs=rate_hz, output="sos"), x)


@pytest.mark.parametrize("common_average", [False, True])
@pytest.mark.parametrize("rate_hz", [128, 160, 250, 256, 1000])
def test_features_equal_scipy_and_pywavelets(rate_hz, common_average):
    trials_uv = noise(rate_hz)
    found = extract(trials_uv, rate_hz, common_average=common_average)
    assert (found.shape, found.dtype) == ((3, 3, len(set(FEATURE_NAMES))), np.float32)
    x = cleaned(trials_uv, rate_hz, common_average)

    # Holding each sample changes no Haar band below 32 Hz, and lets 128 cells divide the trial.
    cells = x.repeat(64, axis=-1).reshape(3, 3, 128, -1).mean(axis=-1)
    bands = pywt.wavedec(cells, "haar", level=3)
    powers = np.stack([(band**2).sum(axis=-1) / 128 for band in bands], axis=-1)
    np.testing.assert_allclose(found[..., :4], np.log(powers), atol=1e-4)
    np.testing.assert_allclose(found[..., 4:20], bands[0] / 8**0.5, atol=1e-4)

    for window, tenths in enumerate((5, 6, 7, 8)):
        second = x[..., tenths * rate_hz // 10 :][..., :rate_hz]
        hz, density = signal.periodogram(second, rate_hz, "hann", detrend=False)
        for band, (low, high) in enumerate([(0.5, 4), (4, 8), (8, 13), (13, 25)]):
            power = density[..., (hz.round() >= low) & (hz.round() < high)].sum(axis=-1)
            np.testing.assert_allclose(found[..., 20 + 4 * window + band], np.log(power), atol=1e-4)


def test_a_tone_is_strongest_in_the_features_named_for_its_band():
    tone_uv = 10 * np.sin(2 * np.pi * 10.5 * np.arange(500, dtype=np.float32) / 250)
    values = extract(tone_uv[None, None], 250, common_average=False)[0, 0]
    found = dict(zip(FEATURE_NAMES, values, strict=True))
    assert max(("delta", "theta", "alpha", "beta"), key=found.get) == "alpha"
    assert np.exp(found["stft700-alpha"]) == pytest.approx(50, rel=0.02)


@pytest.mark.parametrize("rate_hz", [125, 256])
def test_a_trial_has_the_same_bits_in_any_batch(rate_hz):
    trials_uv = noise(rate_hz, trials=130, channels=9)
    together = extract(trials_uv, rate_hz, common_average=True)
    alone = [extract(one[None], rate_hz, common_average=True)[0] for one in trials_uv]
    np.testing.assert_array_equal(together, alone)
    one_channel = extract(trials_uv[:, 4:5], rate_hz, common_average=False)
    np.testing.assert_array_equal(
        one_channel, extract(trials_uv, rate_hz, common_average=False)[:, 4:5]
    )


@pytest.mark.parametrize("rate_hz", [1, 40, 61, 256])
def test_flat_trials_and_low_rates_give_finite_features(rate_hz):
    trials_uv = noise(rate_hz)
    trials_uv[0] = 4000
    assert np.isfinite(extract(trials_uv, rate_hz, common_average=False)).all()


@pytest.mark.parametrize(
    ("names", "published"),
    [
        ("0:stft500-alpha", 7474),
        ("0:stft500-alpha 0:stft500-beta 0:stft500-delta", 7474),
        ("0:wavelet1 0:wavelet16", 1984),
        ("0:wavelet16 0:stft500-delta", 9459),
        ("0:stft500-beta 0:stft600-delta", 14949),
        ("0:stft500-beta 1:stft500-beta 1:wavelet3", 16933),
        ("0:theta 0:wavelet1", 9984),
        ("0:delta 0:stft800-beta", 15474),
        ("0:beta 0:wavelet1 0:stft500-beta 0:stft600-beta", 22933),
        ("0:delta 0:alpha 0:beta 0:wavelet1 0:stft500-beta 0:stft600-beta", 26933),
    ],
)
def test_costs_are_those_of_table_3(names, published):
    pairs = (name.split(":") for name in names.split())
    places = [(int(channel), FEATURE_NAMES.index(name)) for channel, name in pairs]
    assert feature_flops(places, 1000) == published


def test_costs_that_the_paper_leaves_out():
    # A baseline of 128 rows; then 512 rows of a subtraction and three biquads.
    assert chain_flops(2, 256, common_average=False) == 2 * (128 + 512 * 16)
    assert chain_flops(2, 256, common_average=True) == 2 * (128 + 512 * 18)
    assert svm_flops(3, 100) == 3 + 100 * 18
