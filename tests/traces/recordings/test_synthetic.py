import numpy as np
import pytest
from scipy.signal import welch

from eegtwin.traces.recordings.labels import EPOC_CHANNELS
from eegtwin.traces.recordings.synthetic import synthetic_recording


def band_rms_uv(recording, name, low_hz, high_hz):
    signal_uv = recording.pick([name]).signal_uv[0]
    hz, density = welch(signal_uv, recording.rate_hz, nperseg=4 * int(recording.rate_hz))
    return np.sqrt(density[(hz >= low_hz) & (hz <= high_hz)].sum() / 4)


@pytest.mark.parametrize("rate_hz", [128, 500])
def test_it_has_the_size_and_shape_of_eeg(rate_hz):
    eeg = synthetic_recording(EPOC_CHANNELS, rate_hz, 300, seed=1)
    assert all(10 < band_rms_uv(eeg, name, 1, 40) < 15 for name in EPOC_CHANNELS)
    assert band_rms_uv(eeg, "O1", 9, 11) > 2 * band_rms_uv(eeg, "AF3", 9, 11)
    assert band_rms_uv(eeg, "AF3", 1, 3) > 1.3 * band_rms_uv(eeg, "O1", 1, 3)
    assert band_rms_uv(eeg, "O1", 55, 64) < 0.1 * band_rms_uv(eeg, "O1", 30, 39)
    assert 0.3 < np.corrcoef(eeg.pick(["T7", "T8"]).signal_uv)[0, 1] < 0.9
    np.testing.assert_allclose(eeg.signal_uv.mean(axis=1), 0, atol=1e-9)


def test_the_end_runs_into_the_start():
    signal_uv = synthetic_recording(EPOC_CHANNELS, 2000, 20, seed=2).signal_uv
    assert np.abs(signal_uv[:, 0] - signal_uv[:, -1]).max() < 4 * np.diff(signal_uv).std()


def test_a_seed_and_a_name_fix_a_channel():
    def last(channels, seed):
        return synthetic_recording(channels, 128, 10, seed).signal_uv[-1]

    assert np.array_equal(last(["O1"], 3), last(["Cz", "O1"], 3))
    assert not np.array_equal(last(["O1"], 3), last(["O1"], 4))


@pytest.mark.parametrize(("rate_hz", "duration_s", "rows"), [(1, 61, 61), (128, 0.001, 1)])
def test_any_name_rate_and_length(rate_hz, duration_s, rows):
    signal_uv = synthetic_recording(["左", ""], rate_hz, duration_s, seed=0).signal_uv
    assert signal_uv.shape == (2, rows)
    assert np.abs(signal_uv).max() < 300
