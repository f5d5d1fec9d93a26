"""A sweep that starts on Windows."""

import pickle
import sys
from pathlib import Path
from types import SimpleNamespace

import pytest

from eegtwin.tools.commands.sweep import cluster, workers
from eegtwin.tools.scenario.schema import Scenario
from eegtwin.tools.simulation.sources import RecordingCache
from eegtwin.traces import InputError

CELL, HEADER, SHARED = r"C:\eeg\cell.toml", r"c:\eeg\c\..\..\a.h", r"\\host\share\eeg\cell.toml"


@pytest.fixture
def run_on_worker(tmp_path, monkeypatch):
    """On Linux a Windows path is one odd file name, so a client here can read such files."""
    monkeypatch.chdir(tmp_path)
    Path(CELL).write_text('base = "lipo"')
    Path(HEADER).write_text("header")
    Path(SHARED).write_text("no TOML")

    def run(cell, folder=tmp_path, name="files"):
        table = {"duration_s": 1, "battery": {"cell": cell}}
        sent = pickle.dumps((cluster._Files([CELL, HEADER, SHARED]), Scenario.parse(table)))
        assert b"pathlib" not in sent
        plugin, scenario = pickle.loads(sent)
        worker = SimpleNamespace(local_directory=str(folder), plugins={name: plugin})
        monkeypatch.setattr(cluster, "get_worker", lambda: worker)
        plugin.setup(worker)
        return cluster._run_in_worker("files", scenario), plugin.local_paths

    return run


def test_a_linux_worker_takes_windows_paths_and_keeps_their_places(run_on_worker):
    outcome, paths = run_on_worker(CELL)
    assert outcome.status == "ok"
    assert (Path(paths[CELL]).parent / "../a.h").read_text() == "header"
    assert SHARED in run_on_worker(SHARED)[0].reason


def test_a_worker_without_the_files_says_why(run_on_worker, tmp_path):
    with pytest.raises(InputError, match=r"could not receive.*No such file"):
        run_on_worker(CELL, tmp_path / "absent")
    with pytest.raises(InputError, match=r"could not receive.*its log"):
        run_on_worker(CELL, name="another")


def test_a_pool_on_windows_has_at_most_61_workers(monkeypatch):
    sizes = []
    monkeypatch.setattr(workers, "ProcessPoolExecutor", lambda size, *_: sizes.append(size))
    monkeypatch.setattr(sys, "platform", "win32")
    assert [workers.LocalProcesses(128, RecordingCache(), workers.run_one).count] == sizes == [61]
