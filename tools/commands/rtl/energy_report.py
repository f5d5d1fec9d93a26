"""The result of `eegtwin rtl energy`, its report, and the part file for use in a scenario."""

from collections.abc import Sequence
from functools import partial
from pathlib import Path

import numpy as np

from eegtwin.firmware_model.power.parts.files import part_toml
from eegtwin.firmware_model.power.parts.part import Figure, Part
from eegtwin.hdl.energy.model import Ram
from eegtwin.tools.report.document import Document, Table, counted, figure, printable, share
from eegtwin.tools.report.page import BLUE, GREY, ORANGE, Canvas, Plot
from eegtwin.tools.results import Figures, Result

PUBLISHED_NJ = 187.88  # the energy of a decision in the paper that describes the knob


class DynamicEnergy(Figures):
    """The dynamic energy of one decision in nJ, which leaves out leakage."""

    mean: float  # over the recording
    longest_path: float  # the costliest decision of all


class Causes(Figures):
    """The dynamic energy of the mean decision in nJ, split by cause."""

    clock: float  # the tree and the flip-flops' clock pins
    switching: float  # ½CV² on all other nets
    internal: float
    memory: float


class MemoryFigures(Ram, Figures):
    """The RAM's size and cost, as part of a result."""


class NodeEnergy(Figures):
    """The mean energy of evaluating one node. `name` lists the categories on each side of it."""

    name: str
    support_vectors: int
    energy_nj: float | None  # None if no decision reached it


class PathEnergy(Figures):
    """The energy of the decisions that end in one category."""

    category: int  # from 1, as in the nodes' names
    nodes: int
    support_vectors: int
    share: float  # of the recording's segments
    decisions: int  # how many were simulated
    mean_nj: float | None
    modelled_nj: float  # from node_nj and support_vector_nj


class EnergyResult(Result):
    """What `rtl_energy` returns.

    `cells`, `flip_flops`, `leakage_nw` and `area_um2` are for the logic alone, without the RAM.
    """

    library: str
    supply_v: float
    wires: str
    recording: str
    decisions: int
    mismatches: int
    dynamic_nj_per_decision: DynamicEnergy
    dynamic_nj_by_cause: Causes
    features_nj_per_decision: float | None = None  # on the CPU, from assumed cycles
    glitch_share: float  # of the mean decision
    node_nj: float
    support_vector_nj: float
    nodes: list[NodeEnergy]
    paths: list[PathEnergy]
    cells: int
    flip_flops: int
    leakage_nw: float
    area_um2: float
    memory: MemoryFigures
    decisions_per_s: float  # for one EEG channel
    leakage_nj_per_decision: float  # of logic and RAM, at that rate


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
    rate = f"{result.decisions_per_s:g} a second"
    causes = [
        (name, figure(energy_nj), share(energy_nj / dynamic.mean if dynamic.mean else None))
        for name, energy_nj in _by_label(result.dynamic_nj_by_cause).items()
    ]
    blocks = [
        (name, figure(block.leakage_nw), figure(block.area_um2))
        for name, block in (
            (f"Logic: {result.cells:,} cells, {result.flip_flops:,} of them flip-flops", result),
            (f"RAM: {ram.words:,} words", ram),
        )
    ]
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
    basis = [
        ("As a part", f"{per_node} a node, and {per_vector} a vector"),
        ("Glitches", f"{share(result.glitch_share)} of the mean decision"),
        ("Wires", result.wires),
        ("Clock", "a tree of the smallest buffers, stopped between decisions"),
        ("RAM", f"{figure(ram.read_pj, 'pJ')} a read. {ram.source}"),
    ]
    return Document(
        title="The knob's energy",
        lead=(
            f"{counted(result.decisions, 'decision')} on {result.recording}, gate by gate on "
            f"{result.library} at {result.supply_v:g} V. This is an estimate before layout, so it "
            f"is not like for like with the paper's {PUBLISHED_NJ} nJ on another library. The "
            "dynamic energy assumes that the clock stops between decisions. Leakage does not stop. "
            "It is the core's alone: the features come from the CPU, and are costed on the default "
            "chip with assumed cycles."
        ),
        headlines=[
            ("Mean decision", figure(dynamic.mean, "nJ")),
            ("Longest path", figure(dynamic.longest_path, "nJ")),
            ("Its features, on the CPU", figure(result.features_nj_per_decision, "nJ")),
            (f"Leakage a decision, at {rate}", figure(result.leakage_nj_per_decision, "nJ")),
        ],
        tables=[
            Table("The mean decision", ("Cause", "nJ", "Share"), causes, (1, 2)),
            Table("Leakage and area", ("", "nW", "µm²"), blocks, (1, 2)),
            Table("Nodes", ("Node", "Support vectors", "nJ"), nodes, (1, 2)),
            Table(
                "Paths",
                ("Category", "Nodes", "Vectors", "Share", "Simulated", "Mean nJ", "As a part, nJ"),
                paths,
                range(1, 7),
                brief=False,
            ),
            Table("Basis", (), basis),
        ],
        warnings=result.warnings,
        checks=result.checks,
    )


def energy_plots(result: EnergyResult, costliest_cycles_pj: Sequence[float]) -> list[Plot]:
    """Return the report's plots. `costliest_cycles_pj` is the costliest decision, by cycle."""
    return [
        Plot(
            "The costliest decision, cycle by cycle",
            "The peaks are the multiplier and the reads, and the plains between them the CORDIC.",
            partial(_draw_cycles, cycles_pj=costliest_cycles_pj),
        ),
        Plot(
            "Energy a decision, with leakage",
            "One core can serve every channel. The more it decides, the less each decision leaks.",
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
    dynamic_nj = np.full(len(rates), result.dynamic_nj_per_decision.mean)
    leaked_nj = result.leakage_nj_per_decision * result.decisions_per_s / rates
    axes.loglog(rates, dynamic_nj + leaked_nj, color=BLUE, label="in all")
    axes.loglog(rates, leaked_nj, "--", color=ORANGE, label="leakage of logic and RAM")
    axes.loglog(rates, dynamic_nj, "--", color=GREY, label="dynamic")
    axes.axvline(result.decisions_per_s, color="black", linestyle=":", label="one channel")
    axes.set(xlabel="Decisions a second", ylabel="Energy, nJ")
    axes.legend()
