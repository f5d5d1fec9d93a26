"""Numbering across connections, time stamps, the loss trace and the capture."""

import io
import json
import struct

import mne
import numpy as np
import pytest

from eegtwin.host.devices.interfaces import DeviceStatus, Packet, SignalLayout
from eegtwin.host.devices.protocols.twin import FrameSplitter, TwinDecoder, layout_frame
from eegtwin.host.devices.recording.capture import Connected, Ended
from eegtwin.host.devices.recording.loss_log import LossLog
from eegtwin.host.devices.recording.recorder import Recorder
from eegtwin.host.devices.recording.timebase import Timebase
from eegtwin.host.rows import Origin, Rows
from eegtwin.tools import decode
from eegtwin.tools.benchmarks.devices import stream
from eegtwin.tools.commands.record.files import RecordingFiles
from eegtwin.traces import InputError
from eegtwin.traces.loss import read_loss_trace
from tests.support import Collector, design_of

S = 10**9


class Counting:
    """A made-up device whose packet is its row's number, which is its code too."""

    problem = None

    def __init__(self, info):
        rate_hz = int(info.get("rate_hz", 100))
        self.layout = SignalLayout(
            channels=("Cz",), rate_hz=rate_hz, bits=16, step_uv=1, zero_uv=(0,)
        )
        self.status = DeviceStatus()

    def feed(self, packets):
        rows = Rows.empty(1, len(packets))
        rows.index[:] = rows.codes[0] = [int.from_bytes(one.data) for one in packets]
        rows.arrival_ns[:] = [one.time_ns for one in packets]
        return rows

    def finish(self):
        return Rows.empty(1)


def packets(rows, start_s=1.0):
    return [Packet("", int(n).to_bytes(2), round((start_s + n / 100) * S)) for n in rows]


def test_the_host_clock_counts_what_passed_between_two_connections_and_at_the_end():
    rows = Collector()
    recorder = Recorder(Counting, lambda layout: [rows])
    recorder.feed([Connected({}), *packets(range(200))])
    recorder.feed([Connected({}), *packets(range(100), 8.0), Ended(12 * S)])
    recorder.finish()
    assert rows.index.tolist() == [*range(200), *range(700, 800)]
    assert (recorder.parts[0].next_row, recorder.parts[0].gaps) == (1100, 2)


@pytest.mark.parametrize("frame_s", [1, 8])
def test_the_wait_for_a_long_frame_is_no_silence(frame_s):
    recorder, end_s = Recorder(Counting, lambda layout: [], keeps_numbers=True), 1 + 3 * frame_s
    recorder.feed([Connected({})])
    for frame in np.arange(300 * frame_s).reshape(3, -1):
        sent = packets(frame)
        recorder.feed([one._replace(time_ns=sent[-1].time_ns) for one in sent])
    assert recorder.overdue_rows((end_s + frame_s + 1) * S) == 0
    assert recorder.overdue_rows((end_s + frame_s + 2) * S) == 100 * (frame_s + 2)
    recorder.feed([Ended((end_s + frame_s) * S)])
    recorder.finish()
    assert recorder.missing_rows == 0


def test_a_recording_waits_for_the_long_frame_that_holds_its_end():
    recorder = Recorder(Counting, lambda layout: [], duration_s=10, keeps_numbers=True)
    recorder.feed([Connected({}), *(one._replace(time_ns=9 * S) for one in packets(range(800)))])
    assert (recorder.is_due(17 * S), recorder.is_due(19 * S)) == (False, True)


def test_another_mode_starts_another_file_and_the_duration_covers_both(tmp_path):
    with RecordingFiles(tmp_path, over_ble=False) as files:
        recorder = Recorder(Counting, files.new_sinks, duration_s=3)
        recorder.feed([Connected({}), *packets(range(200))])
        recorder.feed([Connected({"rate_hz": "50"}), *packets(range(99), 4.0)])
        recorder.finish()
    lengths = [mne.io.read_raw_edf(path).n_times for path in files.signals]
    assert (lengths, files.signals[1].name) == ([200, 50], "recording-2.edf")


