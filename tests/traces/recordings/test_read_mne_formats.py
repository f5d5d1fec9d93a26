"""BrainVision, FIF, EEGLAB and GDF, against what MNE reads and what was written."""

import contextlib
import gzip
import importlib.util
import struct
from datetime import UTC, datetime

import h5py
import mne
import numpy as np
import pybv
import pytest
import scipy.io
from eeglabio.raw import export_set

from eegtwin.tools.scenario.load import recording_sha256, sha256_of
from eegtwin.traces.base import large_arrays
from eegtwin.traces.base.errors import InputError
from eegtwin.traces.recordings.read import read_recording, recording_files
from eegtwin.traces.recordings.recording import Mark, Use
from eegtwin.traces.recordings.settings import LayoutSettings

LABELS = ["Fp1", "T3", "EEG O2-Ref", "VEOG"]
SIGNAL_UV = np.random.default_rng(0).integers(-500, 500, (4, 1000)) / 2
START = datetime(2024, 3, 14, 9, 26, 53, 250_000)


def brainvision(folder):
    pybv.write_brainvision(
        data=SIGNAL_UV * 1e-6,
        sfreq=250,
        ch_names=LABELS,
        fname_base="rest",
        folder_out=folder,
        events=np.array([[375, 7, 500]]),
        meas_date=START,
    )
    return folder / "rest.vhdr"


def new_raw(signal_uv=SIGNAL_UV, types=("eeg", "eeg", "eeg", "eog"), labels=LABELS):
    info = mne.create_info(labels, 250, list(types))
    raw = mne.io.RawArray(signal_uv * 1e-6, info, verbose="error")
    raw.set_meas_date(START.replace(tzinfo=UTC))
    return raw.set_annotations(mne.Annotations([1.5], [2], ["7"]))


def fif(folder, raw=None, name="rest_raw.fif", **options):
    (raw or new_raw()).save(folder / name, verbose="error", **options)
    return folder / name


def eeglab(folder, **options):
    events = [["7"], np.array([1.5]), np.array([2.0])]
    export_set(str(folder / "rest.set"), SIGNAL_UV * 1e-6, 250, LABELS, None, events, **options)
    return folder / "rest.set"


def eeglab_73(folder):
    path = eeglab(folder, fmt="v7.3")
    assert h5py.is_hdf5(path)
    return path


def eeglab_fdt(folder, **changes):
    fields = {k: v for k, v in scipy.io.loadmat(eeglab(folder)).items() if k[0] != "_"}
    scipy.io.savemat(folder / "rest.set", {"EEG": fields | {"data": "rest.fdt"} | changes})
    SIGNAL_UV.T.astype("<f4").tofile(folder / "rest.fdt")
    return folder / "rest.set"


def gdf(folder, version=2, unit="uV", code=4275):
    """Write four records of one second, by the tables of the GDF specification."""
    fixed, count = bytearray(256), len(LABELS)
    struct.pack_into("<qIII", fixed, 236, 4, 1, 1, count)
    limits = "<4d" if version == 2 else "<4q"
    if version == 2:
        days = (START - datetime(1, 1, 1)).total_seconds() / 86400 + 367
        struct.pack_into("<8s160xQ8xH", fixed, 0, b"GDF 2.10", round(days * 2**32), count + 1)
        units = unit.encode("latin-1").ljust(6) * count + struct.pack("<H", code) * count
        events = b"\x03\x01\0\0" + struct.pack("<f", 250)
    else:
        struct.pack_into("<8s160x16sq", fixed, 0, b"GDF 1.25", b"2024031409265325", 256 * 5)
        units = unit.encode("latin-1").ljust(8) * count
        events = b"\x03\xfa\0\0" + struct.pack("<I", 1)
    parts = [
        fixed,
        b"".join(label.encode().ljust(16) for label in LABELS) + b" " * 80 * count + units,
        struct.pack("<8d", *[-500] * 4, *[500] * 4),
        struct.pack(limits, *[-1000] * 4) + struct.pack(limits, *[1000] * 4),
        bytes(80 * count) + struct.pack("<8I", *[250] * 4, *[3] * 4) + bytes(32 * count),
        (2 * SIGNAL_UV).reshape(4, 4, 250).swapaxes(0, 1).astype("<i2").tobytes(),
        events + struct.pack("<IHHI", 376, 7, 0, 500),
    ]
    (folder / "rest.gdf").write_bytes(b"".join(parts))
    return folder / "rest.gdf"


