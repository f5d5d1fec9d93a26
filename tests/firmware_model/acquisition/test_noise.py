"""The front end's noise: how large it is, which signals get it, and what it depends on."""

import numpy as np
import pytest

from eegtwin.firmware_model.acquisition.sampler import digitise
from eegtwin.firmware_model.settings import SamplerSettings
from eegtwin.tools import load_scenario
from eegtwin.tools.simulation.sources import RecordingCache
from eegtwin.traces.base import large_arrays
from eegtwin.traces.recordings.recording import Recording

FINE = {"bits": 24, "step_uv": 0.001}


def noise_of(names, seed=1):
    silence = Recording("silence", names, 128, np.zeros((len(names), 20_000)))
    sampler = digitise(silence, SamplerSettings(noise_uv=2, **FINE), seed)
    assert not silence.signal_uv.any()
    return sampler.microvolts(sampler.codes, list(range(len(names))))


def test_noise_is_white_and_has_the_stated_rms():
    first, second = noise_of(("O1", "O2"))
    assert [first.std(), second.std()] == pytest.approx([2, 2], rel=0.02)
    assert abs(np.corrcoef(first, second)[0, 1]) < 0.03
    assert abs(np.corrcoef(first[1:], first[:-1])[0, 1]) < 0.03


def test_a_channels_noise_depends_on_its_name_and_the_seed_only(monkeypatch):
    (alone,) = noise_of(("O2",))
    assert not np.array_equal(noise_of(("O2",), seed=2)[0], alone)
    monkeypatch.setattr(large_arrays, "IN_MEMORY_BYTES", 1000)
    monkeypatch.setattr(large_arrays, "PIECE_VALUES", 777)
    assert np.array_equal(noise_of(("O1", "O2"))[1], alone)


@pytest.mark.parametrize(
    ("own_hz", "gets_noise"),
    [(None, True), (128, False)]
    + [pytest.param(*case, marks=pytest.mark.slow) for case in ((100, True), (256, False))],
)
def test_only_synthetic_and_upsampled_eeg_get_noise(tmp_path, own_hz, gets_noise):
    settings = {"sampler": {"channels": 1, **FINE}}
    if own_hz:
        np.savetxt(tmp_path / "eeg.csv", 9 * np.sin(np.arange(3000)), header="Cz", comments="")
        settings["recording"] = {"path": str(tmp_path / "eeg.csv"), "rate_hz": own_hz}
    cache = RecordingCache()

    def sampler(noise_uv, seed=0):
        more = {"sampler.noise_uv": noise_uv, "seed": seed}
        return cache.signal(load_scenario(None, settings | more)).sampler

    added_uv = (sampler(3).codes - sampler(0).codes) * FINE["step_uv"]
    assert added_uv.std() == pytest.approx(3 * gets_noise, rel=0.05)
    assert np.array_equal(sampler(3, seed=1).codes, sampler(3).codes) == (not gets_noise)
    assert (sampler(3, seed=1) is sampler(0)) == (not gets_noise)
    assert (sampler(0, seed=1) is sampler(0)) == bool(own_hz)
