"""The features' part of `eegtwin rtl energy`: their circuit's cost, and a whole decision's."""

from collections.abc import Sequence
from statistics import fmean

import numpy as np

from eegtwin.firmware_model.knob.features import segment_features
from eegtwin.hdl.core import FEATURES_MODULE, feature_beats
from eegtwin.hdl.energy.bench import GateBench
from eegtwin.hdl.energy.feature_bench import FeatureGateBench, SegmentEnergy
from eegtwin.hdl.energy.library import Library
from eegtwin.hdl.energy.model import logic_figures
from eegtwin.hdl.energy.netlist import map_module
from eegtwin.tools.commands.rtl.core_setup import CoreSetup
from eegtwin.tools.commands.rtl.energy_result import EnergyResult, FeatureCircuit, WholeDecision
from eegtwin.tools.report.document import counted
from eegtwin.tools.results import Check, Progress
from eegtwin.traces.base.kernels import Codes, Floats, Integers

SEGMENTS = 40  # the clock is most of their energy, so it differs little from one to the next


def simulate_features(
    core: CoreSetup, library: Library, core_bench: GateBench, segments: Codes, progress: Progress
) -> tuple[FeatureCircuit, Check]:
    """Map knob_features to the library, simulate it on some `segments` and check each result."""
    segments = segments[:SEGMENTS]
    netlist = map_module(library, core.sources, FEATURES_MODULE, core.feature_parameters)
    bench = FeatureGateBench(netlist, library, core.sample_bits, core_bench)
    measured = bench.run(segments, progress)
    expected = feature_beats(segment_features(segments))
    wrong = [row for row, one in enumerate(measured) if one.features != expected[row]]
    circuit = FeatureCircuit(
        parameters=core.feature_parameters,
        segments=len(measured),
        mismatches=len(wrong),
        cycles=fmean(one.cycles for one in measured),
        mean_nj=fmean(one.features_pj for one in measured) / 1e3,
        clock_nj=fmean(one.clock_pj for one in measured) / 1e3,
        waiting_core_nj=fmean(one.waiting_core_pj for one in measured) / 1e3,
        costliest_nj=max(one.features_pj + one.waiting_core_pj for one in measured) / 1e3,
        idle_cycle_pj=fmean(one.idle_cycle_pj for one in measured),
        **logic_figures(library, netlist),
    )
    return circuit, _check(segments, measured, wrong)


def _check(segments: Codes, measured: Sequence[SegmentEnergy], wrong: Sequence[int]) -> Check:
    message = f"{len(wrong)} of {counted(len(measured), 'segment')} differ from the twin's"
    if wrong:
        codes, beat = segments[wrong[0]], measured[wrong[0]].features
        got = None if beat is None else np.frombuffer(beat.to_bytes(8, "little"), "<i2").tolist()
        message += (
            f". For the segment that starts {codes[:8].tolist()} the netlist gives "
            f"{got or 'no features after its last sample'} and the twin "
            f"{segment_features(codes[None])[0].tolist()}"
        )
    return Check(
        name="The features' netlist matches the reference", passed=not wrong, message=message
    )


def whole_decision(
    result: EnergyResult,
    features: FeatureCircuit,
    cycles: Integers,
    weights: Floats,
    idle_pj: float,
) -> WholeDecision:
    """Add the features to the core's `result`.

    Its simulated decisions took these `cycles`, and stand for these shares of the recording.
    `idle_pj` is the energy of a cycle in which it waits.
    """

    def waiting_features_nj(core_cycles: float) -> float:
        # The first of the core's cycles, in which the features move, is in their own energy.
        return features.idle_cycle_pj * (core_cycles - 1) / 1e3

    core = result.dynamic_nj_per_decision
    waiting_nj = features.waiting_core_nj + waiting_features_nj(float(weights @ cycles))
    added_nj = features.mean_nj + waiting_nj
    leakage_nw = features.leakage_nw + result.leakage_nw + result.memory.leakage_nw
    saved_nj = (result.features_nj_per_decision or 0) - added_nj
    return WholeDecision(
        mean_nj=core.mean + added_nj,
        longest_path_nj=core.longest_path
        + features.costliest_nj
        + waiting_features_nj(cycles.max()),
        waiting_nj=waiting_nj,
        idle_cycle_pj=features.idle_cycle_pj + idle_pj,
        leakage_nw=leakage_nw,
        area_um2=features.area_um2 + result.area_um2 + result.memory.area_um2,
        leakage_nj=leakage_nw / result.decisions_per_s,
        break_even_decisions_per_s=features.leakage_nw / saved_nj if saved_nj > 0 else None,
    )
