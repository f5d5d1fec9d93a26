"""The result of costing the core on a cell library, and the part that carries it into the twin."""

from eegtwin.firmware_model.power.parts.part import Figure, Part
from eegtwin.tools.report.document import printable
from eegtwin.tools.results import Figures, Result


class DynamicEnergy(Figures):
    mean: float  # over the recording
    longest_path: float  # the costliest decision of all


class Causes(Figures):
    """They add up to the mean decision."""

    clock: float  # the tree and the flip-flops' clock pins
    switching: float  # ½CV² on all other nets
    internal: float
    memory: float


class MemoryFigures(Figures):
    words: int
    read_pj: float
    leakage_nw: float
    area_um2: float
    source: str


class NodeEnergy(Figures):
    name: str
    support_vectors: int
    energy_nj: float | None  # None if no decision reached it


class PathEnergy(Figures):
    category: int  # from 1, as in the nodes' names
    nodes: int
    support_vectors: int
    share: float  # of the recording's segments
    decisions: int  # that were simulated
    mean_nj: float | None
    modelled_nj: float  # from node_nj and support_vector_nj


class EnergyResult(Result):
    library: str
    supply_v: float
    wires: str
    recording: str
    decisions: int
    mismatches: int
    dynamic_nj_per_decision: DynamicEnergy
    dynamic_nj_by_cause: Causes
    features_nj_per_decision: float | None = None  # on the CPU, from assumed cycles
    glitch_share: float  # of the mean decision
    node_nj: float
    support_vector_nj: float
    nodes: list[NodeEnergy]
    paths: list[PathEnergy]
    # These four are the logic's alone.
    cells: int
    flip_flops: int
    leakage_nw: float
    area_um2: float
    memory: MemoryFigures
    decisions_per_s: float  # for one channel
    leakage_nj_per_decision: float  # of logic and RAM, at that rate


def classifier_part(result: EnergyResult) -> Part:
    """Return the figures as a part that `codec.classifier` can name."""
    library, recording = printable(result.library), printable(result.recording)
    source = f"Gate-level simulation before layout, on {library} and {recording}"
    figures = {
        "node_nj": (result.node_nj, source),
        "support_vector_nj": (result.support_vector_nj, source),
        "leakage_nw": (
            result.leakage_nw + result.memory.leakage_nw,
            f"The cells of {library}, and the RAM",
        ),
    }
    return Part(
        name="classifier.toml",
        kind="classifier",
        description=f"The knob's Verilog core on {library} at {result.supply_v:g} V",
        # Layout moves these far more than a data sheet's usual tolerance.
        figures={
            name: Figure(value=round(value, 4), grade="fitted", source=why, tolerance_percent=50)
            for name, (value, why) in figures.items()
        },
    )
