"""The whole check of knob_top: a recording, the corner cases, and a sweep of the exponential."""

import logging
from collections.abc import Callable, Sequence
from dataclasses import dataclass

from eegtwin.hdl.benches.cases import corner_batches, exponential_batch
from eegtwin.hdl.benches.result_cases import exponential_batches, result_batches
from eegtwin.hdl.benches.run import BenchOutcome, run_top
from eegtwin.hdl.benches.script import Batch, Script
from eegtwin.hdl.simulator import SimulationTarget
from eegtwin.hdl.verilator import Coverage

_SHORT_SWEEP_EVERY = 16
_WHOLE_SWEEP_SLOWDOWN = 4  # the slowest core that gets the whole sweep, against the shipped one

_log = logging.getLogger(__name__)


@dataclass(frozen=True, slots=True, kw_only=True)
class CoreCheck:
    """What was run, and what came of it. `waveform` is a VCD file of the first mismatch."""

    batches: list[Batch]
    outcomes: list[BenchOutcome]
    sweep_every: int  # the sweep took one argument in this many
    coverages: list[Coverage | None]
    waveform: bytes | None


def check_core(
    target: SimulationTarget,
    recording: Batch,
    results_only: bool,
    seed: int,
    progress: Callable[[float], None],
) -> CoreCheck:
    """Run the recording and the seeded cases, and then as much of the sweep as is quick enough."""
    sizes = target.sizes
    cases = result_batches(sizes, seed) if results_only else corner_batches(sizes, seed)
    first = Script(
        [recording, *cases], results_only=results_only, timeout_cycles=target.timeout_cycles
    )
    first_run = run_top(target, first, lambda done: progress(done / 2))

    is_quick = target.simulator == "verilator" and _is_quick_and_right(first_run.outcomes)
    every = 1 if is_quick else _SHORT_SWEEP_EVERY
    if results_only:
        sweep = first._replace(batches=exponential_batches(sizes, every, seed))
    else:
        sweep = first._replace(batches=[exponential_batch(sizes, every, seed)])
    sweep_run = run_top(target, sweep, lambda done: progress((1 + done) / 2))

    waveform = _replay(target, first, first_run.outcomes)
    return CoreCheck(
        batches=[*first.batches, *sweep.batches],
        outcomes=[*first_run.outcomes, *sweep_run.outcomes],
        sweep_every=every,
        coverages=[first_run.coverage, sweep_run.coverage],
        waveform=waveform or _replay(target, sweep, sweep_run.outcomes),
    )


def _is_quick_and_right(outcomes: Sequence[BenchOutcome]) -> bool:
    # A batch's first decision has none ahead of it, so its cycles are the core's own.
    alone = [one for one in outcomes if one.observed.trial == 0]
    allowed_cycles = _WHOLE_SWEEP_SLOWDOWN * sum(one.trial.cycles for one in alone)
    is_quick = sum(one.observed.cycles for one in alone) <= allowed_cycles
    return is_quick and all(one.matches for one in outcomes)


def _replay(
    target: SimulationTarget, script: Script, outcomes: Sequence[BenchOutcome]
) -> bytes | None:
    """Run the script again, and return a waveform of its first failed trial, if there is one.

    The trials before it run too, without being recorded, because they may be the cause.
    """
    failed = next((one.observed for one in outcomes if not one.matches), None)
    if failed is None:
        return None
    _log.info("Replaying the first mismatch for its waveform.")
    return run_top(target, script._replace(record=(failed.batch, failed.trial))).waveform
