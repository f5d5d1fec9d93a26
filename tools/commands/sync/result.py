"""The result of `eegtwin sync`."""

from eegtwin.tools.results import Figures, Problem, Result
from eegtwin.tools.scenario.schema import Scenario
from eegtwin.tools.simulation.result import Energy, RecordingInfo, Samples


class OffsetError(Figures):
    """The error of the secondary's estimate of the primary's clock."""

    rms: float
    max: float


class PropagationError(Figures):
    """The error of the measured time of flight between the nodes.

    `rms` is None if sync is off. `bound` is the Cramér-Rao bound: the lowest RMS error that the
    noise allows.
    """

    rms: float | None
    bound: float


class Exchanges(Figures):
    """Counts of sync exchanges. A `rejected` one arrived, but its timing was not plausible."""

    begun: int
    lost: int
    rejected: int


class NodeFigures(Figures):
    """The energy and the samples of one node. `channel` is its EEG channel."""

    channel: str
    battery_life_h: float
    battery_emptied: bool
    mean_power_mw: float
    mean_current_ma: float | None = None
    peak_current_ma: float | None = None
    energy_j: Energy
    sync_energy_percent: float
    samples: Samples


class Nodes(Figures):
    """Both nodes. The primary sends to the secondary, which sends the difference to the sink."""

    primary: NodeFigures
    secondary: NodeFigures


class SyncResult(Result):
    """The result of a run of two nodes.

    `bipolar_prd_percent` is the percentage root-mean-square difference (PRD) between the received
    signal and what a wire between the electrodes would give. `boundaries_s` are the times at which
    the sink found that the signal's rhythm or amplitude changes.
    """

    problems: list[Problem] = []  # noqa: RUF012 (pydantic copies it)
    duration_s: float
    offset_error_us: OffsetError
    propagation_error_ns: PropagationError
    bipolar_prd_percent: float | None
    lost_percent: float
    gap_percent: float
    exchanges: Exchanges
    nodes: Nodes
    boundaries_s: list[float]
    recording: RecordingInfo
    scenario: Scenario
