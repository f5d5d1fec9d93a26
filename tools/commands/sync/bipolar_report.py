"""The report of a bipolar pair: its document, its plots, and the short studies behind two plots."""

from functools import partial

import numpy as np

from eegtwin.radio.sync.baseband import Baseband
from eegtwin.tools.commands.sync import report
from eegtwin.tools.commands.sync.bipolar_run import BipolarRun, SegmentingSink
from eegtwin.tools.commands.sync.links import new_session
from eegtwin.tools.commands.sync.result import SyncResult
from eegtwin.tools.report.document import Document, Table, counted, figure, printable, span
from eegtwin.tools.report.flat import is_flat
from eegtwin.tools.report.page import BLUE, GREEN, GREY, ORANGE, Canvas, Plot
from eegtwin.tools.scenario.schema import Scenario
from eegtwin.tools.scenario.title import design_title
from eegtwin.tools.scenario.write import scenario_toml
from eegtwin.traces.base.kernels import Floats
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
        ("Boundaries found at the receiver", f"{len(result.boundaries_s):,}"),
    ]
    header = ("", f"Primary, {nodes[0].channel}", f"Secondary, {nodes[1].channel}")
    return Document(
        title=f"Two nodes: {design_title(scenario)}",
        lead=(
            f"{nodes[0].channel} − {nodes[1].channel} of {result.recording.name}, in "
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
            partial(_draw_trade_off, points=_trade_off(run, result.scenario), result=result),
            height_in=3.2,
        ),
        Plot(
            "Propagation error against SNR",
            f"{_EXCHANGES} exchanges per point, before timer rounding and jitter.",
            partial(_draw_propagation, errors_ns=_propagation_errors(result.scenario)),
            height_in=3.2,
        ),
    ]
    if sink.latest.rows:
        plots.insert(1, _end_plot(run, sink))
    return plots


def _end_plot(run: BipolarRun, sink: SegmentingSink) -> Plot:
    *_, rows = sink.latest.rows.split_at_gaps()
    pair, index, rate_hz = run.pair, rows.index, run.wired.clock.rate_hz
    codes = np.array([run.wired.read(int(index[0]), int(index[-1]) + 1)[0], rows.codes[0]])
    if is_flat(codes):
        return Plot("The last seconds", "The bipolar signal is constant at the end.")
    draw = partial(
        _draw_end,
        name=printable(pair.name),
        times_s=index / rate_hz,
        signals_uv=pair.zero_uv + pair.design.sampler.step_uv * codes,
    )
    caption = "What the receiver got, and what a wire between the electrodes would give."
    return Plot("The last seconds", caption, draw)


def _draw_end(canvas: Canvas, name: str, times_s: Floats, signals_uv: Floats) -> None:
    axes, after_s = canvas.subplots(), times_s - times_s[0]
    axes.plot(after_s, signals_uv[0], color=GREY, linewidth=2.6, label="wired")
    axes.plot(after_s, signals_uv[1], color=BLUE, linewidth=1.0, label="received")
    axes.set(xlabel=f"Seconds after {span(times_s[0])}", ylabel=f"{name}, µV")
    canvas.legend(loc="outside upper right", ncols=2)


def _trade_off(run: BipolarRun, scenario: Scenario) -> list[tuple[float, float, float]]:
    """Run the protocol alone at each interval. Return its µW, and its worst and RMS µs of error."""
    points = []
    for interval_s in _INTERVALS_S:
        sync = scenario.sync.model_copy(update={"method": "two-way", "interval_s": interval_s})
        length_s = _EXCHANGES * interval_s
        session = new_session(run.pair.design, length_s * SECOND_NS, sync)
        start_j = session.medium.secondary.spent_j
        session.run_alone()
        power_uw = 1e6 * (session.medium.secondary.spent_j - start_j) / length_s
        points.append((power_uw, session.offset_max_ns / US_NS, session.offset_rms_ns / US_NS))
    return points


def _draw_trade_off(
    canvas: Canvas, points: list[tuple[float, float, float]], result: SyncResult
) -> None:
    axes = canvas.subplots()
    for interval_s, point in zip(_INTERVALS_S, points, strict=True):
        axes.annotate(f"{interval_s} s", point[:2], (5, 5), textcoords="offset points")
    powers_uw, max_us, rms_us = zip(*points, strict=True)
    axes.loglog(powers_uw, max_us, "o-", color=ORANGE, label="at most")
    axes.loglog(powers_uw, rms_us, "o-", color=BLUE, label="RMS")
    limit_uw = 10 * result.nodes.secondary.mean_power_mw
    axes.axvline(limit_uw, color=GREY, linestyle=":", label="1 % of the secondary's power")
    axes.set(xlabel="Power for sync, µW", ylabel="Offset error, µs")
    canvas.legend(loc="outside upper right", ncols=3)


def _propagation_errors(scenario: Scenario) -> dict[str, Floats]:
    """Simulate exchanges at each signal-to-noise ratio. Return their RMS errors, and the bound."""
    errors_ns = {}
    for label, changes in (
        ("multipath", {"precoding": False}),
        ("multipath, precoded", {"precoding": True}),
        ("one path", {"precoding": False, "delay_spread_ns": 0.0}),
    ):
        basebands = [
            Baseband(scenario.sync.model_copy(update=changes | {"snr_db": snr_db}), scenario.seed)
            for snr_db in _SNRS_DB
        ]
        each_ns = np.array([[one.exchange() for _ in range(_EXCHANGES)] for one in basebands])
        errors_ns[label] = np.sqrt(np.mean(each_ns[..., 1:].mean(axis=-1) ** 2, axis=1))
    return errors_ns | {"Cramér-Rao bound": np.array([one.bound_ns for one in basebands])}


def _draw_propagation(canvas: Canvas, errors_ns: dict[str, Floats]) -> None:
    axes, styles = canvas.subplots(), (("o-", ORANGE), ("o-", BLUE), ("o-", GREEN), ("--", GREY))
    for (label, curve_ns), (style, colour) in zip(errors_ns.items(), styles, strict=True):
        axes.semilogy(_SNRS_DB, curve_ns, style, color=colour, label=label)
    axes.set(xlabel="E/N₀, dB", ylabel="RMS error, ns")
    canvas.legend(loc="outside upper right", ncols=4)