def gdf_1(folder):
    return gdf(folder, 1)


def edit(path, old, new):
    text = path.read_text("utf-8")
    assert old in text
    path.write_text(text.replace(old, new), "utf-8")


def assert_is_the_signal(recording, rows=1000):
    assert (recording.channels, recording.rate_hz) == (("Fp1", "T7", "O2"), 250)
    np.testing.assert_allclose(recording.signal_uv, SIGNAL_UV[:3, :rows], atol=1e-4)


SLOW = [pytest.param(write, marks=pytest.mark.slow) for write in (eeglab, eeglab_fdt)]
WRITERS = [brainvision, fif, eeglab_73, gdf, gdf_1, *SLOW]


@pytest.mark.parametrize("write", WRITERS)
def test_equals_what_mne_reads_and_prints_nothing(tmp_path, write, capfd, monkeypatch):
    path = write(tmp_path)
    raw = mne.io.read_raw(path, verbose="error")
    monkeypatch.setattr(large_arrays, "PIECE_VALUES", 999)
    capfd.readouterr()
    recording = read_recording(path)
    assert capfd.readouterr() == ("", "")
    assert_is_the_signal(recording)
    np.testing.assert_allclose(recording.signal_uv, raw.get_data()[:3] * 1e6, atol=1e-9)
    assert recording.marks == (Mark(1.5, 2, raw.annotations.description[0]),)
    assert [column.use for column in recording.columns] == [Use.EEG] * 3 + [Use.LEFT_OUT]
    assert recording.format == write.__name__.partition("_")[0]
    assert ["left out as not EEG: VEOG (4)" in note for note in recording.notes] == [True]
    if recording.format == "eeglab":
        assert recording.start is None
    else:
        assert abs((recording.start.replace(tzinfo=None) - START).total_seconds()) < 1e-4


@pytest.mark.parametrize("write", WRITERS)
def test_gzipped_files_are_read(tmp_path, write):
    path = write(tmp_path)
    for file in list(tmp_path.iterdir()):
        file.with_name(f"{file.name}.gz").write_bytes(gzip.compress(file.read_bytes()))
        file.unlink()
    assert_is_the_signal(read_recording(f"{path}.gz"))


@pytest.mark.parametrize("write", WRITERS)
def test_content_decides_the_format(tmp_path, write):
    assert_is_the_signal(read_recording(write(tmp_path).rename(tmp_path / "rest.edf")))


@pytest.mark.parametrize("write", WRITERS)
def test_a_missing_extra_gives_its_install_line(tmp_path, write, monkeypatch):
    path, find_spec = write(tmp_path), importlib.util.find_spec
    monkeypatch.setattr(importlib.util, "find_spec", lambda n: None if n == "mne" else find_spec(n))
    with pytest.raises(InputError, match=r"mne is not installed.*eegtwin\[formats].* install "):
        read_recording(path)


@pytest.mark.slow
@pytest.mark.parametrize("write", WRITERS)
def test_a_cut_anywhere_gives_the_signal_or_a_clear_error(tmp_path, write, capfd):
    path = write(tmp_path)
    whole = path.read_bytes()
    for size in 140, 700, len(whole) // 2, len(whole) - 5:
        path.write_bytes(whole[:size])
        with contextlib.suppress(InputError):
            recording = read_recording(path)
            np.testing.assert_allclose(
                recording.signal_uv, SIGNAL_UV[:3, : recording.rows], atol=1e-4
            )
    assert not capfd.readouterr().out


