"""The report of `eegtwin calibrate`: its tables, and plots of the capture and the fitted model."""

import itertools
from collections.abc import Iterator
from functools import partial

import numpy as np

from eegtwin.tools.commands.calibrate.result import CalibrationResult, LiveMeterFigures
from eegtwin.tools.commands.calibrate.windows import window_text
from eegtwin.tools.commands.link.report import busiest_event_pulses, draw_phases
from eegtwin.tools.report.document import Document, Table, counted, figure, share, span
from eegtwin.tools.report.flat import UNSEEN_SHARE, is_flat
from eegtwin.tools.report.page import BLUE, GREEN, GREY, SKY, YELLOW, Canvas, Plot
from eegtwin.tools.scenario.title import part_label
from eegtwin.traces.base.kernels import Floats
from eegtwin.traces.base.units import MS_NS
from eegtwin.traces.current.events.fit import EventFit


def calibration_document(result: CalibrationResult) -> Document:
    """Return the report's text and tables, for the terminal and for report.html."""
    window = " from {:g} to {:g} s".format(*result.window_s) if result.window_s else ""
    headlines = [
        ("Sleep", result.sleep_current_ua, "µA", 3),
        ("Other current", result.other_current_ua, "µA", 3),
        ("Interval", result.interval_ms, "ms", 4),
        ("Charge per event", result.charge_per_event_uc, "µC", 3),
    ]
    return Document(
        title=f"Calibration: {result.capture}{window}, against the {part_label(result.chip)}",
        lead=(
            f"{span(result.duration_s)} of {result.meter} at {result.sample_rate_hz:,.0f} Hz, "
            f"{share(result.missing_fraction)} of it missing, with "
            f"{counted(result.events, 'event')}, taken as {result.traffic}."
            + ("" if result.is_fitted else " No part is fitted.")
        ),
        headlines=[
            ("Mean current", figure(result.mean_current_ua, "µA", digits=4)),
            *((name, figure(one, unit, n)) for name, one, unit, n in headlines if one is not None),
        ],
        tables=[table for table in _tables(result) if table.rows],
        warnings=result.warnings,
    )


def _tables(result: CalibrationResult) -> Iterator[Table]:
    states = [
        (
            window_text(state.window_s),
            figure(state.mean_current_ua, "µA"),
            "supply off" if state.supply_off else figure(state.interval_ms, "ms", digits=4),
        )
        for state in result.states
    ]
    header = "--window-s", "Mean current", "Interval"
    yield Table("States found in the capture", header, states, numeric=(1, 2))

    rows = []
    if result.charge_per_event_uc is not None:
        spread = result.charge_spread_uc
        charge = figure(result.charge_per_event_uc)
        charge += " µC" if spread is None else f" ± {figure(spread, 'µC', 2)}"
        rows.append(("Charge per event", charge, figure(result.uncalibrated_charge_uc, "µC")))
    if result.sleep_current_ua is not None:
        sleeps_ua = result.sleep_current_ua, result.uncalibrated_sleep_ua
        rows.append(("Sleep", figure(sleeps_ua[0], "µA"), figure(sleeps_ua[1], "µA")))
    yield Table(
        "The capture compared with the model, before the fit",
        ("", "Capture", result.chip),
        rows,
        (1, 2),
    )

    fitted = [(name, f"{one.value:g}", one.grade) for name, one in result.figures.items()]
    title = "Fitted figures (--out writes them to part.toml)"
    yield Table(title, ("Figure", "Value", "Grade"), fitted, numeric=(1,))
    if result.is_fitted:
        loads = [
            (f"New load {name}", figure(ua, "µA")) for name, ua in result.added_loads_ua.items()
        ]
        total = "Chip and loads on main", figure(result.fitted_current_ua, "µA", digits=4)
        yield Table(
            "The fitted scenario (--out writes it to scenario.toml)", (), [*loads, total], (1,)
        )
    if result.live:
        yield live_meter_table(result.live)


def live_meter_table(figures: LiveMeterFigures) -> Table:
    """Return how the meter was set, and what it lost."""
    mode = f"source meter at {figures.supply_v:g} V" if figures.supply_v else "ampere meter"
    rows = [
        ("Mode", mode),
        ("Samples", f"{figures.samples:,}"),
        ("Lost, by the PPK2's counter", f"{figures.lost_samples - figures.lost_by_clock:,}"),
        ("Lost, by the computer's clock", f"{figures.lost_by_clock:,}"),
        ("Capture", figures.file or "not saved; give --out"),
    ]
    return Table(f"The PPK2 on {figures.port}", (), rows, (1,))


def calibration_plots(fit: EventFit, pulses: Floats | None) -> list[Plot]:
    """Plot the whole capture, and a typical event beside the fitted model's.

    `pulses` come from the fitted model, if there is one, as rows of start_ns, duration_ns,
    current_ua and phase.
    """
    shaded = " Each state is shaded." if fit.states else ""
    caption = f"The mean and the peak current over time.{shaded}"
    plots = [Plot("The capture", caption, partial(_draw_overview, fit=fit))]
    if is_flat(np.append(*fit.overview[1:]), UNSEEN_SHARE):
        plots = [Plot("The capture", f"The current stayed at {figure(fit.mean_current_ua, 'µA')}.")]
    if fit.typical_event is None:
        return plots
    times_ms, current_ua = fit.typical_event
    above_ma = np.nan_to_num(current_ua - (fit.sleep_current_ua or 0)) / 1e3
    draw = partial(_draw_event, times_ms=times_ms, above_ma=above_ma, pulses=pulses)
    if pulses is None:
        return [
            *plots,
            Plot("A typical event", "The current above the sleep current.", draw, height_in=3.4),
        ]
    caption = "The fit matches the charge, not the shape. The two are aligned on their centres."
    return [*plots, Plot("A typical event, and the fitted model", caption, draw, height_in=3.4)]


def _draw_overview(canvas: Canvas, fit: EventFit) -> None:
    times_s, mean_ua, peak_ua = fit.overview
    axes = canvas.subplots()
    axes.plot(times_s, peak_ua, color=GREY, linewidth=0.8, label="peak")
    axes.plot(times_s, mean_ua, color=BLUE, linewidth=0.8, label="mean")
    if fit.sleep_current_ua is not None:
        axes.axhline(fit.sleep_current_ua, color=GREEN, label="sleep")
    for state, colour in zip(fit.states, itertools.cycle([YELLOW, SKY])):
        axes.axvspan(state.start_s, state.stop_s, color=colour, alpha=0.15, linewidth=0)
    axes.set(xlabel="Time, s", ylabel="µA", xmargin=0)
    if fit.mean_current_ua > 0:
        axes.set_yscale("log")
    canvas.legend(ncols=3, loc="outside upper right")


def _draw_event(canvas: Canvas, times_ms: Floats, above_ma: Floats, pulses: Floats | None) -> None:
    axes = canvas.subplots()
    axes.plot(times_ms, above_ma, color="black", linewidth=1, label="Capture", zorder=3)
    axes.set(xlabel="Time, ms", ylabel="mA")
    if pulses is not None:
        event = busiest_event_pulses(pulses)
        centre_ns = np.average(event[:, 0] + event[:, 1] / 2, weights=event[:, 1] * event[:, 2])
        draw_phases(axes, event, centre_ns - np.average(times_ms, weights=above_ma) * MS_NS)
        canvas.legend(ncols=8, loc="outside upper center", columnspacing=1, handlelength=1.2)
