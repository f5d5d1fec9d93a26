"""Start the bench of knob_features and knob_system, and sum up what it saw in each group."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
from pydantic import TypeAdapter

from eegtwin.hdl.benches import feature_cases as cases
from eegtwin.hdl.benches.feature_script import (
    CODE_BITS,
    FEATURES_UNIT,
    OTHER_SIZES,
    SYSTEM_UNIT,
    FeatureScript,
    ObservedSegment,
    Stream,
)
from eegtwin.hdl.benches.run import play_script
from eegtwin.hdl.core import SYSTEM_MODULE, features_cycles, module_file
from eegtwin.hdl.simulator import SimulationTarget
from eegtwin.hdl.tables_file import Tables
from eegtwin.hdl.verilator import Coverage
from eegtwin.traces.base.kernels import Codes

_BENCH = Path(__file__).with_name("features_bench.v")

# How many of the recording's segments go through the features alone, and through the system.
_MAX_SEGMENTS = {"verilator": (None, 500), "icarus": (50, 10)}
_ICARUS_OTHER_SIZES_EVERY = 4
_MAX_SLOWDOWN = 20  # an edited copy may be slower than the shipped one, but beyond this it has hung
_SHOWN_SAMPLES = 8
_LINE = TypeAdapter(ObservedSegment)


@dataclass(frozen=True, slots=True, kw_only=True)
class FeatureGroup:
    """The counts of segments in one group of cases. `first_mismatch` is a sentence, or empty."""

    name: str
    checked: int
    not_run: int  # after a broken rule
    mismatches: int
    first_mismatch: str


@dataclass(frozen=True, slots=True)
class FeatureRun:
    """The results of the bench. Only Verilator gives coverage; `waveform` is a VCD file."""

    groups: list[FeatureGroup]
    coverages: list[Coverage]
    waveform: bytes | None = None
    first_failed: tuple[int, int] | None = None  # the index of a stream, and of a segment in it
    broke_rule: bool = False  # of the ports, rather than only giving a wrong value


def run_feature_benches(
    target: SimulationTarget,
    tables: Tables,
    segments: Codes,
    *,
    sample_bits: int,
    seed: int = 0,
    results_only: bool = False,
    progress: Callable[[float], None] = lambda done: None,
) -> FeatureRun:
    """Compare knob_features, and knob_system if there is one, with the kernels.

    They get seeded corner cases, and a recording's `segments`. With `results_only` they may take
    any time, get a long reset in which a ready may stay high, and are tried at no other size.
    """
    target, script = feature_script(target, tables, segments, sample_bits, seed, results_only)
    run = run_streams(target, script, progress)
    if not run.first_failed:
        return run
    return replace(run, waveform=run_streams(target, _replay(script, *run.first_failed)).waveform)


def feature_script(
    target: SimulationTarget,
    tables: Tables,
    segments: Codes,
    sample_bits: int,
    seed: int = 0,
    results_only: bool = False,
) -> tuple[SimulationTarget, FeatureScript]:
    """Return the target with the bench's parameters, and the script of `run_feature_benches`."""
    has_system = module_file(target.sources, SYSTEM_MODULE) is not None
    (alone, whole), length = _MAX_SEGMENTS[target.simulator], segments.shape[1]
    streams = cases.feature_streams(segments[:alone], sample_bits, seed)
    if has_system:
        streams += cases.system_streams(tables, segments[:whole], sample_bits, seed)
    timeout_cycles = target.timeout_cycles
    if not results_only:
        every = _ICARUS_OTHER_SIZES_EVERY if target.simulator == "icarus" else 1
        streams += cases.other_size_streams(seed, every)
        vectors = np.array([len(node.support_vectors) for node in tables.cascade.nodes])
        decision_cycles = int(tables.sizes.cycles(np.ones_like(vectors), vectors).sum())
        timeout_cycles = _MAX_SLOWDOWN * (features_cycles(length) + decision_cycles)
    parameters = {
        "SAMPLE_BITS": sample_bits,
        "SEGMENT": length,
        "HAS_SYSTEM": int(has_system),
        "UNITS": FEATURES_UNIT + 1 + (0 if results_only else len(OTHER_SIZES)),
    }
    script = FeatureScript(streams, timeout_cycles, checks_reset=not results_only)
    return replace(target, parameters=parameters), script