@pytest.mark.slow
def test_a_matlab_file_that_crashes_scipy_is_refused(tmp_path):
    path, tag = eeglab(tmp_path), struct.pack("<IId", 9, 8, 250)  # a double, the rate
    assert tag in path.read_bytes()
    path.write_bytes(path.read_bytes().replace(tag, b"\0" + tag[1:]))
    with pytest.raises(InputError, match="is damaged"):
        read_recording(path)


@pytest.mark.parametrize(
    ("write", "name", "size", "rows"),
    [
        (brainvision, "rest.eeg", 16 * 600 + 3, 600),
        (eeglab_fdt, "rest.fdt", 16 * 600 + 3, 600),
        (gdf, "rest.gdf", 1280 + 4500, 500),
        (gdf, "rest.gdf", -3, 1000),
        (gdf_1, "rest.gdf", 1280 + 4500, 500),
        (fif, "rest_raw.fif", -2000, 750),
    ],
)
def test_what_is_whole_of_a_cut_file_is_read(tmp_path, write, name, size, rows):
    path = write(tmp_path)
    (tmp_path / name).write_bytes((tmp_path / name).read_bytes()[:size])
    recording = read_recording(path)
    assert_is_the_signal(recording, rows)
    assert "cut short" in recording.notes[0]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("write", "names"),
    [(brainvision, ["rest.vhdr", "rest.eeg", "rest.vmrk"]), (eeglab_fdt, ["rest.set", "rest.fdt"])],
)
def test_any_file_stands_for_the_recording_and_the_hash_covers_all(tmp_path, write, names):
    path = write(tmp_path)
    hashes = {recording_sha256(tmp_path / name) for name in names}
    assert len(hashes) == 1
    for name in names:
        assert_is_the_signal(read_recording(tmp_path / name))
        assert [file.name for file in recording_files(tmp_path / name)] == names
    for name in names[1:]:
        with (tmp_path / name).open("ab") as file:
            file.write(b"\n")
        hashes.add(recording_sha256(path))
    assert len(hashes) == len(names)


@pytest.mark.slow
def test_a_data_set_is_opened_again_for_its_files_only_if_it_has_changed(tmp_path, monkeypatch):
    path, opened, read_raw = eeglab_fdt(tmp_path), [], mne.io.read_raw_eeglab

    def count_and_read(header, **options):
        opened.append(header)
        return read_raw(header, **options)

    monkeypatch.setattr(mne.io, "read_raw_eeglab", count_and_read)
    read_recording(path)
    assert recording_files(path) == [path, tmp_path / "rest.fdt"]
    assert len(opened) == 1
    eeglab_fdt(tmp_path, data=SIGNAL_UV)  # the samples are now inside, and the .fdt is not used
    assert recording_files(path) == [path]


def test_the_hash_of_one_file_is_its_own(tmp_path):
    assert recording_sha256(fif(tmp_path)) == sha256_of(tmp_path / "rest_raw.fif")


@pytest.mark.slow
@pytest.mark.parametrize("write", [brainvision, eeglab_fdt])
@pytest.mark.parametrize("renamed", ["all", "header"])
def test_renamed_files_are_found(tmp_path, write, renamed):
    path = write(tmp_path)
    for file in list(tmp_path.iterdir()) if renamed == "all" else [path]:
        file.rename(tmp_path / f"other{file.suffix.upper()}")
    assert_is_the_signal(read_recording(tmp_path / f"other{path.suffix.upper()}"))


