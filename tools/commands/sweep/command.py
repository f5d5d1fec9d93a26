"""`eegtwin sweep` as a Python call."""

import contextlib
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

from eegtwin.firmware_model.codecs.custom.build import build_library
from eegtwin.firmware_model.codecs.custom.codec import announce_codec
from eegtwin.firmware_model.codecs.custom.sources import CodecSources
from eegtwin.firmware_model.codecs.table import CODECS
from eegtwin.firmware_model.policies.user_policy import UserPolicy
from eegtwin.host.applications.find import find_applications
from eegtwin.tools.commands.sweep import files
from eegtwin.tools.commands.sweep.analysis import write_results
from eegtwin.tools.commands.sweep.grid import Run, SweepGrid, make_grid
from eegtwin.tools.commands.sweep.objective import choose_objective
from eegtwin.tools.commands.sweep.outcome import RunOutcome, run_one
from eegtwin.tools.commands.sweep.plots import sweep_plots
from eegtwin.tools.commands.sweep.report import sweep_document
from eegtwin.tools.commands.sweep.result import ChosenDesign, SweepResult
from eegtwin.tools.commands.sweep.store import Store, open_store
from eegtwin.tools.commands.sweep.summary import summarise_sweep
from eegtwin.tools.commands.sweep.workers import (
    InProcess,
    LocalProcesses,
    Workers,
    count_processes,
    run_jobs,
)
from eegtwin.tools.report.out_folder import claim
from eegtwin.tools.report.page import write_report
from eegtwin.tools.results import Progress, quietly
from eegtwin.tools.scenario.files import input_files
from eegtwin.tools.scenario.load import load_scenario
from eegtwin.tools.scenario.schema import Scenario
from eegtwin.tools.scenario.write import write_portable
from eegtwin.tools.simulation.sources import RecordingCache
from eegtwin.traces.base.errors import InputError, need_extra
from eegtwin.traces.base.user_code import announce

_BEST_FILE = "scenario.toml"
_TABLE_FILE = "results.csv"


def sweep_designs(
    scenario: Scenario,
    vary: Mapping[str, Sequence[Any]],
    out: str | Path,
    *,
    minimise: str | None = None,
    maximise: str | None = None,
    recordings: Sequence[str | Path] = (),
    runs: int = 1,
    sample: int | None = None,
    jobs: int | None = None,
    scheduler: str | None = None,
    progress: Progress = quietly,
) -> SweepResult:
    """Simulate every combination of some settings, and find the best design.

    The best design meets every limit in the scenario's `[require]` table, and has the longest
    battery life, unless you choose another goal. Each design is scored by its worst run.

    Args:
        scenario: The settings that all designs share.
        vary: The values to try for each scenario key, such as `{"radio.interval_ms": [30, 200]}`.
        out: A folder for `results.csv`, the best design's `scenario.toml`, `result.json` and
            `report.html`. Runs that it already holds are reused.
        minimise: Find the design with the lowest value of this. It is a column of `results.csv`,
            such as "max_latency_ms", or a key of `vary`.
        maximise: Like `minimise`, but find the highest value. Give at most one of the two.
        recordings: EEG files. Each design runs on all of them. Default: the scenario's EEG.
        runs: How many seeds to run for each design and recording.
        sample: Try only this many designs, chosen at random. Default: all combinations.
        jobs: How many processes to use. Default: one for each CPU core. With more than one, your
            script needs the guard `if __name__ == "__main__":`.
        scheduler: The address of a Dask cluster to run on, in place of this computer.
        progress: Called now and then with the fraction of the work that is done, from 0 to 1.

    Returns:
        The best design, the others that meet the limits, and how much each varied key matters.
    """
    if jobs is not None and scheduler:
        raise InputError(
            "--jobs sets the number of local processes, so it cannot be used with --scheduler"
        )
    jobs = count_processes(jobs)
    grid = make_grid(scenario, vary, recordings, runs, sample)
    objective = choose_objective(minimise, maximise, grid.values)
    out, sources = Path(out), RecordingCache()
    inputs = files.input_files_of(grid)
    stamps = files.file_stamps(inputs)
    folder = claim(out, "sweep", [*stamps, *input_files(scenario)], [_TABLE_FILE, _BEST_FILE])
    _check_recordings(grid, sources)
    _check_applications(grid)
    _check_firmware(grid)
    with (
        _open_workers(min(jobs, grid.size), scheduler, inputs, sources) as workers,
        open_store(out) as store,
    ):
        reused = _run_all(grid, store, workers, stamps, progress)
        files.check_unchanged(inputs, stamps)
        with folder.staged() as scratch:
            outcomes = store.in_order(grid.values)
            tally = write_results(scratch / _TABLE_FILE, grid, objective, outcomes)
            result = summarise_sweep(tally, reused, sources)
            result.save(scratch)
            write_report(scratch, sweep_document(result), sweep_plots(result, tally))
            if result.best:
                write_portable(scratch / _BEST_FILE, _scenario_to_save(result.best, grid), out)
    return result


