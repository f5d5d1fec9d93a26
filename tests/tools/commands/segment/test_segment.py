import json

import mne
import numpy as np
import pytest

from eegtwin import tools
from eegtwin.tools.commands.segment import report as segment_report
from eegtwin.traces.base import large_arrays
from eegtwin.traces.base.errors import InputError
from tests.support import eegtwin, eegtwin_json


def write_csv(path, rate_hz=100):
    """Write a steady Fz, and a Cz whose amplitude is three times as large from 7 to 13 s."""
    times_s = np.arange(int(20.5 * rate_hz)) / rate_hz
    steady = 20 * np.sin(2 * np.pi * 11 * times_s)
    stepped = steady * np.where((times_s >= 7) & (times_s < 13), 3, 1)
    table = np.column_stack([steady, stepped]) + 4000
    table += np.random.default_rng(0).normal(size=table.shape)
    np.savetxt(path, table, delimiter=",", header="Fz,Cz", comments="")
    return table[:, 1]


@pytest.mark.slow
def test_the_command_writes_what_mne_reads(tmp_path):
    signal_uv = write_csv(tmp_path / "in.csv")
    flags = "--channel", "cz", "--rate-hz", 100, "--window", 80, "--out", "out"
    result = eegtwin_json("segment", "in.csv", *flags, cwd=tmp_path)
    assert result["boundaries_s"] == pytest.approx([7, 13], abs=0.05)
    assert (result["channel"], result["window"]) == ("Cz", 80)
    assert json.loads((tmp_path / "out/result.json").read_text()) == result
    assert "data:image/png" in (tmp_path / "out/report.html").read_text()
    raw = mne.io.read_raw_edf(tmp_path / "out/segments.edf", verbose="error")
    marks = raw.annotations
    assert marks.onset[marks.description == "boundary"] == pytest.approx(result["boundaries_s"])
    np.testing.assert_allclose(1e6 * raw.get_data()[0, : signal_uv.size], signal_uv, atol=0.005)

    with pytest.raises(InputError, match="replace its own input"):
        tools.segment(tmp_path / "out/segments.edf", out=tmp_path / "out")


def test_a_fractional_rate_keeps_the_times(tmp_path):
    write_csv(tmp_path / "in.csv", 173.61)
    result = tools.segment(tmp_path / "in.csv", channel="Cz", rate_hz=173.61, out=tmp_path)
    assert result.boundaries_s == pytest.approx([7, 13], abs=0.05)
    again = tools.segment(tmp_path / "segments.edf")
    assert again.boundaries_s == pytest.approx([7, 13, 20.5], abs=0.05)  # and the padding


def test_the_first_channel_is_taken_and_named(tmp_path):
    write_csv(tmp_path / "in.csv")
    result = tools.segment(tmp_path / "in.csv", rate_hz=100)
    assert result.boundaries_s == []
    assert any("Fz" in warning and "--channel" in warning for warning in result.warnings)


def test_a_flat_file_too_short_for_the_window_still_gets_its_files(tmp_path):
    (tmp_path / "in.txt").write_text("4050.5\n" * 2)
    result = tools.segment(tmp_path / "in.txt", rate_hz=100, window=10**30, out=tmp_path)
    assert any("--window" in warning for warning in result.warnings)
    raw = mne.io.read_raw_edf(tmp_path / "segments.edf", verbose="error")
    np.testing.assert_allclose(1e6 * raw.get_data(), 4050.5, atol=0.01)


@pytest.mark.slow
def test_a_signal_in_pieces_gives_the_same_files_and_curves(tmp_path, monkeypatch):
    signal_uv = np.tile(write_csv(tmp_path / "in.csv"), 10)
    np.savetxt(tmp_path / "in.csv", signal_uv)

    def outcome(out):
        result = tools.segment(tmp_path / "in.csv", rate_hz=100, out=out)
        _, curves = segment_report.outline_curves(signal_uv, 100)
        return result, (out / "segments.edf").read_bytes(), curves

    result, edf, curves = outcome(tmp_path / "whole")
    for module in (large_arrays, segment_report):
        monkeypatch.setattr(module, "PIECE_VALUES", 3001)
    again, edf_again, curves_again = outcome(tmp_path / "pieces")
    assert len(result.boundaries_s) >= 20
    assert (again, edf_again) == (result, edf)
    assert (curves[0].min(), curves[0].max()) == (signal_uv.min(), signal_uv.max())
    np.testing.assert_allclose(curves_again, curves, atol=1e-3)


def test_a_bad_window_gets_one_message(tmp_path):
    write_csv(tmp_path / "in.csv")
    done = eegtwin("segment", tmp_path / "in.csv", "--rate-hz", 100, "--window", 0)
    assert (done.returncode, done.stdout) == (2, "")
    assert done.stderr == "error: the window is 0 samples long; give 2 samples or more\n"


def test_real_spindles_are_cut_out_and_deep_sleep_is_left_whole(data):
    light = data / "sleep/data_N2_spindles_15sec_200Hz.txt"
    found_s = tools.segment(light, rate_hz=200).boundaries_s
    spectrum, hz = np.fft.fft(np.loadtxt(light)), np.fft.fftfreq(3000, 1 / 200)
    sigma_band = abs(np.fft.ifft(spectrum * ((hz > 11) & (hz < 16))))
    spindles_s = np.flatnonzero(sigma_band > 0.6 * sigma_band.max()) / 200
    assert len(found_s) == 4
    assert set(np.searchsorted(found_s, spindles_s)) == {1, 3}
    deep = data / "sleep/data_N3_no-spindles_30sec_100Hz.txt"
    assert tools.segment(deep, rate_hz=100).boundaries_s == []
