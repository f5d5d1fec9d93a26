"""The PRD of each segment at each (M, b), and what the knob's tables make of it."""

import itertools
from collections.abc import Sequence
from concurrent.futures import Executor
from dataclasses import dataclass
from typing import Self

import numpy as np

from eegtwin.firmware_model.codecs.sensing import SensingMatrix
from eegtwin.firmware_model.knob.model import Front
from eegtwin.firmware_model.settings import SensingDecoder
from eegtwin.host.sensing.decoders import Priors, Reconstructor
from eegtwin.tools.commands.pareto.segments import SensedSegments
from eegtwin.tools.results import Progress
from eegtwin.traces.base.kernels import Codes, Floats, Integers
from eegtwin.traces.base.pareto_front import pareto_order

# M in 128ths of a segment, and b. l1 is slow, so its grid is coarser.
GRIDS: dict[SensingDecoder, tuple[Sequence[int], Sequence[int]]] = {
    "learned": (range(2, 129, 2), (2, 3, 4, 5, 6, 7, 8, 10, 12)),
    "l1": ((10, *range(16, 129, 8)), (1, 2, 3, 4, 5, 6, 7, 8, 10, 12, 16)),
}


@dataclass(frozen=True, slots=True)
class Outcomes:
    settings: Integers  # rows of M and b
    prd_percent: Floats  # [setting, segment]

    @classmethod
    def measure(
        cls,
        segments: Codes,
        matrix: SensingMatrix,
        decoder: SensingDecoder,
        priors: Priors,
        pool: Executor,
        progress: Progress,
    ) -> Self:
        counts = [count * matrix.segment // 128 for count in GRIDS[decoder][0]]
        bits = GRIDS[decoder][1]
        pieces = []
        for piece in SensedSegments(segments, matrix).sweep(
            Reconstructor(decoder, priors), counts, bits, pool
        ):
            pieces.append(piece)
            progress(len(pieces) / len(counts))
        return cls(np.array(list(itertools.product(counts, bits))), np.vstack(pieces))

    @property
    def bits(self) -> Integers:
        return np.asarray(self.settings.prod(axis=1))

    def best_settings(self, members: Integers | slice = slice(None)) -> Integers:
        """Return the numbers of the settings on these segments' Pareto front."""
        return pareto_order(self.bits, self.prd_percent[:, members].mean(axis=1))

    def front(self, members: Integers | slice = slice(None)) -> Front:
        means = self.prd_percent[:, members].mean(axis=1, dtype=float)
        return tuple(
            (int(self.settings[n, 0]), int(self.settings[n, 1]), round(float(means[n]), 2))
            for n in self.best_settings(members)
        )

    def under(self, table: Integers, categories: Integers) -> Floats:
        """Return each segment's PRD at the row of `table` that its category names."""
        numbers = (table[:, None] == self.settings).all(axis=2).argmax(axis=1)
        return np.asarray(self.prd_percent[numbers[categories], np.arange(categories.size)])
