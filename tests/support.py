"""Short ways to set up and run the twin."""

import contextlib
import json
import subprocess
import sys

import numpy as np

from eegtwin.tools import load_scenario
from eegtwin.tools.simulation.design import prepare
from eegtwin.tools.simulation.simulation import Simulation
from eegtwin.tools.simulation.summary import summarise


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
    return subprocess.run(
        command(*arguments), capture_output=True, text=True, cwd=cwd, check=False, timeout=900
    )


def eegtwin_json(*arguments, cwd=None):
    done = eegtwin(*arguments, "--json", cwd=cwd)
    assert done.returncode == 0, done.stderr
    return json.loads(done.stdout)


@contextlib.contextmanager
def serving(*arguments):
    """Run a stand-in device, give what it prints when ready, and see it end cleanly."""
    words = command(*arguments, "--json")
    with subprocess.Popen(words, stdout=subprocess.PIPE, text=True) as process:
        try:
            yield json.loads(process.stdout.readline())
        finally:
            process.terminate()
    assert process.returncode == 0


def emulator(*arguments):
    return serving("emulate", *arguments)