def run_streams(
    target: SimulationTarget,
    script: FeatureScript,
    progress: Callable[[float], None] = lambda done: None,
) -> FeatureRun:
    """Run a script. If the simulator dies or hangs, the segment in progress fails."""
    total = sum(len(stream.segments) for stream in script.streams)
    played = play_script(
        target, _BENCH, "features", script, lambda done: progress(min(done / total, 1))
    )
    observed = list(map(_LINE.validate_json, played.lines))
    if played.stopped:
        observed += _first_unfinished(script.streams, observed, played.stopped)
    failed = [
        one
        for one in observed
        if one.output != script.streams[one.stream].segments[one.segment].expected
    ]
    names = dict.fromkeys(stream.group for stream in script.streams)
    return FeatureRun(
        [_sum_up(name, script.streams, observed, failed) for name in names],
        [played.coverage] if played.coverage else [],
        played.waveform,
        failed[0][:2] if failed else None,
        any(one.broken_rule for one in failed),
    )


def _replay(script: FeatureScript, stream: int, segment: int) -> FeatureScript:
    """Return a script that records one segment, after those of its group that may be the cause."""
    group = [
        one for one in script.streams[: stream + 1] if one.group == script.streams[stream].group
    ]
    return script._replace(streams=group, record=(len(group) - 1, segment))


def _first_unfinished(
    streams: Sequence[Stream], observed: Sequence[ObservedSegment], broken_rule: str
) -> list[ObservedSegment]:
    """Return the first segment that was still due when the simulator stopped, marked as failed."""
    seen = {one[:2] for one in observed}
    skipped = {streams[one.stream].group for one in observed if one.broken_rule}
    return [
        ObservedSegment(number, index, None, broken_rule)
        for number, stream in enumerate(streams)
        for index in range(len(stream.segments))
        if (number, index) not in seen and stream.group not in skipped
    ][:1]


def _sum_up(
    name: str,
    streams: Sequence[Stream],
    observed: Sequence[ObservedSegment],
    failed: Sequence[ObservedSegment],
) -> FeatureGroup:
    checked = sum(streams[one.stream].group == name for one in observed)
    failed = [one for one in failed if streams[one.stream].group == name]
    return FeatureGroup(
        name=name,
        checked=checked,
        not_run=sum(len(stream.segments) for stream in streams if stream.group == name) - checked,
        mismatches=len(failed),
        first_mismatch=_describe(streams[failed[0].stream], failed[0]) if failed else "",
    )


def _describe(stream: Stream, observed: ObservedSegment) -> str:
    def in_words(output: int) -> str:
        if stream.unit != SYSTEM_UNIT:
            return f"the features {np.frombuffer(output.to_bytes(8, 'little'), '<i2').tolist()}"
        setting = f"category {(output >> 15) & 15}, M = {(output >> 5) & 1023}, b = {output & 31}"
        return f"an error with {setting}" if output >> 19 else setting

    segment = stream.segments[observed.segment]
    codes = np.frombuffer(segment.beats, "<u4")[:_SHOWN_SAMPLES] & (2**CODE_BITS - 1)
    reset = f", after a reset {stream.reset_after_cycles} cycles into another,"
    got = (
        f"in the Verilog {observed.broken_rule}"
        if observed.output is None
        else f"the Verilog gave {in_words(observed.output)}"
    )
    return (
        f"For the segment that starts {codes.tolist()}{reset if stream.abandoned else ''} the twin "
        f"gives {in_words(segment.expected)}, but {got}."
    )
