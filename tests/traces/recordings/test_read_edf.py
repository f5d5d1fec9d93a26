import contextlib
import gzip

import edfio
import mne
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from eegtwin.traces.errors import InputError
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
    assert [note.split()[-1] for note in recording.notes] == ["Belt.", "Hz."]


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
        (patched(236, b"-1"), "count"),
        (PLAIN + b"tail", "4 bytes"),
        (patched(192, b"EDF+D").replace(b"+3\x14", b"+9\x14"), "pauses"),
        (PLAIN.replace(b"uV      ", b" " * 8), "µV is assumed"),
    ],
    ids=range(6),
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


@pytest.mark.parametrize("size", [5, 255, 600, 1024, len(PLAIN) - 406, len(PLAIN) - 1])
def test_a_truncated_file_is_refused(read, size):
    with pytest.raises(InputError, match="truncated"):
        read(PLAIN[:size])


@given(st.integers(0, 127), st.text("0123456789-.e \0x", max_size=8))
@settings(max_examples=400)
def test_any_header_gives_finite_values_or_an_input_error(read, field, text):
    with contextlib.suppress(InputError):
        assert np.isfinite(read(patched(8 * field, text.encode().ljust(8))).signal_uv).all()


def test_a_voltage_whose_label_resembles_a_triggers_is_read_once(read):
    recording = read(edfio.Edf([signal("Cz"), signal("Statu s", rate_hz=50)]).to_bytes())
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
