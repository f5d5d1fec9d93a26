"""`record` gets back what `emulate` plays, with real bleak over bumble."""

import contextlib
import json
import queue
import signal
import subprocess
import threading
import time
from concurrent.futures import ThreadPoolExecutor

import edfio
import numpy as np
import pytest

from eegtwin import tools
from eegtwin.host.devices.kinds import emulated_kinds
from eegtwin.host.devices.links import ble_central
from eegtwin.host.devices.protocols.muse_classic import ClassicFirmware
from tests.host.devices.ble_support import PATIENCE_S
from tests.support import command, write_trace

_LONGEST_S = 60
_MATCHED_ROWS = 12


def write_eeg(path, channels, rate_hz):
    """Noise, so that any stretch of it lies in one place only."""
    signal_uv = np.random.default_rng(0).uniform(-200, 200, (len(channels), _LONGEST_S * rate_hz))
    edfio.Edf(
        [
            edfio.EdfSignal(one, rate_hz, label=name, physical_dimension="uV")
            for name, one in zip(channels, signal_uv, strict=True)
        ]
    ).write(path)
    return np.array([one.data for one in edfio.read_edf(path).signals])


def stretches(folder, result, played_uv, tolerance_uv):
    """Check each unbroken stretch against what was played. Give where it lies in both."""
    path = folder / result["files"][0]
    edf = (edfio.read_bdf if path.suffix == ".bdf" else edfio.read_edf)(path)
    got_uv, rate_hz = np.array([one.data for one in edf.signals]), result["sample_rate_hz"]
    gaps = [one for one in edf.annotations if one.text == "BAD_gap"]
    edges = [round(rate_hz * s) for one in gaps for s in (one.onset, one.onset + one.duration)]
    absent = [round(rate_hz * one.onset) for one in edf.annotations if one.text == "BAD_absent"]
    windows = np.lib.stride_tricks.sliding_window_view(played_uv[0], _MATCHED_ROWS)
    found = []
    for start, stop in np.reshape([0, *edges, result["rows"] + result["missing_rows"]], (-1, 2)):
        if stop - start >= _MATCHED_ROWS:
            at = (windows - got_uv[0, start : start + _MATCHED_ROWS]).std(axis=1).argmin()
            errors_uv = got_uv[:, start:stop] - played_uv[:, at : at + stop - start]
            errors_uv = errors_uv[:, ~np.isin(np.arange(start, stop), absent)]
            assert np.ptp(errors_uv, axis=1).max() <= 2 * tolerance_uv  # the zeros may differ
            found.append((start, stop, at))
    return found


@contextlib.contextmanager
def emulated(kind, scenario):
    places, stop = queue.Queue(), threading.Event()
    with ThreadPoolExecutor(1) as pool:
        playing = pool.submit(
            tools.emulate, kind, scenario, on_ready=lambda place, _: places.put(place), stop=stop
        )
        playing.add_done_callback(lambda _: places.put(None))
        try:
            yield places.get(timeout=3 * PATIENCE_S)
        finally:
            stop.set()
            playing.result()


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["muse", "muse-athena", "ganglion", "emotiv-ble", "twin-ble"])
def test_a_recording_is_carried_across_a_disconnection(kind, tmp_path, monkeypatch):
    monkeypatch.setattr(ble_central, "MORE_MATCHES_S", 0)
    trace = write_trace(tmp_path / "trace.csv", (1, 1, 0), (1.2, 0, 1), (1000, 1, 0))
    settings = {"recording.path": str(tmp_path / "in.edf"), "channel.kind": "trace"}
    if kind == "twin-ble":
        channels, rate_hz, step_uv = ("C3", "C4"), 128, 0.52
        settings |= {"radio.supervision_timeout_ms": 500}
    else:
        layout = emulated_kinds()[kind].new_firmware().layout
        channels, rate_hz, step_uv = layout.channels, layout.rate_hz, layout.step_uv
    labels = [name.replace("AUX", "C") for name in channels]  # which take any spare EEG channels
    played_uv = write_eeg(tmp_path / "in.edf", labels, rate_hz)
    stop = threading.Event()

    def stop_after_the_return(status):
        if status.rows > (3.5 if kind == "twin-ble" else 2) * rate_hz:
            stop.set()

    scenario = tools.load_scenario(None, {**settings, "channel.trace": trace})
    with emulated(kind, scenario) as place:
        result = tools.record(
            place["device"],
            tmp_path / "out",
            adapter=place["port"],
            duration_s=_LONGEST_S,
            stop=stop,
            on_status=stop_after_the_return,
        ).model_dump()
    assert (result["connections"], result["sample_rate_hz"]) == (2, rate_hz)
    assert sorted(result["channels"]) == sorted(channels)
    played_uv = played_uv[[channels.index(name) for name in result["channels"]]]
    found = stretches(tmp_path / "out", result, played_uv, 1.5 * step_uv)
    assert sum(stop - start for start, stop, _ in found) == result["rows"]
    if kind == "twin-ble":  # its buffer bridges the outage
        assert found == [(0, result["rows"], 0)]
        return
    (_, first_rows, first_at), (start, _, at) = found
    assert first_at == 0
    assert rate_hz - 16 <= first_rows <= rate_hz + 1
    assert abs(start - at) < rate_hz  # placed by the host's clock, however busy that is


