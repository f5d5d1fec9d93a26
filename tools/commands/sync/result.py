"""The result of a run of two nodes, and its document."""

from eegtwin.tools.commands.run.report import load_label
from eegtwin.tools.report.document import Document, Table, counted, figure, span
from eegtwin.tools.results import Figures, Result
from eegtwin.tools.scenario.schema import Scenario
from eegtwin.tools.scenario.write import scenario_toml
from eegtwin.tools.simulation.result import Energy, RecordingInfo, Samples


class OffsetError(Figures):
    rms: float
    max: float


class PropagationError(Figures):
    rms: float | None  # with no sync nothing is measured
    bound: float


class Exchanges(Figures):
    begun: int
    lost: int
    rejected: int


class NodeFigures(Figures):
    channel: str
    battery_life_h: float
    battery_emptied: bool
    mean_power_mw: float
    energy_j: Energy
    sync_energy_percent: float
    samples: Samples


class Nodes(Figures):
    primary: NodeFigures
    secondary: NodeFigures


class SyncResult(Result):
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


def sync_document(result: SyncResult, more_tables: list[Table] | None = None) -> Document:
    scenario, offset, flight = result.scenario, result.offset_error_us, result.propagation_error_ns
    sync, nodes = scenario.sync, (result.nodes.primary, result.nodes.secondary)
    method = (
        f"synchronised every {span(sync.interval_s)} at {sync.bandwidth_mhz:g} MHz, "
        f"{'with' if sync.precoding else 'without'} precoding"
        if sync.method == "two-way"
        else "with no sync after the start"
    )
    with_radio = f" at {sync.bandwidth_mhz:g} MHz" if sync.method == "two-way" else ""
    exchanges = result.exchanges
    timing = [
        ("Offset error, RMS", figure(offset.rms, "µs")),
        ("Offset error, at most", figure(offset.max, "µs")),
        ("Propagation error, RMS", figure(flight.rms, "ns")),
        ("Its Cramér-Rao bound", figure(flight.bound, "ns")),
        (
            "Exchanges",
            f"{exchanges.begun:,}, {exchanges.lost:,} lost, {exchanges.rejected:,} outliers",
        ),
        ("Bipolar samples lost", figure(result.lost_percent, "%")),
        ("Boundaries found at the sink", f"{len(result.boundaries_s):,}"),
    ]
    power = [
        (load_label(part), *(f"{_milliwatts(node, part):.4f}" for node in nodes))
        for part in nodes[0].energy_j.parts
    ]
    totals = [
        ("In all", *(f"{node.mean_power_mw:.4f}" for node in nodes)),
        ("Sync's share, regulator too", *(figure(node.sync_energy_percent, "%") for node in nodes)),
        ("Battery life", *(figure(node.battery_life_h, "h") for node in nodes)),
    ]
    header = ("", f"Primary, {nodes[0].channel}", f"Secondary, {nodes[1].channel}")
    return Document(
        title=f"Two nodes: {nodes[0].channel} − {nodes[1].channel} of {result.recording.name}",
        lead=(
            f"{counted(scenario.sampler.bits, 'bit')} at {scenario.sampler.rate_hz} Hz for "
            f"{span(result.duration_s)}, on clocks {abs(sync.skew_ppm):g} ppm apart, {method}."
        ),
        headlines=[
            (f"Offset error{with_radio}, at most", figure(offset.max, "µs")),
            ("Bipolar PRD", figure(result.bipolar_prd_percent, "%")),
            ("Battery life", figure(min(node.battery_life_h for node in nodes), "h")),
        ],
        tables=[
            Table("Timing", (), timing, (1,)),
            Table("Power, mW", header, power + totals, (1, 2)),
            *(more_tables or ()),
        ],
        warnings=result.warnings,
        checks=result.checks,
        scenario_toml=scenario_toml(scenario),
    )


def _milliwatts(node: NodeFigures, part: str) -> float:
    return node.mean_power_mw * node.energy_j.parts[part] / max(node.energy_j.total, 1e-30)
