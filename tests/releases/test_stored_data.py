"""What a release saved opens, whole."""

import json
import shutil
import sqlite3
import subprocess
import tomllib

import numpy as np
import pytest

from eegtwin import tools
from eegtwin.firmware_model.bci.model import BciModel
from eegtwin.firmware_model.c.build import board_command, build_firmware
from eegtwin.firmware_model.knob.model import load_knob
from eegtwin.tools.commands.sweep.store import open_store
from eegtwin.traces.loss import read_loss_trace
from eegtwin.traces.recordings.read import read_recording
from tests.releases.samples import CODECS, RELEASES, decode_frames

pytestmark = pytest.mark.parametrize("release", RELEASES, ids=lambda folder: folder.name)


def assert_holds(opened, saved, place=""):
    """All that was saved is there, unchanged. Keys may have been added."""
    if isinstance(saved, dict):
        for key, value in saved.items():
            assert_holds(opened[key], value, f"{place}.{key}")
    elif isinstance(saved, list):
        for number, pair in enumerate(zip(opened, saved, strict=True)):
            assert_holds(*pair, f"{place}[{number}]")
    else:
        assert opened == saved, place


def read_json(path):
    return json.loads(path.read_text("utf-8"))


@pytest.mark.parametrize("folder", [".", "sweep", "plan-energy", "plan-buffer"])
def test_a_scenario(release, folder):
    path = release / folder / "scenario.toml"
    assert_holds(tools.load_scenario(path).model_dump(), tomllib.loads(path.read_text("utf-8")))


@pytest.mark.parametrize("folder", ["run", "decisions"])
def test_a_result(release, folder):
    saved = read_json(release / folder / "result.json")
    assert_holds(tools.RunResult.model_validate(saved).model_dump(), saved)


@pytest.mark.slow
def test_a_result_repeats_with_the_same_bytes(release, tmp_path):
    tools.run(tools.load_scenario(release / "run"), out=tmp_path)
    now, then = (at / "received.edf" for at in (tmp_path, release / "run"))
    assert now.read_bytes() == then.read_bytes()


def test_a_result_repeats_with_its_own_limit_on_an_iphones_packets(release, tmp_path):
    saved = read_json(release / "run/result.json")
    saved["scenario"]["radio"] |= {"central": "ios", "interval_ms": 15}
    (tmp_path / "result.json").write_text(json.dumps(saved))
    link = tools.link(tools.load_scenario(tmp_path), tools.Traffic(saturate=True))
    assert link.packets_per_event > 8


def test_a_result_in_a_comparison(release):
    shown = tools.compare([release / "run", "default"]).designs[0].result
    assert_holds(shown.model_dump(), read_json(release / "run/result.json"))


@pytest.mark.parametrize("folder", ["run", "sync", "link", "trace", "calibrate", "hil", "sweep"])
def test_the_scenario_in_a_result(release, folder):
    saved = read_json(release / folder / "result.json")["scenario"]
    assert_holds(tools.load_scenario(release / folder).model_dump(), saved)


@pytest.mark.parametrize("folder", ["trace", "record"])
def test_a_loss_trace(release, folder):
    path = release / folder / "loss-trace.csv"
    start_s, duration_s, connected, lost = np.loadtxt(path, delimiter=",", skiprows=1, ndmin=2).T
    trace = read_loss_trace(path)
    assert trace.edges_ns / 1e9 == pytest.approx([*start_s, start_s[-1] + duration_s[-1]])
    assert (trace.connected.tolist(), trace.lost_fraction.tolist()) == ([*connected], [*lost])


@pytest.mark.parametrize("name", ["calibrate/part.toml", "rtl-energy/classifier.toml"])
def test_a_part(release, name):
    saved = tomllib.loads((release / name).read_text("utf-8"))
    del saved["format"]
    assert_holds(tools.parts([str(release / name)]).parts[0].model_dump(), saved)


def test_a_capture(release, tmp_path):
    result = tools.decode("cyton", release / "record/capture.jsonl", tmp_path)
    saved = read_json(release / "record/result.json")
    assert (result.rows, result.missing_rows) == (saved["rows"], saved["missing_rows"])
    now, then = (read_recording(at / "recording.bdf") for at in (tmp_path, release / "record"))
    assert np.array_equal(now.signal_uv, then.signal_uv)


def test_a_knob(release):
    path = release / "knob-train/knob.json"
    assert_holds(json.loads(load_knob(path).to_json()), read_json(path))


@pytest.mark.slow
def test_a_bci_model(release, tmp_path):
    path = release / "bci-select/model.json"
    assert_holds(json.loads(BciModel.load(path).to_json()), read_json(path))
    tools.run(tools.load_scenario(release / "decisions/result.json"), out=tmp_path)
    now, then = (at / "decisions.csv" for at in (tmp_path, release / "decisions"))
    assert now.read_text() == then.read_text()


def test_the_store_of_a_sweep(release, tmp_path):
    path = shutil.copy(release / "sweep/runs.sqlite", tmp_path)
    database = sqlite3.connect(path)
    saved = database.execute("SELECT fingerprint, outcome FROM outcomes").fetchall()
    database.close()
    assert len(saved) == 2
    with open_store(tmp_path) as store:
        for fingerprint, outcome in saved:
            fields = dict(
                zip(("status", "reason", "figures", "shortfall"), json.loads(outcome), strict=False)
            )
            assert_holds(store.find(fingerprint)._asdict(), fields)


@pytest.mark.parametrize("codec", CODECS)
def test_a_frame(release, codec):
    codes = decode_frames(codec, (release / f"frames/{codec}.bin").read_bytes())
    slack = int(codec.endswith("cs"))  # their decoder uses floating point
    assert codes == pytest.approx(np.array(read_json(release / f"frames/{codec}.json")), abs=slack)


def test_the_board_protocol(release):
    """The host is held to today's firmware elsewhere, so it understands a released board too."""
    commands = (release / "frames/board-commands.bin").read_bytes()
    replies = subprocess.check_output(board_command("host", build_firmware("host")), input=commands)
    assert replies == (release / "frames/board-replies.bin").read_bytes()
