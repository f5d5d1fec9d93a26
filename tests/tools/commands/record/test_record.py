"""`record`, `decode` and `emulate` as commands, with real pyserial between two processes."""

import contextlib
import json
import os
import resource
import signal
import subprocess
import time

import mne
import numpy as np
import psutil
import pytest

from eegtwin import tools
from eegtwin.firmware_model.bci.model import BciModel
from eegtwin.traces import InputError
from eegtwin.traces.recordings.read import read_recording
from tests.support import command, design_of, eegtwin, eegtwin_json, emulator, write_trace
from tests.tools.commands.bci.test_headset import setting  # noqa: F401 (a fixture)

pytestmark = pytest.mark.slow

PATIENCE_S = 300  # a cold cache of kernels, on a busy machine


def sent_uv(rows, settings=None):
    sampler = design_of(settings).sampler
    return sampler.microvolts(sampler.read(0, rows), list(range(len(sampler.channels))))


@contextlib.contextmanager
def recording(device, out, *flags, **options):
    """Give the process once it has two seconds on disk."""
    words = command("record", device, "--out", out, "--json", *flags)
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    with subprocess.Popen(words, **pipes, **options) as process:
        try:
            trace, end_s = out / "loss-trace.csv", time.monotonic() + PATIENCE_S
            while process.poll() is None and not (
                trace.exists() and trace.read_text().count("\n") > 2
            ):
                assert time.monotonic() < end_s
                time.sleep(0.02)
            yield process
        finally:
            process.kill()


def test_the_twin_is_recorded_whole_and_its_capture_decodes_to_the_same(data, tmp_path):
    eeg = data / "epoc/signal-77.csv.gz"
    with emulator("twin", "--eeg", eeg, "--speed", 20) as place:
        result = eegtwin_json(
            "record", place["device"], "--duration-s", 20, "--out", tmp_path / "a"
        )
    assert (result["sample_rate_hz"], result["rows"], result["missing_rows"]) == (128, 2560, 0)
    source, got = read_recording(eeg), mne.io.read_raw_edf(tmp_path / "a/recording.edf")
    assert got.ch_names == result["channels"] == list(source.channels)
    assert 1e6 * got.get_data() == pytest.approx(source.signal_uv[:, :2560], abs=0.05)

    capture = tmp_path / "a/capture.jsonl"
    capture.write_text(capture.read_text() + '[12, "", "ee6')  # as a power failure leaves it
    again = eegtwin_json("decode", "twin", capture, "--out", tmp_path / "b")
    assert again | {"device": ""} == result | {
        "device": "",
        "measured_rate_hz": again["measured_rate_hz"],
    }
    assert (tmp_path / "b/capture.jsonl").read_bytes() == capture.read_bytes()
    assert (tmp_path / "a/recording.edf").read_bytes() == (
        tmp_path / "b/recording.edf"
    ).read_bytes()
    with pytest.raises(InputError, match="captured from a device of the kind twin"):
        tools.decode("muse", capture, tmp_path / "c")
    with pytest.raises(InputError, match="earlier recording"):
        tools.record("emulated:nothing is started", tmp_path / "a")


def test_a_recorded_link_replays_in_the_twin(tmp_path):
    trace = write_trace(tmp_path / "site.csv", (4, 1, 0), (4, 1, 0.3), (99, 1, 0))
    with emulator("cyton", "--set", f"channel.trace={trace}", "--speed", 10) as place:
        result = tools.record(place["device"], tmp_path / "rec", duration_s=12)
    assert result.rows + result.missing_rows == 3000
    assert result.missing_rows == pytest.approx(300, rel=0.2)
    assert (tmp_path / "rec/recording.bdf").exists()
    replay = {"channel.trace": tmp_path / "rec/loss-trace.csv", "duration_s": 12}
    lost_percent = tools.run(tools.load_scenario("epoc", replay)).lost_percent
    assert lost_percent == pytest.approx(result.missing_rows / 30, abs=0.3)


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGKILL])
def test_all_but_the_last_second_survives_a_signal(tmp_path, number):
    with emulator("twin", "--speed", 4) as place, recording(place["device"], tmp_path) as process:
        process.send_signal(number)
        output, errors = process.communicate(timeout=PATIENCE_S)
    got = mne.io.read_raw_edf(tmp_path / "recording.edf")
    assert 1e6 * got.get_data() == pytest.approx(sent_uv(got.n_times), abs=0.05)
    heard = tools.decode("twin", tmp_path / "capture.jsonl", tmp_path / "again").rows
    # A kill may fall between the capture and the file, which are then a tick apart.
    assert 256 <= got.n_times >= heard - 2 * 128
    if number == signal.SIGINT:
        assert (process.returncode, json.loads(output)["rows"]) == (0, heard), errors


