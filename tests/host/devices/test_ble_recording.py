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
from eegtwin.host.devices.kinds import KINDS
from eegtwin.host.devices.links import ble_central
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
    windows = np.lib.stride_tricks.sliding_window_view(played_uv[0], _MATCHED_ROWS)
    found = []
    for start, stop in np.reshape([0, *edges, result["rows"] + result["missing_rows"]], (-1, 2)):
        if stop - start >= _MATCHED_ROWS:
            at = (windows - got_uv[0, start : start + _MATCHED_ROWS]).std(axis=1).argmin()
            errors_uv = got_uv[:, start:stop] - played_uv[:, at : at + stop - start]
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
@pytest.mark.parametrize("kind", ["muse", "ganglion", "emotiv-ble", "twin-ble"])
def test_a_recording_is_carried_across_a_disconnection(kind, tmp_path, monkeypatch):
    monkeypatch.setattr(ble_central, "MORE_MATCHES_S", 0)
    trace = write_trace(tmp_path / "trace.csv", (1, 1, 0), (1.2, 0, 1), (1000, 1, 0))
    settings = {"recording.path": str(tmp_path / "in.edf"), "channel.kind": "trace"}
    if kind == "twin-ble":
        channels, rate_hz, step_uv = ("C3", "C4"), 128, 0.52
        settings |= {"radio.supervision_timeout_ms": 500}
    else:
        layout = KINDS[kind].new_firmware().layout
        channels, rate_hz, step_uv = layout.channels, layout.rate_hz, layout.step_uv
    played_uv = write_eeg(tmp_path / "in.edf", channels, rate_hz)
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
    assert rate_hz - 12 <= first_rows <= rate_hz + 1
    assert abs(start - at) < rate_hz  # placed by the host's clock, however busy that is


@pytest.mark.slow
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