@pytest.mark.parametrize(
    ("write", "removed", "given", "message"),
    [
        (brainvision, "rest.eeg", "rest.vhdr", "rest.eeg, which is missing"),
        (brainvision, "rest.vhdr", "rest.eeg", "BrainVision's data without its header"),
        (brainvision, "rest.vhdr", "rest.vmrk", "only the markers"),
        (eeglab_fdt, "rest.fdt", "rest.set", "rest.fdt, which is missing"),
        (eeglab_fdt, "rest.set", "rest.fdt", "EEGLAB's data without its header"),
    ],
)
def test_a_missing_companion_is_named(tmp_path, write, removed, given, message):
    write(tmp_path)
    (tmp_path / removed).unlink()
    with pytest.raises(InputError, match=message):
        read_recording(tmp_path / given)


def test_brainvision_without_markers_warns(tmp_path):
    path = brainvision(tmp_path)
    (tmp_path / "rest.vmrk").write_bytes(b"")
    assert "rest.vmrk is missing or empty" in read_recording(path).notes[0]
    (tmp_path / "rest.vmrk").unlink()
    assert "rest.vmrk is missing" in read_recording(path).notes[0]


@pytest.mark.parametrize("encoding", ["cp1252", "utf-8-sig", "utf-16"])
def test_brainvision_in_any_encoding(tmp_path, encoding):
    path = brainvision(tmp_path)
    edit(tmp_path / "rest.vmrk", "S  7", r"zu\1 müde")
    for file in path, tmp_path / "rest.vmrk":
        file.write_text(file.read_text("utf-8"), encoding, newline="\r\n")
    recording = read_recording(path)
    assert_is_the_signal(recording)
    assert recording.marks[0].label == "Stimulus/zu, müde"


@pytest.mark.parametrize(
    ("unit", "factor"), [("mV", 1e3), ("\N{GREEK SMALL LETTER MU}V", 1), ("", 1)]
)
def test_brainvision_units(tmp_path, unit, factor):
    edit(path := brainvision(tmp_path), ",µV", f",{unit}")
    np.testing.assert_allclose(read_recording(path).signal_uv / factor, SIGNAL_UV[:3], atol=1e-4)


def test_brainvision_with_one_signal_after_another(tmp_path):
    edit(path := brainvision(tmp_path), "=MULTIPLEXED", "=VECTORIZED\nDataPoints=1000")
    (10 * SIGNAL_UV).astype("<f4").tofile(tmp_path / "rest.eeg")
    assert_is_the_signal(read_recording(path))
    (10 * SIGNAL_UV[:3]).astype("<f4").tofile(tmp_path / "rest.eeg")
    with pytest.raises(InputError, match="cannot be separated"):
        read_recording(path)


def test_brainvision_as_text(tmp_path):
    edit(path := brainvision(tmp_path), "=BINARY", "=ASCII")
    edit(path, "[Binary Infos]", "[ASCII Infos]\nDecimalSymbol=.\nSkipLines=1")
    np.savetxt(tmp_path / "rest.eeg", 10 * SIGNAL_UV.T, header="a b c d")
    assert_is_the_signal(read_recording(tmp_path / "rest.eeg"))


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("DataFormat", "SegmentDataPoints=250\nDataFormat", "epochs"),
        ("BinaryFormat", "UseBigEndianOrder=YES\nBinaryFormat", "big-endian"),
        ("NumberOfChannels=4", "NumberOfChannels=3", "has 4 lines"),
        ("Fp1,,0.1", "Fp1,,0,1", "Ch1=Fp1,,0,1,µV is not"),
    ],
)
def test_brainvision_that_mne_would_misread_is_refused(tmp_path, old, new, message):
    edit(path := brainvision(tmp_path), old, new)
    with pytest.raises(InputError, match=message):
        read_recording(path)


@pytest.mark.slow
def test_epochs_are_refused(tmp_path):
    epochs = mne.make_fixed_length_epochs(new_raw(), preload=True, verbose="error")
    for path in fif(tmp_path, epochs, "rest-epo.fif"), eeglab_fdt(tmp_path, trials=4, pnts=250):
        with pytest.raises(InputError, match="epochs"):
            read_recording(path)


