"""The result of `eegtwin sync`."""

from eegtwin.tools.results import Figures, Problem, Result
from eegtwin.tools.scenario.schema import Scenario
from eegtwin.tools.simulation.result import (
    BatteryUse,
    BufferUse,
    Energy,
    LinkAwareUse,
    LinkUse,
    PolicyUse,
    RailUse,
    RecordingInfo,
    Samples,
    SignalFigures,
    UsageFigures,
)

NODE_NAMES = "primary", "secondary"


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
    """Both nodes. The secondary tracks the primary's clock."""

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

    @property
    def recorded_s(self) -> float:
        """The time of recording that was simulated."""
        return self.duration_s


class SplitNodeFigures(NodeFigures):
    """A node with several EEG `channels`, which `channel` repeats with commas between them.

    The other figures are as in a `RunResult`, for this node alone.
    """

    channels: list[str]
    lost_percent: float
    gap_percent: float
    bits_per_sample: float
    prd_percent: float | None
    cpu_load: float
    link: LinkUse
    buffer: BufferUse
    battery: BatteryUse
    rails: dict[str, RailUse]
    usage: UsageFigures | None
    link_aware: LinkAwareUse | None
    policy: PolicyUse | None


class SplitNodes(Nodes):
    """Both nodes, each of which sends its own EEG channels to the sink."""

    primary: SplitNodeFigures
    secondary: SplitNodeFigures


class SplitResult(SignalFigures, SyncResult):
    """The result of two nodes that share a headset's EEG channels. It has no bipolar signal.

    The merged signal is measured as in a `RunResult`, against a wired headset. `gap_percent` is the
    time for which either node's samples are missing, and `battery_life_h` is the shorter life.
    As there, `duration_s` and the life include the pauses of the scenario's usage.
    """

    bipolar_prd_percent: float | None = None
    boundaries_s: list[float] = []  # noqa: RUF012
    nodes: SplitNodes
    battery_life_h: float
    samples: Samples
    clipped_samples: int
    bits_per_sample: float
    channels: list[str]

    @property
    def recorded_s(self) -> float:
        """The time of recording that was simulated."""
        usage = self.nodes.primary.usage
        return usage.recorded_s if usage else self.duration_s
