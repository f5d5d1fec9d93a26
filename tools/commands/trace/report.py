"""The report of `eegtwin trace`, which redraws Figures 4 to 6 of Ren et al. (see `_PAPER`)."""

from collections import Counter
from functools import partial

import numpy as np

from eegtwin.radio import channel
from eegtwin.tools.commands.trace.result import TraceResult
from eegtwin.tools.commands.trace.statistics import LossStatistics
from eegtwin.tools.report.document import Document, Table, counted, figure, share, span, time_unit
from eegtwin.tools.report.flat import is_flat
from eegtwin.tools.report.page import ORANGE, RED, Axes, Canvas, Plot, fill_steps

_PAPER = (
    'Ren, Qi, Zhou and Wang, "Exploiting the Data Sensitivity of Neurometric Fidelity for '
    'Optimizing EEG Sensing"'
)


def trace_document(result: TraceResult) -> Document:
    """Return a table of the trace's loss statistics beside the published ones."""
    connections = result.connections
    lengths = f"{span(connections.shortest_s)} to {span(connections.longest_s)}"
    rows = [
        ("Time connected", share(result.connected_fraction), "a third (kitchen)"),
        (
            "Lost while connected",
            figure(result.lost_percent, "%"),
            share(channel.LOST_PACKET_SHARE),
        ),
        (
            "Seconds with some loss",
            figure(result.lossy_seconds_percent, "%"),
            share(channel.LOSSY_SECONDS),
        ),
        (
            "Share of these with under 20 % lost",
            share(result.light_loss_share),
            share(channel.LIGHT_SHARE),
        ),
        (
            "Length of the connections that ended",
            lengths if connections.count else "none",
            "16 s to 21 min",
        ),
    ]
    return Document(
        title=f"Loss trace: {result.source}",
        lead=f"{span(result.duration_s)} of packets. The published figures are from {_PAPER}.",
        tables=[Table("Loss", ("", "This trace", "Published"), rows, numeric=(1, 2))],
        warnings=result.warnings,
    )


def trace_plots(statistics: LossStatistics) -> list[Plot]:
    """Return plots of the loss over time, the connection lengths and the loss in lossy seconds."""
    if not (statistics.first_hour.any() or statistics.lossy_seconds or statistics.connections_s):
        return [Plot("Packets lost", "Nothing was lost, and the connection never ended.")]
    return [_seconds_plot(statistics), _connections_plot(statistics), _lossy_plot(statistics)]


def _seconds_plot(statistics: LossStatistics) -> Plot:
    title, lost = "Packets lost in each second", statistics.first_hour
    if is_flat(lost[:-1] if lost[:-1].any() else lost):  # the last second may be a short one
        each = f"Each second lost {counted(int(lost[0]), 'packet')}" if lost[0] else "None was lost"
        return Plot(title, f"{each} in the first {span(lost.size)}.")
    caption = (
        "The first hour at most, as in the paper's Figure 4. While the link is down, all packets "
        "are lost."
    )
    return Plot(title, caption, partial(_draw_seconds, statistics=statistics))


def _connections_plot(statistics: LossStatistics) -> Plot:
    title, lengths_s = "Length of connections", statistics.connections_s
    if not lengths_s:
        return Plot(title, "No connection ended.")
    if len(lengths_s) == 1:
        ended = counted(lengths_s.total(), "connection")
        return Plot(title, f"{ended} ended, after {span(min(lengths_s))}.")
    caption = (
        "The share of connections that lasted at most this long, as in the paper's Figure 5. A "
        "connection that is still up at the end of the trace is left out."
    )
    return Plot(title, caption, partial(_draw_connections, statistics=statistics))


def _lossy_plot(statistics: LossStatistics) -> Plot:
    title, fractions = "Loss in the seconds that had some", statistics.lossy_seconds
    if not fractions:
        return Plot(title, "No packet was lost while connected.")
    if len(fractions) == 1:
        return Plot(title, f"Each such second lost {share(min(fractions))} of its packets.")
    caption = (
        "The share of these seconds that lost at most this much while connected, as in the "
        "paper's Figure 6."
    )
    return Plot(title, caption, partial(_draw_lossy_seconds, statistics=statistics))


def _draw_seconds(canvas: Canvas, statistics: LossStatistics) -> None:
    lost = statistics.first_hour
    unit_s, unit = time_unit(lost.size)
    axes = canvas.subplots()
    edges = np.arange(lost.size + 1) / unit_s
    fill_steps(axes, lost.astype(float), edges, fc=RED, ec=RED, linewidth=0.4)
    axes.set(xlabel=f"Time, {unit}", ylabel="Packets lost", xmargin=0)
    axes.set_ylim(0, 1.05 * lost.max())


def _draw_connections(canvas: Canvas, statistics: LossStatistics) -> None:
    axes = canvas.subplots()
    _draw_distribution(axes, statistics.connections_s, 1 / 60)
    axes.set(xlabel="Length, min", ylabel="Share of connections")


def _draw_lossy_seconds(canvas: Canvas, statistics: LossStatistics) -> None:
    axes = canvas.subplots()
    _draw_distribution(axes, statistics.lossy_seconds, 100)
    axes.plot(100 * channel.LIGHT_LOSS, channel.LIGHT_SHARE, "o", color=ORANGE, label="published")
    axes.set(xlabel="Lost in the second, %", ylabel="Share of lossy seconds", xlim=(0, 100))
    axes.legend(loc="lower right")


def _draw_distribution(axes: Axes, counts: Counter[float], scale: float) -> None:
    axes.ecdf(scale * np.array(list(counts)), weights=list(counts.values()))
    axes.set(xlim=(0, None), ylim=(0, 1.02))
