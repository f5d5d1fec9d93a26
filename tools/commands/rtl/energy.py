"""`eegtwin rtl energy`: estimate the energy of one decision of the knob, on a cell library."""

import math
from collections import defaultdict
from collections.abc import Mapping, Sequence
from functools import partial
from pathlib import Path
from statistics import fmean
from typing import Any

import numpy as np

from eegtwin.firmware_model.knob.cascade import Cascade
from eegtwin.hdl.core import Decision, expected_decisions
from eegtwin.hdl.energy.bench import DecisionEnergy, GateBench
from eegtwin.hdl.energy.library import read_library
from eegtwin.hdl.energy.model import DynamicModel, estimate_ram, logic_figures
from eegtwin.hdl.energy.netlist import CORE, map_module
from eegtwin.hdl.tables_file import Tables
from eegtwin.tools.commands.knob.cascade_search import Split
from eegtwin.tools.commands.rtl import energy_report as report
from eegtwin.tools.commands.rtl.core_setup import load_core_setup, rtl_inputs
from eegtwin.tools.commands.rtl.energy_features import simulate_features, whole_decision
from eegtwin.tools.commands.rtl.energy_result import (
    Causes,
    DynamicEnergy,
    EnergyResult,
    MemoryFigures,
    NodeEnergy,
    PathEnergy,
)
from eegtwin.tools.commands.rtl.energy_sample import Sample, draw_sample
from eegtwin.tools.commands.rtl.workload import load_workload
from eegtwin.tools.report.document import counted
from eegtwin.tools.report.out_folder import claim
from eegtwin.tools.report.page import write_result
from eegtwin.tools.results import Check, Progress, part_of, quietly
from eegtwin.traces.base.errors import InputError

_PART_FILE = "classifier.toml"
_MAX_READ_PJ = 1e6


def rtl_energy(
    liberty: str | Path,
    *,
    knob: str | Path | None = None,
    eeg: str | Path | None = None,
    rate_hz: float | None = None,
    layout: Mapping[str, Any] | None = None,
    rtl_dir: str | Path | None = None,
    memory_read_pj: float | None = None,
    out: str | Path | None = None,
    progress: Progress = quietly,
) -> EnergyResult:
    """Estimate the energy that the knob's Verilog takes for one decision, in an ASIC process.

    It maps the design to a standard-cell library, simulates the gates on EEG, and checks each
    result against eegtwin's model.

    Args:
        liberty: The standard-cell library, as a Liberty (.lib) file.
        knob: The knob's model: a `knob.json` from `train_knob`. Default: the tables in `rtl_dir`,
            or else the built-in model.
        eeg: A recording. Default: synthetic EEG.
        rate_hz: The sample rate of the recording, if its file does not state it.
        layout: How to read the file, if it is detected wrongly. It takes the keys of a scenario's
            `[recording]` table, such as `{"unit": "mV"}`.
        rtl_dir: The folder of Verilog to use: one from `export_rtl`, or your own. Default: the
            built-in Verilog.
        memory_read_pj: The energy of one read from your RAM. Default: that of a RAM macro in IHP's
            SG13G2 process.
        out: A folder for `result.json` and `report.html`. If every result matched, it also gets
            `classifier.toml`, a part file for the scenario key `codec.classifier`.
        progress: Called now and then with the fraction of the work that is done, from 0 to 1.

    Returns:
        The energy of a decision, the leakage and the area.
    """
    if memory_read_pj is not None and not 0 <= memory_read_pj <= _MAX_READ_PJ:
        raise InputError(
            f"a memory read cannot cost {memory_read_pj:g} pJ; give 0 to {_MAX_READ_PJ:,.0f}"
        )
    folder = claim(out, "rtl energy", [liberty, eeg, *rtl_inputs(knob, rtl_dir)], [_PART_FILE])
    core, library = load_core_setup(knob, rtl_dir), read_library(liberty)
    workload, cascade, sizes = load_workload(core, eeg, rate_hz, layout), core.cascade, core.sizes
    sample = draw_sample(cascade, workload.features)
    ram = estimate_ram(sizes, memory_read_pj)
    netlist = map_module(library, core.sources, CORE, sizes.parameters)

    bench = GateBench(netlist, library, Tables(cascade, core.settings, sizes), ram.read_pj)
    measured = bench.run(sample.features, part_of(progress, 0.2, 0.6))
    expected = expected_decisions(cascade, core.settings, sample.features)
    wrong = [row for row, one in enumerate(measured) if one.decision != expected[row]]

    model = DynamicModel(measured, sample.weights, cascade.classify(sample.features))
    paths = _paths(cascade, sample, model)
    unreached_nj = [path.modelled_nj for path in paths if not path.decisions]

    logic = logic_figures(library, netlist)
    leakage_nw = logic["leakage_nw"]
    checks, features = [_check(sample, measured, expected, wrong)], None
    if core.has_features:
        features, check = simulate_features(
            core, library, bench, workload.segments, part_of(progress, 0.6, 1)
        )
        checks.append(check)

    decisions_per_s = core.rate_hz / core.segment
    result = EnergyResult(
        library=library.name,
        supply_v=library.supply_v,
        wires=library.describe_wires(),
        recording=workload.recording,
        decisions=len(measured),
        mismatches=len(wrong),
        dynamic_nj_per_decision=DynamicEnergy(
            mean=model.mean_total_nj, longest_path=max([*model.totals_nj, *unreached_nj])
        ),
        dynamic_nj_by_cause=Causes(
            clock=model.mean_nj(lambda one: one.clock_pj),
            switching=model.mean_nj(lambda one: one.switching_pj),
            internal=model.mean_nj(lambda one: one.internal_pj),
            memory=model.mean_nj(lambda one: one.memory_pj),
        ),
        features_nj_per_decision=workload.features_nj,
        glitch_share=model.mean_nj(lambda one: one.glitch_pj) / (model.mean_total_nj or math.inf),
        node_nj=model.node_nj,
        support_vector_nj=model.vector_nj,
        nodes=_nodes(cascade, measured),
        paths=paths,
        **logic,
        memory=MemoryFigures(**ram.model_dump()),
        decisions_per_s=decisions_per_s,
        leakage_nj_per_decision=(leakage_nw + ram.leakage_nw) / decisions_per_s,
        feature_circuit=features,
        checks=checks,
        warnings=[*workload.notes, *core.feature_notes, *_warnings(paths, leakage_nw)],
        unjudged=[*core.unjudged, *core.feature_notes],
    )
    if features:
        cycles = np.array([len(one.cycles_pj) for one in measured])
        whole = whole_decision(result, features, cycles, sample.weights, bench.wait())
        result = result.model_copy(update={"whole_decision": whole})
    if folder:
        plots = report.energy_plots(result, measured[int(model.totals_nj.argmax())].cycles_pj)
        matches = all(check.passed for check in checks)
        files = {_PART_FILE: partial(report.write_part, result)} if matches else {}
        write_result(folder, result, report.energy_document(result), plots, files)
    return result


