"""Runs the benches from outside the simulator, and reads their verdicts."""

import json
import pickle
import tempfile
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

from eegtwin.hdl.benches.script import (
    SCRIPT_FILE,
    SEEN_FILE,
    WAVEFORM_FILE,
    Batch,
    ObservedDecision,
    Script,
    ScriptedDecision,
)
from eegtwin.hdl.simulator import LOG_FILE, RESULTS_FILE, SimulationTarget, simulate
from eegtwin.hdl.verilator import Coverage, read_coverage

UNIT_BENCHES = ("controller", "units", "sweep")

_TOP_BENCH = Path(__file__).with_name("knob_bench.v")
_UNITS_BENCH = Path(__file__).with_name("units_bench.v")


@dataclass(frozen=True, slots=True)
class BenchOutcome:
    group: str
    trial: ScriptedDecision
    seen: ObservedDecision

    @property
    def matches(self) -> bool:
        return self.seen.shown == self.trial.expected

    @property
    def on_time(self) -> bool:
        return self.seen.cycles == self.trial.cycles


@dataclass(frozen=True, slots=True)
class TopRun:
    outcomes: list[BenchOutcome]
    coverage: Coverage | None
    waveform: bytes | None


def run_top(
    target: SimulationTarget, script: Script, progress: Callable[[float], None] = lambda done: None
) -> TopRun:
    """Play a script on knob_top. If the simulator dies or sticks, the trial in hand has a fault."""
    total = sum(len(batch.trials) for batch in script.batches)
    with tempfile.TemporaryDirectory(prefix="eegtwin-bench-") as scratch:
        folder = Path(scratch)
        (folder / SCRIPT_FILE).write_bytes(pickle.dumps(script))
        with (folder / SEEN_FILE).open("w+b") as growing:
            done = 0

            def count_done() -> int:
                nonlocal done
                done += growing.read().count(b"\n")
                progress(min(done / total, 1))
                return done

            stopped = simulate(target, _TOP_BENCH, f"{__package__}.top", folder, count_done)
        # A whole run ends in a line of null.
        rows = [json.loads(line) for line in (folder / SEEN_FILE).read_bytes().splitlines()]
        seen = [_parse_seen(*row) for row in rows if row]
        if None not in rows:
            seen += _unfinished(script.batches, seen, stopped)
        coverage, waveform = folder / "coverage.dat", folder / WAVEFORM_FILE
        return TopRun(
            [
                BenchOutcome(batch.group, batch.trials[one.trial], one)
                for one in seen
                for batch in [script.batches[one.batch]]
            ],
            read_coverage(coverage) if coverage.exists() else None,
            waveform.read_bytes() or None if waveform.exists() else None,
        )


def _parse_seen(
    batch: int, trial: int, shown: list[Any] | None, cycles: int, fault: str
) -> ObservedDecision:
    if shown is None:
        return ObservedDecision(batch, trial, None, cycles, fault)
    path, category, measurements, bits, error = shown
    return ObservedDecision(
        batch, trial, (tuple(map(tuple, path)), category, measurements, bits, error), cycles
    )


def _unfinished(
    batches: Sequence[Batch], seen: Sequence[ObservedDecision], fault: str
) -> list[ObservedDecision]:
    """Return the trial that was in hand after these, with the fault."""
    last = (seen[-1].batch, seen[-1].trial) if seen else (-1, 0)
    abandoned = batches[last[0]].group if seen and seen[-1].fault else None
    for number, batch in enumerate(batches):
        for index in range(len(batch.trials)):
            if (number, index) > last and batch.group != abandoned:
                return [ObservedDecision(number, index, None, fault=fault)]
    return []


def run_units(target: SimulationTarget, benches: Sequence[str] = UNIT_BENCHES) -> dict[str, str]:
    """Run the bench of each inner module. Return each test's failure, which is empty if none."""
    with tempfile.TemporaryDirectory(prefix="eegtwin-bench-") as scratch:
        folder = Path(scratch)
        log, tests = folder / LOG_FILE, ",".join(f"{__package__}.{name}" for name in benches)
        stopped = simulate(target, _UNITS_BENCH, tests, folder, lambda: log.stat().st_size)
        if not (folder / RESULTS_FILE).exists():
            return {"simulator": stopped}
        return {
            case.attrib["name"]: "".join(
                problem.get("message") or problem.tag
                for problem in case
                if problem.tag in ("failure", "error", "skipped")
            )
            for case in ElementTree.parse(folder / RESULTS_FILE).iter("testcase")
        }
