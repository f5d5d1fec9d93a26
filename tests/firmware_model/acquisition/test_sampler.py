import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from eegtwin.firmware_model.acquisition.sampler import SampleClock, digitise
from eegtwin.firmware_model.settings import SamplerSettings
from eegtwin.traces.recordings.recording import Recording


def sample(signal_uv, **settings):
    names = tuple(f"c{number}" for number in range(len(signal_uv)))
    recording = Recording("test", names, 128, np.array(signal_uv, float))
    return digitise(recording, SamplerSettings(**settings))


def test_emotiv_values_keep_their_offset():
    assert sample([[0, 4200, 4201, 8401.54]]).codes.tolist() == [[0, 8190, 8192, 16383]]


def test_a_zero_centred_signal_goes_mid_range_and_clipping_is_counted():
    sampler = sample([[-5000, -100, 0, 100, 5000]])
    assert sampler.codes.tolist() == [[0, 8192 - 195, 8192, 8192 + 195, 16383]]
    assert [sampler.clipped_before(row) for row in (0, 1, 5, 11)] == [0, 1, 2, 5]


def test_more_bits_give_finer_steps_over_the_same_range():
    assert sample([[4200, 4201]], bits=16).codes.tolist() == [[32760, 32768]]


def test_an_offset_outside_the_range_is_taken_off():
    sampler = sample([[60_000, 60_100, 59_900], [0, 1, -1], [0, 2, -2]])
    assert sampler.recentred == ("c0",)
    restored_uv = sampler.zero_uv[0] + sampler.step_uv * sampler.codes[0]
    assert restored_uv == pytest.approx([60_000, 60_100, 59_900], abs=0.26)


@given(st.integers(0, 50), st.integers(1, 50))
def test_the_recording_repeats(start, count):
    sampler = sample([np.arange(7) + 4200])
    expected = [sampler.codes[0, row % 7] for row in range(start, start + count)]
    assert sampler.read(start, start + count)[0].tolist() == expected


@given(st.integers(1, 16_000), st.floats(-5e4, 5e4), st.integers(1, 3 * 10**16))
def test_rows_are_counted_by_their_own_instants(rate_hz, error_ppm, time_ns):
    clock = SampleClock(rate_hz, error_ppm)
    rows = clock.rows_before(time_ns)
    last_ns, next_ns = clock.times_ns(np.array([rows - 1, rows]))
    assert last_ns < time_ns <= next_ns


def test_twenty_ppm_gain_a_sample_in_six_and_a_half_minutes():
    assert SampleClock(128, 20).rows_before(86_400 * 10**9) - 128 * 86_400 == 222


def test_a_channel_on_the_edge_of_the_range_is_centred_too():
    sampler = sample([[4150, 4300, 4100], [0, 1, -1], [0, 2, -2]])
    assert (sampler.recentred, sampler.clipped.sum()) == (("c0",), 0)
