"""The report of two nodes that share a headset's EEG channels: its document and its plots."""

from collections.abc import Callable, Sequence

from eegtwin.tools.commands.run.plots import signals_plot
from eegtwin.tools.commands.run.report import (
    describe_error,
    describe_radio,
    fidelity_tables,
    level_tables,
)
from eegtwin.tools.commands.run.timeline_plot import timeline_plot
from eegtwin.tools.commands.sync import report
from eegtwin.tools.commands.sync.result import NODE_NAMES, SplitNodeFigures, SplitResult
from eegtwin.tools.commands.sync.split_run import SplitRun
from eegtwin.tools.report.document import Document, Table, counted, figure, share, span
from eegtwin.tools.report.page import Plot
from eegtwin.tools.scenario.title import design_title
from eegtwin.tools.scenario.write import scenario_toml
from eegtwin.tools.simulation.observers import Excerpt, Timeline
from eegtwin.tools.simulation.result import RunResult

_HEADER = "", *(name.capitalize() for name in NODE_NAMES)
_NODE_ROWS: dict[str, Callable[[SplitNodeFigures], str]] = {
    "Bits per sample": lambda node: f"{node.bits_per_sample:.2f}",
    "PRD": lambda node: figure(node.prd_percent, "%"),
    "Lost": lambda node: figure(node.lost_percent, "%"),
    "Time in gaps": lambda node: figure(node.gap_percent, "%"),
    "Time connected": lambda node: share(node.link.connected_fraction),
    "Buffer, peak": lambda node: figure(node.buffer.peak_kib, "KiB"),
    "CPU load": lambda node: share(node.cpu_load),
}


def split_document(result: SplitResult) -> Document:
    """Return the headlines and tables of the run."""
    scenario, nodes = result.scenario, (result.nodes.primary, result.nodes.secondary)
    latency_ms = result.latency_ms.max
    merged = [
        *((f"From the {name}", ", ".join(node.channels)) for name, node in result.nodes),
        ("Gaps in either node's channels", f"{figure(result.gap_percent, '%')} of the time"),
        ("Signal error, 1 to 40 Hz", describe_error(result)),
        ("PRD", figure(result.prd_percent, "%")),
        ("Worst latency", span(latency_ms and latency_ms / 1e3)),
    ]
    each = [(label, *map(cell, nodes)) for label, cell in _NODE_ROWS.items()]
    rails = [
        (name, *(f"{node.rails[name].mean_current_ma:.3f}" for node in nodes))
        for name in nodes[0].rails
    ]
    return Document(
        title=f"Two nodes: {design_title(scenario)}",
        lead=(
            f"{len(nodes[0].channels)} and {counted(len(nodes[1].channels), 'channel')} of "
            f"{result.recording.name} at {scenario.sampler.rate_hz} Hz, {scenario.codec.kind} "
            f"codec, over {describe_radio(scenario)}, on the {scenario.channel.kind} channel, for "
            f"{span(result.recorded_s)}{' of recording' * bool(nodes[0].usage)}, "
            f"{report.describe_clocks(scenario.sync)}."
        ),
        headlines=[
            report.offset_headline(result),
            ("Signal error", figure(result.error_uv, "µV")),
            ("Time in gaps", figure(result.gap_percent, "%")),
            ("Battery life", figure(result.battery_life_h, "h")),
        ],
        tables=[
            Table("The merged signal, compared with a wired headset", (), merged),
            *fidelity_tables(result),
            Table("Each node", _HEADER, each, (1, 2)),
            *(
                table
                for name, node in result.nodes
                for table in level_tables(node.link_aware, f"Link-aware firmware of the {name}")
            ),
            report.power_table(result, _HEADER),
            Table("Rails, mean mA", _HEADER, rails, (1, 2), brief=bool(scenario.rails)),
            Table("Timing", (), report.timing_rows(result), (1,)),
        ],
        problems=result.problems,
        warnings=result.warnings,
        checks=result.checks,
        scenario_toml=scenario_toml(scenario),
    )


def split_plots(
    run: SplitRun,
    result: SplitResult,
    nodes: Sequence[RunResult],
    timelines: Sequence[Timeline],
    excerpt: Excerpt,
) -> list[Plot]:
    """Return the plots of a finished run. `excerpt` holds a few seconds of the merged signal."""
    what = "What a wired headset would send, and what the receiver got from the two nodes"
    return [
        report.offset_plot(run.session),
        signals_plot("Wired and merged", what, result, excerpt, run.wired.sampler),
        *(
            timeline_plot(node, timeline.snapshots, whose=f"The {name}'s")
            for name, node, timeline in zip(NODE_NAMES, nodes, timelines, strict=True)
        ),
    ]
