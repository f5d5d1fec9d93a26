"""The report of `eegtwin rtl energy`, and the part file for use in a scenario."""

from collections.abc import Sequence
from functools import partial
from pathlib import Path

import numpy as np

from eegtwin.firmware_model.power.parts.files import part_toml
from eegtwin.firmware_model.power.parts.part import Figure, Part
from eegtwin.tools.commands.rtl.energy_result import Causes, EnergyResult
from eegtwin.tools.report.document import Document, Table, counted, figure, printable, share
from eegtwin.tools.report.page import BLUE, GREY, ORANGE, Canvas, Plot
from eegtwin.traces.base.kernels import Floats

PUBLISHED_NJ = 187.88  # the energy of a decision in the paper that describes the knob


def write_part(result: EnergyResult, path: Path) -> None:
    """Write the figures as a part file, which a scenario's `codec.classifier` can name."""
    library, recording = printable(result.library), printable(result.recording)
    source = f"Gate-level simulation before layout, on {library} and {recording}"
    figures = {
        "node_nj": (result.node_nj, source),
        "support_vector_nj": (result.support_vector_nj, source),
        "leakage_nw": (
            result.leakage_nw + result.memory.leakage_nw,
            f"The cells of {library}, and the RAM",
        ),
    }
    if (features := result.feature_circuit) and (whole := result.whole_decision):
        added_nj = whole.mean_nj - result.dynamic_nj_per_decision.mean
        bits, segment = features.parameters["SAMPLE_BITS"], features.parameters["SEGMENT"]
        figures["features_per_sample_nj"] = added_nj / segment, f"{source}, at {bits} bits"
        figures["features_leakage_nw"] = features.leakage_nw, f"The cells of {library}"
    part = Part(
        name="classifier.toml",
        kind="classifier",
        description=f"The knob's Verilog core on {library} at {result.supply_v:g} V",
        # Layout moves these far more than a data sheet's usual tolerance.
        figures={
            name: Figure(value=round(value, 4), grade="fitted", source=why, tolerance_percent=50)
            for name, (value, why) in figures.items()
        },
    )
    path.write_text(part_toml(part), encoding="utf-8")


def energy_document(result: EnergyResult) -> Document:
    """Return the report's text and tables."""
    dynamic, ram = result.dynamic_nj_per_decision, result.memory
    features = result.feature_circuit
    causes = [
        (name, figure(energy_nj), share(energy_nj / dynamic.mean if dynamic.mean else None))
        for name, energy_nj in _by_label(result.dynamic_nj_by_cause).items()
    ]
    blocks = [
        (
            f"{name}: {logic.cells:,} cells, {logic.flip_flops:,} of them flip-flops",
            *(figure(logic.leakage_nw), figure(logic.area_um2)),
        )
        for name, logic in (("Features", features), ("Core", result))
        if logic
    ]
    blocks.append((f"RAM: {ram.words:,} words", figure(ram.leakage_nw), figure(ram.area_um2)))
    nodes = [
        (node.name, str(node.support_vectors), figure(node.energy_nj)) for node in result.nodes
    ]
    paths = [
        (
            *map(str, (path.category, path.nodes, path.support_vectors)),
            *(share(path.share), str(path.decisions)),
            *(figure(path.mean_nj), figure(path.modelled_nj)),
        )
        for path in result.paths
    ]
    per_node, per_vector = figure(result.node_nj, "nJ"), figure(result.support_vector_nj, "nJ")
    clock = "a tree of the smallest buffers with no gate, assumed to stop between decisions"
    if whole := result.whole_decision:
        clock += f". If it does not, each idle cycle costs {figure(whole.idle_cycle_pj, 'pJ')}"
    basis = [
        ("Figures for a part file", f"{per_node} per node, and {per_vector} per support vector"),
        ("Glitches", f"{share(result.glitch_share)} of the core's mean decision"),
        ("Wires", result.wires),
        ("Clock", clock),
        ("RAM", f"{figure(ram.read_pj, 'pJ')} per read. {ram.source}"),
    ]
    return Document(
        title="The knob's energy",
        lead=(
            (f"The features of {counted(features.segments, 'segment')} and " if features else "")
            + f"{counted(result.decisions, 'decision')} on {result.recording}, simulated at "
            f"gate level with {result.library} at {result.supply_v:g} V. This is an estimate "
            "before layout, so it cannot be compared directly with the paper's "
            f"{PUBLISHED_NJ} nJ, which used another cell library. The dynamic energy assumes "
            "that the clock stops between decisions. Leakage does not stop. The CPU figures "
            "are for the default chip."
        ),
        headlines=_headlines(result),
        tables=[
            *_whole_tables(result),
            Table(
                "Dynamic energy of the core, per decision", ("Cause", "nJ", "Share"), causes, (1, 2)
            ),
            Table("Leakage and area", ("", "nW", "µm²"), blocks, (1, 2)),
            Table("Nodes", ("Node", "Support vectors", "nJ"), nodes, (1, 2)),
            Table(
                "Paths",
                (
                    "Category",
                    "Nodes",
                    "Vectors",
                    "Share",
                    "Simulated",
                    "Mean nJ",
                    "From the part file, nJ",
                ),
                paths,
                range(1, 7),
                brief=False,
            ),
            Table("Assumptions", (), basis),
        ],
        warnings=result.warnings,
        checks=result.checks,
    )


