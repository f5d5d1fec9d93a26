"""Short ways to set up and run the twin."""

import contextlib
import json
import subprocess
import sys
import time

import numpy as np

from eegtwin.tools import load_scenario
from eegtwin.tools.simulation.design import prepare
from eegtwin.tools.simulation.simulation import Simulation
from eegtwin.tools.simulation.summary import summarise
from tests.shortcuts.switch import forked


def design_of(settings=None, source=None):
    return prepare(load_scenario(source, settings))


class Collector:
    """A sink that keeps every row."""

    def __init__(self):
        self.pieces = []

    def take(self, rows):
        self.pieces.append(rows)

    def finish(self, total_rows):
        for name in ("index", "arrival_ns", "codes", "origins"):
            parts = [getattr(rows, name) for rows in self.pieces]
            setattr(self, name, np.concatenate(parts, axis=-1) if parts else np.zeros(0, int))


def simulate(design, **options):
    """Return the result and all rows received."""
    rows = Collector()
    simulation = Simulation(design, sinks=[rows], **options)
    simulation.run()
    return summarise(simulation), rows


def write_trace(path, *spans):
    """Write spans of (duration_s, connected, lost_fraction) one after another."""
    starts = np.cumsum([0, *(span[0] for span in spans)])
    lines = [",".join(map(str, (start, *span))) for start, span in zip(starts, spans, strict=False)]
    path.write_text("\n".join(["start_s,duration_s,connected,lost_fraction", *lines, ""]))
    return str(path)


def command(*arguments):
    return [sys.executable, "-m", "eegtwin.tools.cli", *map(str, arguments)]


def eegtwin(*arguments, cwd=None):
    words = forked(command(*arguments))
    return subprocess.run(words, capture_output=True, text=True, cwd=cwd, check=False, timeout=900)


def eegtwin_json(*arguments, cwd=None):
    done = eegtwin(*arguments, "--json", cwd=cwd)
    assert done.returncode == 0, done.stderr
    return json.loads(done.stdout)


@contextlib.contextmanager
def serving(*arguments):
    """Run a stand-in device, give what it prints when ready, and see it end cleanly."""
    words = forked(command(*arguments, "--json"))
    with subprocess.Popen(words, stdout=subprocess.PIPE, text=True) as process:
        try:
            yield json.loads(process.stdout.readline())
        finally:
            process.terminate()
    assert process.returncode == 0


def emulator(*arguments):
    return serving("emulate", *arguments)


@contextlib.contextmanager
def cluster(folder):
    """A real scheduler and two workers, all on loopback."""
    dask, state = [sys.executable, "-m", "dask"], folder / "scheduler.json"
    quiet = "--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"
    shared = *quiet, "--scheduler-file", state
    worker = [
        *dask,
        "worker",
        *shared,
        "--no-nanny",
        "--nthreads",
        "1",
        "--local-directory",
        folder,
    ]
    commands = [*dask, "scheduler", *shared, "--port", "0"], worker, worker
    processes = [subprocess.Popen(forked(words), stderr=subprocess.DEVNULL) for words in commands]
    try:
        from distributed import Client

        deadline = time.monotonic() + 120
        while not state.exists():  # a client would wait for it for ever
            assert time.monotonic() < deadline, "the scheduler did not start"
            time.sleep(0.05)
        with Client(scheduler_file=state, timeout=120, set_as_default=False) as client:
            client.wait_for_workers(2, timeout=120)
        yield json.loads(state.read_text())["address"], processes
    finally:
        for process in processes:
            process.kill()
            process.wait()