def test_a_cropped_fif_starts_later(tmp_path):
    recording = read_recording(fif(tmp_path, new_raw().crop(1)))
    assert recording.start == START.replace(second=54, tzinfo=UTC)
    assert recording.marks == (Mark(0.5, 2, "7"),)


def test_a_split_fif_is_one_recording(tmp_path):
    signal_uv = np.tile(SIGNAL_UV, 40)
    path = fif(tmp_path, new_raw(signal_uv), split_size=2**20 + 400_000)
    np.testing.assert_allclose(read_recording(path).signal_uv, signal_uv[:3], atol=1e-4)
    _, second = recording_files(path)
    second.unlink()
    with pytest.raises(InputError, match="another file, which is missing"):
        read_recording(path)


def test_a_fif_cannot_go_on_in_another_folder(tmp_path):
    path = fif(tmp_path, new_raw(np.tile(SIGNAL_UV, 40)), split_size=2**20 + 400_000)
    _, second = recording_files(path)
    (tmp_path / "inner").mkdir()
    moved = tmp_path / "inner" / path.name
    moved.write_bytes(
        path.read_bytes().replace(second.name.encode(), f"../{second.name[3:]}".encode())
    )
    second.rename(tmp_path / second.name[3:])
    with pytest.raises(InputError, match="another file, which is missing"):
        read_recording(moved)


@pytest.mark.slow
def test_an_eeglab_set_cannot_take_its_samples_from_another_folder(tmp_path):
    (tmp_path / "inner").mkdir()
    path = eeglab_fdt(tmp_path, data=str(tmp_path / "rest.fdt"))
    assert_is_the_signal(read_recording(path))
    with pytest.raises(InputError, match="samples in another folder"):
        read_recording(path.rename(tmp_path / "inner/rest.set"))


def test_types_rule_signals_out_and_a_trigger_gives_marks(tmp_path):
    signal_uv = SIGNAL_UV.copy()
    signal_uv[3] = 5e6 * (np.arange(1000) == 100)
    raw = new_raw(signal_uv, ["eeg", "ecg", "misc", "stim"], ["left", "A1", "knob", "port"])
    recording = read_recording(fif(tmp_path, raw))
    assert (recording.channels, recording.marks[0]) == (("left",), Mark(0.4, 0, "5"))


def test_nan_is_filled_or_left_out(tmp_path, monkeypatch):
    monkeypatch.setattr(large_arrays, "PIECE_VALUES", 64)
    signal_uv = SIGNAL_UV.copy()
    signal_uv[0, :3] = signal_uv[1] = np.nan
    signal_uv[2, 100:300] = np.inf
    recording = read_recording(fif(tmp_path, new_raw(signal_uv)))
    signal_uv[0, :3], signal_uv[2, 100:300] = SIGNAL_UV[0, 3], SIGNAL_UV[2, 99]
    np.testing.assert_allclose(recording.signal_uv, signal_uv[[0, 2]], atol=1e-4)
    assert "all NaN are left out: T3" in recording.notes[0]
    assert recording.notes[1].startswith("203 sample(s) of Fp1, EEG O2-Ref")


@pytest.mark.parametrize(
    ("version", "unit", "code", "factor"),
    [(1, "µV", 0, 1), (1, "mV", 0, 1e3), (2, "", 4274, 1e3), (2, "", 4256, 1e6), (2, "uV", 0, 1)],
)
def test_gdf_units(tmp_path, version, unit, code, factor):
    recording = read_recording(gdf(tmp_path, version, unit, code))
    np.testing.assert_allclose(recording.signal_uv / factor, SIGNAL_UV[:3], atol=1e-6)


