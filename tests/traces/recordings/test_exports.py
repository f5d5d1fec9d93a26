"""Made-up EEG in the layouts that real programs write."""

import tracemalloc
from datetime import datetime, timedelta

import numpy as np
import pytest

from eegtwin.traces.base.errors import InputError
from eegtwin.traces.recordings.counter import find_gaps
from eegtwin.traces.recordings.rate import rate_from_stamps
from eegtwin.traces.recordings.read import read_recording

EEG_UV = np.random.default_rng(0).normal(0, 900, (1300, 16)).round(2)
KEPT = np.r_[0:301, 307:700]  # six rows are lost, which are three whole Ganglion packets
EPOCH_S = 1_700_000_000


@pytest.fixture
def read(tmp_path):
    def read_lines(head, rows, rate_hz=None, delimiter=","):
        lines = [*head, *(delimiter.join(map(str, row)) for row in rows)]
        (tmp_path / "eeg.txt").write_text("\n".join(lines) + "\n", encoding="utf-8")
        return read_recording(tmp_path / "eeg.txt", rate_hz)

    return read_lines


def date(time_s):
    return (datetime(2024, 3, 1, 12) + timedelta(seconds=time_s)).isoformat(" ", "milliseconds")


def title(rate_hz, channels=None):
    count = f"%Number of channels = {channels}" if channels else "%"
    return ["%OpenBCI Raw EEG Data", count, f"%Sample Rate = {rate_hz}.0 Hz"]


def check(recording, channels, rate_hz, kept=KEPT, missing=([301, 6],)):
    assert np.array_equal(recording.signal_uv, EEG_UV[kept, :channels].T)
    assert recording.rate_hz == rate_hz
    assert missing is None or recording.missing.tolist() == list(missing)


def packet_of_firmware_2(row, first):
    return row % 201 and first + (row % 201 - 1) // 2