def test_with_a_third_lost_the_export_keeps_its_length_and_marks_every_gap(tmp_path):
    kept = np.flatnonzero(np.random.default_rng(0).random(6000) > 0.35)
    kept = np.union1d(kept, [0, 5999])
    with RecordingFiles(tmp_path, over_ble=False) as files:
        recorder = Recorder(Counting, files.new_sinks)
        recorder.feed([Connected({}), *packets(kept)])
        recorder.finish()
    raw = mne.io.read_raw_edf(files.signals[0])
    signal_uv = 1e6 * raw.get_data(reject_by_annotation="NaN")[0]
    assert raw.n_times == 6000
    assert np.array_equal(np.flatnonzero(~np.isnan(signal_uv)), kept)
    assert signal_uv[kept] == pytest.approx(kept, abs=0.1)
    trace = read_loss_trace(files.traces[0])
    assert np.diff(trace.edges_ns) @ trace.lost_fraction / S * 100 == pytest.approx(
        6000 - kept.size
    )


@pytest.mark.parametrize("piece", [7, 1000])
def test_absent_values_are_marked_unless_their_channel_is_gone(tmp_path, piece):
    layout = SignalLayout(
        channels=("A", "B", "C"), rate_hz=100, bits=16, step_uv=1, zero_uv=(0,) * 3
    )
    rows = Rows.empty(3, 1000)
    rows.index[:], rows.codes[:] = range(1000), 0
    for where in np.s_[2], np.s_[:, :5], np.s_[0, 90:120], np.s_[1, 500:], np.s_[:, 990:]:
        rows.origins[where] = Origin.OFF
    with RecordingFiles(tmp_path, over_ble=False) as files:
        for sink in files.new_sinks(layout)[:2]:
            for start in range(0, 1000, piece):
                sink.take(rows[start : start + piece])
            sink.finish(1000)
    signal = mne.io.read_raw_edf(files.signals[0]).get_data(reject_by_annotation="NaN")[0]
    marked = [*range(5), *range(90, 120), *range(500, 700), *range(990, 1000)]
    assert np.flatnonzero(np.isnan(signal)).tolist() == marked


@pytest.mark.parametrize(
    ("duration_s", "rate_hz", "encoding", "cause"),
    [
        *((one, 250, "utf-8", "line 1") for one in (np.nan, np.inf, -1, "")),
        *((None, one, "utf-8", "line 2") for one in ("x", "nan", -5, 1e9)),
        (None, 250, "utf-16", "UTF-16"),
    ],
)
def test_a_damaged_capture_is_refused(tmp_path, duration_s, rate_hz, encoding, cause):
    header = {"format": 1, "kind": "eegtwin capture", "protocol": "cyton", "over_ble": False}
    lines = header | {"duration_s": duration_s}, {"connected": {"rate_hz": rate_hz}}
    (tmp_path / "in").write_text("".join(json.dumps(one) + "\n" for one in lines), encoding)
    with pytest.raises(InputError, match=cause):
        decode("cyton", tmp_path / "in", tmp_path / "out")


def test_a_header_that_is_nested_without_end_is_refused(tmp_path):
    (tmp_path / "in").write_text('{"kind": "eegtwin capture", "protocol": ' + "[" * 100_000)
    with pytest.raises(InputError, match="line 1"):
        decode("cyton", tmp_path / "in", tmp_path / "out")


