import contextlib
import gzip
from datetime import datetime

import edfio
import mne
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from eegtwin.traces.base.errors import InputError
from eegtwin.traces.recordings.edf.header import field_span
from eegtwin.traces.recordings.read import read_recording


def tone_uv(rate_hz):
    return 50 * np.sin(2 * np.pi * 5 * np.arange(4 * rate_hz) / rate_hz)


def signal(label, rate_hz=100, unit="uV", scale=1.0, kind=edfio.EdfSignal):
    return kind(tone_uv(rate_hz) * scale, rate_hz, label=label, physical_dimension=unit)


PLAIN = edfio.Edf([signal("Cz"), signal("O1")], annotations=[]).to_bytes()


@pytest.fixture
def read(tmp_path):
    def read_bytes(content, name="eeg.edf"):
        (tmp_path / name).write_bytes(content)
        return read_recording(tmp_path / name)

    return read_bytes


def patched(start, field):
    return PLAIN[:start] + field + PLAIN[start + len(field) :]


def test_real_files_agree_with_mne(data):
    paths = list(data.rglob("*.edf"))
    assert len(paths) == 6
    for path in paths:
        raw = mne.io.read_raw_edf(path, verbose="error")
        eeg = [index for index, name in enumerate(raw.ch_names) if "COUNTER" not in name]
        # MNE takes a unit that is padded with NULs for volts.
        to_uv = 1 if path.name == "bent-header.edf" else 1e6
        recording = read_recording(path)
        assert recording.rate_hz == raw.info["sfreq"]
        np.testing.assert_allclose(recording.signal_uv, raw.get_data(eeg) * to_uv, atol=1e-6)


def test_units_rates_and_other_signals(read):
    signals = [
        signal("EEG Cz-REF"),
        signal("O1", unit="mV", scale=1e-3),
        signal("O2", rate_hz=200),
        signal("ECG", rate_hz=500),
        signal("Belt", unit="cm"),
    ]
    recording = read(edfio.Edf(signals).to_bytes())
    assert (recording.channels, recording.rate_hz) == (("Cz", "O1", "O2"), 100)
    np.testing.assert_allclose(recording.signal_uv[:, :-40], [tone_uv(100)[:-40]] * 3, atol=0.05)
    assert recording.notes[0].startswith("O2 is resampled from 200 Hz")
    assert "not EEG: Belt (5), ECG (4)." in recording.notes[1]


def test_gzipped_bdf_is_known_by_its_content(read):
    signals = [signal(label, kind=edfio.BdfSignal) for label in ("A17", "Status")]
    recording = read(gzip.compress(edfio.Bdf(signals).to_bytes()), "eeg.dat")
    assert recording.channels == ("A17",)
    np.testing.assert_allclose(recording.signal_uv[0], tone_uv(100), atol=1e-4)


@pytest.mark.parametrize(
    ("content", "note"),
    [
        (patched(0, b"20160817"), "version"),
        (patched(184, b"9999"), "size"),
        (patched(236, b"-1"), "number of data records"),
        (PLAIN + b"tail", "4 bytes"),
        (patched(192, b"EDF+D").replace(b"+3\x14", b"+9\x14"), "pauses"),
        (PLAIN.replace(b"+3\x14", b"+9\x14"), "stamps jump 1 time"),
        (PLAIN.replace(b"uV      ", b" " * 8), "µV is assumed"),
    ],
    ids=range(7),
)
def test_a_bent_header_is_read_with_a_note(read, content, note):
    recording = read(content)
    assert np.array_equal(recording.signal_uv, read(PLAIN).signal_uv)
    assert [note in text for text in recording.notes] == [True]


@pytest.mark.parametrize("encoding", ["latin-1", "utf-8"])
def test_the_micro_sign(read, encoding):
    assert not read(PLAIN.replace(b"uV      ", "µV".encode(encoding).ljust(8))).notes


