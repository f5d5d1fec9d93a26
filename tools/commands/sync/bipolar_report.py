"""The report of a bipolar pair: its document, its plots, and the short studies behind two plots."""

from functools import partial

import numpy as np

from eegtwin.radio.sync.baseband import Baseband
from eegtwin.tools.commands.sync import report
from eegtwin.tools.commands.sync.bipolar_run import BipolarRun, SegmentingSink
from eegtwin.tools.commands.sync.links import new_session
from eegtwin.tools.commands.sync.result import SyncResult
from eegtwin.tools.report.document import Document, Table, counted, figure, span
from eegtwin.tools.report.page import BLUE, GREEN, GREY, ORANGE, Canvas, Plot
from eegtwin.tools.scenario.schema import Scenario
from eegtwin.tools.scenario.write import scenario_toml
from eegtwin.traces.base.units import SECOND_NS, US_NS

_INTERVALS_S = 1, 3, 10, 30, 100, 300
_EXCHANGES = 150  # for each point of a study
_SNRS_DB = 20, 25, 30, 35, 40


def bipolar_document(result: SyncResult, more_tables: list[Table] | None = None) -> Document:
    """Return the headlines and tables of a bipolar pair, followed by `more_tables`.

    PRD is the percentage root-mean-square difference: the signal's error, relative to the signal.
    """
    scenario, nodes = result.scenario, (result.nodes.primary, result.nodes.secondary)
    timing = [
        *report.timing_rows(result),
        ("Bipolar samples lost", figure(result.lost_percent, "%")),
        ("Boundaries found at the sink", f"{len(result.boundaries_s):,}"),
    ]
    header = ("", f"Primary, {nodes[0].channel}", f"Secondary, {nodes[1].channel}")
    return Document(
        title=f"Two nodes: {nodes[0].channel} − {nodes[1].channel} of {result.recording.name}",
        lead=(
            f"{counted(scenario.sampler.bits, 'bit')} at {scenario.sampler.rate_hz} Hz for "
            f"{span(result.duration_s)}, {report.describe_clocks(scenario.sync)}."
        ),
        headlines=[
            report.offset_headline(result),
            ("Bipolar PRD", figure(result.bipolar_prd_percent, "%")),
            ("Battery life", figure(min(node.battery_life_h for node in nodes), "h")),
        ],
        tables=[
            Table("Timing", (), timing, (1,)),
            report.power_table(result, header),
            *(more_tables or ()),
        ],
        problems=result.problems,
        warnings=result.warnings,
        checks=result.checks,
        scenario_toml=scenario_toml(scenario),
    )


def bipolar_plots(run: BipolarRun, result: SyncResult, sink: SegmentingSink) -> list[Plot]:
    """Return the plots of a finished run of two nodes."""
    plots = [
        report.offset_plot(run.session),
        Plot(
            "Accuracy against the energy spent on sync",
            f"The same nodes at other intervals, {_EXCHANGES} exchanges each.",
            partial(_draw_trade_off, run=run, result=result),
            height_in=3.2,
        ),
        Plot(
            "Propagation error against SNR",
            f"{_EXCHANGES} exchanges a point, before timer rounding and jitter.",
            partial(_draw_propagation, scenario=result.scenario),
            height_in=3.2,
        ),
    ]
    if sink.latest.rows:
        caption = "What the sink received, and what a wire between the electrodes would give."
        plots.insert(1, Plot("The last seconds", caption, partial(_draw_end, run=run, sink=sink)))
    return plots


def _draw_end(canvas: Canvas, run: BipolarRun, sink: SegmentingSink) -> None:
    *_, rows = sink.latest.rows.split_at_gaps()
    axes, pair, index = canvas.subplots(), run.pair, rows.index
    step_uv, rate_hz = pair.design.sampler.step_uv, run.wired.clock.rate_hz
    wired = run.wired.read(int(index[0]), int(index[-1]) + 1)
    for label, codes, colour, width in (
        ("wired", wired, GREY, 2.6),
        ("received", rows.codes, BLUE, 1.0),
    ):
        signal_uv = pair.zero_uv + step_uv * codes[0]
        axes.plot((index - index[0]) / rate_hz, signal_uv, color=colour, lw=width, label=label)
    axes.set(xlabel=f"Seconds after {span(index[0] / rate_hz)}", ylabel=f"{pair.name}, µV")
    axes.legend(loc="lower right", bbox_to_anchor=(1, 1), ncols=2)


def _draw_trade_off(canvas: Canvas, run: BipolarRun, result: SyncResult) -> None:
    """Run the protocol alone at several intervals, and plot its error against its power."""
    axes, pair, scenario = canvas.subplots(), run.pair, result.scenario
    points = []
    for interval_s in _INTERVALS_S:
        sync = scenario.sync.model_copy(update={"method": "two-way", "interval_s": interval_s})
        length_s = _EXCHANGES * interval_s
        session = new_session(pair.design, length_s * SECOND_NS, sync)
        start_j = session.medium.secondary.spent_j
        session.run_alone()
        power_uw = 1e6 * (session.medium.secondary.spent_j - start_j) / length_s
        points.append((power_uw, session.offset_max_ns / US_NS, session.offset_rms_ns / US_NS))
        axes.annotate(f"{interval_s} s", points[-1][:2], (5, 5), textcoords="offset points")
    powers_uw, max_us, rms_us = zip(*points, strict=True)
    axes.loglog(powers_uw, max_us, "o-", color=ORANGE, label="at most")
    axes.loglog(powers_uw, rms_us, "o-", color=BLUE, label="RMS")
    limit_uw = 10 * result.nodes.secondary.mean_power_mw
    axes.axvline(limit_uw, color=GREY, linestyle=":", label="1 % of the secondary's power")
    axes.set(xlabel="Power for sync, µW", ylabel="Offset error, µs")
    axes.legend()


def _draw_propagation(canvas: Canvas, scenario: Scenario) -> None:
    """Simulate exchanges at several signal-to-noise ratios, and plot their timing error."""
    axes = canvas.subplots()
    for label, changes, colour in (
        ("multipath", {"precoding": False}, ORANGE),
        ("multipath, precoded", {"precoding": True}, BLUE),
        ("one path", {"precoding": False, "delay_spread_ns": 0.0}, GREEN),
    ):
        basebands = [
            Baseband(scenario.sync.model_copy(update=changes | {"snr_db": snr_db}), scenario.seed)
            for snr_db in _SNRS_DB
        ]
        errors_ns = np.array([[one.exchange() for _ in range(_EXCHANGES)] for one in basebands])
        rms_ns = np.sqrt(np.mean(errors_ns[..., 1:].mean(axis=-1) ** 2, axis=1))
        axes.semilogy(_SNRS_DB, rms_ns, "o-", color=colour, label=label)
    bounds_ns = [one.bound_ns for one in basebands]
    axes.semilogy(_SNRS_DB, bounds_ns, "--", color=GREY, label="Cramér-Rao bound")
    axes.set(xlabel="E/N₀, dB", ylabel="RMS error, ns")
    axes.legend(loc="upper left", bbox_to_anchor=(1, 1))
