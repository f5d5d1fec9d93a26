"""Start the benches in a simulator and read their results. This code runs outside the simulator."""

import pickle
import tempfile
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from xml.etree import ElementTree

from pydantic import TypeAdapter

from eegtwin.hdl.benches.script import (
    OBSERVED_FILE,
    SCRIPT_FILE,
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
_STREAM_BENCH = Path(__file__).with_name("stream_bench.v")
_UNITS_BENCH = Path(__file__).with_name("units_bench.v")
_LINE = TypeAdapter(ObservedDecision)


@dataclass(frozen=True, slots=True)
class BenchOutcome:
    """One trial of a script, paired with what the core did in it."""

    group: str
    trial: ScriptedDecision
    observed: ObservedDecision
    matches: bool  # whether the outputs that were watched equal those of the reference model

    @property
    def on_time(self) -> bool:
        """Whether the core took as many clock cycles as the shipped core does."""
        return self.observed.cycles == self.trial.cycles


@dataclass(frozen=True, slots=True)
class TopRun:
    """The results of one script. Only Verilator gives `coverage`; `waveform` is a VCD file."""

    outcomes: list[BenchOutcome]
    coverage: Coverage | None
    waveform: bytes | None


@dataclass(frozen=True, slots=True)
class PlayedScript:
    """What a bench left behind. `stopped` says why it did not finish, and is empty if it did."""

    lines: list[bytes]  # JSON, one for each case
    stopped: str
    coverage: Coverage | None
    waveform: bytes | None


def play_script(
    target: SimulationTarget,
    bench: Path,
    driver: str,
    script: object,
    on_lines: Callable[[int], None],
) -> PlayedScript:
    """Give a script to the cocotb module `driver`. `on_lines` gets the number of cases done."""
    with tempfile.TemporaryDirectory(prefix="eegtwin-bench-") as scratch:
        folder = Path(scratch)
        (folder / SCRIPT_FILE).write_bytes(pickle.dumps(script))
        with (folder / OBSERVED_FILE).open("w+b") as observed_file:
            done = 0

            def count_done() -> int:
                nonlocal done
                done += observed_file.read().count(b"\n")
                on_lines(done)
                return observed_file.tell()  # it also grows during a long case

            stopped = simulate(target, bench, f"{__package__}.{driver}", folder, count_done)
        *lines, _ = (folder / OBSERVED_FILE).read_bytes().split(b"\n")
        # The last line of a complete run is `null`.
        if lines and lines[-1].strip() == b"null":
            lines, stopped = lines[:-1], ""
        coverage, waveform = folder / "coverage.dat", folder / WAVEFORM_FILE
        return PlayedScript(
            lines,
            stopped,
            read_coverage(coverage) if coverage.exists() else None,
            waveform.read_bytes() or None if waveform.exists() else None,
        )


def run_top(
    target: SimulationTarget, script: Script, progress: Callable[[float], None] = lambda done: None
) -> TopRun:
    """Run a script on knob_top. If the simulator dies or hangs, the current trial fails."""
    total = sum(len(batch.trials) for batch in script.batches)
    bench, driver = (_STREAM_BENCH, "stream") if script.results_only else (_TOP_BENCH, "top")
    played = play_script(target, bench, driver, script, lambda done: progress(min(done / total, 1)))
    observed = list(map(_LINE.validate_json, played.lines))
    if played.stopped:
        observed += _unfinished(script.batches, observed, played.stopped)
    return TopRun([_outcome(script, one) for one in observed], played.coverage, played.waveform)


def _outcome(script: Script, observed: ObservedDecision) -> BenchOutcome:
    batch = script.batches[observed.batch]
    trial = batch.trials[observed.trial]
    return BenchOutcome(batch.group, trial, observed, script.matches(trial, observed))


def _unfinished(
    batches: Sequence[Batch], observed: Sequence[ObservedDecision], broken_rule: str
) -> list[ObservedDecision]:
    """Return the trial that was running when the simulator stopped, if any, marked as failed."""
    last = (observed[-1].batch, observed[-1].trial) if observed else (-1, 0)
    skipped_group = batches[last[0]].group if observed and observed[-1].broken_rule else None
    for number, batch in enumerate(batches):
        for index in range(len(batch.trials)):
            if (number, index) > last and batch.group != skipped_group:
                return [ObservedDecision(number, index, None, broken_rule=broken_rule)]
    return []


def run_units(target: SimulationTarget, benches: Sequence[str] = UNIT_BENCHES) -> dict[str, str]:
    """Run the inner modules' benches. Return each test's failure message, empty if it passed."""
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
