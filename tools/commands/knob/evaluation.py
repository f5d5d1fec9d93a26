"""Measure each segment's error at each setting (M, b), and score the knob by those errors.

M is the number of measurements, and b the bits for each. The error is the PRD (percentage
root-mean-square difference) between a segment and its reconstruction.
"""

import itertools
from collections.abc import Sequence
from concurrent.futures import Executor
from dataclasses import dataclass
from typing import Self

import numpy as np

from eegtwin.firmware_model.codecs.sensing import MAX_BITS, SensingMatrix, side_bits
from eegtwin.firmware_model.knob.model import Front, Knob
from eegtwin.firmware_model.knob.table import choose_settings
from eegtwin.firmware_model.settings import SensingDecoder
from eegtwin.host.sensing.decoders import Priors, Reconstructor
from eegtwin.tools.commands.pareto.segments import SensedSegments
from eegtwin.tools.results import Progress
from eegtwin.traces.base.errors import InputError
from eegtwin.traces.base.kernels import Codes, Floats, Integers
from eegtwin.traces.base.pareto_front import pareto_order

# The values to try of M, in 128ths of a segment, and of b. l1 is slow, so its grid is coarser.
_GRIDS: dict[SensingDecoder, tuple[Sequence[int], Sequence[int]]] = {
    "learned": (range(2, 129, 2), (2, 3, 4, 5, 6, 7, 8, 10, 12)),
    "l1": ((10, *range(16, 129, 8)), (1, 2, 3, 4, 5, 6, 7, 8, 10, 12, 16)),
}


@dataclass(frozen=True, slots=True)
class PrdGrid:
    """The PRD of each segment at each setting (M, b), with one decoder."""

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
        """Compress and rebuild every segment at every setting of the decoder's grid."""
        counts = [count * matrix.segment // 128 for count in _GRIDS[decoder][0]]
        bits = _GRIDS[decoder][1]
        sensed, pieces = SensedSegments(segments, matrix), []
        for piece in sensed.sweep(Reconstructor(decoder, priors), counts, bits, pool):
            pieces.append(piece)
            progress(len(pieces) / len(counts))
        return cls(np.array(list(itertools.product(counts, bits))), np.vstack(pieces))

    @property
    def bits(self) -> Integers:
        """M × b for each setting."""
        return np.asarray(self.settings.prod(axis=1))

    def best_settings(self, members: Integers | slice = slice(None)) -> Integers:
        """Return the indices of the settings on the Pareto front of the segments `members`."""
        return pareto_order(self.bits, self.prd_percent[:, members].mean(axis=1))

    def front(self, members: Integers | slice = slice(None)) -> Front:
        """Return M, b and the mean PRD at each point of that front, as `knob.json` holds them."""
        means = self.prd_percent[:, members].mean(axis=1, dtype=float)
        return tuple(
            (int(self.settings[n, 0]), int(self.settings[n, 1]), round(float(means[n]), 2))
            for n in self.best_settings(members)
        )

    def prd_with(self, table: Integers, categories: Integers) -> Floats:
        """Return each segment's PRD when it uses its category's row of M and b in `table`."""
        numbers = (table[:, None] == self.settings).all(axis=2).argmax(axis=1)
        return np.asarray(self.prd_percent[numbers[categories], np.arange(categories.size)])


@dataclass(frozen=True, slots=True)
class BoundComparison:
    """The PRD as [bound, segment] for four ways to choose (M, b) within a bound on the bits.

    As in the paper, a bound counts only M × b, with no side information.
    """

    bounds_bits: Integers
    traditional: Floats  # with b = 16, the paper's baseline
    static_table: Floats  # with one (M, b) for all segments, and no classifier
    knob: Floats
    lower_bound: Floats  # with the best (M, b) for each segment

    def rei_percent(self, prds: Floats) -> float:
        """Return the paper's REI (Equation 15) for `prds`, as a mean over the segments.

        REI is the share of the possible improvement that was achieved: 0 at the PRD of
        `traditional`, and 100 at that of `lower_bound`.
        """
        possible = (self.traditional - self.lower_bound).mean(axis=0)
        achieved = (self.traditional - prds).mean(axis=0)
        return float(100 * np.mean(achieved[possible > 0] / possible[possible > 0]))


def under_bounds(knob: Knob, static: Front, l1: PrdGrid, categories: Integers) -> BoundComparison:
    """Compare the knob with other ways to choose (M, b), under each of a range of bounds.

    `static` is the front of all the training segments, and `categories` is the knob's decision for
    each segment. The bounds are those that b = 16 uses up exactly, so that the grid does not put
    that baseline at a disadvantage.
    """
    categories = categories[: l1.prd_percent.shape[1]]  # l1 was run on the first segments only
    traditional = np.flatnonzero(l1.settings[:, 1] == MAX_BITS)
    bounds_bits, all_zero = l1.bits[traditional], np.zeros_like(categories)
    static_prds, knob_prds, best_prds = [], [], []
    for bound in bounds_bits:
        static_prds.append(l1.prd_with(choose_settings([static], [1], max_bits=bound), all_zero))
        table = choose_settings(knob.fronts["l1"], knob.shares, max_bits=bound)
        knob_prds.append(l1.prd_with(table, categories))
        best_prds.append(l1.prd_percent[l1.bits <= bound].min(axis=0))
    return BoundComparison(
        bounds_bits=bounds_bits,
        traditional=l1.prd_percent[traditional],
        static_table=np.array(static_prds),
        knob=np.array(knob_prds),
        lower_bound=np.array(best_prds),
    )


@dataclass(frozen=True, slots=True)
class TargetComparison:
    """The knob's PRD and bits at one PRD target, beside the bits of the best fixed (M, b).

    Bits are the mean for one segment, side information included.
    """

    target_prd_percent: float
    prd_percent: float
    bits: float
    fixed_bits: float

    @property
    def saved_percent(self) -> float:
        """How many fewer bits the knob needs than the fixed setting, in per cent."""
        return 100 * (1 - self.bits / self.fixed_bits)


def at_target(
    knob: Knob, learned: PrdGrid, categories: Integers, target: float, adc_bits: int, channels: int
) -> TargetComparison | None:
    """Compare the knob with the best fixed (M, b), picked in hindsight for the same mean PRD.

    Return None if the knob cannot reach the PRD `target`.
    """
    try:
        table = choose_settings(knob.fronts["learned"], knob.shares, target_prd_percent=target)
    except InputError:
        return None
    prd = float(learned.prd_with(table, categories).mean())
    front = learned.best_settings()[::-1]  # in order of rising PRD
    fixed_bits = np.interp(prd, learned.prd_percent.mean(axis=1)[front], learned.bits[front])
    return TargetComparison(
        target_prd_percent=target,
        prd_percent=prd,
        bits=table.prod(axis=1)[categories].mean() + side_bits(adc_bits, len(table), channels),
        fixed_bits=float(fixed_bits) + side_bits(adc_bits, 1, channels),
    )
