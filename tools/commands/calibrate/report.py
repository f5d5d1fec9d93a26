"""The report of `eegtwin calibrate`: its tables, and plots of the capture and the fitted model."""

from functools import partial

import numpy as np

from eegtwin.tools.commands.calibrate.result import CalibrationResult
from eegtwin.tools.commands.link.report import busiest_event, draw_phases
from eegtwin.tools.report.document import Document, Table, counted, figure, share, span
from eegtwin.tools.report.page import BLUE, GREEN, GREY, Canvas, Plot
from eegtwin.traces.base.kernels import Floats
from eegtwin.traces.base.units import MS_NS
from eegtwin.traces.current.events.fit import EventFit


def calibration_document(result: CalibrationResult) -> Document:
    """Return the report's text and tables, for the terminal and for report.html."""
    charge = f"{figure(result.charge_per_event_uc)} ± {figure(result.charge_spread_uc, 'µC', 2)}"
    rows = [
        ("Charge an event", charge, figure(result.uncalibrated_charge_uc, "µC")),
        (
            "Sleep",
            figure(result.sleep_current_ua, "µA"),
            figure(result.uncalibrated_sleep_ua, "µA"),
        ),
    ]
    fitted = [(name, f"{one.value:g}", one.grade) for name, one in result.figures.items()]
    return Document(
        title=f"Calibration: {result.capture}",
        lead=(
            f"{span(result.duration_s)} of {result.meter} at {result.sample_rate_hz:,.0f} Hz, "
            f"{share(result.missing_fraction)} of it missing, with "
            f"{counted(result.events, 'event')}, taken as {result.traffic}."
        ),
        headlines=[
            ("Mean current", figure(result.mean_current_ua, "µA")),
            ("Sleep", figure(result.sleep_current_ua, "µA")),
            ("Interval", figure(result.interval_ms, "ms", digits=4)),
            ("Charge an event", figure(result.charge_per_event_uc, "µC")),
        ],
        tables=[
            Table("Before the fit", ("", "Capture", result.chip), rows, numeric=(1, 2)),
            Table(
                "What changes in part.toml, which --out writes and radio.chip can name",
                ("Figure", "Value", "Grade"),
                fitted,
                numeric=(1,),
            ),
        ],
        warnings=result.warnings,
    )


def calibration_plots(events: EventFit, pulses: Floats) -> list[Plot]:
    """Plot the whole capture, and a typical event beside the fitted model's.

    `pulses` come from the fitted model, as rows of start_ns, duration_ns, current_ua and phase.
    """
    return [
        Plot(
            "The capture",
            "The mean and the peak of each stretch, and the sleep current that was found.",
            partial(_draw_overview, events=events),
        ),
        Plot(
            "A typical event, and the fitted model",
            "The fit matches the charge, not the shape. The two are aligned on their centres.",
            partial(_draw_event, events=events, event=busiest_event(pulses)),
            height_in=3.4,
        ),
    ]


def _draw_overview(canvas: Canvas, events: EventFit) -> None:
    times_s, mean_ua, peak_ua = events.overview
    axes = canvas.subplots()
    axes.plot(times_s, peak_ua, color=GREY, linewidth=0.8, label="peak")
    axes.plot(times_s, mean_ua, color=BLUE, linewidth=0.8, label="mean")
    axes.axhline(events.sleep_current_ua, color=GREEN, label="sleep")
    axes.set(xlabel="Time, s", ylabel="µA", yscale="log", xmargin=0)
    canvas.legend(ncols=3, loc="outside upper right")


def _draw_event(canvas: Canvas, events: EventFit, event: Floats) -> None:
    times_ms, current_ua = events.typical_event
    above_ma = np.nan_to_num(current_ua - events.sleep_current_ua) / 1e3
    centre_ns = np.average(event[:, 0] + event[:, 1] / 2, weights=event[:, 1] * event[:, 2])
    axes = canvas.subplots()
    axes.plot(times_ms, above_ma, color="black", linewidth=1, label="Capture", zorder=3)
    draw_phases(axes, event, centre_ns - np.average(times_ms, weights=above_ma) * MS_NS)
    canvas.legend(ncols=8, loc="outside upper center", columnspacing=1, handlelength=1.2)
