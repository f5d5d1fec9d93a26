"""The report of two nodes that share a headset's EEG channels: its document and its plots."""

from collections.abc import Callable, Sequence
from functools import partial

from eegtwin.tools.commands.run.plots import draw_signals, draw_timeline
from eegtwin.tools.commands.run.report import (
    describe_error,
    describe_radio,
    fidelity_tables,
    level_tables,
)
from eegtwin.tools.commands.sync import report
from eegtwin.tools.commands.sync.result import NODE_NAMES, SplitNodeFigures, SplitResult
from eegtwin.tools.commands.sync.split_run import SplitRun
from eegtwin.tools.report.document import Document, Table, counted, figure, share, span
from eegtwin.tools.report.page import Plot
from eegtwin.tools.scenario.write import scenario_toml
from eegtwin.tools.simulation.observers import Excerpt, Timeline
from eegtwin.tools.simulation.result import RunResult

_HEADER = "", *(name.capitalize() for name in NODE_NAMES)
_NODE_ROWS: dict[str, Callable[[SplitNodeFigures], str]] = {
    "Bits a sample": lambda node: f"{node.bits_per_sample:.2f}",
    "PRD": lambda node: figure(node.prd_percent, "%"),
    "Lost": lambda node: figure(node.lost_percent, "%"),
    "Gaps": lambda node: figure(node.gap_percent, "%"),
    "Connected": lambda node: share(node.link.connected_fraction),
    "Buffer, at most": lambda node: figure(node.buffer.peak_kib, "KiB"),
    "CPU load": lambda node: share(node.cpu_load),
}


def split_document(result: SplitResult) -> Document:
    """Return the headlines and tables of the run."""
    scenario, nodes = result.scenario, (result.nodes.primary, result.nodes.secondary)
    latency_ms = result.latency_ms.max
    merged = [
        *((f"From the {name}", ", ".join(node.channels)) for name, node in result.nodes),
        ("Gaps in either node's channels", f"{figure(result.gap_percent, '%')} of the time"),
        ("Error in 1 to 40 Hz", describe_error(result)),
        ("PRD", figure(result.prd_percent, "%")),
        ("Latency, at most", span(latency_ms and latency_ms / 1e3)),
    ]
    each = [(label, *map(cell, nodes)) for label, cell in _NODE_ROWS.items()]
    rails = [
        (name, *(f"{node.rails[name].mean_current_ma:.3f}" for node in nodes))
        for name in nodes[0].rails
    ]
    return Document(
        title=f"Two nodes: {result.recording.name}",
        lead=(
            f"{len(nodes[0].channels)} and {counted(len(nodes[1].channels), 'channel')} at "
            f"{scenario.sampler.rate_hz} Hz, {scenario.codec.kind}, over "
            f"{describe_radio(scenario)}, on the {scenario.channel.kind} channel, for "
            f"{span(result.recorded_s)}{' of recording' * bool(nodes[0].usage)}, "
            f"{report.describe_clocks(scenario.sync)}."
        ),
        headlines=[
            report.offset_headline(result),
            ("Error", figure(result.error_uv, "µV")),
            ("Gaps", figure(result.gap_percent, "%")),
            ("Battery life", figure(result.battery_life_h, "h")),
        ],
        tables=[
            Table("The merged signal, against a wired headset", (), merged),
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
    run: SplitRun, nodes: Sequence[RunResult], timelines: Sequence[Timeline], excerpt: Excerpt
) -> list[Plot]:
    """Return the plots of a finished run. `excerpt` holds a few seconds of the merged signal."""
    where = "around the first gap of both nodes" if excerpt.has_gap else "from the start"
    return [
        report.offset_plot(run.session),
        Plot(
            "Wired and merged",
            f"What a wired headset would send, and what the sink received, {where}.",
            partial(draw_signals, excerpt=excerpt, sampler=run.wired.sampler),
            height_in=4.2,
        ),
        *(
            Plot(
                f"The {name}'s battery, buffer and link over time",
                "Lost samples show when the node gives them up, which a buffer puts off.",
                partial(draw_timeline, result=node, snapshots=timeline.snapshots),
                height_in=5.6,
            )
            for name, node, timeline in zip(NODE_NAMES, nodes, timelines, strict=True)
        ),
    ]
