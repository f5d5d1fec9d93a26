import numpy as np
import pytest

from eegtwin.tools.simulation.run_warnings import missed_target_warnings
from eegtwin.traces import InputError
from tests.support import design_of, simulate


def errors_uv(settings):
    """Return each channel's sampled signal and its error, as [second, sample]."""
    design = design_of({"codec.kind": "transform", "duration_s": 8, **settings})
    sampler, received = design.sampler, simulate(design)[1]
    sampled = sampler.codes[:, : received.codes.shape[1]]
    signals = np.array([sampled, received.codes - sampled]) * sampler.step_uv
    return {name: signals[:, n].reshape(2, 8, 128) for n, name in enumerate(sampler.channels)}


def test_each_channel_has_its_own_limits_also_when_others_are_off():
    found = errors_uv(
        {
            "decimation.rates.AF3": 0,
            "codec.targets_prd_percent": {"f3": 30, "O2": 90},
            "codec.max_errors_uv": {"O1": 3, "O2": 2},
        }
    )
    for name, percent in {"F3": 30, "F4": 10}.items():
        sampled, error = found[name]
        prds = 100 * np.sqrt((error**2).mean(axis=1)) / sampled.std(axis=1)
        assert 0.85 * percent < prds.mean() < prds.max() <= percent
    for name, limit_uv in {"O1": 3, "O2": 2}.items():
        rms_uv = np.sqrt((found[name][1] ** 2).mean(axis=1))
        assert 0.85 * limit_uv < rms_uv.mean() < rms_uv.max() <= limit_uv


def test_a_limit_alone_has_no_target_to_miss():
    chosen = {"codec.kind": "transform", "codec.segment": 512, "codec.max_error_uv": 100}
    assert not list(missed_target_warnings(design_of(chosen), 132))


def test_a_band_is_in_hertz():
    sampled, error = errors_uv({"codec.band_hz": "8,13", "codec.target_prd_percent": 5})["O1"]
    before, after = (
        (abs(np.fft.rfft((one - one.mean()) * np.hanning(128))) ** 2).mean(axis=0)
        for one in (sampled, sampled + error)
    )
    assert after[10:12].sum() == pytest.approx(before[10:12].sum(), rel=0.05)
    assert after[3:6].sum() < 0.02 * before[3:6].sum()
    assert after[16:30].sum() < 0.05 * before[16:30].sum()


@pytest.mark.parametrize(
    ("key", "value", "message"),
    [
        ("band_hz", "13,8", "a lower and a higher frequency"),
        ("band_hz", 40, "a lower and a higher frequency"),
        ("band_hz", [70, 90], "keeps nothing"),
        ("bands_hz.O1", [10.1, 10.2], "one frequency every 0.5 Hz"),
        ("max_errors_uv.O3", 1, "codec.max_errors_uv.O3 is not an EEG channel"),
        ("max_error_uv", 0, "greater than 0"),
    ],
)
def test_an_impossible_quality_is_refused(key, value, message):
    with pytest.raises(InputError, match=message):
        design_of({"codec.kind": "transform", f"codec.{key}": value})
