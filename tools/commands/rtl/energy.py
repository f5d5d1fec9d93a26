"""What a decision of the Verilog core costs on a standard-cell library."""

import math
from collections import defaultdict
from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path
from statistics import fmean

import numpy as np

from eegtwin.firmware_model.knob.cascade import Cascade
from eegtwin.firmware_model.power.parts.files import part_toml
from eegtwin.hdl.core import (
    Decision,
    Sizes,
    expected_decisions,
    feature_beats,
    table_words,
)
from eegtwin.hdl.energy import memory
from eegtwin.hdl.energy.bench import Bench, DecisionEnergy
from eegtwin.hdl.energy.library import ASSUMED_WIRE_PF_PER_PIN, Library, read_library
from eegtwin.hdl.energy.netlist import map_core
from eegtwin.tools.commands.knob.cascade_search import Split
from eegtwin.tools.commands.rtl.energy_report import energy_document, energy_plots
from eegtwin.tools.commands.rtl.energy_result import (
    Causes,
    DynamicEnergy,
    EnergyResult,
    MemoryFigures,
    NodeEnergy,
    PathEnergy,
    classifier_part,
)
from eegtwin.tools.commands.rtl.energy_sample import Sample, draw_sample
from eegtwin.tools.commands.rtl.subject import load_subject, rtl_inputs
from eegtwin.tools.commands.rtl.workload import load_workload
from eegtwin.tools.report.document import counted
from eegtwin.tools.report.out_folder import claim
from eegtwin.tools.report.page import write_result
from eegtwin.tools.results import Check, Progress, part_of, quietly
from eegtwin.traces.base.errors import InputError
from eegtwin.traces.base.kernels import Floats

_MAX_READ_PJ = 1e6
_PATIENCE = 4  # times the shipped core's cycles, for an edited one that is slower


def rtl_energy(
    liberty: str | Path,
    *,
    knob: str | Path | None = None,
    eeg: str | Path | None = None,
    rate_hz: float | None = None,
    rtl_dir: str | Path | None = None,
    memory_read_pj: float | None = None,
    out: str | Path | None = None,
    progress: Progress = quietly,
) -> EnergyResult:
    """Map the core to a liberty library, simulate it on a recording and check every decision.

    `out` gets result.json, report.html and, if nothing mismatched, the part classifier.toml.
    """
    if memory_read_pj is not None and not 0 <= memory_read_pj <= _MAX_READ_PJ:
        raise InputError(
            f"a memory read cannot cost {memory_read_pj:g} pJ; give 0 to {_MAX_READ_PJ:,.0f}"
        )
    folder = claim(
        out, "rtl energy", [liberty, eeg, *rtl_inputs(knob, rtl_dir)], ["classifier.toml"]
    )
    subject, library = load_subject(knob, rtl_dir), read_library(liberty)
    workload, cascade, sizes = load_workload(subject, eeg, rate_hz), subject.cascade, subject.sizes
    sample = draw_sample(cascade, workload.features)
    ram = _memory(sizes, memory_read_pj)
    netlist = map_core(library, subject.sources, sizes)

    bench = Bench(
        netlist, library, sizes, table_words(cascade, subject.settings, sizes), ram.read_pj
    )
    measured = _simulate(bench, cascade, sizes, sample, part_of(progress, 0.3, 1))
    expected = expected_decisions(cascade, subject.settings, sample.features)
    wrong = [row for row, one in enumerate(measured) if one.decision != expected[row]]

    def mean_nj(energy_pj: Callable[[DecisionEnergy], float]) -> float:
        return float(sample.weights @ [energy_pj(one) for one in measured]) / 1e3

    totals_nj = np.array([sum(one.cycles_pj) for one in measured]) / 1e3
    total_nj, vectors_nj = float(sample.weights @ totals_nj), mean_nj(lambda one: one.vectors_pj)
    work = cascade.classify(sample.features)
    node_nj = (total_nj - vectors_nj) / float(sample.weights @ work.nodes)
    vector_nj = vectors_nj / float(sample.weights @ work.support_vectors)
    paths = _paths(cascade, sample, totals_nj, node_nj, vector_nj)
    unreached_nj = [path.modelled_nj for path in paths if not path.decisions]

    cells = [instance.cell for instance in netlist.instances]
    leakage_nw = sum(library.leakage_nw(cell) * cells.count(cell) for cell in dict.fromkeys(cells))
    decisions_per_s = subject.rate_hz / subject.segment
    result = EnergyResult(
        library=library.name,
        supply_v=library.supply_v,
        wires=_wires(library),
        recording=workload.recording,
        decisions=len(measured),
        mismatches=len(wrong),
        dynamic_nj_per_decision=DynamicEnergy(
            mean=total_nj, longest_path=max([*totals_nj, *unreached_nj])
        ),
        dynamic_nj_by_cause=Causes(
            clock=mean_nj(lambda one: one.clock_pj),
            switching=mean_nj(lambda one: one.switching_pj),
            internal=mean_nj(lambda one: one.internal_pj),
            memory=mean_nj(lambda one: one.memory_pj),
        ),
        features_nj_per_decision=workload.features_nj,
        glitch_share=mean_nj(lambda one: one.glitch_pj) / (total_nj or math.inf),
        node_nj=node_nj,
        support_vector_nj=vector_nj,
        nodes=_nodes(cascade, measured),
        paths=paths,
        cells=len(cells),
        flip_flops=sum(cell.flip_flop is not None for cell in cells),
        leakage_nw=leakage_nw,
        area_um2=sum(cell.area_um2 for cell in cells),
        memory=ram,
        decisions_per_s=decisions_per_s,
        leakage_nj_per_decision=(leakage_nw + ram.leakage_nw) / decisions_per_s,
        checks=[_check(sample, measured, expected, wrong)],
        warnings=[*workload.notes, *_warnings(paths, leakage_nw)],
        unjudged=[*subject.unjudged],
    )
    if folder:
        plots = energy_plots(result, measured[int(totals_nj.argmax())].cycles_pj)
        files = {} if wrong else {"classifier.toml": partial(_write_part, result)}
        write_result(folder, result, energy_document(result), plots, files)
    return result


