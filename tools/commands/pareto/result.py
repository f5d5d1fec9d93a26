"""The result of `eegtwin pareto`."""

from collections.abc import Sequence

from eegtwin.tools.results import Figures, Result
from eegtwin.tools.scenario.schema import Scenario


class CodecPoint(Figures):
    """A codec's energy and its PRD (percentage root-mean-square difference) at one setting."""

    energy_uj: float
    prd_percent: float


class ParetoPoint(CodecPoint):
    """A point with its setting: M measurements of b bits each."""

    measurements: int
    bits: int


class Gains(Figures):
    """What choosing the best b gains over always using 8 or 16 bits, in per cent."""

    vs_8_bit: float
    vs_16_bit: float


class TurningPoints(Figures):
    """The energies from which plain PCM beats l1 with the best b, with 8 bits and with 16."""

    optimal: float
    at_8_bits: float
    at_16_bits: float


class ParetoResult(Result):
    """What `pareto` returns. Energies are for one EEG channel's segment, with side information.

    `segment` is the length of a segment, and `segments` how many were used. `auc_gain_percent`
    compares the areas under the curves, and `range_gain_percent` their turning points. The fronts
    are for the l1 decoder, except `learned_front`. `nyquist` is plain PCM.
    """

    segment: int
    segments: int
    full: bool
    auc_gain_percent: Gains
    range_gain_percent: Gains
    turning_point_uj: TurningPoints
    front: list[ParetoPoint]
    front_8_bit: list[ParetoPoint]
    front_16_bit: list[ParetoPoint]
    learned_front: list[ParetoPoint]
    nyquist: list[ParetoPoint]
    transform: list[CodecPoint]
    lossless: CodecPoint
    scenario: Scenario

    @property
    def curves(self) -> dict[str, Sequence[CodecPoint]]:
        """Every curve, by its name in the report."""
        return {
            "l1, 16 bits": self.front_16_bit,
            "l1, 8 bits": self.front_8_bit,
            "l1, best bits": self.front,
            "learned": self.learned_front,
            "plain PCM": self.nyquist,
            "transform": self.transform,
            "lossless": [self.lossless],
        }
