"""Which columns are EEG, where a file has others beside them."""

import re

import edfio
import numpy as np
import pytest
from brainflow import BoardIds, BoardShim, DataFilter

from eegtwin.tools import load_scenario, run
from eegtwin.traces import InputError
from eegtwin.traces.recordings.edf.writer import EdfWriter
from eegtwin.traces.recordings.read import read_recording
from eegtwin.traces.recordings.settings import LayoutSettings

NOISE = np.random.default_rng(0).normal(0, 20, (300, 40)).round(2)


def table(labels):
    rows = (",".join(map(str, row)) for row in NOISE[:, : len(labels)])
    return "\n".join(["fs = 100", ",".join(labels), *rows, ""])


@pytest.mark.parametrize(
    ("kept", "left_out"),
    [
        ("AF3,O1", "HighBitFlex,SaturationFlag,EEG.FwBufferSize,Zustand,q0,X1"),
        ("EEG 1,EEG 2", "GYR X,BAT,VALID,DT"),
        ("ch0,Channel_1,EXG2,eeg3_raw", "chksum,charging,Vcc (V)"),
        ("rawEeg", "poorSignalLevel,blinkStrength"),
        ("Fp1-F7,T8-P8", "VNS,-,."),
        ("C3,POL T1,POL FT9", "POL DC01,POL $A1,POL E,POL X1"),
        ("F3,F4_filtered", "F3_contact,std F3"),
        ("Cz,left ear,Mastoid R,frontal 2,spare (uV)", "spare 2"),
        ("c0,c1,c10,c11", "d"),
        ("1,2,3,Cz", "lamp"),
        ("Fz,L1,R4a,E17,B12", "Photo"),
        ("EEG FP1-REF,EEG 26-REF", "EEG ROC-REF,EEG EKG1-REF,IBI,BURSTS,SUPPR"),
        ("C3-M2,F4-M1,C4A1", "E1-M2,E2-M2,E1,E2,Sound"),
        ("EEG1,EEG2", "EEG1_Off,ch1_imp,n_ch,EEG X1-Pz,EEG 23A-23R"),
        ("EEG Fp1-G2,EEG C3-G2", "EEG BEAT"),
        ("F3 Value,ED_AF3,P08", "X Value,ED_FUNC_ID"),
        ("raw", "poorSignal,eegRawValueVolts"),
        ("Fz,Cz,LA1,LA2,LA3,LA4,RH1,RH2,RH3,POL RH4", "POL DC01,POL X1,Spare"),
        ("C3,C4", ",".join(f"POL DC{number:02}" for number in range(1, 17))),
        ("links,rechts,a", ""),
    ],
)
def test_beside_channels_a_column_needs_evidence(read_text, kept, left_out):
    kept, left_out = kept.split(","), list(filter(None, left_out.split(",")))
    recording = read_text(table(kept + left_out), header_row=2)
    assert np.array_equal(recording.signal_uv, NOISE[:, : len(kept)].T)
    said = " ".join(recording.notes)
    assert [one for one in left_out if f"{one} (" not in said] == []
    assert ("left out" in said) == bool(left_out)


@pytest.mark.parametrize("kind", ["table", "edf"])
def test_the_warning_tells_how_to_keep_a_column(tmp_path, kind):
    labels, path = ["Cz", "VNS", "O1", "O2", "ECG"], tmp_path / "eeg"
    signals = [
        edfio.EdfSignal(values, 100, label=label, physical_dimension="uV")
        for label, values in zip(labels, NOISE.T, strict=False)
    ]
    path.write_bytes(table(labels).encode() if kind == "table" else edfio.Edf(signals).to_bytes())
    (note,) = read_recording(path).notes
    assert "VNS (2), ECG (5)" in note
    columns = re.search(r"--set recording\.columns=(\S+)", note)[1]
    whole = read_recording(path, stated=LayoutSettings(columns=columns + ",ecg"))
    assert (whole.channels, whole.notes) == (tuple(labels), ())
    np.testing.assert_allclose(whole.signal_uv, NOISE[:, :5].T, atol=0.01)


BOARDS = "CYTON CYTON_DAISY GANGLION MUSE_2 MUSE_2016 UNICORN GALEA CROWN BIOLISTENER FREEEEG32"


