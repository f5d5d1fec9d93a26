"""The result of `eegtwin knob train`."""

from eegtwin.tools.results import Figures, Result
from eegtwin.tools.scenario.schema import Scenario


class SvmNodeFigures(Figures):
    """One node of a cascade. Its name lists the categories on each side, as in `2|134`."""

    name: str
    accuracy: float
    support_vectors: int
    energy_nj: float


class CascadeFigures(Figures):
    """A cascade's nodes, its accuracy and the energy of a decision, on the training data."""

    nodes: list[SvmNodeFigures]
    accuracy: float
    expected_nj: float
    longest_path_nj: float


class KnobResult(Result):
    """What `train_knob` returns. The figures outside the two cascades are for unseen recordings.

    REI is the paper's score: the share of the possible improvement in error, over always using 16
    bits, that was achieved. `fixed_point_agreement` is the fraction of decisions on which the
    fixed-point cascade agrees with libsvm. `cascade` is the one in use.
    """

    training_recordings: list[str]
    unseen_recordings: list[str]
    features_nj: float | None = None  # of one decision, on the CPU
    rei_percent: float
    static_table_rei_percent: float
    accuracy: float
    fixed_point_agreement: float
    bits_saved_percent: float | None
    cascade: CascadeFigures
    least_energy_cascade: CascadeFigures
    scenario: Scenario
