"""The document, tables and plots of a hardware test."""

from functools import partial

import numpy as np

from eegtwin.tools.commands.record.report import LOSS_EVIDENCE
from eegtwin.tools.commands.record.signal_report import noise_plot, signal_table
from eegtwin.tools.hil.headset_clock import ClockFit
from eegtwin.tools.hil.headset_measurement import HeadsetMeasurement
from eegtwin.tools.hil.result import (
    CurrentFigures,
    HeadsetFigures,
    HilResult,
    LinkFigures,
)
from eegtwin.tools.report.document import (
    Document,
    Table,
    counted,
    figure,
    share,
    span,
    time_unit,
)
from eegtwin.tools.report.flat import UNSEEN_SHARE, is_flat
from eegtwin.tools.report.page import BLUE, GREY, ORANGE, Canvas, Plot
from eegtwin.tools.scenario.schema import RequireSettings
from eegtwin.tools.scenario.title import design_name, design_title
from eegtwin.tools.scenario.write import scenario_toml
from eegtwin.traces.base.kernels import Floats


def hil_document(result: HilResult, tables: list[Table]) -> Document:
    """Return the document of a whole test, with the `tables` that its parts have made."""
    lead = "The data that the device sent, checked against the scenario's limits."
    headlines = [("Verdict", "passed" if result.passed else "failed")]
    if result.board:
        lead = "The frames that the board sent, compared bit for bit with those of the twin."
        headlines.append(("Frames compared", f"{result.frames_compared:,}"))
        headlines.append(("Mismatches", f"{result.mismatches:,}"))
    if result.image:
        lead = (
            "The samples that the firmware image sent on its UART, compared with the EEG played "
            "into its emulated ADS1299. "
        )
        lead += "The radio is not tested."
        headlines.append(("Rows compared", f"{result.image.rows_compared:,}"))
        headlines.append(("Wrong rows", f"{result.image.wrong_rows:,}"))
    # Only the current is predicted from the scenario's parts, which need not be a headset's own.
    design = design_title(result.scenario) if result.current else design_name(result.scenario)
    return Document(
        title=f"Hardware in the loop: {result.device}" + f", compared with {design}" * bool(design),
        lead=lead,
        headlines=headlines,
        tables=tables,
        warnings=result.warnings,
        checks=result.checks,
        scenario_toml=scenario_toml(result.scenario),
    )


def headset_tables(figures: HeadsetFigures, channel_kind: str) -> list[Table]:
    """Return the tables of a headset's stream, link and signal.

    `channel_kind` names the scenario's radio channel, which is shown beside the measured link.
    """
    drift = "none"
    if figures.drift_ppm is not None:
        drift = f"{figures.drift_ppm:+z,.0f} ± {figures.drift_doubt_ppm:,.0f} ppm"
    stream = [
        ("Nominal rate", f"{figures.sample_rate_hz} Hz"),
        ("Measured rate", figure(figures.measured_rate_hz, "Hz", digits=6)),
        ("Clock drift", drift),
        ("Samples lost", figure(figures.lost_percent, "%")),
        ("Loss detected by", LOSS_EVIDENCE[figures.loss_counted_by]),
        ("Time in gaps", f"{figure(figures.gap_percent, '%')}, in {counted(figures.gaps, 'gap')}"),
        ("Connections", f"{figures.connections:,}"),
    ]
    names = ("Time observed", "In range", "Lost while in range", "Seconds with loss")
    link = list(zip(names, _cells(figures.link), _cells(figures.scenario_link), strict=True))
    return [
        Table("Stream", (), stream),
        Table("Link", ("", "Measured", f"Simulated ({channel_kind})"), link, (1, 2)),
        signal_table(figures.signal),
    ]


def headset_plots(measured: HeadsetMeasurement, limits: RequireSettings) -> list[Plot]:
    """Return the plot of noise and hum, and that of the clock if it was measured."""
    plots = [noise_plot(measured.figures.signal, limits.max_noise_uv, limits.max_hum_uv)]
    if measured.clock and is_flat(np.round(measured.clock.late_s, 6)):
        plots.append(Plot("Clock", "The device's clock did not drift from this computer's clock."))
    elif measured.clock:
        caption = (
            "Each point is the arrival delay of the least delayed sample in one second. The line "
            "falls if the device's clock is fast, and rises if it is slow."
        )
        plots.append(Plot("Clock", caption, partial(_draw_clock, clock=measured.clock), 2.4))
    return plots


def current_table(figures: CurrentFigures) -> Table:
    """Return the measured and the predicted current and battery life, side by side."""
    currents_ua = figures.measured_current_ua, figures.predicted_current_ua
    lives_h = figures.battery_life_h, figures.predicted_battery_life_h
    rows = [
        ("Mean current", *(figure(ua, "µA", 4) for ua in currents_ua)),
        ("Difference from predicted", f"{figures.error_percent:+z.1f} %", ""),
        ("Battery life", *(figure(life_h, "h") for life_h in lives_h)),
    ]
    header = ("", f"Measured over {span(figures.duration_s)}", "Predicted")
    return Table(f"Current from the battery, at {figures.battery_v:.3g} V", header, rows, (1, 2))


def current_plot(edges_s: Floats, bins_ua: Floats, figures: CurrentFigures) -> Plot:
    """Plot the measured current over time, with its mean and the predicted mean."""
    if is_flat(bins_ua, UNSEEN_SHARE):
        mean = figure(figures.measured_current_ua, "µA", 4)
        return Plot(
            "Battery current", f"Averaged over short intervals, the current stayed at {mean}."
        )
    draw = partial(_draw_current, edges_s=edges_s, bins_ua=bins_ua, figures=figures)
    return Plot("Battery current", "The measured current, averaged over short intervals.", draw)


def _draw_current(
    canvas: Canvas, edges_s: Floats, bins_ua: Floats, figures: CurrentFigures
) -> None:
    axes, (unit_s, unit) = canvas.subplots(), time_unit(figures.duration_s)
    axes.stairs(bins_ua, edges_s / unit_s, baseline=None, color=GREY, label="capture")
    axes.axhline(figures.measured_current_ua, color=BLUE, label="measured mean")
    axes.axhline(figures.predicted_current_ua, color=ORANGE, linestyle="--", label="predicted")
    top_ua = 1.1 * max(np.nanmax(bins_ua), figures.predicted_current_ua)
    axes.set(xlabel=f"Time, {unit}", ylabel="Current, µA", xmargin=0, ylim=(0, top_ua))
    canvas.legend(loc="outside upper right", ncols=3)


def _cells(link: LinkFigures) -> tuple[str, ...]:
    return (
        span(link.duration_s),
        share(link.connected_fraction),
        figure(link.lost_percent, "%"),
        figure(link.lossy_seconds_percent, "%"),
    )


def _draw_clock(canvas: Canvas, clock: ClockFit) -> None:
    axes, (unit_s, unit) = canvas.subplots(), time_unit(clock.span_s)
    axes.plot(clock.times_s / unit_s, 1e3 * clock.late_s, ".", color=BLUE)
    label = f"{clock.drift_ppm:+z,.0f} ± {clock.uncertainty_ppm:,.0f} ppm"
    axes.plot(clock.times_s / unit_s, 1e3 * clock.line_s, color=ORANGE, label=label)
    axes.set(xlabel=f"Time by the device's clock, {unit}", ylabel="Arrival delay, ms")
    axes.legend()