def _write_part(result: EnergyResult, path: Path) -> None:
    path.write_text(part_toml(classifier_part(result)), encoding="utf-8")


def _simulate(
    bench: Bench, cascade: Cascade, sizes: Sizes, sample: Sample, progress: Progress
) -> list[DecisionEnergy]:
    work, beats = cascade.classify(sample.features), feature_beats(sample.features)
    limits = (_PATIENCE * sizes.cycles(work.nodes, work.support_vectors)).tolist()
    bench.decide(beats[-1], limits[-1])  # so that the first does not start from empty registers
    measured = []
    for beat, limit in zip(beats, limits, strict=True):
        measured.append(bench.decide(beat, limit))
        progress(len(measured) / len(beats))
    return measured


def _check(
    sample: Sample,
    measured: Sequence[DecisionEnergy],
    expected: Sequence[Decision],
    wrong: list[int],
) -> Check:
    message = f"{len(wrong)} of {counted(len(measured), 'decision')} differ from the twin's kernels"
    if wrong:
        row = wrong[0]
        message += (
            f". For the features {sample.features[row].tolist()} the netlist gives "
            f"{measured[row].decision or 'no result'} and the kernels {expected[row]}"
        )
    return Check(name="The netlist matches the reference", passed=not wrong, message=message)


def _memory(sizes: Sizes, read_pj: float | None) -> MemoryFigures:
    macros = memory.macros(sizes)
    read = "its typical energy a cycle is taken for a read" if read_pj is None else "reads as given"
    return MemoryFigures(
        words=macros * memory.MACRO_WORDS,
        read_pj=memory.MACRO_ACCESS_PJ if read_pj is None else read_pj,
        leakage_nw=macros * memory.MACRO_LEAKAGE_NW,
        area_um2=macros * memory.MACRO_AREA_UM2,
        source=f"{macros} × IHP {memory.MACRO}, by its data sheet at 1.2 V and 25 °C; {read}",
    )


def _wires(library: Library) -> str:
    if library.wire_model:
        return f"the library's default wire-load model, {library.wire_model.name}"
    return f"an assumed {1e3 * ASSUMED_WIRE_PF_PER_PIN:g} fF for each pin that a net reaches"


def _nodes(cascade: Cascade, measured: Sequence[DecisionEnergy]) -> list[NodeEnergy]:
    visits_nj = defaultdict(list)
    for one in measured:
        for index, energy_pj in one.nodes_pj:
            visits_nj[index].append(energy_pj / 1e3)

    def below(child: int) -> tuple[int, ...]:
        if child >= 0:
            return (child,)
        node = cascade.nodes[-child]
        return tuple(sorted(below(node.left) + below(node.right)))

    return [
        NodeEnergy(
            name=Split(below(node.left), below(node.right)).name,
            support_vectors=len(node.support_vectors),
            energy_nj=fmean(visits_nj[index]) if visits_nj[index] else None,
        )
        for index, node in enumerate(cascade.nodes)
    ]


def _paths(
    cascade: Cascade, sample: Sample, totals_nj: Floats, node_nj: float, vector_nj: float
) -> list[PathEnergy]:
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
                mean_nj=totals_nj[rows].mean() if rows.any() else None,
                modelled_nj=nodes * node_nj + vectors * vector_nj,
            )
            paths.append(path)
    return sorted(paths, key=lambda path: path.category)


def _warnings(paths: Sequence[PathEnergy], leakage_nw: float) -> list[str]:
    warnings = [
        f"No segment falls in category {path.category}, so its path "
        + (
            "was simulated on made-up features."
            if path.decisions
            else "is costed from its nodes and vectors: no features were found that take it."
        )
        for path in paths
        if not path.share
    ]
    return warnings + ["The library gives its cells no leakage."] * (not leakage_nw)