@pytest.mark.parametrize("write", [brainvision, fif, eeglab_73, gdf])
def test_stated_columns_and_unit_override_the_file(tmp_path, write):
    stated = LayoutSettings(columns=["1", "veog"], unit="mV", delimiter=";")
    recording = read_recording(write(tmp_path), stated=stated)
    factor = 1e-3 if write is fif else 1e3  # FIF holds volts, and the others µV
    np.testing.assert_allclose(recording.signal_uv, SIGNAL_UV[[0, 3]] * factor, rtol=1e-6)
    assert "recording.delimiter does not apply" in recording.notes[0]


@pytest.mark.parametrize(("last", "channels"), [("eeg", ("Cz",)), ("eog", ("Cz", "Flag", "mine"))])
def test_the_type_eeg_counts_only_beside_other_types(tmp_path, last, channels):
    raw = new_raw(types=["eeg", "eeg", "eeg", last], labels=["Cz", "Flag", "mine", "rest"])
    assert read_recording(fif(tmp_path, raw)).channels == channels


def test_a_gdf_header_with_its_optional_end(tmp_path):
    content = bytearray((path := gdf(tmp_path)).read_bytes())
    content[184] += 1
    path.write_bytes(content[:1280] + bytes(256) + content[1280:])
    recording = read_recording(path)
    assert_is_the_signal(recording)
    assert recording.marks == (Mark(1.5, 2, "7"),)


def test_a_fif_is_unpacked_by_its_content(tmp_path):
    content = fif(tmp_path).read_bytes()
    for name, packed in ("a.fif", gzip.compress(content)), ("a.fif.gz", content):
        (tmp_path / name).write_bytes(packed)
        assert_is_the_signal(read_recording(tmp_path / name))


def test_brainvision_with_quotes_and_hard_spaces(tmp_path):
    edit(path := brainvision(tmp_path), "=rest.eeg", '="rest.eeg"')
    edit(tmp_path / "rest.vmrk", "=New Segment", '="New\xa0Segment')
    assert (read_recording(path).start, len(read_recording(path).marks)) == (START, 1)


@pytest.mark.parametrize("name", ["rest.ahdr", "rest.eeg", "rest.amrk"])
def test_an_ahdr_has_one_more_signal_than_it_lists(tmp_path, name):
    edit(brainvision(tmp_path), ".vmrk", ".amrk")
    for old, new in ("rest.vhdr", "rest.ahdr"), ("rest.vmrk", "rest.amrk"):
        (tmp_path / old).rename(tmp_path / new)
    np.vstack([10 * SIGNAL_UV, np.ones(1000)]).T.astype("<f4").tofile(tmp_path / "rest.eeg")
    raw = mne.io.read_raw(tmp_path / "rest.ahdr", verbose="error")
    recording = read_recording(tmp_path / name)
    np.testing.assert_allclose(recording.signal_uv, raw.get_data()[:3] * 1e6, atol=1e-9)
    assert_is_the_signal(recording)
    assert (len(recording.columns), len(recording.marks), len(recording.notes)) == (4, 1, 1)


def test_brainvision_epochs_of_no_stated_length_warn(tmp_path):
    edit(path := brainvision(tmp_path), "DataFormat", "SegmentationType=MARKERBASED\nDataFormat")
    assert_is_the_signal(recording := read_recording(path))
    assert "cut into epochs" in recording.notes[0]


def paused_brainvision(folder):
    path = brainvision(folder)
    edit(folder / "rest.vmrk", "Mk2=", "Mk3=New Segment,,501,1,0,20240314093653123456\nMk2=")
    return path


def paused_fif(folder):
    parts = [new_raw().crop(0, 2, include_tmax=False), new_raw().crop(2)]
    return fif(folder, mne.concatenate_raws([part.set_annotations(None) for part in parts]))


def paused_eeglab(folder):
    """EEGLAB puts a boundary between two rows, and often one before the first."""
    events = [["boundary"] * 2, np.array([0, 499.5]) / 250, np.zeros(2)]
    export_set(str(folder / "rest.set"), SIGNAL_UV * 1e-6, 250, LABELS, None, events, fmt="v7.3")
    return folder / "rest.set"