@pytest.mark.parametrize("board", BOARDS.split())
def test_a_file_that_brainflow_wrote(tmp_path, board):
    about = BoardShim.get_board_descr(BoardIds[f"{board}_BOARD"])
    data = NOISE[:, : about["num_rows"]].T.copy()
    data[about["package_num_channel"]] = np.delete(np.arange(303), [99, 100, 101]) % 200
    data[about["timestamp_channel"]] = (
        1.7e9 + np.delete(np.arange(303), [99, 100, 101]) / about["sampling_rate"]
    )
    data[about["marker_channel"]] = 0
    DataFilter.write_file(data, str(tmp_path / "raw.csv"), "w")
    recording = read_recording(tmp_path / "raw.csv")
    assert np.array_equal(recording.signal_uv, data[about["eeg_channels"]])
    assert (recording.rate_hz, recording.missing_rows) == (about["sampling_rate"], 3)


@pytest.mark.parametrize("index", [False, True])
def test_brainflows_rows_under_the_header_of_pandas(read_text, index):
    rows = [[n % 256.0, *NOISE[n, :8], *[0.0] * 13, 1.7e9 + n / 250, 0.0] for n in range(300)]
    lines = [[""] * index + list(range(24)), *([n] * index + row for n, row in enumerate(rows))]
    recording = read_text("".join(",".join(map(str, line)) + "\n" for line in lines))
    assert np.array_equal(recording.signal_uv, NOISE[:, :8].T)
    assert (recording.rate_hz, recording.missing_rows) == (250, 0)


def test_a_stated_column_that_is_a_counter_gives_a_warning(read_text):
    recording = read_text(table(["Sample Index", "Cz", "O1"]), columns="1-2")
    assert "takes Sample Index (1) as EEG" in recording.notes[0]


@pytest.mark.parametrize("unit", [".V", "?V", "_V", "??V"])
@pytest.mark.parametrize("label", ["Cz", "left"])
def test_a_micro_sign_that_was_lost_does_not_give_volts(tmp_path, unit, label):
    signal = edfio.EdfSignal(NOISE[:, 0], 100, label=label, physical_dimension=unit)
    edfio.Edf([signal]).write(tmp_path / "eeg.edf")
    recording = read_recording(tmp_path / "eeg.edf")
    np.testing.assert_allclose(recording.signal_uv[0], NOISE[:, 0], atol=0.01)
    assert f"only {unit!r}; µV is assumed" in recording.notes[0]


@pytest.mark.parametrize("noise_uv", [0.1, 3])
def test_an_analogue_trigger_gives_no_marks(tmp_path, noise_uv):
    level = 930.4 + np.cumsum(NOISE[:, 1]) * noise_uv / 300
    signals = [
        edfio.EdfSignal(NOISE[:, 0], 100, label="Cz"),
        edfio.EdfSignal(level, 100, label="Trigger"),
    ]
    edfio.Edf(signals, annotations=[edfio.EdfAnnotation(1, None, "cue")]).write(tmp_path / "a.edf")
    recording = read_recording(tmp_path / "a.edf")
    assert recording.marks == ((1, 0, "cue"),)
    assert "Trigger changes like an analogue signal" in " ".join(recording.notes)


def test_a_level_that_wanders_gives_no_marks(read_text):
    levels = 930 + np.repeat(np.cumsum(np.sign(NOISE[:, 0])), 5)
    rows = (f"{row % 7},{level}" for row, level in enumerate(levels))
    recording = read_text("\n".join(["Cz,Trigger", *rows, ""]), rate_hz=250)
    assert (recording.marks, "analogue" in recording.notes[0]) == ((), True)


def test_fast_stimuli_with_no_pause_are_marks(read_text):
    rows = (f"{row % 7},{1 + row // 25 % 3}" for row in range(5000))
    assert len(read_text("\n".join(["Cz,Marker", *rows, ""]), rate_hz=250).marks) > 130


def test_a_file_that_eegtwin_wrote_keeps_its_channels_of_any_name(tmp_path):
    path, names = tmp_path / "own.edf", ("LF", "Cz", "ECG", "RP")
    scale = {"bits": 16, "step_uv": 1, "zero_uv": [0] * 4}
    with EdfWriter(path, channels=names, rate_hz=100, annotations_per_record=1, **scale) as file:
        file.write(np.arange(400).reshape(4, 100))
    assert read_recording(path).channels == ("LF", "Cz", "RP")
    other = edfio.read_edf(path)
    other.recording = edfio.Recording(equipment_code="other")
    other.write(tmp_path / "other.edf")
    assert read_recording(tmp_path / "other.edf").channels == ("Cz",)
    settings = {"recording.path": tmp_path / "other.edf", "sampler.channels": 3}
    with pytest.raises(InputError, match=r"has 1 EEG channel\. .*LF \(1\), RP \(4\).*columns=1-2$"):
        run(load_scenario(None, settings))
