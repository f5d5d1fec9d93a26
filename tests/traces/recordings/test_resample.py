import numpy as np
import pytest

from eegtwin.traces.recordings.recording import Recording
from eegtwin.traces.recordings.resample import resample


def tone(hz, rate_hz, rows):
    signal_uv = 4000 + 50 * np.sin(2 * np.pi * hz * np.arange(rows) / rate_hz + 1)
    return Recording("tone", ("Cz",), rate_hz, signal_uv[None])


@pytest.mark.parametrize(("source_hz", "rate_hz"), [(160, 128), (128, 500), (173.61, 128)])
def test_a_tone_on_an_offset_keeps_its_shape_to_the_edges(source_hz, rate_hz):
    result = resample(tone(10, source_hz, 2001), rate_hz)
    assert (result.rate_hz, result.rows) == (rate_hz, round(2001 * rate_hz / source_hz))
    error_uv = np.abs(result.signal_uv - tone(10, rate_hz, result.rows).signal_uv)[0]
    assert error_uv[200:-200].max() < 0.02
    assert error_uv.max() < 10


def test_a_tone_just_above_the_new_nyquist_frequency_does_not_alias():
    result = resample(tone(66, 256, 4096), 128)
    assert np.abs(result.signal_uv[0, 100:-100] - 4000).max() < 0.02


@pytest.mark.parametrize("rows", [1, 2, 5])
def test_very_short_recordings(rows):
    result = resample(Recording("flat", ("Cz",), 100, np.full((1, rows), 4000.0)), 300)
    assert result.signal_uv.tolist() == [[4000] * 3 * rows]


def test_the_same_rate_changes_nothing_and_gaps_keep_their_times():
    recording = Recording("r", ("Cz",), 256, np.zeros((1, 512)), np.array([[100, 8], [300, 1]]))
    assert resample(recording, 256) is recording
    assert resample(recording, 128).missing.tolist() == [[50, 4], [150, 1]]
