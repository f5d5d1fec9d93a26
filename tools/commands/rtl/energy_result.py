"""The result of `eegtwin rtl energy`."""

from eegtwin.hdl.energy.model import Ram
from eegtwin.tools.results import Figures, Result


class DynamicEnergy(Figures):
    """The dynamic energy of one decision in nJ, which leaves out leakage."""

    mean: float  # over the recording
    longest_path: float  # the costliest decision of all


class Causes(Figures):
    """The dynamic energy of the mean decision in nJ, split by cause."""

    clock: float  # the tree and the flip-flops' clock pins
    switching: float  # ½CV² on all other nets
    internal: float
    memory: float


class MemoryFigures(Ram, Figures):
    """The RAM's size and cost, as part of a result."""


class NodeEnergy(Figures):
    """The mean energy of evaluating one node. `name` lists the categories on each side of it."""

    name: str
    support_vectors: int
    energy_nj: float | None  # None if no decision reached it


class PathEnergy(Figures):
    """The energy of the decisions that end in one category."""

    category: int  # from 1, as in the nodes' names
    nodes: int
    support_vectors: int
    share: float  # of the recording's segments
    decisions: int  # how many were simulated
    mean_nj: float | None
    modelled_nj: float  # from node_nj and support_vector_nj


class FeatureCircuit(Figures):
    """The circuit that works out the features, and its dynamic energy for the mean segment."""

    parameters: dict[str, int]
    segments: int  # how many were simulated
    mismatches: int
    cycles: float  # from the first sample until the features are offered
    mean_nj: float
    clock_nj: float  # part of mean_nj
    waiting_core_nj: float  # the core is clocked meanwhile
    costliest_nj: float  # both together, for the costliest segment
    idle_cycle_pj: float  # while it waits for the core
    cells: int
    flip_flops: int
    leakage_nw: float
    area_um2: float


class WholeDecision(Figures):
    """A decision from samples to (M, b): the features' circuit, the core and its RAM."""

    mean_nj: float  # dynamic
    longest_path_nj: float  # the costliest segment and the costliest decision
    waiting_nj: float  # part of mean_nj: each circuit is clocked while the other works
    idle_cycle_pj: float  # not in mean_nj: what both spend if the clock runs between decisions
    leakage_nw: float
    area_um2: float
    leakage_nj: float  # at decisions_per_s
    # Below this rate the features' circuit leaks more than it saves. None if it saves nothing.
    break_even_decisions_per_s: float | None


class EnergyResult(Result):
    """What `rtl_energy` returns.

    Only `feature_circuit` and `whole_decision` count the features' circuit, and are None without
    one. `cells`, `flip_flops`, `leakage_nw` and `area_um2` are for the core, without its RAM.
    """

    library: str
    supply_v: float
    wires: str
    recording: str
    decisions: int
    mismatches: int
    dynamic_nj_per_decision: DynamicEnergy
    dynamic_nj_by_cause: Causes
    features_nj_per_decision: float | None = None  # if the CPU works them out
    glitch_share: float  # of the mean decision
    node_nj: float
    support_vector_nj: float
    nodes: list[NodeEnergy]
    paths: list[PathEnergy]
    cells: int
    flip_flops: int
    leakage_nw: float
    area_um2: float
    memory: MemoryFigures
    decisions_per_s: float  # for one EEG channel
    leakage_nj_per_decision: float  # of logic and RAM, at that rate
    feature_circuit: FeatureCircuit | None = None
    whole_decision: WholeDecision | None = None