def test_a_channels_name_stays_text_in_every_file(tmp_path):
    name = "=A1\n\x1b[2J\ud800"
    header = {"format": 1, "kind": "eegtwin capture", "protocol": "cortex", "over_ble": False}
    samples = (json.dumps({"eeg": [row, 4200 + row]}).encode().hex() for row in range(128))
    lines = [
        header | {"duration_s": None},
        {"connected": {"eeg_columns": f"COUNTER,{name}", "rate_hz": 128}},
        *([row * S // 128, "", sample] for row, sample in enumerate(samples)),
    ]
    (tmp_path / "in").write_text("".join(json.dumps(line) + "\n" for line in lines))
    assert decode("cortex", tmp_path / "in", tmp_path / "out").channels == [name]
    assert mne.io.read_raw_edf(tmp_path / "out/recording.edf").ch_names == ["=A1__[2J_"]
    assert "A1" not in (tmp_path / "out/loss-trace.csv").read_text()


def test_a_few_ganglion_ids_that_count_up_amid_noise_are_no_eeg(tmp_path):
    noise = b"\xff" * 5000
    (tmp_path / "in").write_bytes(noise + b"".join(bytes([n] * 20) for n in range(1, 9)) + noise)
    with pytest.raises(InputError, match="do not count up"):
        decode("ganglion", tmp_path / "in", tmp_path / "out")


def test_a_packet_of_one_channel_counts_as_its_share_of_the_loss():
    text, rows = io.StringIO(), Rows.empty(3, 100)
    rows.index[:] = range(100)
    rows.origins[2] = rows.origins[0, 50:] = Origin.OFF
    log = LossLog(text, 100, after_retries=True, by_channel=True)
    log.take(rows[:60])
    log.take(rows[60:])
    log.finish(100)
    assert text.getvalue().splitlines()[1:] == ["0,1,1,0.25,1"]


def test_loss_after_retries_replays_as_blackouts(tmp_path):
    text, rows = io.StringIO(), Rows.empty(1, 225)
    rows.index[:] = [*range(100), *range(125, 200), *range(300, 350)]
    log = LossLog(text, 100, after_retries=True)
    log.take(rows[:130])
    log.take(rows[130:])
    log.finish(350)
    assert text.getvalue().splitlines()[1:] == [
        "0,1,1,0,1",
        "1,1,1,0.25,1",
        "2,1,0,1,1",
        "3,0.5,1,0,1",
    ]
    (tmp_path / "loss.csv").write_text(text.getvalue())
    trace = read_loss_trace(tmp_path / "loss.csv")
    assert (trace.edges_ns / S).tolist() == [0, 1, 1.25, 2, 3, 3.5]
    assert trace.lost_fraction.tolist() == [0, 1, 0, 1, 0]


@pytest.mark.slow
@pytest.mark.parametrize("ppm", [-100, 100])
def test_stamps_follow_the_host_for_an_hour_and_stay_even_through_bursts(ppm):
    rng, rows = np.random.default_rng(0), np.arange(3600 * 250)
    sampled_ns = 3 * S + rows * 4e6 / (1 + ppm * 1e-6)
    # Rows come 120 at a time, each burst with its own delay, and the host stalls once.
    arrival_ns = (sampled_ns[119::120] + rng.exponential(3e6, rows.size // 120)).repeat(120)
    arrival_ns[400_000:] = np.maximum(arrival_ns[400_000:], arrival_ns[400_000] + 5 * S)
    timebase = Timebase(250)
    stamps_ns = np.concatenate(
        [timebase.stamp(rows[n : n + 120], arrival_ns[n : n + 120]) for n in rows[::120]]
    )
    assert abs(stamps_ns - sampled_ns).max() < 4e6
    np.testing.assert_allclose(np.diff(stamps_ns), 4e6, rtol=0.01)
    assert timebase.measured_rate_hz == pytest.approx(250 * (1 + ppm * 1e-6), rel=2e-5)


def twin_bytes(seconds):
    return [
        one.data for events in stream("twin", seconds) for one in events if hasattr(one, "data")
    ]


def test_the_layout_frame_is_as_the_manual_gives_it():
    layout = SignalLayout(
        channels=("Cz", "µ"), rate_hz=250, bits=24, step_uv=0.5, zero_uv=(-1.0, 2.0)
    )
    body = struct.pack(">HBddB2sdB2s", 250, 24, 0.5, -1, 2, b"Cz", 2, 2, "µ".encode())
    assert layout_frame(layout)[9:-4] == body
    decoder = TwinDecoder({})
    decoder.feed([Packet("", layout_frame(layout))])
    assert decoder.layout == layout


def test_a_dump_with_no_layout_needs_its_rate(tmp_path, monkeypatch):
    monkeypatch.setattr("eegtwin.tools.commands.decode.command.record_plots", lambda *_: [])
    (tmp_path / "dump.bin").write_bytes(b"".join(twin_bytes(3)[1:]))
    with pytest.raises(InputError, match="--rate-hz"):
        decode("twin", tmp_path / "dump.bin", tmp_path / "out")
    result = decode("twin", tmp_path / "dump.bin", tmp_path / "out", rate_hz=128)
    assert (result.rows, result.missing_rows, result.channels[0]) == (384, 0, "ch1")
    # Its capture keeps the rate, and that it has no times. Being no original, it may be replaced.
    capture = (tmp_path / "out/capture.jsonl").read_bytes()
    (tmp_path / "copy").write_bytes(capture)
    again = decode("twin", tmp_path / "copy", tmp_path / "out")
    assert again.model_dump(exclude={"device"}) == result.model_dump(exclude={"device"})


def test_a_board_that_restarts_is_followed(tmp_path):
    (tmp_path / "dump.bin").write_bytes(2 * b"".join(twin_bytes(3)))
    result = decode("twin", tmp_path / "dump.bin", tmp_path / "out")
    assert "restarted" in " ".join(result.warnings)
    sampler = design_of().sampler
    sent_uv = sampler.microvolts(sampler.read(0, 384), list(range(14)))
    got_uv = 1e6 * mne.io.read_raw_edf(tmp_path / "out/recording.edf").get_data()
    assert got_uv == pytest.approx(np.tile(sent_uv, 2), abs=0.05)


def rows_and_notes(frames):
    decoder = TwinDecoder({})
    rows = decoder.feed([Packet("", frame) for frame in frames]) + decoder.finish()
    return (rows.index[::128] // 128).tolist(), " ".join(decoder.status.notes)


@pytest.fixture(scope="module")
def twin_frames():
    """The layout frame, twelve frames of a second each, and twelve more of another signal."""
    layout = FrameSplitter().feed(b"".join(twin_bytes(1)))[0]
    made = (design_of({"seed": seed}).new_framer().make(0, 12 * 128, 12 * 128) for seed in (0, 1))
    return layout, *(FrameSplitter().feed(frames.data.tobytes()) for frames in made)


@pytest.mark.parametrize("lost", [0, 1, 2])
@pytest.mark.parametrize("before", [4, 12])
def test_a_restart_is_seen_without_its_first_frames(twin_frames, before, lost):
    layout, first, other = twin_frames
    expected = [*range(before), *range(before + lost, before + 5)]
    for after in (other[lost:5], [layout, *first[lost:5]]):
        seconds, notes = rows_and_notes([layout, *first[:before], *after])
        assert (seconds, "restarted" in notes) == (expected, True)


def test_frames_that_come_again_or_late_are_no_restart(twin_frames):
    layout, frames, _ = twin_frames
    order = [0, 0, 1, 2, 3, 2, 3, 5, 4, 6]
    seconds, notes = rows_and_notes([layout, *(frames[number] for number in order)])
    assert seconds == [0, 1, 2, 3, 5, 6]
    assert notes == "Frames that came twice or out of order were left out."


def test_a_restart_with_a_damaged_first_frame_loses_that_frame_alone(data, tmp_path):
    result = decode("twin", data.parent / "cases/devices/restart-damaged.bin", tmp_path)
    assert (result.rows, result.missing_rows, result.gaps) == (6272, 128, 1)
    assert "restarted" in " ".join(result.warnings)