def paused_gdf(folder):
    path = gdf(folder)
    path.write_bytes(path.read_bytes()[:-12] + struct.pack("<IHHI", 501, 0x7FFE, 0, 0))
    return path


@pytest.mark.parametrize("write", [paused_brainvision, paused_fif, paused_eeglab, paused_gdf])
def test_a_pause_gives_a_mark_and_a_warning(tmp_path, write):
    assert_is_the_signal(recording := read_recording(write(tmp_path)))
    assert [mark for mark in recording.marks if mark.label == "BAD_pause"] == [(2, 0, "BAD_pause")]
    assert "1 pause(s)" in recording.notes[0]


@pytest.mark.parametrize(
    ("interval_us", "rate_hz"),
    [
        ("3333.3333", 300),
        ("1666.66", 600),
        ("4.882813e+02", 2048),
        ("3906", 256),
        ("3906.00", 1e6 / 3906),
        ("3000", 1e6 / 3000),
        ("300", 1e6 / 300),
    ],
)
def test_a_rounded_interval_gives_the_whole_rate(tmp_path, interval_us, rate_hz):
    edit(path := brainvision(tmp_path), "Interval=4000.0", f"Interval={interval_us}")
    recording = read_recording(path)
    assert recording.rate_hz == round(rate_hz, 9)
    assert recording.marks[0].onset_s == pytest.approx(375 / rate_hz, rel=1e-9)


@pytest.mark.parametrize(("stated_hz", "rate_hz"), [(1e6 / 3333.33, 300), (300.125, 300.125)])
def test_a_rate_converted_from_a_rounded_interval_is_whole(tmp_path, stated_hz, rate_hz):
    raw = mne.io.RawArray(SIGNAL_UV, mne.create_info(LABELS, stated_hz, "eeg"), verbose="error")
    export_set(str(tmp_path / "rest.set"), SIGNAL_UV, stated_hz, LABELS, fmt="v7.3")
    for path in fif(tmp_path, raw), tmp_path / "rest.set":
        assert read_recording(path).rate_hz == rate_hz


def patched_gdf(folder, changes, version=2):
    content = bytearray((path := gdf(folder, version)).read_bytes())
    for at, field in changes.items():
        content[at : at + len(field)] = field
    path.write_bytes(content)
    return read_recording(path)


@pytest.mark.parametrize(("version", "rate_hz"), [(b"2.21", 250), (b"2.51", 300), (b"2.22", 127.5)])
def test_a_late_gdf_has_its_record_duration_as_a_float(tmp_path, version, rate_hz):
    recording = patched_gdf(tmp_path, {4: version, 244: struct.pack("<d", 250 / rate_hz)})
    assert (recording.rate_hz, recording.rows) == (rate_hz, 1000)


@pytest.mark.parametrize("changes", [{8: b"A01 M\xfcller"}, {176: b"\xff" * 8}])
def test_nothing_about_the_patient_spoils_a_gdf(tmp_path, changes):
    assert_is_the_signal(patched_gdf(tmp_path, changes))


@pytest.mark.parametrize(
    ("version", "changes", "marks"),
    [
        (2, {-16: struct.pack("<fI", 1000, 3001)}, [(3, 0.5, "7")]),
        (1, {-19: b"\xe8\x03", -12: struct.pack("<I", 3001)}, [(3, 0.5, "7")]),
        (1, {-19: b"\0"}, [(1.5, 2, "7")]),
        (2, {-16: struct.pack("<f", 125)}, [(3, 1, "7")]),
        (2, {-12: struct.pack("<I", 3001)}, []),
    ],
)
def test_gdf_events_have_their_own_rate(tmp_path, version, changes, marks):
    recording = patched_gdf(tmp_path, changes, version)
    assert list(recording.marks) == marks
    assert ("1 event(s) lie past the end" in recording.notes[0]) == (not marks)