def test_a_channel_whose_minimum_is_its_maximum(read):
    recording = read(patched(256 + 3 * 112, b"-50     "))
    assert set(recording.signal_uv[0]) == {-50}
    assert "Cz has no scale" in recording.notes[0]


@pytest.mark.parametrize("size", [5, 255, 600, 1024, 1024 + 405])
def test_a_file_with_no_whole_record_is_refused(read, size):
    with pytest.raises(InputError, match="truncated"):
        read(PLAIN[:size])


@pytest.mark.parametrize(("cut_bytes", "whole_s"), [(1, 3), (406, 3), (407, 2)])
def test_the_whole_records_of_a_cut_file_are_read(read, cut_bytes, whole_s):
    recording = read(PLAIN[:-cut_bytes])
    assert np.array_equal(recording.signal_uv, read(PLAIN).signal_uv[:, : 100 * whole_s])
    assert f"only {whole_s} s of its 4 s" in recording.notes[0]


@pytest.mark.parametrize(
    "start", [datetime(2024, 3, 14, 9, 26, 53), datetime(1999, 12, 31, 23, 59, 59, 250_000)]
)
def test_the_start_is_what_edfio_wrote(read, start):
    about = edfio.Recording(startdate=start.date())
    edf = edfio.Edf([signal("Cz")], recording=about, starttime=start.time(), annotations=[])
    assert read(edf.to_bytes()).start == start
    assert read(edf.to_bytes().replace(b"Startdate", b"Somewhere")).start == start


def test_a_start_that_is_blank_or_no_date_is_unknown(read):
    assert read(PLAIN).start is None
    assert read(patched(field_span("start date").start, b"31.02.24")).start is None


@pytest.mark.slow
@given(st.integers(0, 127), st.text("0123456789-.e \0x", max_size=8))
@settings(max_examples=400)
def test_any_header_gives_finite_values_or_an_input_error(read, field, text):
    with contextlib.suppress(InputError):
        assert np.isfinite(read(patched(8 * field, text.encode().ljust(8))).signal_uv).all()


def test_a_voltage_whose_label_resembles_a_triggers_is_read_once(read):
    recording = read(edfio.Edf([signal("left"), signal("Statu s", rate_hz=50)]).to_bytes())
    assert (len(recording.channels), recording.marks) == (2, ())


@pytest.mark.parametrize(("kind", "suffix"), [(edfio.Edf, "edf"), (edfio.Bdf, "bdf")])
def test_every_code_and_a_scale_turned_over_agree_with_both_peers(read, tmp_path, kind, suffix):
    part, bits = (edfio.EdfSignal, 16) if suffix == "edf" else (edfio.BdfSignal, 24)
    values_mv = np.linspace(-3, 5, 2**16)
    ends = -(2 ** (bits - 1)), 2 ** (bits - 1) - 1
    one = part(values_mv, 256, label="Cz", physical_dimension="mV", digital_range=ends)
    content = kind([one]).to_bytes()
    np.testing.assert_allclose(read(content).signal_uv[0], one.data * 1e3, atol=1e-9)
    turned = read(content.replace(b"-3      5       ", b"5       -3      "), f"a.{suffix}")
    raw = mne.io.read_raw(tmp_path / f"a.{suffix}", verbose="error")
    np.testing.assert_allclose(turned.signal_uv, raw.get_data() * 1e6, atol=1e-6)
    assert turned.signal_uv[0, 0] == pytest.approx(5000)


@pytest.mark.parametrize(
    "content",
    [
        patched(field_span("header size").start, b" " * 8),
        patched(field_span("record count").start, b" " * 8),
        patched(field_span("patient").start, b"Doe\r\n"),
        patched(field_span("physical minimum", 2, 3).start, b" " * 8),
        patched(field_span("label", 0, 3).start, b"Cz\0stale"),
        patched(field_span("label", 2, 3).start, b"EDF ANNOTATIONS"),
    ],
    ids=range(6),
)
def test_a_field_that_no_sample_needs_may_hold_anything(read, content):
    recording, plain = read(content), read(PLAIN)
    assert recording.columns == plain.columns
    assert np.array_equal(recording.signal_uv, plain.signal_uv)


