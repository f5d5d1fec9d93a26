"""The parts of a report that every run of two nodes has."""

from collections.abc import Sequence
from functools import partial

import numpy as np

from eegtwin.radio.sync.session import SyncSession
from eegtwin.radio.sync.settings import SyncSettings
from eegtwin.tools.commands.run.power_tables import load_label
from eegtwin.tools.commands.sync.result import NodeFigures, SyncResult
from eegtwin.tools.report.document import Table, figure, span, time_unit
from eegtwin.tools.report.flat import is_flat
from eegtwin.tools.report.page import BLUE, Canvas, Plot
from eegtwin.traces.base.units import SECOND_NS, US_NS


def describe_clocks(sync: SyncSettings) -> str:
    """Return a few words on how far the clocks differ, and how they are kept together."""
    method = (
        f"synchronised every {span(sync.interval_s)} at {sync.bandwidth_mhz:g} MHz, "
        f"{'with' if sync.precoding else 'without'} precoding"
        if sync.method == "two-way"
        else "with no sync after the start"
    )
    return f"on clocks {abs(sync.skew_ppm):g} ppm apart, {method}"


def offset_headline(result: SyncResult) -> tuple[str, str]:
    """Return the headline of the largest error between the clocks."""
    sync = result.scenario.sync
    with_radio = f" at {sync.bandwidth_mhz:g} MHz" if sync.method == "two-way" else ""
    return f"Offset error{with_radio}, at most", figure(result.offset_error_us.max, "µs")


def timing_rows(result: SyncResult) -> list[tuple[str, str]]:
    """Return the protocol's errors and its counts of exchanges, as rows of a table."""
    offset, flight, counts = result.offset_error_us, result.propagation_error_ns, result.exchanges
    return [
        ("Offset error, RMS", figure(offset.rms, "µs")),
        ("Offset error, at most", figure(offset.max, "µs")),
        ("Propagation error, RMS", figure(flight.rms, "ns")),
        ("Its theoretical minimum (Cramér-Rao bound)", figure(flight.bound, "ns")),
        ("Exchanges", f"{counts.begun:,}, {counts.lost:,} lost, {counts.rejected:,} outliers"),
    ]


def power_table(result: SyncResult, header: Sequence[str]) -> Table:
    """Return each node's power by part, its currents and its battery life."""
    nodes = result.nodes.primary, result.nodes.secondary
    power = [
        (load_label(part), *(f"{_milliwatts(node, part):.4f}" for node in nodes))
        for part in nodes[0].energy_j.parts
    ]
    totals = [
        ("Total", *(f"{node.mean_power_mw:.4f}" for node in nodes)),
        (
            "Share for sync, including the regulator",
            *(figure(node.sync_energy_percent, "%") for node in nodes),
        ),
        ("Mean current", *(figure(node.mean_current_ma, "mA") for node in nodes)),
        ("Peak current", *(figure(node.peak_current_ma, "mA") for node in nodes)),
        ("Battery life", *(figure(node.battery_life_h, "h") for node in nodes)),
    ]
    return Table("Power, mW", header, power + totals, (1, 2))


def _milliwatts(node: NodeFigures, part: str) -> float:
    return node.mean_power_mw * node.energy_j.parts[part] / max(node.energy_j.total, 1e-30)


def offset_plot(session: SyncSession) -> Plot:
    """Return the plot of the error between the clocks over a finished run."""
    title, range_us = "Offset error over the run", session.offset_range_ns / US_NS
    if is_flat(np.round(range_us, 3).ravel()):
        return Plot(title, f"It stayed at {figure(session.offset_max_ns / US_NS, 'µs')}.")
    caption = "The secondary node's estimate of the primary's clock, minus the true value."
    return Plot(title, caption, partial(_draw_offsets, session=session))


def _draw_offsets(canvas: Canvas, session: SyncSession) -> None:
    axes, duration_s = canvas.subplots(), session.duration_ns / SECOND_NS
    min_us, max_us = session.offset_range_ns / US_NS
    unit_s, unit = time_unit(duration_s)
    times = np.linspace(0, duration_s / unit_s, min_us.size)
    axes.fill_between(times, min_us, max_us, color=BLUE, linewidth=1)
    axes.set(xlabel=f"Time, {unit}", ylabel="Error, µs")