# Channels, rate, BrainFlow's columns between EEG and time, and the sample index of a row.
BOARDS = {
    "cyton": (8, 250, 13, lambda row: row % 256),
    "daisy": (16, 125, 13, lambda row: 2 * row % 256),
    "ganglion by sample": (4, 200, 8, lambda row: row % 201),
    "ganglion 2": (4, 200, 8, lambda row: packet_of_firmware_2(row + 1, 101)),
    "ganglion 2 with motion": (4, 200, 8, lambda row: packet_of_firmware_2(row + 1, 1)),
    "ganglion 3": (4, 200, 8, lambda row: 100 + (row + 1) // 2 % 100),
    "ganglion 3 with motion": (4, 200, 8, lambda row: (row + 1) // 2 % 100),
}


@pytest.mark.parametrize("board", BOARDS)
@pytest.mark.parametrize(
    "writer", ["1", "1 with motion", "2", "2 bare", "2 German", "4", "5", "5 no names", "brainflow"]
)
def test_openbci(read, board, writer):
    channels, rate_hz, others, index_of = BOARDS[board]
    head, delimiter = title(rate_hz, channels if writer[0] in "45" else None), ", "
    rows = []
    for row in KEPT:
        time_s, cells = row / rate_hz, [index_of(row), *EEG_UV[row, :channels]]
        if writer[0] in "5b":
            cells += [0.0] * others + [EPOCH_S + time_s, 0.0] + [date(time_s)] * (writer[0] == "5")
        elif writer != "1":
            cells += [0.04, 0.0, -0.5]
        if writer == "2 German":
            cells = [str(cell).replace(".", ",") for cell in cells]
        cells += [date(time_s)[11:]] * (writer[0] in "24")
        rows.append(cells + [round((EPOCH_S + time_s) * 1000)] * (writer == "4"))
    rows.insert(400, ["%STOP AT"])
    if writer == "5":
        names = ["Sample Index", *(f"EXG Channel {n}" for n in range(channels))]
        names += ["Other"] * others + ["Timestamp", "Other", "Timestamp (Formatted)"]
        head.append(", ".join(names))
    if writer in ("brainflow", "2 bare"):
        head, delimiter = [], "\t" if writer == "brainflow" else ", "
    check(read(head, rows, delimiter=delimiter), channels, rate_hz)


def test_a_ganglion_that_wraps_once_loses_nothing(read):
    rows = [[row % 201, *EEG_UV[row, :4], 0, 0, 0] for row in range(300)]
    check(read(title(200), rows), 4, 200, range(300), ())


def test_a_cyton_as_wide_as_a_ganglion_keeps_its_channels(read):
    rows = [[row % 256, *EEG_UV[row, :8], 0, 0, 0, 0, EPOCH_S + row / 250] for row in KEPT]
    check(read(title(250), rows), 8, 250)


def test_another_board_of_brainflow(read):
    rows = [[row % 256, *EEG_UV[row, :8], EPOCH_S + row / 250, int(row == 50)] for row in KEPT]
    recording = read([], rows, delimiter="\t")
    check(recording, 8, 250)
    assert recording.marks == ((0.2, 0, "1"),)


def test_decimal_commas_between_commas_are_refused(read):
    rows = [[row, *(f"{uv:.2f}".replace(".", ",") for uv in EEG_UV[row, :8])] for row in range(99)]
    with pytest.raises(InputError, match="decimal comma"):
        read(title(250), rows)


def test_a_first_row_of_zeros_is_kept_and_noted(read):
    rows = [[row, *EEG_UV[row, :8] * bool(row)] for row in range(50)]
    recording = read(title(250), rows)
    assert (recording.rows, "first row" in recording.notes[0]) == (50, True)


def test_a_title_that_claims_more_channels_than_there_are(read):
    with pytest.raises(InputError, match="16 channels"):
        read(title(250, 16), [[row, *EEG_UV[row, :8]] for row in range(50)])


@pytest.mark.parametrize("names", ["AF3 T7 Pz T8 AF4", "Cz FCC3h PO10 LA Fp1"])
def test_emotivpro_with_rows_of_other_streams(read, names):
    columns = ["Timestamp", "OriginalTimestamp", "EEG.Counter", "EEG.Interpolated"]
    columns += [f"EEG.{name}" for name in names.split()] + ["EEG.FwBufferSize", "MarkerValueInt"]
    columns += ["MOT.Q0", *(f"POW.X{n}.Theta" for n in range(12))]
    rows = []
    for row in KEPT:
        stamps = [EPOCH_S + row / 128] * 2
        if row % 16 == 0:
            rows.append(stamps + [""] * 9 + [0.5] * 13)
        cells = [row % 128, int(row == 9), *EEG_UV[row, :5], 3, 22 if row == 64 else ""]
        rows.append(stamps + cells + [""] * 13)
    recording = read(["title:a, sampling rate:eeg_128;mot_64", ",".join(columns).upper()], rows)
    check(recording, 5, 128)
    assert (recording.format, recording.marks) == ("emotivpro", ((0.5, 0, "22"),))
    assert "as interpolated count as received: 1 in all" in " ".join(recording.notes)


def test_whole_seconds_add_no_turns_to_a_gap(read):
    head = ["title:a, sampling:128, labels:COUNTER AF3 T7 TIME_STAMP_s TIME_STAMP_ms, chan:5"]
    rows = [[r % 129, *EEG_UV[r, :2], (r + 80) // 128, (r + 80) % 128 * 8] for r in KEPT]
    check(read(head, rows), 2, 128)


def test_mind_monitor(read):
    head = ["TimeStamp,Delta_TP9,RAW_TP9,RAW_AF7,RAW_AF8,RAW_TP10,Optics1,Heart_Rate,Elements"]
    rows = [[date(row // 12 * 12 / 256), 0.5, *EEG_UV[row, :4], 7, 60] for row in range(1300)]
    for row in (900, 0):
        rows.insert(row, [rows[row][0], *[""] * 7, "/muse/elements/blink"])
    recording = read(head, rows)
    check(recording, 4, 256, range(1300), None)
    assert recording.channels == ("TP9", "AF7", "AF8", "TP10")


@pytest.mark.parametrize(
    ("head", "lead"),
    [
        (["0,1,2"], lambda row: []),
        ([",0,1,2"], lambda row: [row]),
        (["time,1,2,3"], lambda row: [row / 250]),
        (['"X","V1","V2","V3"'], lambda row: [row + 1]),
        (["Zeit,a,b,c"], lambda row: [row / 250]),
        (["Aika (s),a,b,c"], lambda row: [row // 2 / 125]),
        (["sample_id,Sampling Rate,a,b,c"], lambda row: [row, 250]),
        (["time,condition,epoch,a,b,c"], lambda row: [row / 250, "T1", 0]),
        ([], lambda row: [row % 256]),
        ([], lambda row: [row, row / 250]),
    ],
    ids=range(10),
)
def test_plain_tables_keep_only_their_eeg(read, head, lead):
    rows = [[*lead(row), *EEG_UV[row, :3]] for row in range(300)]
    check(read(head, rows, 250), 3, 250, range(300), None)


@pytest.mark.parametrize(
    ("head", "rows"),
    [
        ([], EEG_UV.T),
        ([], [[name, *row[:20]] for name, row in zip(("O1", "O2", "Cz"), EEG_UV.T, strict=False)]),
        ([",".join(f"V{n}" for n in range(1300))], EEG_UV.T),
        (["time,channel,value"], [[n // 2, ("O1", "O2")[n % 2], 0.5] for n in range(99)]),
        ([], np.ones((2, 20_000))),
    ],
    ids=range(5),
)
def test_channels_in_rows_are_refused(read, head, rows):
    with pytest.raises(InputError, match="one row for each point in time"):
        read(head, rows, 250)


def test_too_many_channels_are_refused_before_the_rows_are_read(read):
    with pytest.raises(InputError, match="5,000 channels"):
        read([",".join(f"ch{n}" for n in range(5000))], [[1] * 5000] * 3 + [["x"]], 250)


@pytest.mark.parametrize(
    "head", [["Units: mV", "a,b"], ["a,b", "millivolts,[mv]"], ["a..mV.,b..mV."]], ids=range(3)
)
def test_a_unit_is_found_wherever_it_is_stated(read, head):
    assert read(head, [[1.5, 2]] * 3, 100).signal_uv[:, 0].tolist() == [1500, 2000]


@pytest.mark.parametrize("stamp", [lambda s: f"{EPOCH_S + s:.9E}", lambda s: date(s)[:19]])
def test_stamps_rounded_to_seconds_give_the_rate(read, stamp):
    assert read(["time,Cz"], [[stamp(row / 250), row % 7] for row in range(5000)]).rate_hz == 250


def test_stamps_rounded_away_are_named(read):
    with pytest.raises(InputError, match=r"'time'.*rounded.*--rate-hz"):
        read(["time,Cz"], [["1.7E+09", row % 7] for row in range(500)])


def test_stamps_that_contradict_the_rate_are_noted(read):
    recording = read(["fs = 500", "time,Cz"], [[row / 250, row % 7] for row in range(500)])
    assert (recording.rate_hz, "250 Hz" in recording.notes[0]) == (500, True)


@pytest.mark.parametrize("line", ["Sample rate: 1 000 Hz", "SamplingFrequency1000"])
def test_part_of_a_number_is_no_rate(read, line):
    assert read([line, "Cz,Pz"], [[1.5, 2]] * 3, 1000).rate_hz == 1000


def test_a_counter_that_starts_again_loses_nothing():
    assert not find_gaps(np.r_[0.0:1200, 0:2000]).size
    assert not find_gaps(np.r_[0.0:1024:2, 1:1024:2] % 256).size  # a Daisy, on the other packet


@pytest.mark.slow
def test_a_night_of_counts_and_stamps_is_not_copied():
    rows = np.delete(np.arange(8 * 3600 * 256.0), [2**20 + 2, 5_000_000])
    counter = rows % 256
    tracemalloc.start()
    try:
        missing = find_gaps(counter)
        clock = rate_from_stamps(rows, "ms", missing)
        assert tracemalloc.get_traced_memory()[1] < rows.nbytes
    finally:
        tracemalloc.stop()
    assert (clock.rate_hz, missing.tolist()) == (1000, [[2**20 + 2, 1], [4_999_999, 1]])
