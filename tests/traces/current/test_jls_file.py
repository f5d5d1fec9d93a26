"""Joulescope files, written by the maker's library."""

import gzip
import sys

import numpy as np
import pytest

from eegtwin.tools import load_scenario
from eegtwin.tools.hil.current import check_current
from eegtwin.traces.base.errors import InputError
from eegtwin.traces.current import jls_file
from eegtwin.traces.current.capture import open_capture

pyjls = pytest.importorskip("pyjls")

CURRENT_A = np.random.default_rng(3).uniform(1e-3, 2e-3, 150_000).astype(np.float32)


def write_jls(path, signals=(("voltage", "V"), ("current", "A")), values=CURRENT_A):
    with pyjls.Writer(str(path)) as file:
        file.source_def(1, name="JS220")
        for number, (name, unit) in enumerate(signals, 1):
            file.signal_def(number, 1, sample_rate=50_000, name=name, units=unit)
            file.fsr_f32(number, 7000, values if unit == "A" else values + 3)
    return path


def readings(capture):
    return [np.concatenate(column) for column in zip(*capture.blocks(), strict=True)]


@pytest.mark.slow
@pytest.mark.parametrize("pack", [bytes, gzip.compress])
def test_the_current_is_read_whatever_the_files_name(tmp_path, pack):
    values = CURRENT_A.copy()
    values[100:200] = np.nan
    (tmp_path / "a").write_bytes(pack(write_jls(tmp_path / "a.jls", values=values).read_bytes()))
    time_s, current_ua = readings(open_capture(tmp_path / "a"))
    kept = np.flatnonzero(~np.isnan(values))
    np.testing.assert_allclose(time_s, kept / 50_000)
    np.testing.assert_allclose(current_ua, 1e6 * values[kept], rtol=1e-6)


@pytest.mark.slow
def test_a_window_stops_the_reading_early(tmp_path):
    time_s, _ = readings(open_capture(write_jls(tmp_path / "a.jls")).window(0.1, 0.2))
    assert (time_s[0], len(time_s)) == (0.1, 5000)


@pytest.mark.slow
def test_hil_reads_it_too(tmp_path):
    found = check_current(write_jls(tmp_path / "a.jls"), load_scenario(None, {"duration_s": 2}))
    assert found.figures.measured_current_ua == pytest.approx(1e6 * CURRENT_A.mean())


@pytest.mark.parametrize(
    ("signals", "words"),
    [([("voltage", "V")], "no signal of current"), ([("a", "A"), ("b", "A")], "JS220.a, JS220.b")],
)
def test_a_file_needs_exactly_one_current(tmp_path, signals, words):
    with pytest.raises(InputError, match=words):
        open_capture(write_jls(tmp_path / "a.jls", signals))


DAMAGE = {
    "empty": (lambda data: b"", "damaged"),
    "cut in the header": (lambda data: data[:5], "damaged"),
    "cut in half": (lambda data: data[: len(data) // 2], "truncated"),
    "not closed": (lambda data: data[:16] + bytes(8) + data[24:-32], "not closed"),
    "no end": (lambda data: data[:-32] + bytes(32), "damaged"),
    "samples": (lambda data: data[:200_000] + bytes(len(data) - 400_000) + data[-200_000:], "dam"),
    "version 1": (lambda data: b"\xd3tagfmt \r\n \n  \x1a\x1c" + data[16:], "version 1"),
}


@pytest.mark.parametrize("name", DAMAGE)
def test_a_damaged_file_gets_one_message_and_is_left_as_it_is(tmp_path, name, capfd):
    damage, words = DAMAGE[name]
    path = write_jls(tmp_path / "a.jls")
    path.write_bytes(data := damage(path.read_bytes()))
    with pytest.raises(InputError, match=words):
        readings(open_capture(path))
    assert path.read_bytes() == data
    assert capfd.readouterr() == ("", "")


def test_a_crash_of_the_library_is_an_error_too(tmp_path, monkeypatch):
    (tmp_path / "worker.py").write_text("import os\nos.kill(os.getpid(), 9)")
    monkeypatch.setattr(jls_file, "_WORKER", tmp_path / "worker.py")
    with pytest.raises(InputError, match="damaged"):
        open_capture(write_jls(tmp_path / "a.jls"))


def test_a_missing_library_is_named_with_its_extra(tmp_path, monkeypatch):
    path = write_jls(tmp_path / "a.jls")
    monkeypatch.setitem(sys.modules, "pyjls", None)
    with pytest.raises(InputError, match=r"eegtwin\[formats\]\. Run: "):
        open_capture(path)
