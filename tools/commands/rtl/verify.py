"""`eegtwin rtl verify`: simulate the core, and compare each decision with the reference model."""

import tempfile
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from eegtwin.hdl.benches.cases import plain_batch
from eegtwin.hdl.benches.core_check import check_core
from eegtwin.hdl.benches.feature_run import FeatureGroup, FeatureRun, run_feature_benches
from eegtwin.hdl.benches.run import BenchOutcome
from eegtwin.hdl.benches.script import (
    MAX_IN_FLIGHT,
    RESET_CYCLES,
    TIMEOUT_CYCLES,
    Batch,
    DecisionFields,
)
from eegtwin.hdl.core import NO_TRACE_MACRO, WRAPPER_MODULE, Decision, Sizes, module_file
from eegtwin.hdl.simulator import SimulationTarget, Simulator, choose_simulator
from eegtwin.hdl.tables_file import Tables
from eegtwin.hdl.verilator import merge_coverage
from eegtwin.tools.commands.rtl import verify_report as report
from eegtwin.tools.commands.rtl.core_setup import CoreSetup, load_core_setup, rtl_inputs
from eegtwin.tools.commands.rtl.verify_result import (
    DecisionFigures,
    DecisionMismatch,
    GroupFigures,
    SegmentMismatch,
    VerifyResult,
)
from eegtwin.tools.commands.rtl.workload import Recordings, load_workload, recording_paths
from eegtwin.tools.report.document import counted
from eegtwin.tools.report.out_folder import claim
from eegtwin.tools.report.page import write_result
from eegtwin.tools.results import Progress, part_of, quietly
from eegtwin.traces.base.errors import InputError

RECORDING = "recording"
WAVEFORM = "mismatch.vcd"
_MAX_TIMEOUT_CYCLES = 10**12
_RESULTS_ONLY_NOTE = "--results-only did not check the nodes' values or the cycle counts."


def verify_rtl(
    *,
    knob: str | Path | None = None,
    eeg: Recordings = None,
    rate_hz: float | None = None,
    layout: Mapping[str, Any] | None = None,
    rtl_dir: str | Path | None = None,
    simulator: Simulator | None = None,
    results_only: bool = False,
    seed: int = 0,
    timeout_cycles: int | None = None,
    out: str | Path | None = None,
    progress: Progress = quietly,
) -> VerifyResult:
    """Simulate the knob's Verilog, and compare each of its outputs with eegtwin's model.

    It runs every segment of the EEG, and then corner cases that a recording would not reach. A
    difference raises no exception. Check `passed` in the result.

    Args:
        knob: The knob's model: a `knob.json` from `train_knob`. Default: the tables in `rtl_dir`,
            or else the built-in model.
        eeg: One recording or several. Default: synthetic EEG.
        rate_hz: The sample rate of the recording, if its file does not state it.
        layout: How to read the file, if it is detected wrongly. It takes the keys of a scenario's
            `[recording]` table, such as `{"unit": "mV"}`.
        rtl_dir: The folder of Verilog to use: one from `export_rtl`, or your own. Default: the
            built-in Verilog.
        simulator: "verilator" or "icarus". Default: Verilator if it is available.
        results_only: Check only the results and the handshakes. Your own design then needs no trace
            ports, and may have any latency and many decisions in progress at once.
        seed: The seed for the random corner cases.
        timeout_cycles: With `results_only`: how many clock cycles with no transfer count as a hang.
            Default: a million.
        out: A folder for `result.json` and `report.html`. Default: no files are written.
        progress: Called now and then with the fraction of the work that is done, from 0 to 1.

    Returns:
        How many decisions were compared, how many differed, and the first that did.
    """
    _check_options(results_only, seed, timeout_cycles)
    inputs = [*recording_paths(eeg), *rtl_inputs(knob, rtl_dir)]
    folder = claim(out, "rtl verify", inputs, [WAVEFORM])
    core, simulator = load_core_setup(knob, rtl_dir), choose_simulator(simulator)
    workload, sizes = load_workload(core, eeg, rate_hz, layout, seed), core.sizes
    target = SimulationTarget(
        core.sources,
        sizes,
        simulator,
        timeout_cycles=timeout_cycles or TIMEOUT_CYCLES,
        defines=[NO_TRACE_MACRO] if results_only else [],
    )
    recording = plain_batch(RECORDING, core.cascade, core.settings, workload.features, sizes)
    core_share = 0.5 if core.has_features else 1
    run = check_core(target, recording, results_only, seed, part_of(progress, 0, core_share))
    features = FeatureRun([], [])
    if core.has_features:
        features = run_feature_benches(
            target,
            Tables(core.cascade, core.settings, sizes),
            workload.segments,
            sample_bits=core.sample_bits,
            seed=seed,
            results_only=results_only,
            progress=part_of(progress, core_share, 1),
        )

    waveform = run.waveform or features.waveform
    waveform_path = _save_waveform(waveform, out) if waveform else None
    names = dict.fromkeys(batch.group for batch in run.batches)
    groups = [_describe_group(name, run.batches, run.outcomes, sizes) for name in names]
    groups += map(_describe_feature_group, features.groups)
    first_mismatch = next((group.first_mismatch for group in groups if group.mismatches), None)
    cycles = [
        one.observed.cycles
        for one in run.outcomes
        if one.group == RECORDING and one.observed.decision
    ]
    coverage = merge_coverage([*run.coverages, *features.coverages])
    unwatched = [_RESULTS_ONLY_NOTE] if results_only else []
    result = VerifyResult(
        simulator=simulator,
        rtl_dir=None if rtl_dir is None else str(rtl_dir),
        results_only=results_only,
        seed=seed,
        tables=core.tables,
        recording=workload.recording,
        parameters=sizes.parameters,
        feature_parameters=core.feature_parameters if core.has_features else None,
        segments=len(workload.features),
        decisions=sum(group.decisions for group in groups),
        mismatches=sum(group.mismatches for group in groups),
        line_coverage_percent=coverage.percent if coverage else None,
        uncovered_lines=coverage.missed if coverage else [],
        cycles_per_decision=float(np.mean(cycles)) if cycles else None,
        longest_decision_cycles=max(cycles, default=None),
        groups=groups,
        first_mismatch=first_mismatch,
        not_exercised=[*_not_exercised(core, results_only, run.sweep_every, groups)],
        checks=[report.check_group(group, first_mismatch, waveform_path) for group in groups],
        waveform=waveform_path,
        warnings=[
            *workload.notes,
            *core.feature_notes,
            *(unwatched or _strict_warnings(run.outcomes, features)),
        ],
        unjudged=[*core.unjudged, *core.feature_notes, *unwatched],
    )
    if folder:
        files = {WAVEFORM: lambda path: path.write_bytes(waveform)} if waveform else {}
        plots = report.verify_plots(result, cycles)
        write_result(folder, result, report.verify_document(result), plots, files)
    return result