@pytest.mark.slow
@pytest.mark.parametrize("comes_back", [True, False])
def test_a_muse_that_falls_silent_is_connected_again(tmp_path, monkeypatch, comes_back):
    sample, hang_up, hang_ups, rows = ClassicFirmware.sample, ClassicFirmware.hang_up, [], []

    def sample_until_it_hangs(firmware, codes):
        rows.append(codes)
        is_awake = len(rows) <= 264 or (comes_back and hang_ups)
        return sample(firmware, codes) if is_awake else []

    def note_hang_up(firmware):
        hang_ups.extend(rows[-1:])
        hang_up(firmware)

    monkeypatch.setattr(ClassicFirmware, "sample", sample_until_it_hangs)
    monkeypatch.setattr(ClassicFirmware, "hang_up", note_hang_up)
    monkeypatch.setattr(ble_central, "MORE_MATCHES_S", 0)
    seen, stop = [], threading.Event()

    def on_status(status):
        seen.append(status)
        if status.rows > 500 or (not comes_back and len(hang_ups) > 2):
            stop.set()

    with emulated("muse", tools.load_scenario()) as place:
        result = tools.record(
            "muse", tmp_path, adapter=place["port"], duration_s=30, stop=stop, on_status=on_status
        )
    assert any(one.silent_s > 1 and one.missing_rows > 256 and one.is_connected for one in seen)
    assert (result.connections, result.gaps) == (2, 1)
    assert (result.rows > 264, seen[-1].silent_s > 0) == (comes_back, not comes_back)
    assert ("No EEG arrived in the last" in " ".join(result.warnings)) != comes_back
    marks = edfio.read_edf(tmp_path / "recording.edf").annotations
    gap = next(one for one in marks if one.text == "BAD_gap")
    assert (256 * gap.onset, 256 * gap.duration) == pytest.approx((264, result.missing_rows), 0.01)
    assert result.missing_rows > 2.5 * 256


@pytest.mark.long
def test_the_commands_in_two_processes(tmp_path):
    played_uv = write_eeg(tmp_path / "in.edf", ("TP9", "AF7", "AF8", "TP10"), 256)
    emulate = command("emulate", "muse", "--eeg", tmp_path / "in.edf", "--json")
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    with contextlib.ExitStack() as stack:
        emulator = stack.enter_context(subprocess.Popen(emulate, **pipes))
        stack.callback(emulator.kill)
        port = json.loads(emulator.stdout.readline())["port"]
        record = command("record", "muse", "--adapter", port, "--out", tmp_path / "out", "--json")
        recorder = stack.enter_context(subprocess.Popen(record, **pipes))
        stack.callback(recorder.kill)
        capture = tmp_path / "out/capture.jsonl"
        end_s = time.monotonic() + 3 * PATIENCE_S
        while not capture.exists() or capture.read_text().count("\n") < 150:
            assert time.monotonic() < end_s
            with contextlib.suppress(subprocess.TimeoutExpired):
                pytest.fail(f"it ended with {recorder.wait(0.1)}: {recorder.stderr.read()}")
        outputs = []
        for process in (recorder, emulator):
            process.send_signal(signal.SIGTERM)
            outputs.append(process.communicate(timeout=PATIENCE_S))
            assert process.returncode == 0, outputs[-1][1]
            assert "Traceback" not in outputs[-1][1]
    result = json.loads(outputs[0][0])
    assert (result["battery_percent"], result["connections"]) == (80, 1)
    assert stretches(tmp_path / "out", result, played_uv, 0.5)[0] == (0, result["rows"], 0)
