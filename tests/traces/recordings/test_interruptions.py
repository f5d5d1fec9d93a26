"""Restarts, pauses, rows of other data, and recorders that died."""

from datetime import datetime, timedelta

import numpy as np
import pytest

from eegtwin.traces.base.errors import InputError

EPOCH_S = 1_700_000_000
MIND_MONITOR = "TimeStamp,RAW_TP9,RAW_AF7,RAW_AF8,RAW_TP10"


def text_of(header, *columns):
    return "\n".join([header, *(",".join(map(str, row)) for row in zip(*columns, strict=True)), ""])


def wave(rows):
    return np.round(30 * np.sin(np.arange(rows)), 2)


def dates(times_s):
    start = datetime(2024, 3, 14, 9, 26, 53)
    return [
        (start + timedelta(seconds=float(one))).isoformat(" ", "milliseconds") for one in times_s
    ]


def by_the_host(times_s, burst_rows):
    """Stamp rows as they come from a serial port: in bursts, each up to 8 ms late."""
    last = (
        np.minimum(np.arange(len(times_s)) // burst_rows * burst_rows + burst_rows, len(times_s))
        - 1
    )
    late_s = np.random.default_rng(1).uniform(0, 0.008 * (burst_rows > 1), len(times_s))[last]
    return (EPOCH_S + times_s[last] + late_s + np.arange(len(times_s)) % burst_rows * 1e-5).round(6)


@pytest.mark.parametrize("burst_rows", [1, 8, 120])
@pytest.mark.parametrize(
    ("resumes_at", "break_rows", "lost"),
    [
        (1325, 5, 5),
        (1520, 200, 200),
        (1536, 216, 216),  # a loss that ends where the counter starts
        (2050, 730, 730),
        (0, 0, 0),  # a restart
        (1, 0, 0),
        (0, 1250, 0),  # a restart after 5 s
        (0, 75_000, 0),
        (1320 + 128, 2048, 0),  # the counter is half a cycle from where 8 s would bring it
        (1320 + 30_000, 30_000, 0),  # the recorder paused for two minutes
        (1320 + 150, 0, 0),  # two files joined
        (1320 + 150, -5000, 0),
    ],
)
def test_a_jump_is_loss_only_if_the_stamps_agree(
    read_text, burst_rows, resumes_at, break_rows, lost
):
    counter = np.r_[0:1320, resumes_at : resumes_at + 1400] % 256
    stamps = by_the_host(np.r_[0:1320, 1320 + break_rows : 2720 + break_rows] / 250, burst_rows)
    recording = read_text(text_of("counter,time,Cz", counter, stamps, wave(2720)))
    assert (recording.rate_hz, recording.missing_rows) == (250, lost)
    assert ("started again or paused" in " ".join(recording.notes)) == (not lost)


def test_times_of_day_show_a_restart_though_the_title_has_the_rate(read_text):
    counter = np.r_[0:512, 0:240, 0:300] % 256  # it looks like a loss of 16 rows
    stamps = [one[11:] for one in dates(np.arange(1052) / 250)]
    head = "fs = 250\ncounter,time,Cz"
    assert read_text(text_of(head, counter, stamps, wave(1052))).missing_rows == 0
    stamps[500] = "#####"
    assert read_text(text_of(head, counter, stamps, wave(1052))).missing_rows == 16


def test_with_no_stamps_a_long_jump_to_the_start_is_a_restart(read_text):
    counter = np.r_[0:300, 0:250, 256:700] % 256
    recording = read_text(text_of("counter,Cz", counter, wave(994)), rate_hz=250)
    assert recording.missing.tolist() == [[550, 6]]


def test_with_no_stamps_a_very_long_jump_is_a_pause(read_text):
    counter = np.r_[0:300, 58_800:59_000, 59_100:59_200]
    recording = read_text(text_of("counter,Cz", counter, wave(600)), rate_hz=250)
    assert recording.missing.tolist() == [[500, 100]]


@pytest.mark.parametrize("packet_rows", [2, 12])
@pytest.mark.parametrize("header", ["", "counter,Cz,time"])
def test_a_counter_of_packets_gives_the_rows_lost(read_text, packet_rows, header):
    rows = np.r_[0:600, 636:3000]
    stamps = by_the_host(rows / 256, packet_rows)
    recording = read_text(text_of(header, rows // packet_rows % 256, wave(len(rows)), stamps))
    assert (len(recording.channels), recording.rate_hz) == (1, 256)
    assert recording.missing.tolist() == [[600, 36]]


def test_stamps_computed_from_the_row_number_hide_no_short_loss(read_text):
    counter = np.r_[0:300, 306:706] % 256
    text = text_of("counter,time,Cz", counter, np.arange(700) / 250, wave(700))
    assert read_text(text, rate_hz=250).missing_rows == 6


@pytest.mark.parametrize("burst_rows", [1, 12])
@pytest.mark.parametrize("has_counter", [False, True])
@pytest.mark.parametrize("trial_rows", [240, 600])
def test_pauses_between_trials_leave_the_rate(read_text, burst_rows, has_counter, trial_rows):
    rows = np.arange(6000)
    stamps = by_the_host(rows / 200 + rows // trial_rows * 4.3, burst_rows)
    columns = [rows % 256] * has_counter + [stamps, wave(6000)]
    recording = read_text(text_of("counter," * has_counter + "time,Cz", *columns))
    assert (recording.rate_hz, recording.missing_rows) == (200, 0)


@pytest.mark.parametrize(
    ("stamped_hz", "rate_hz"), [(255.2, 256), (243.7, 256), (250, 250), (128, 128)]
)
def test_a_known_device_has_its_own_rate(read_text, stamped_hz, rate_hz):
    columns = [np.round(EPOCH_S + np.arange(3000) / stamped_hz, 3), *[wave(3000)] * 4]
    assert read_text(text_of("timestamps,TP9,AF7,AF8,TP10", *columns)).rate_hz == rate_hz
    unknown = read_text(text_of("timestamps,C3,C4,O1,O2", *columns))
    assert unknown.rate_hz == pytest.approx(stamped_hz, rel=1e-4)


def test_a_ganglions_impedance_rows_are_no_samples(read_text):
    rows = [
        [n // 2 % 100, *[n % 9 + 1] * 4, *[0] * 8, EPOCH_S + n // 2 / 100, 0] for n in range(900)
    ]
    readings = [[201 + n % 5, *[0] * 7, 40, *[0] * 4, EPOCH_S - 9 + 0.8 * n, 0] for n in range(11)]
    recording = read_text(text_of("", *zip(*readings, *rows, strict=True)))
    assert (recording.rate_hz, recording.rows, recording.missing_rows) == (200, 900, 0)


@pytest.mark.parametrize("interval_s", [0.505, 1.01, 60])
def test_mind_monitor_at_an_interval_is_no_raw_eeg(read_text, interval_s):
    text = text_of(MIND_MONITOR, dates(np.arange(200) * interval_s), *[wave(200)] * 4)
    with pytest.raises(InputError, match="recording interval to Constant"):
        read_text(text)
    said = " ".join(read_text(text, rate_hz=256).notes)
    assert "recording interval" in said
    assert "but 256 Hz is used" in said


def test_slow_unix_time_is_not_read_as_milliseconds(read_text):
    recording = read_text(text_of("time,Cz", EPOCH_S + np.arange(200) / 2, wave(200)))
    assert (recording.rate_hz, "too low for raw EEG" in recording.notes[-1]) == (2, True)
    by_micros = read_text(text_of("time,Cz", EPOCH_S + np.arange(200) * 4000, wave(200)))
    assert (by_micros.rate_hz, by_micros.start) == (250, None)


def test_the_start_comes_from_dated_stamps(read_text):
    times_s = 0.25 + np.arange(200) / 100
    typed = read_text(text_of("time,Cz", dates(times_s), wave(200)))
    assert typed.start == datetime(2024, 3, 14, 9, 26, 53, 250_000)
    in_ms = read_text(text_of("time,Cz", 1000 * (EPOCH_S + times_s), wave(200)))
    assert in_ms.start.timestamp() == EPOCH_S + 0.25
    assert read_text(text_of("time,Cz", times_s, wave(200))).start is None


@pytest.mark.parametrize("tail", ["", "\0" * 300])
@pytest.mark.parametrize("order", [1, -1])
def test_a_file_cut_anywhere_in_its_last_row_gives_the_rows_before(read_text, tail, order):
    signal_uv = [[f"{one:.2f}" for one in wave(101) + offset] for offset in (0, -500)]
    columns = [dates(np.arange(101) / 100), *signal_uv][::order]
    text = "# " + "x" * 4096 + "\n" + text_of(",".join(["time", "Cz", "O1"][::order]), *columns)
    whole = read_text(text)
    for stop in range(text.rindex("\n", 0, -1) + 2, len(text) - 1):
        recording = read_text(text[:stop] + tail)
        assert np.array_equal(recording.signal_uv, whole.signal_uv[:, :100])
        assert "on line 103, is cut off" in recording.notes[0]
    assert read_text(text[:-1] + tail).rows == 101


def test_a_serial_capture_may_start_in_the_middle_of_a_row(read_text):
    recording = read_text("2,3\n" + "1.5,2,3\n" * 9, rate_hz=100)
    assert (recording.rows, "first row, on line 1," in " ".join(recording.notes)) == (9, True)


def test_a_cut_row_in_the_middle_is_still_an_error(read_text):
    with pytest.raises(InputError, match=r"line 3.*cut off"):
        read_text("Cz,O1\n1,2\n3\n5,6\n7,8\n", rate_hz=100)


def test_rows_of_other_data_are_skipped(read_text):
    recording = read_text("rawEeg,attention\n1,nan\nnan,40\n2,\n,41\n3,nan\n4,\n", rate_hz=512)
    assert recording.signal_uv.tolist() == [[1, 2, 3, 4]]
    assert recording.notes[0].endswith("no value in any EEG column are skipped: 2 in all.")


@pytest.mark.parametrize("first_wide_row", [0, 12, 400])
def test_muse_lsl_adds_its_marker_column_late(read_text, first_wide_row):
    rows = [
        f"{EPOCH_S + n / 256:.3f},1,2,3,{n},5"
        + f",{2 * (n == 512)}" * (n >= max(first_wide_row, 1))
        for n in range(600)
    ]
    recording = read_text("\n".join(["timestamps,TP9,AF7,AF8,TP10,Right AUX", *rows, ""]))
    assert (recording.signal_uv.shape, recording.marks) == ((4, 600), ((2, 0, "2"),))