def _check_options(results_only: bool, seed: int, timeout_cycles: int | None) -> None:
    if not 0 <= seed < 2**63:
        raise InputError(f"--seed cannot be {seed}; give a whole number from 0 to 2^63 - 1")
    if timeout_cycles is not None and not results_only:
        raise InputError("--timeout-cycles is only for --results-only; add that, or leave it out")
    if timeout_cycles is not None and not 1 <= timeout_cycles <= _MAX_TIMEOUT_CYCLES:
        raise InputError(
            f"--timeout-cycles cannot be {timeout_cycles}; give 1 to {_MAX_TIMEOUT_CYCLES:,}"
        )


def _not_exercised(
    core: CoreSetup,
    results_only: bool,
    every: int,
    groups: Sequence[GroupFigures],
) -> Iterator[str]:
    """Yield what a run that passes has still not shown. `every` is that of the sweep."""
    if results_only:
        yield "The trace ports, and a node's value unless it is next to zero"
        yield f"A reset of under {RESET_CYCLES} cycles, and any beat offered in reset"
        yield f"More than {MAX_IN_FLIGHT} decisions in flight, and a write while there are any"
    if every > 1:
        yield f"{every - 1} in {every} of the exponential's arguments; each --seed takes others"
    if not core.has_features:
        yield "The features"
    decisions = {group.name: group.decisions + group.not_run for group in groups}
    for name, count in decisions.items():
        if name.endswith(f": {RECORDING}") and count < decisions[RECORDING]:
            yield f'All but {counted(count, "segment")} of the recording, in the group "{name}"'
    if module_file(core.sources, WRAPPER_MODULE):
        yield f"{WRAPPER_MODULE} and the C headers, which the kit's `make` tests"


def _save_waveform(waveform: bytes, out: str | Path | None) -> str:
    if out is not None:
        return str(Path(out) / WAVEFORM)  # written with the report
    path = Path(tempfile.mkdtemp(prefix="eegtwin-verify-")) / WAVEFORM
    path.write_bytes(waveform)
    return str(path)


def _describe_group(
    name: str, batches: Sequence[Batch], outcomes: Sequence[BenchOutcome], sizes: Sizes
) -> GroupFigures:
    own = [outcome for outcome in outcomes if outcome.group == name]
    failed = [outcome for outcome in own if not outcome.matches]
    return GroupFigures(
        name=name,
        decisions=len(own),
        not_run=sum(len(batch.trials) for batch in batches if batch.group == name) - len(own),
        mismatches=len(failed),
        first_mismatch=_describe_mismatch(failed[0], sizes) if failed else None,
    )


def _describe_feature_group(group: FeatureGroup) -> GroupFigures:
    mismatch = SegmentMismatch(group=group.name, description=group.first_mismatch)
    return GroupFigures(
        name=group.name,
        decisions=group.checked,
        not_run=group.not_run,
        mismatches=group.mismatches,
        first_mismatch=mismatch if group.mismatches else None,
    )


def _describe_mismatch(outcome: BenchOutcome, sizes: Sizes) -> DecisionMismatch:
    def describe(decision: DecisionFields) -> DecisionFigures:
        return DecisionFigures.model_validate(Decision(*decision), from_attributes=True)

    trial, observed = outcome.trial, outcome.observed
    return DecisionMismatch(
        group=outcome.group,
        inputs=np.frombuffer(trial.features.to_bytes(2 * sizes.features, "little"), "<i2").tolist(),
        reset_after_cycles=trial.reset_after_cycles,
        after_racing_write=trial.racing_write is not None,
        expected=describe(trial.expected),
        got=describe(observed.decision) if observed.decision else None,
        broken_rule=observed.broken_rule or None,
    )


def _strict_warnings(outcomes: Sequence[BenchOutcome], features: FeatureRun) -> Iterator[str]:
    """Warn of changed cycle counts, which an edit may intend, and of rules that can be waived."""
    if other := [outcome for outcome in outcomes if outcome.matches and not outcome.on_time]:
        yield (
            f"{counted(len(other), 'decision')} did not take the shipped core's number of cycles: "
            f"the first took {other[0].observed.cycles:,}, not {other[0].trial.cycles:,}."
        )
    if features.broke_rule or any(outcome.observed.broken_rule for outcome in outcomes):
        yield "A design that is pipelined or much slower, or has no trace, needs --results-only."
