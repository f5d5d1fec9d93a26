"""The core's energy model: the cost of its RAM, its leakage, and its cost per node and vector.

A cell library holds no RAM, so a real SRAM macro stands in for it. The figures are the typical
corner (1.2 V, 25 °C) of the macro's data sheet in the IHP Open PDK, under
ihp-sg13g2/libs.ref/sg13g2_sram/doc.
"""

from collections import Counter
from collections.abc import Callable, Sequence
from typing import TypedDict

import numpy as np

from eegtwin.firmware_model.knob.cascade import Classification
from eegtwin.hdl.core import Sizes
from eegtwin.hdl.energy.bench import DecisionEnergy
from eegtwin.hdl.energy.library import Library
from eegtwin.hdl.energy.netlist import Netlist
from eegtwin.traces.base.kernels import Floats
from eegtwin.traces.base.settings import Settings

MACRO = "RM_IHPSG13_1P_1024x16_c2_bm_bist"
MACRO_WORDS = 1024
MACRO_ACCESS_PJ = 33.76  # its "total typical power", in µW/MHz
MACRO_LEAKAGE_NW = 198.0
MACRO_WIDTH_UM = 236.8

# In this family a macro's width follows its bits and its height its words, and every bit leaks the
# same. The heights are on the line through those of the 64-word and 1024-word data sheets.
MACRO_HEIGHTS_UM = {64: 64.36, 256: 118.78, 512: 191.34, MACRO_WORDS: 336.46}


class Ram(Settings):
    """The size and cost of the core's RAM. `source` says where the figures come from."""

    words: int
    read_pj: float
    leakage_nw: float
    area_um2: float
    source: str


def estimate_ram(sizes: Sizes, read_pj: float | None) -> Ram:
    """Build the RAM from the smallest macro that holds it, or from several of the largest.

    A read is assumed to clock only one of them, and to cost what it does in the largest. `read_pj`,
    if given, replaces that.
    """
    needed = 1 << sizes.address_bits
    words = min((words for words in MACRO_HEIGHTS_UM if words >= needed), default=MACRO_WORDS)
    macros = -(-needed // words)
    scaled = "" if words == MACRO_WORDS else f", with area and leakage scaled to {words} words"
    read = "its typical energy a cycle is taken for a read" if read_pj is None else "reads as given"
    return Ram(
        words=macros * words,
        read_pj=MACRO_ACCESS_PJ if read_pj is None else read_pj,
        leakage_nw=macros * MACRO_LEAKAGE_NW * words / MACRO_WORDS,
        area_um2=macros * MACRO_WIDTH_UM * MACRO_HEIGHTS_UM[words],
        source=f"{macros} × IHP {MACRO}, by its data sheet at 1.2 V and 25 °C{scaled}; {read}",
    )


class LogicFigures(TypedDict):
    """The size and leakage of a netlist."""

    cells: int
    flip_flops: int
    leakage_nw: float
    area_um2: float


def logic_figures(library: Library, netlist: Netlist) -> LogicFigures:
    """Return the sums over a netlist's cells."""
    counts = Counter(instance.cell for instance in netlist.instances)
    return LogicFigures(
        cells=counts.total(),
        flip_flops=sum(count for cell, count in counts.items() if cell.flip_flop),
        leakage_nw=sum(library.leakage_nw(cell) * count for cell, count in counts.items()),
        area_um2=sum(cell.area_um2 * count for cell, count in counts.items()),
    )


class DynamicModel:
    """The dynamic energy of a decision, as a cost per node plus a cost per support vector.

    The two costs are fitted to the simulated decisions in `measured`. `weights` is the share of
    the recording that each of them stands for, and `work` counts its nodes and support vectors.
    """

    def __init__(
        self, measured: Sequence[DecisionEnergy], weights: Floats, work: Classification
    ) -> None:
        self._measured, self._weights = measured, weights
        self.totals_nj: Floats = np.array([sum(one.cycles_pj) for one in measured]) / 1e3
        self.mean_total_nj = float(weights @ self.totals_nj)
        vectors_nj = self.mean_nj(lambda one: one.vectors_pj)
        self.node_nj = (self.mean_total_nj - vectors_nj) / float(weights @ work.nodes)
        self.vector_nj = vectors_nj / float(weights @ work.support_vectors)

    def mean_nj(self, energy_pj: Callable[[DecisionEnergy], float]) -> float:
        """Return the weighted mean of the part of a decision's energy that `energy_pj` picks."""
        return float(self._weights @ [energy_pj(one) for one in self._measured]) / 1e3

    def predict_nj(self, nodes: int, vectors: int) -> float:
        """Return the energy of a decision that evaluates this many nodes and support vectors."""
        return nodes * self.node_nj + vectors * self.vector_nj