def test_a_signal_with_no_samples_is_left_out(read):
    content = bytearray(edfio.Edf([signal("Cz"), signal("O1")], data_record_duration=4).to_bytes())
    content[field_span("samples per record", 1, 2)] = b"0".ljust(8)
    recording = read(content[:-800])
    assert recording.channels == ("Cz",)
    assert recording.notes == ("Signals with no samples are left out: O1.",)


@pytest.mark.parametrize("annotations", [None, []])
def test_a_bdf_with_a_wrong_version_is_not_read_as_edf(read, annotations):
    content = edfio.Bdf([signal("Cz", kind=edfio.BdfSignal)], annotations=annotations).to_bytes()
    recording = read(b"0".ljust(8) + content[8:], "eeg.bdf")
    np.testing.assert_allclose(recording.signal_uv[0], tone_uv(100), atol=1e-4)
    assert "taken to be BDF" in recording.notes[0]


def test_codes_are_unsigned_if_their_range_is(read):
    header = bytearray(edfio.Edf([signal("Cz")]).to_bytes()[:512])
    header[field_span("digital minimum", 0, 1)] = b"0".ljust(8)
    header[field_span("digital maximum", 0, 1)] = b"65535".ljust(8)
    recording = read(header + np.rint((tone_uv(100) + 50) * 655.35).astype("<u2").tobytes())
    np.testing.assert_allclose(recording.signal_uv[0], tone_uv(100), atol=0.01)
    assert "unsigned" in recording.notes[0]


@pytest.mark.parametrize(
    ("duration", "rate_hz"), [(b"0.333333", 300), (b"0.781250", 128), (b"0.576003", 100 / 0.576003)]
)
def test_a_record_duration_that_its_field_cut_short_gives_the_whole_rate(read, duration, rate_hz):
    assert read(patched(244, duration)).rate_hz == pytest.approx(rate_hz, rel=1e-9)


@pytest.mark.parametrize(
    ("unit", "scale"),
    [
        *((b"[mV]", 1e3), (b"m V", 1e3), (b"millivol", 1e3), (b"nanoV", 1e-3), (b"mkV", 1)),
        *(("μV".encode("shift-jis"), 1), ("µV".encode("cp437"), 1)),
    ],
)
def test_other_spellings_of_a_voltage(read, unit, scale):
    recording = read(PLAIN.replace(b"uV      ", unit.ljust(8)))
    np.testing.assert_allclose(recording.signal_uv, read(PLAIN).signal_uv * scale)
    assert not any("unit of voltage" in note for note in recording.notes)


def test_a_unit_in_the_label_serves_if_the_field_is_empty(read):
    recording = read(edfio.Edf([signal("Cz (mV)", unit="", scale=1e-3)]).to_bytes())
    np.testing.assert_allclose(recording.signal_uv[0], tone_uv(100), atol=0.01)


@pytest.mark.parametrize("label", ["EEG", "forehead"])
def test_slow_sensors_do_not_set_the_rate(read, label):
    signals = [signal(label, 125), signal("Belt 1", 10), signal("Belt 2", 10)]
    assert read(edfio.Edf(signals).to_bytes()).rate_hz == 125


def test_a_pause_is_no_gap_in_the_counter(read):
    counts = np.r_[0:50, 55:305, 905:1005] % 128.0
    counter = edfio.EdfSignal(counts, 100, label="COUNTER")
    content = edfio.Edf([signal("Cz"), counter], annotations=[]).to_bytes()
    recording = read(content.replace(b"EDF+C", b"EDF+D").replace(b"+3\x14", b"+9\x14"))
    assert recording.missing.tolist() == [[50, 5]]