def _check(
    sample: Sample,
    measured: Sequence[DecisionEnergy],
    expected: Sequence[Decision],
    wrong: list[int],
) -> Check:
    message = f"{len(wrong)} of {counted(len(measured), 'decision')} differ from the twin's"
    if wrong:
        row = wrong[0]
        message += (
            f". For the features {sample.features[row].tolist()} the netlist gives "
            f"{measured[row].decision or 'no result'} and the twin {expected[row]}"
        )
    return Check(name="The netlist matches the reference", passed=not wrong, message=message)


def _nodes(cascade: Cascade, measured: Sequence[DecisionEnergy]) -> list[NodeEnergy]:
    """Return the mean simulated energy of each node of the cascade."""
    visits_nj = defaultdict(list)
    for one in measured:
        for index, energy_pj in one.nodes_pj:
            visits_nj[index].append(energy_pj / 1e3)

    def categories_under(child: int) -> tuple[int, ...]:
        if child >= 0:
            return (child,)
        node = cascade.nodes[-child]
        return tuple(sorted(categories_under(node.left) + categories_under(node.right)))

    return [
        NodeEnergy(
            name=Split(categories_under(node.left), categories_under(node.right)).name,
            support_vectors=len(node.support_vectors),
            energy_nj=fmean(visits_nj[index]) if visits_nj[index] else None,
        )
        for index, node in enumerate(cascade.nodes)
    ]


def _paths(cascade: Cascade, sample: Sample, model: DynamicModel) -> list[PathEnergy]:
    """Return the simulated and the modelled energy of the path to each category."""
    paths, above = [], {0: (0, 0)}
    for index, node in enumerate(cascade.nodes):
        nodes, vectors = above[index][0] + 1, above[index][1] + len(node.support_vectors)
        for child in (node.left, node.right):
            if child < 0:
                above[-child] = nodes, vectors
                continue
            rows = sample.categories == child
            path = PathEnergy(
                category=child + 1,
                nodes=nodes,
                support_vectors=vectors,
                share=sample.weights[rows].sum(),
                decisions=rows.sum(),
                mean_nj=model.totals_nj[rows].mean() if rows.any() else None,
                modelled_nj=model.predict_nj(nodes, vectors),
            )
            paths.append(path)
    return sorted(paths, key=lambda path: path.category)


def _warnings(paths: Sequence[PathEnergy], leakage_nw: float) -> list[str]:
    warnings = [
        f"No segment falls in category {path.category}, so its path "
        + (
            "was simulated on made-up features."
            if path.decisions
            else "is estimated from its nodes and support vectors: no features were found that "
            "take it."
        )
        for path in paths
        if not path.share
    ]
    return warnings + ["The cell library has no leakage figures."] * (not leakage_nw)
