"""`eegtwin calibrate ppk2:PORT` against ppk2lab's simulator, and every way for it to end."""

import contextlib
import os
import signal
import subprocess

import psutil
import pytest
from ppk2lab.testing.profiles import StepProfile
from ppk2lab.transport.mock import SimulatedPPK2

from eegtwin import tools
from eegtwin.traces import InputError
from eegtwin.traces.current.ppk2_file import read_currents_ua
from tests.host.meters.bench import AheadOfTime, bench
from tests.support import command, eegtwin_json

# An event of 4.985 µC above a sleep of 3 µA, every 30 ms.
IDLE_LINK = StepProfile([(1400, 3.0, 0), (100, 4988.0, 0), (1500, 3.0, 0)], repeat=True)


def saved_samples(path):
    return sum(block.size for block in read_currents_ua(path, None))


@pytest.mark.slow
def test_a_live_capture_is_fitted_and_its_file_gives_the_same_again(tmp_path):
    with bench(AheadOfTime(profile=IDLE_LINK, gaps={30_500: 10})) as served:
        words = "calibrate", f"ppk2:{served.port}", "--duration-s", 0.9, "--out", tmp_path
        live = eegtwin_json(*words, "--supply-v", 3)
        served.wait_until_off()
    assert served.powered == [("SOURCE", 3000)]
    assert live["interval_ms"] == pytest.approx(30, rel=0.001)
    assert live["charge_per_event_uc"] == pytest.approx(4.985, rel=0.02)
    assert live["sleep_current_ua"] == pytest.approx(3, rel=0.02)
    assert live["is_fitted"]
    figures = live["live"]
    assert (figures["lost_samples"], figures["lost_by_clock"]) == (10, 0)
    assert (figures["samples"], figures["supply_v"]) == (90_000, 3)

    again = tools.calibrate(tmp_path / figures["file"], tools.load_scenario(), out=tmp_path)
    assert again.mean_current_ua == live["mean_current_ua"]
    assert saved_samples(tmp_path / "current-1.ppk2") == 90_000


@pytest.mark.slow
def test_an_earlier_capture_is_kept_and_doubts_are_told(tmp_path):
    class Blank(SimulatedPPK2):
        def metadata_text(self):
            return super().metadata_text().replace("GI4: 1.0", "GI4: -nan")

    (tmp_path / "current-1.ppk2").write_text("earlier")
    with bench(Blank(gaps={500: 60}, profile=StepProfile([]))) as served:
        result = tools.calibrate(
            f"ppk2:{served.port}", tools.load_scenario(), duration_s=0.1, supply_v=1.8, out=tmp_path
        )
    assert (tmp_path / "current-1.ppk2").read_text() == "earlier"
    assert result.live.file == "current-2.ppk2"
    assert "GI4" in result.warnings[0]
    assert "samples were lost" in result.warnings[1]
    assert "supplied 1.8 V" in result.warnings[2]
    assert "No current flows" in result.warnings[3]


@pytest.mark.slow
@pytest.mark.parametrize("is_unplugged", [False, True])
def test_without_out_only_a_failed_capture_is_kept(tmp_path, monkeypatch, caplog, is_unplugged):
    def unplug(block, before):
        return None if is_unplugged and before > 40_000 else block

    monkeypatch.setattr("tempfile.tempdir", str(tmp_path))
    failing = pytest.raises(InputError, match="disconnected")
    with (
        bench(fault=unplug) as served,
        failing if is_unplugged else contextlib.nullcontext(),
    ):
        tools.calibrate(
            f"ppk2:{served.port}", tools.load_scenario(), duration_s=600 if is_unplugged else 0.1
        )
    if is_unplugged:
        (path,) = tmp_path.glob("*/*.ppk2")
        assert str(path) in caplog.text
        assert saved_samples(path) > 0
    else:
        assert not list(tmp_path.iterdir())


def heed_signals():
    """Act as in a terminal, even if the tests run in the background or under nohup."""
    for number in (signal.SIGINT, signal.SIGHUP):
        signal.signal(number, signal.SIG_DFL)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("target", "name"),
    [
        ("group", "SIGINT"),
        ("group", "SIGHUP"),
        ("group", "SIGKILL"),
        ("both", "SIGTERM"),
        ("worker", "SIGTERM"),
        ("worker", "SIGKILL"),
    ],
)
@pytest.mark.long
def test_the_output_is_off_after_any_signal(tmp_path, target, name):
    with bench() as served:
        words = "calibrate", f"ppk2:{served.port}", "--duration-s", 600, "--supply-v", 3.3
        with subprocess.Popen(
            command(*words, "--out", tmp_path),
            stderr=subprocess.PIPE,
            text=True,
            start_new_session=True,
            preexec_fn=heed_signals,
        ) as process:
            try:
                served.wait_until(lambda: served.sent_bytes > 200_000)
                assert served.meter.dut_power
                if target != "group":
                    (worker,) = psutil.Process(process.pid).children()
                    worker.send_signal(signal.Signals[name])
                if target != "worker":
                    os.killpg(process.pid, signal.Signals[name])
                errors = process.communicate(timeout=120)[1]  # the worker has this pipe too
            finally:
                process.kill()
        served.wait_until_off()
    assert "Traceback" not in errors
    if target == "worker":
        assert process.returncode == 2
        assert "the process that read the PPK2" in errors
    if (target, name) != ("worker", "SIGKILL"):
        assert saved_samples(tmp_path / "current-1.ppk2") >= 40_000


@pytest.mark.parametrize(
    ("source", "arguments", "message"),
    [
        ("ppk2:{}", {}, "needs a duration"),
        ("ppk2:{}", {"duration_s": 0}, "out of range"),
        ("ppk2:{}", {"duration_s": float("nan")}, "out of range"),
        ("ppk2:{}", {"duration_s": 1, "supply_v": 3300}, "0.8 to 5 V"),
        ("ppk2:{}", {"duration_s": 1, "supply_v": 0}, "0.8 to 5 V"),
        ("ppk2:{}", {"duration_s": 1, "window_s": (2, 3)}, "start it earlier"),
        ("ppk2:{}", {"duration_s": 1, "window_s": (0.5, 0.2)}, "not a valid time range"),
        ("a.ppk2", {"duration_s": 1}, "--window-s"),
        ("a.ppk2", {"supply_v": 3}, "is for a live meter"),
        pytest.param("ppk2:", {"duration_s": 1}, "name the meter's port", marks=pytest.mark.slow),
        pytest.param("ppk2:{}x", {"duration_s": 1}, "no serial port", marks=pytest.mark.slow),
    ],
)
def test_bad_input_is_refused_before_anything_is_sent(tmp_path, source, arguments, message):
    with bench() as served, pytest.raises(InputError, match=message):
        tools.calibrate(
            source.format(served.port), tools.load_scenario(), **arguments, out=tmp_path
        )
    assert served.commands() == []
    assert not list(tmp_path.iterdir())