def _headlines(result: EnergyResult) -> list[tuple[str, str]]:
    dynamic, whole = result.dynamic_nj_per_decision, result.whole_decision
    name = "Whole decision" if whole else "The core's decision"
    leakage_nj = whole.leakage_nj if whole else result.leakage_nj_per_decision
    return [
        (name, figure(whole.mean_nj if whole else dynamic.mean, "nJ")),
        ("Longest path", figure(whole.longest_path_nj if whole else dynamic.longest_path, "nJ")),
        ("Computing the features on the CPU", figure(result.features_nj_per_decision, "nJ")),
        (
            f"Leakage per decision, at {result.decisions_per_s:g} per second",
            figure(leakage_nj, "nJ"),
        ),
    ]


def _whole_tables(result: EnergyResult) -> list[Table]:
    features, whole = result.feature_circuit, result.whole_decision
    if not features or not whole:
        return []
    reads_nj = result.dynamic_nj_by_cause.memory
    parts = [
        (name, figure(energy_nj), share(energy_nj / whole.mean_nj if whole.mean_nj else None))
        for name, energy_nj in (
            (f"Features, in {features.cycles:,.0f} cycles", features.mean_nj),
            ("Core", result.dynamic_nj_per_decision.mean - reads_nj),
            ("Memory reads", reads_nj),
            ("Clocking each circuit while the other works", whole.waiting_nj),
        )
    ]
    rates = result.decisions_per_s * np.array([1, 4, 16, 64])
    totals = [
        (f"{rate:g}", *map(figure, energies_nj))
        for rate, *energies_nj in zip(rates, *_totals_nj(result, rates).values(), strict=True)
    ]
    pays = whole.break_even_decisions_per_s
    verdict = (
        f"saves energy above {figure(pays)} decisions per second"
        if pays is not None
        else "never saves energy"
    )
    return [
        Table("The whole decision", ("Part", "nJ", "Share"), parts, (1, 2)),
        Table(
            f"nJ per decision, with leakage: the feature circuit {verdict}",
            ("Decisions per second", *_totals_nj(result, rates)),
            totals,
            range(3),
        ),
    ]


def _totals_nj(result: EnergyResult, rates: Floats) -> dict[str, Floats]:
    """Return the energy of a decision with its leakage, at each of these decisions a second."""
    leakage_nw = result.leakage_nw + result.memory.leakage_nw
    dynamic_nj = result.dynamic_nj_per_decision.mean + (result.features_nj_per_decision or 0)
    totals = {"Features on the CPU": dynamic_nj + leakage_nw / rates}
    if whole := result.whole_decision:
        totals["Features in the circuit"] = whole.mean_nj + whole.leakage_nw / rates
    return totals


def energy_plots(result: EnergyResult, costliest_cycles_pj: Sequence[float]) -> list[Plot]:
    """Return the report's plots. `costliest_cycles_pj` is the costliest decision, by cycle."""
    return [
        Plot(
            "The core's costliest decision, cycle by cycle",
            "The peaks are the multiplier and the memory reads. The flat parts between them are "
            "the CORDIC, which computes the exponential.",
            partial(_draw_cycles, cycles_pj=costliest_cycles_pj),
        ),
        Plot(
            "Energy per decision, with leakage",
            "One core can serve every EEG channel. The more decisions it makes per second, the "
            "less leakage energy each one carries.",
            partial(_draw_rates, result=result),
        ),
    ]


def _by_label(causes: Causes) -> dict[str, float]:
    return {
        "Clock tree and clock pins": causes.clock,
        "Charging pins and wires": causes.switching,
        "Inside the cells": causes.internal,
        "Memory reads": causes.memory,
    }


def _draw_cycles(canvas: Canvas, cycles_pj: Sequence[float]) -> None:
    axes = canvas.subplots()
    axes.stairs(cycles_pj, fill=True, color=BLUE)
    axes.set(xlabel="Clock cycle", ylabel="Energy, pJ", xlim=(0, len(cycles_pj)))


def _draw_rates(canvas: Canvas, result: EnergyResult) -> None:
    axes, rates = canvas.subplots(), result.decisions_per_s * np.logspace(-0.3, 3)
    totals = _totals_nj(result, rates).items()
    for (label, total_nj), colour in zip(totals, (ORANGE, BLUE), strict=False):
        axes.loglog(rates, total_nj, color=colour, label=label)
    leaked_nj = result.leakage_nj_per_decision * result.decisions_per_s / rates
    core_nj = result.dynamic_nj_per_decision.mean + leaked_nj
    axes.loglog(rates, core_nj, "--", color=GREY, label="The core and its RAM alone")
    axes.axvline(result.decisions_per_s, color="black", linestyle=":", label="One EEG channel")
    axes.set(xlabel="Decisions per second", ylabel="Energy, nJ")
    axes.legend(loc="upper right")