def _scenario_to_save(best: ChosenDesign, grid: SweepGrid) -> Scenario:
    """Return a design's scenario without a filter that only its worst run's recording needed."""
    key = "sampler.high_pass_hz"
    stated = best.settings.get(key, grid.base.sampler.high_pass_hz)
    return load_scenario(best.result.scenario, {key: stated})


def _check_recordings(grid: SweepGrid, sources: RecordingCache) -> None:
    """Refuse an unreadable recording early. Every design runs on it, so none could complete."""
    if not any(key.startswith("recording.") for key in grid.values):
        for name in reversed(grid.recordings):  # the first stays in memory
            if path := name or grid.base.recording.path:
                sources.read(grid.base.recording.model_copy(update={"path": path}))


def _check_applications(grid: SweepGrid) -> None:
    """Announce all user code here, as a worker cannot, and refuse what no run could load."""
    if "applications" not in grid.values:
        find_applications(grid.base.applications)
    for value in grid.values.get("applications", ()):
        with contextlib.suppress(InputError):  # its runs will give the error
            for reference in load_scenario(None, {"applications": value}).applications:
                announce(reference.rpartition(":")[0])


def _check_firmware(grid: SweepGrid) -> None:
    """Do the same for codecs and policies. A codec that is not varied must compile here."""
    codecs = [codec for codec in files.codecs_of(grid) if CODECS[codec.kind].is_custom]
    for codec in codecs:
        with contextlib.suppress(InputError):  # its runs will give the error
            announce_codec(CodecSources.of(codec))
    if len(codecs) == 1 and (sources := CodecSources.of(codecs[0])).c_files:
        build_library(sources)
    firmware = grid.base.firmware
    if firmware.policy and "firmware.policy" not in grid.values:
        UserPolicy(firmware.policy, firmware.timeout_s)
    for reference in grid.values.get("firmware.policy", ()):
        announce(str(reference).rpartition(":")[0])


def _open_workers(
    jobs: int, scheduler: str | None, inputs: set[str], sources: RecordingCache
) -> contextlib.AbstractContextManager[Workers[RunOutcome]]:
    if scheduler:
        need_extra("cluster", "distributed")
        from eegtwin.tools.commands.sweep.cluster import open_cluster

        return open_cluster(scheduler, inputs)
    if jobs > 1:
        return LocalProcesses(jobs, sources, run_one)
    return contextlib.nullcontext(InProcess(sources, run_one))


def _run_all(
    grid: SweepGrid,
    store: Store,
    workers: Workers[RunOutcome],
    stamps: Mapping[Path, tuple[int, int]],
    progress: Progress,
) -> int:
    """Put an outcome for every run into the store, and return how many it had already."""
    files_of = files.new_file_lister()
    fingerprint_of, ended, reused = files.new_fingerprinter(files_of), 0, 0

    def record(run: Run, outcome: RunOutcome, fingerprint: str | None = None) -> None:
        nonlocal ended
        store.put(run, outcome, fingerprint)
        ended += 1
        progress(ended / grid.size)

    def on_end(label: tuple[Run, str, list[str]], outcome: RunOutcome) -> None:
        run, fingerprint, names = label
        files.check_unchanged(names, stamps)
        record(run, outcome, fingerprint)

    def jobs() -> Iterator[tuple[tuple[Run, str, list[str]], Scenario]]:
        nonlocal reused
        for run in grid.in_execution_order():
            try:
                scenario = grid.scenario(run)
            except InputError as error:
                record(run, RunOutcome("invalid", str(error)))
                continue
            if earlier := store.find(fingerprint := fingerprint_of(scenario)):
                reused += 1
                record(run, earlier)
            else:
                yield (run, fingerprint, files_of(scenario)), scenario

    run_jobs(jobs(), workers, on_end)
    return reused
