"""The core's energy as a document and plots."""

from collections.abc import Sequence
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from eegtwin.tools.commands.rtl.energy_result import EnergyResult
from eegtwin.tools.report.document import Document, Table, counted, figure, share
from eegtwin.tools.report.page import BLUE, GREY, ORANGE, Plot

if TYPE_CHECKING:
    from matplotlib.figure import Figure

PUBLISHED_NJ = 187.88


def energy_document(result: EnergyResult) -> Document:
    dynamic, ram = result.dynamic_nj_per_decision, result.memory
    rate = f"{result.decisions_per_s:g} a second"
    causes = [
        (name, figure(energy_nj), share(energy_nj / dynamic.mean if dynamic.mean else None))
        for name, energy_nj in _causes(result).items()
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
    basis = [
        (
            "As a part",
            f"{figure(result.node_nj, 'nJ')} a node, "
            f"and {figure(result.support_vector_nj, 'nJ')} a vector",
        ),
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


def _causes(result: EnergyResult) -> dict[str, float]:
    causes = result.dynamic_nj_by_cause
    return {
        "Clock tree and clock pins": causes.clock,
        "Charging pins and wires": causes.switching,
        "Inside the cells": causes.internal,
        "Memory reads": causes.memory,
    }


def _draw_cycles(canvas: "Figure", cycles_pj: Sequence[float]) -> None:
    axes = canvas.subplots()
    axes.stairs(cycles_pj, fill=True, color=BLUE)
    axes.set(xlabel="Clock cycle", ylabel="Energy, pJ", xlim=(0, len(cycles_pj)))


def _draw_rates(canvas: "Figure", result: EnergyResult) -> None:
    axes, rates = canvas.subplots(), result.decisions_per_s * np.logspace(-0.3, 3)
    dynamic_nj = np.full(len(rates), result.dynamic_nj_per_decision.mean)
    leaked_nj = result.leakage_nj_per_decision * result.decisions_per_s / rates
    axes.loglog(rates, dynamic_nj + leaked_nj, color=BLUE, label="in all")
    axes.loglog(rates, leaked_nj, "--", color=ORANGE, label="leakage of logic and RAM")
    axes.loglog(rates, dynamic_nj, "--", color=GREY, label="dynamic")
    axes.axvline(result.decisions_per_s, color="black", linestyle=":", label="one channel")
    axes.set(xlabel="Decisions a second", ylabel="Energy, nJ")
    axes.legend()
