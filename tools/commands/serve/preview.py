"""Run a design for the page, within limits that keep a laptop usable."""

import contextlib
import functools
import time
from collections.abc import Callable
from dataclasses import dataclass

from eegtwin.tools.commands.run.current_trace import (
    CurrentTrace,
    Oscilloscope,
    Span,
    busiest_event,
    first_periods,
    trace_of,
)
from eegtwin.tools.commands.run.waveform import BurstTap, BurstWindow, CellCurrent
from eegtwin.tools.results import Progress
from eegtwin.tools.scenario.schema import Scenario
from eegtwin.tools.simulation.design import Design, prepare
from eegtwin.tools.simulation.result import RunResult
from eegtwin.tools.simulation.simulation import Simulation
from eegtwin.tools.simulation.sources import RecordingCache
from eegtwin.tools.simulation.summary import summarise
from eegtwin.traces.base.errors import SettingError
from eegtwin.traces.base.kernels import Floats
from eegtwin.traces.base.units import HOUR_S, NEVER_NS, SECOND_NS

MAX_RECORDED_S = 24 * HOUR_S
MAX_SAMPLES = 250_000_000  # a day of 8 channels at 250 Hz has 173 million
MAX_WALL_S = 120
_KEPT_BURSTS = 400_000  # 13 MB, and five minutes at BLE's shortest interval
_USE_RUN = "or use `eegtwin run`, which has no such limit"


class _StopSimulationError(Exception):
    """Ends a simulation that has gone far enough, or has taken too long."""


@dataclass(frozen=True, slots=True, kw_only=True)
class Preview:
    """A finished run, from which the battery current of any span can be drawn."""

    scenario: Scenario  # as entered: the result's also has what a packet format sets
    result: RunResult
    wall_s: float  # that the simulation took
    whole_run: Span
    first_periods: Span
    busiest_event: Span | None
    design: Design
    cell: CellCurrent
    kept: BurstWindow

    def trace(self, span: Span, progress: Progress) -> CurrentTrace:
        """Return the current of a span. If its bursts were not kept, simulate up to it again."""
        if span[1] <= self.kept.stop_ns:
            return trace_of(self.cell, self.kept, span)
        scope = Oscilloscope(self.cell, span)
        _replay(self.design, scope.add, span[1], progress)
        return scope.trace


def preview(scenario: Scenario, sources: RecordingCache, progress: Progress) -> Preview:
    """Simulate a scenario as `run` does. Raise InputError if it is wrong or past a limit."""
    if scenario.recording.path:  # before it is resampled, which cannot be stopped half way
        recording, _ = sources.read(scenario.recording)
        wanted = scenario.sampler.channels or recording.channels
        channels = min(wanted if isinstance(wanted, int) else len(wanted), len(recording.channels))
        if channels * recording.duration_s * scenario.sampler.rate_hz > MAX_SAMPLES:
            raise SettingError(
                f"at sampler.rate_hz = {scenario.sampler.rate_hz}, {recording.name} has over "
                f"{MAX_SAMPLES:,} samples, the workbench's limit. Use a part of it, {_USE_RUN}.",
                "sampler.rate_hz",
            )
    design = prepare(scenario, sources)
    _check_length(design)
    kept = BurstWindow(0, NEVER_NS, _KEPT_BURSTS)
    simulation, wall_s = _simulate_in_time(design, kept.add, progress)
    headset = simulation.headset
    cell = CellCurrent(headset)
    return Preview(
        scenario=scenario,
        result=summarise(simulation),
        wall_s=wall_s,
        whole_run=(0, max(cell.end_ns, 1)),
        first_periods=first_periods(headset, kept),
        busiest_event=busiest_event(cell, kept),
        design=design,
        cell=cell,
        kept=kept,
    )


def _check_length(design: Design) -> None:
    samples_per_s = len(design.sampler.channels) * design.sampler.clock.rate_hz
    max_s, recorded_s = min(MAX_RECORDED_S, MAX_SAMPLES // samples_per_s), design.duration_ns / 1e9
    if recorded_s > max_s:
        raise SettingError(
            f"the run would record for {recorded_s:,.0f} s, and at this sample rate the workbench "
            f"allows up to {max_s:,.0f} s. Set a lower duration_s, {_USE_RUN}.",
            "duration_s",
        )


def _simulate_in_time(
    design: Design, sink: Callable[[Floats], None], progress: Progress
) -> tuple[Simulation, float]:
    # The time counts from the first step, by which the kernels are compiled.
    started_s = functools.cache(time.monotonic)

    def timed(done: float) -> None:
        progress(done)
        if time.monotonic() - started_s() > MAX_WALL_S:
            raise _StopSimulationError(done)

    try:
        return _simulate(design, sink, timed), time.monotonic() - started_s()
    except _StopSimulationError as stopped:
        raise SettingError(
            f"the run was stopped after {MAX_WALL_S} s, with {100 * stopped.args[0]:.0f} % done. "
            f"Set a lower duration_s, {_USE_RUN}.",
            "duration_s",
        ) from None


def _simulate(design: Design, sink: Callable[[Floats], None], progress: Progress) -> Simulation:
    tap = BurstTap([sink])
    simulation = Simulation(design, meter=tap.meter)
    tap.follow(simulation.headset)
    simulation.run(progress)
    tap.drain()
    return simulation


def _replay(
    design: Design, sink: Callable[[Floats], None], stop_ns: int, progress: Progress
) -> None:
    """Simulate the design again, and give `sink` its bursts up to `stop_ns`."""

    def stop_when_past(done: float) -> None:
        progress(done)
        if done * design.duration_ns > stop_ns + SECOND_NS:
            raise _StopSimulationError

    with contextlib.suppress(_StopSimulationError):
        _simulate(design, sink, stop_when_past)
