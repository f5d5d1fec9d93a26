"""The result of the search over (M, b), and its document."""

from collections.abc import Sequence

from eegtwin.tools.report.document import Document, Table, counted, figure
from eegtwin.tools.results import Figures, Result
from eegtwin.tools.scenario.schema import Scenario

_BITS_A_SAMPLE = 1, 2, 3  # at which the codecs are set side by side


class Rival(Figures):
    energy_uj: float
    prd_percent: float


class ParetoPoint(Rival):
    measurements: int
    bits: int


class Gains(Figures):
    vs_8_bit: float
    vs_16_bit: float


class TurningPoints(Figures):
    """The energies from which plain PCM beats each curve."""

    optimal: float
    at_8_bits: float
    at_16_bits: float


class ParetoResult(Result):
    """Energies are for one channel's segment, side information included."""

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
    transform: list[Rival]
    lossless: Rival
    scenario: Scenario

    @property
    def curves(self) -> dict[str, Sequence[Rival]]:
        return {
            "l1, 16 bits": self.front_16_bit,
            "l1, 8 bits": self.front_8_bit,
            "l1, best bits": self.front,
            "learned": self.learned_front,
            "plain PCM": self.nyquist,
            "transform": self.transform,
            "lossless": [self.lossless],
        }


def pareto_document(result: ParetoResult) -> Document:
    area, reach = result.auc_gain_percent, result.range_gain_percent
    turns, first_pcm_uj = result.turning_point_uj, min(p.energy_uj for p in result.nyquist)
    # Where PCM wins from its first point, it might have won sooner.
    reach_8, reach_16 = (
        f"{'at least ' if turn_uj <= first_pcm_uj else ''}{figure(gain, '%')}"
        for gain, turn_uj in (
            (reach.vs_8_bit, turns.at_8_bits),
            (reach.vs_16_bit, turns.at_16_bits),
        )
    )
    gains = [
        ("Area under the curve, against 8 bits", figure(area.vs_8_bit, "%"), "36.2 %"),
        ("Area under the curve, against 16 bits", figure(area.vs_16_bit, "%"), "65.4 %"),
        ("Range before PCM wins, against 8 bits", reach_8, "54.5 %"),
        ("Range before PCM wins, against 16 bits", reach_16, "165.8 %"),
    ]
    price_uj = result.scenario.radio.energy_per_bit_uj
    # A quarter of a bit to spare, so that PCM's side information does not push it out.
    bounds_uj = [price_uj * result.segment * (bits + 0.25) for bits in _BITS_A_SAMPLE]
    bounded = [
        (name, *(_best_within(points, bound_uj) for bound_uj in bounds_uj))
        for name, points in result.curves.items()
        if name != "lossless"
    ]
    front = [
        (str(p.measurements), str(p.bits), figure(p.energy_uj), figure(p.prd_percent))
        for p in result.front
    ]
    return Document(
        title="Compressed sensing beside plain codecs",
        lead=(
            f"{counted(result.segments, 'segment')} of {result.segment} samples, at "
            f"{price_uj:g} µJ a bit. Lossless takes {figure(result.lossless.energy_uj, 'µJ')}."
        ),
        tables=[
            Table("What choosing the bits gains", ("", "Here", "Published"), gains, (1, 2)),
            Table(
                "The lowest PRD within an energy, with its M × b",
                ("", *(figure(bound_uj, "µJ") for bound_uj in bounds_uj)),
                bounded,
                numeric=(1, 2, 3),
            ),
            Table("The front of l1", ("M", "b", "µJ", "PRD, %"), front, range(4), brief=False),
        ],
        warnings=result.warnings,
    )


def _best_within(points: Sequence[Rival], bound_uj: float) -> str:
    best = min(
        (p for p in points if p.energy_uj <= bound_uj), key=lambda p: p.prd_percent, default=None
    )
    setting = f" ({best.measurements} × {best.bits})" if isinstance(best, ParetoPoint) else ""
    return figure(best.prd_percent if best else None, "%") + setting
