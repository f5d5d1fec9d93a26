"""The error from end to end, against signals whose error is known, and against SciPy."""

import math

import numpy as np
import pytest

from eegtwin.firmware_model.acquisition.sampler import digitise
from eegtwin.firmware_model.settings import SamplerSettings
from eegtwin.host.rows import Origin, Rows
from eegtwin.tools import load_scenario, run
from eegtwin.tools.simulation import judged_blocks
from eegtwin.tools.simulation.band_error import BandError
from eegtwin.traces.recordings.read import read_recording
from eegtwin.traces.recordings.recording import Recording
from tests.support import design_of, simulate, write_trace

RATE_HZ, STEP_UV = 250, 0.001


def tone(hz, rms_uv, seconds, rate_hz=RATE_HZ):
    times_s = np.arange(round(seconds * rate_hz)) / rate_hz
    return rms_uv * math.sqrt(2) * np.sin(2 * np.pi * hz * times_s + 1)


def judge(source_uv, added_uv=0, *, passes=1, arrived=None, off=None, piece=999, **settings):
    """Give the sink a source's codes with an error added, for the rows that `arrived`."""
    source_uv = np.atleast_2d(source_uv)
    recording = Recording("test", tuple("ABC"[: len(source_uv)]), RATE_HZ, source_uv)
    settings = {"rate_hz": RATE_HZ, "bits": 24, "step_uv": STEP_UV} | settings
    sampler = digitise(recording, SamplerSettings(**settings))
    index = np.arange(sampler.codes.shape[1] * passes)
    codes = (sampler.read(0, index.size) + np.rint(added_uv / STEP_UV)).astype(np.int32)
    origins = np.zeros(codes.shape, np.uint8)
    if off is not None:
        origins[off], codes[off] = Origin.OFF, 0
    kept = index if arrived is None else index[arrived]
    rows = Rows(kept, kept, codes[:, kept], origins[:, kept])
    sink = BandError(sampler, index.size * 10**9 // settings["rate_hz"])
    for start in range(0, len(rows), piece):
        sink.take(rows[start : start + piece])
    sink.finish(index.size)
    return sink


@pytest.mark.parametrize(("hz", "share"), [(0.2, 0), (2, 1), (10, 1), (39, 1), (50, 0), (60, 0)])
def test_only_the_band_counts(hz, share):
    sink = judge(tone(11, 10, 40), tone(hz, 2, 40))
    assert sink.error_uv == pytest.approx(2 * share, abs=0.02)
    assert sink.band_error_percent == pytest.approx(20 * share, abs=0.2)
    assert sink.judged_fraction == 1


@pytest.mark.parametrize(("seconds", "passes"), [(0.9, 1), (0.9, 20), (3.33, 5), (40.1, 2)])
def test_hum_drift_offsets_and_seams_are_neither_signal_nor_error(seconds, passes):
    unwanted_uv = tone(50.1, 300, seconds) + np.linspace(1000, 1500, round(seconds * RATE_HZ))
    added_uv = np.tile(tone(17, 2, seconds) - unwanted_uv, passes)
    sink = judge(60_000 + unwanted_uv + tone(11, 10, seconds), added_uv, passes=passes)
    assert (sink.error_uv, sink.band_error_percent) == pytest.approx((2, 20), rel=0.05)


def test_an_error_counts_the_same_wherever_it_falls():
    """Blocks of 15 s meet at row 3750."""
    errors_uv = [
        judge(tone(11, 10, 30), 500.0 * (np.arange(7500) == row)).error_uv
        for row in (1000, 3749, 3750, 3780, 3812)
    ]
    assert errors_uv == pytest.approx([500 * math.sqrt(39 / 125 / 7500)] * 5, rel=0.05)


@pytest.mark.parametrize("gap_rows", [1, 20, 250, 5000])
def test_gaps_neither_add_nor_hide_error(gap_rows):
    random = np.random.default_rng(0)
    added_uv = 3000 + random.normal(0, 2, 30_000)
    arrived = np.repeat(random.random(30_000 // gap_rows) < 0.7, gap_rows)
    sink = judge(tone(11, 10, 120), added_uv, arrived=arrived)
    assert sink.error_uv == pytest.approx(2 * math.sqrt(39 / 125), rel=0.03)
    assert sink.band_error_percent == pytest.approx(10 * sink.error_uv, rel=0.02)


def test_channels_are_averaged_over_the_time_that_they_are_on():
    off = np.zeros((3, 5000), bool)
    off[1, 1000:3000] = off[2] = True
    added_uv = np.array([[1], [3], [9]]) * tone(17, 1, 20)
    sink = judge([tone(11, rms_uv, 20) for rms_uv in (10, 30, 90)], added_uv, off=off)
    assert (sink.error_uv, sink.band_error_percent) == pytest.approx((2, 10), rel=0.01)


def test_there_is_no_figure_without_something_to_judge():
    for sink in (judge(tone(11, 10, 5), arrived=[]), judge(tone(11, 10, 0.1), passes=50)):
        assert (sink.error_uv, sink.band_error_percent, sink.judged_fraction) == (None,) * 3
    flat = judge(np.full(999, 7.0))
    assert (flat.error_uv, flat.band_error_percent) == (pytest.approx(0, abs=1e-9), None)


@pytest.mark.slow
@pytest.mark.parametrize(("rate_hz", "lost_uv"), [(8, 5), (50, 4), (100, 0), (1000, 0)])
def test_what_a_lower_rate_cuts_off_counts(rate_hz, lost_uv):
    source_uv = tone(2, 12, 20) + tone(10, 3, 20) + tone(30, 4, 20) + tone(60, 100, 20)
    sink = judge(source_uv, rate_hz=rate_hz, passes=2)
    assert sink.error_uv == pytest.approx(lost_uv, abs=0.05)
    assert sink.band_error_percent == pytest.approx(100 * lost_uv / 13, abs=0.4)


def test_clipping_counts():
    source_uv = tone(3, 100, 20)
    spectrum = np.fft.rfft(np.clip(source_uv, -102.4, 102.3) - source_uv)[20:801]
    expected_uv = math.sqrt(2 * (abs(spectrum) ** 2).sum()) / source_uv.size
    assert judge(source_uv, bits=11, step_uv=0.1).error_uv == pytest.approx(expected_uv, rel=0.01)


def test_a_sample_of_a_long_run_stands_for_all_of_it(monkeypatch):
    monkeypatch.setattr(judged_blocks, "_JUDGED_SAMPLES", 200_000)
    source_uv, passes = tone(11, 10, 45), 100
    artefact_uv = np.tile(tone(17, 3, 45) * (np.arange(source_uv.size) // 500 == 9), passes)
    late_uv = tone(17, 2, 45 * passes) * (np.arange(artefact_uv.size) > artefact_uv.size / 2)
    odd_uv = tone(17, 2, 45 * passes) * (np.arange(artefact_uv.size) // source_uv.size % 2)
    for added_uv, tolerance in ((artefact_uv, 0.01), (late_uv, 0.15), (odd_uv, 0.15)):
        sink = judge(source_uv, added_uv, passes=passes, piece=50_000)
        assert sink.error_uv == pytest.approx(added_uv.std(), rel=tolerance)
        assert 0.05 < sink.judged_fraction < 0.15
    assert judge(source_uv, odd_uv, passes=passes, piece=3001).error_uv == sink.error_uv


def test_a_long_run_in_which_little_arrives_is_still_judged(monkeypatch):
    monkeypatch.setattr(judged_blocks, "_JUDGED_SAMPLES", 1000)
    sink = judge(tone(11, 10, 45), tone(17, 2, 450), passes=10, arrived=slice(50_000, 55_000))
    assert (sink.error_uv, sink.judged_fraction) == pytest.approx((2, 1), rel=0.01)


@pytest.mark.parametrize("noise_uv", [0, 50])
def test_lossless_has_the_error_of_quantisation_whatever_the_noise(tmp_path, noise_uv):
    trace = write_trace(tmp_path / "loss.csv", (9, 1, 0), (12, 0, 1), (30, 1, 0))
    settings = {"duration_s": 40, "channel.trace": trace, "buffer.size_kib": 1}
    result, _ = simulate(design_of(settings | {"sampler.noise_uv": noise_uv}))
    assert result.gap_percent > 10
    assert result.error_uv == pytest.approx(math.sqrt(39 / 64 / 12) / 1.95, rel=0.02)
    assert result.band_error_percent == pytest.approx(100 * result.error_uv / 11.5, rel=0.1)


@pytest.mark.parametrize(
    "settings",
    [{"decimation.default_rate": 0.5}, {"codec.kind": "transform", "codec.target_prd_percent": 5}],
)
def test_the_step_at_the_seam_adds_no_error_to_a_lossy_design(tmp_path, settings):
    noise_uv = np.random.default_rng(0).normal(0, 1, 1050)
    drifting_uv = np.linspace(-1000, 1000, 1050) + noise_uv
    np.savetxt(tmp_path / "eeg.csv", drifting_uv, header="Cz", comments="")
    settings |= {"recording.path": tmp_path / "eeg.csv", "recording.rate_hz": 128}
    once, looped = (simulate(design_of(settings | {"duration_s": s}))[0] for s in (8, 80))
    assert looped.error_uv == pytest.approx(once.error_uv, rel=0.15)
    assert 0.8 < looped.error_judged_fraction < once.error_judged_fraction == 1


def test_synthetic_eeg_at_a_low_rate_lacks_the_rest_of_the_band():
    whole = design_of({"sampler.channels": 2}).recording.signal_uv
    power = abs(np.fft.rfft(whole)) ** 2 * 2 / whole.shape[1] ** 2
    lost_uv, band_uv = (np.sqrt(power[:, 300 * hz : 300 * 40].sum(axis=1)).mean() for hz in (4, 1))
    result, _ = simulate(design_of({"sampler.channels": 2, "sampler.rate_hz": 8}))
    assert result.prd_percent == 0
    assert result.error_uv == pytest.approx(lost_uv, rel=0.02)
    assert result.band_error_percent == pytest.approx(100 * lost_uv / band_uv, rel=0.02)


@pytest.mark.slow
@pytest.mark.parametrize("codec", ["lossless", "transform"])
def test_it_agrees_with_scipy_on_a_recording_with_hum_and_offsets(data, tmp_path, codec):
    from scipy.signal import fftconvolve, firwin

    path = data / "formats/openbci-gui-v6.txt"
    settings = {"recording.path": path, "sampler.rate_hz": 250, "sampler.bits": 24}
    settings |= {"sampler.step_uv": 0.02235, "codec.kind": codec}
    result = run(load_scenario(None, settings), out=tmp_path)
    source_uv, received_uv = (
        read_recording(one).signal_uv for one in (path, tmp_path / "received.bdf")
    )
    taps = firwin(2001, [1, 40], pass_zero=False, fs=250, window=("kaiser", 8))

    def band_uv(signal_uv):
        padded = np.pad(signal_uv - signal_uv.mean(1)[:, None], ((0, 0), (1000, 1000)), "reflect")
        return fftconvolve(padded, taps[None], "valid", axes=1)[:, 50:-50].std(axis=1).mean()

    error_uv = band_uv(received_uv - source_uv)
    assert result.error_uv == pytest.approx(error_uv, rel=0.03)
    assert result.band_error_percent == pytest.approx(100 * error_uv / band_uv(source_uv), rel=0.03)
