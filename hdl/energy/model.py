"""The core's energy model: the cost of its RAM, its leakage, and its cost per node and vector.

A cell library holds no RAM, so a real SRAM macro stands in for it. The figures are the typical
corner (1.2 V, 25 °C) of the macro's data sheet in the IHP Open PDK, under
ihp-sg13g2/libs.ref/sg13g2_sram/doc.
"""

from collections import Counter
from collections.abc import Callable, Sequence

import numpy as np

from eegtwin.firmware_model.knob.cascade import Classification
from eegtwin.hdl.core import Sizes
from eegtwin.hdl.energy.bench import DecisionEnergy
from eegtwin.hdl.energy.cell import Cell
from eegtwin.hdl.energy.library import Library
from eegtwin.traces.base.kernels import Floats
from eegtwin.traces.base.settings import Settings

MACRO = "RM_IHPSG13_1P_1024x16_c2_bm_bist"
MACRO_WORDS = 1024
MACRO_ACCESS_PJ = 33.76  # its "total typical power", in µW/MHz
MACRO_LEAKAGE_NW = 198.0
MACRO_AREA_UM2 = 79_673.73


class Ram(Settings):
    """The size and cost of the core's RAM. `source` says where the figures come from."""

    words: int
    read_pj: float
    leakage_nw: float
    area_um2: float
    source: str


def estimate_ram(sizes: Sizes, read_pj: float | None) -> Ram:
    """Build the RAM from as many macros as it needs. A read is assumed to clock only one of them.

    `read_pj`, if given, replaces the macro's energy per read.
    """
    macros = -(-(1 << sizes.address_bits) // MACRO_WORDS)
    read = "its typical energy a cycle is taken for a read" if read_pj is None else "reads as given"
    return Ram(
        words=macros * MACRO_WORDS,
        read_pj=MACRO_ACCESS_PJ if read_pj is None else read_pj,
        leakage_nw=macros * MACRO_LEAKAGE_NW,
        area_um2=macros * MACRO_AREA_UM2,
        source=f"{macros} × IHP {MACRO}, by its data sheet at 1.2 V and 25 °C; {read}",
    )


def logic_leakage_nw(library: Library, cells: Sequence[Cell]) -> float:
    """Return the total leakage of these cells, which are listed once for each instance."""
    return sum(library.leakage_nw(cell) * count for cell, count in Counter(cells).items())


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