def test_a_full_disk_ends_it_with_a_message_and_keeps_what_fitted(tmp_path):
    with emulator("twin", "--speed", 10) as place, recording(place["device"], tmp_path) as process:
        size = max(path.stat().st_size for path in tmp_path.iterdir())
        resource.prlimit(process.pid, resource.RLIMIT_FSIZE, (size + 40_000,) * 2)
        _, errors = process.communicate(timeout=PATIENCE_S)
    assert process.returncode == 2
    assert "The data recorded so far is saved" in errors
    assert "Traceback" not in errors
    got = mne.io.read_raw_edf(tmp_path / "recording.edf")
    assert got.n_times >= 2 * 128
    assert 1e6 * got.get_data() == pytest.approx(sent_uv(got.n_times), abs=0.05)


def test_a_slow_consumer_loses_nothing_and_is_told_the_rate(tmp_path):
    seen = []

    def dawdle(status):
        seen.append(status)
        time.sleep(0.09)

    with emulator("cyton") as place:
        result = tools.record(place["device"], tmp_path, duration_s=7, on_status=dawdle)
    assert (result.rows, result.missing_rows) == (1750, 0)
    assert seen[-1].measured_rate_hz == pytest.approx(250, rel=0.05)


@pytest.mark.usefixtures("loopback_lsl")
def test_a_real_inlet_gets_the_recording_across_a_disconnection(tmp_path):
    import pylsl

    link, samples, stamps = tmp_path / "port", [], []

    def pull_past(count):
        end_s = time.monotonic() + PATIENCE_S
        while len(samples) < count:
            assert time.monotonic() < end_s
            chunk, times = inlet.pull_chunk(0.2)
            assert process.poll() is None
            samples.extend(chunk)
            stamps.extend(times)

    with contextlib.ExitStack() as stack:
        with emulator("twin", "--speed", 4) as place:
            link.symlink_to(place["port"])
            process = stack.enter_context(recording(f"twin:{link}", tmp_path / "rec", "--lsl"))
            inlet = pylsl.StreamInlet(pylsl.resolve_byprop("name", "eegtwin", timeout=30)[0])
            assert inlet.info(30).get_channel_labels()[:2] == ["AF3", "F7"]
            pull_past(256)
        with emulator("twin", "--speed", 4, "--set", "seed=1") as place:
            link.unlink()
            link.symlink_to(place["port"])
            pull_past(len(samples) + 1024)
            process.send_signal(signal.SIGINT)
            assert json.loads(process.communicate(timeout=PATIENCE_S)[0])["connections"] == 2
    raw = mne.io.read_raw_edf(tmp_path / "rec/recording.edf")
    saved_uv, got_uv = 1e6 * raw.get_data(reject_by_annotation="omit").T, np.array(samples)
    first = abs(saved_uv - got_uv[0]).max(axis=1).argmin()  # the inlet came late
    assert got_uv == pytest.approx(saved_uv[first : first + len(got_uv)], abs=0.05)
    assert (np.diff(stamps) > 0).all()


def test_decisions_are_shown_as_they_come(setting, tmp_path):  # noqa: F811
    shown = []
    flags = "--eeg", setting["recording.path"], "--rate-hz", 128, "--speed", 50
    with emulator("twin", *flags, "--set", "sampler.rate_hz=256") as place:
        tools.record(
            place["device"],
            tmp_path,
            duration_s=40,
            applications=["depression"],
            threshold=9,
            model=setting["bci.model"],
            on_decision=lambda *decision: shown.append(decision),
        )
    classes = BciModel.load(setting["bci.model"]).classes
    assert [one[1:] for one in shown if one[0] == "model"] == [
        (end_s, classes[(end_s - 1) // 10 % 2]) for end_s in range(2, 41, 2)
    ]
    assert [(at_s, text[-7:]) for name, at_s, text in shown if name == "depression"] == [
        (30, "below 9"),
        (40, "below 9"),
    ]


def test_a_failed_start_leaves_the_folder_ready_for_the_next(tmp_path):
    done = eegtwin("record", "cyton:ttyUSB0", "--out", tmp_path)
    assert done.returncode == 2
    assert not list(tmp_path.iterdir())
    with pytest.raises(InputError, match="use one of emotiv-usb"):
        tools.record("epoc", tmp_path)


@pytest.mark.hardware
def test_a_real_device_streams_at_its_rate_with_little_loss(tmp_path):
    device, adapter = os.environ["EEGTWIN_DEVICE"], os.environ.get("EEGTWIN_ADAPTER")
    result = tools.record(device, tmp_path, duration_s=20, adapter=adapter)
    assert result.measured_rate_hz == pytest.approx(result.sample_rate_hz, rel=0.01)
    assert result.missing_rows < 0.05 * result.rows
    assert read_recording(tmp_path / result.files[0]).signal_uv.std(axis=1).max() > 1


@pytest.mark.parametrize(("kind", "rate_hz"), [("cyton", 250), ("muse", 256)])
def test_record_starts_and_stops_its_own_emulator(tmp_path, kind, rate_hz):
    before = psutil.Process().children()
    result = tools.record(f"emulated:{kind}", tmp_path, duration_s=1)
    assert (result.device, result.rows) == (f"emulated:{kind}", rate_hz)
    assert psutil.Process().children() == before


def test_the_board_sends_nothing_unasked_and_is_refused_as_an_emulator(tmp_path):
    with pytest.raises(InputError, match="after emulated: put emotiv, "):
        tools.record("emulated:board", tmp_path)
