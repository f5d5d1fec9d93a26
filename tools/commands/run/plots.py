"""The plots of a run's report."""

from functools import partial

import numpy as np

from eegtwin.firmware_model.acquisition.sampler import Sampler
from eegtwin.host.rows import Origin
from eegtwin.tools.commands.run.power_tables import POWER_CAPTION, load_label
from eegtwin.tools.commands.run.timeline_plot import timeline_plot
from eegtwin.tools.report.document import figure, printable, span
from eegtwin.tools.report.flat import is_flat
from eegtwin.tools.report.page import BLUE, ORANGE, RED, Canvas, Plot, is_narrow, tick_label
from eegtwin.tools.simulation.observers import Excerpt, Snapshot
from eegtwin.tools.simulation.result import RunResult, SignalFigures, Uncertainty
from eegtwin.traces.base.kernels import Floats

_CHANNELS_SHOWN = 3


def run_plots(
    result: RunResult, snapshots: list[Snapshot], excerpt: Excerpt, sampler: Sampler
) -> list[Plot]:
    """Return the plots of a run.

    `snapshots` is the headset's state over time. `excerpt` holds a few seconds of the received
    signal, which are drawn over what `sampler` gave for the same time.
    """
    plots = [_energy_plot(result), timeline_plot(result, snapshots)]
    if not result.bci:
        what = "The signal as the ADC sampled it, and as the receiver rebuilt it"
        plots.append(signals_plot("Sent and received", what, result, excerpt, sampler))
    if result.uncertainty:
        caption = (
            "Each run uses a different seed, and picks each part figure at random within its "
            "tolerance. The range does not cover loads that are missing from the scenario."
        )
        nominal_h = result.battery_life_h
        draw = partial(_draw_battery_lives, uncertainty=result.uncertainty, nominal_h=nominal_h)
        plots.insert(0, Plot("Battery life over seeds and tolerances", caption, draw, 2.4))
    return plots


def _draw_battery_lives(canvas: Canvas, uncertainty: Uncertainty, nominal_h: float) -> None:
    axes, interval = canvas.subplots(), uncertainty.battery_life_h
    axes.axvspan(interval.low, interval.high, color=BLUE, alpha=0.12, label="90 % of runs")
    axes.hist(uncertainty.lives_h, bins=min(max(uncertainty.runs // 4, 5), 40), rwidth=0.92)
    axes.axvline(nominal_h, color=ORANGE, linewidth=2, label="nominal")
    axes.set(xlabel="Battery life, h", ylabel="Runs")
    canvas.legend(ncols=2, loc="outside upper right")


def _energy_plot(result: RunResult) -> Plot:
    powers_mw = {part: power_mw for part, power_mw in result.parts_mw.items() if power_mw > 0}
    return Plot(
        "Energy by part",
        POWER_CAPTION,
        partial(_draw_energy, powers_mw=powers_mw),
        height_in=0.7 + 0.28 * len(powers_mw),
    )


def _draw_energy(canvas: Canvas, powers_mw: dict[str, float]) -> None:
    axes, parts = canvas.subplots(), sorted(powers_mw, key=powers_mw.__getitem__)
    bars = axes.barh(range(len(parts)), [powers_mw[part] for part in parts])
    axes.set_yticks(range(len(parts)), [tick_label(canvas, load_label(part)) for part in parts])
    axes.bar_label(bars, [figure(powers_mw[part], "mW") for part in parts], padding=4)
    axes.margins(x=0.4 if is_narrow(canvas) else 0.12)
    axes.grid(axis="y", visible=False)
    axes.set_xlabel("Mean power, mW")


def signals_plot(
    title: str, what: str, result: SignalFigures, excerpt: Excerpt, sampler: Sampler
) -> Plot:
    """Plot the received rows of `excerpt` over everything that was sampled in that time.

    `what` says what the two signals are. If they do not differ, there is only a line to say so.
    """
    rows, start, stop = excerpt.rows, excerpt.start, max(excerpt.stop, excerpt.start + 1)
    if result.latency_ms.max is None:
        return Plot(title, "Nothing arrived.")
    sampled, rate_hz = sampler.read(start, stop), sampler.clock.rate_hz
    received = np.full(sampled.shape, np.nan)
    received[:, rows.index - start] = np.where(rows.origins == Origin.OFF, np.nan, rows.codes)
    errors = np.nansum((received - sampled) ** 2, axis=1)
    if not (errors.any() or excerpt.has_gap):
        when = f"In the first {span((stop - start) / rate_hz)}, every"
        subject = when if result.prd_percent else "Every"
        return Plot(title, f"{subject} sample that was sent arrived exactly as it was sampled.")
    # Show the EEG channels with the largest error. Those that are switched off rank last.
    ranked = np.argsort(np.isnan(received).all(axis=1) - errors, kind="stable")
    shown = sorted([one for one in ranked.tolist() if not is_flat(sampled[one])][:_CHANNELS_SHOWN])
    where = "around the first gap" if excerpt.has_gap else "from the start"
    if not shown:
        return Plot(title, f"The sampled signal is constant {where}.")
    pairs = np.stack([sampled, received], axis=1)
    signals_uv = {sampler.channels[one]: sampler.microvolts(pairs[one], [one] * 2) for one in shown}
    missing = np.setdiff1d(np.arange(start, stop), rows.index)
    gaps = np.split(missing, np.flatnonzero(np.diff(missing) > 1) + 1) if missing.size else []
    draw = partial(
        _draw_signals,
        times_s=np.arange(start, stop) / rate_hz,
        signals_uv=signals_uv,
        gaps_s=[((gap[0] - 0.5) / rate_hz, gap.size / rate_hz) for gap in gaps],
    )
    return Plot(title, f"{what}, {where}.", draw, height_in=0.9 + 1.1 * len(signals_uv))


def _draw_signals(
    canvas: Canvas,
    times_s: Floats,
    signals_uv: dict[str, Floats],
    gaps_s: list[tuple[float, float]],
) -> None:
    panels = canvas.subplots(len(signals_uv), sharex=True, squeeze=False)[:, 0]
    width = 0.6 if is_narrow(canvas) else 0.9
    for axes, (name, (sampled_uv, received_uv)) in zip(panels, signals_uv.items(), strict=True):
        axes.plot(times_s, sampled_uv, color="#c3c9d0", linewidth=3 * width, label="sent")
        axes.plot(times_s, received_uv, color=BLUE, linewidth=width, label="received")
        axes.broken_barh(
            gaps_s,
            (0, 1),
            transform=axes.get_xaxis_transform(),
            color=RED,
            alpha=0.15,
            linewidth=0,
            label="did not arrive" if gaps_s else None,
        )
        axes.set(ylabel=f"{printable(name[:12])}, µV", xmargin=0)
    panels[-1].set_xlabel("Time, s")
    canvas.legend(*panels[0].get_legend_handles_labels(), ncols=3, loc="outside upper right")
    canvas.align_ylabels()
