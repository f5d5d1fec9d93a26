"""The plots of a run."""

from functools import partial

import numpy as np

from eegtwin.firmware_model.acquisition.sampler import Sampler
from eegtwin.host.rows import Origin
from eegtwin.tools.commands.run.report import load_label
from eegtwin.tools.report.document import figure, printable, time_unit
from eegtwin.tools.report.page import BLUE, GREEN, GREY, ORANGE, RED, Canvas, Plot
from eegtwin.tools.simulation.observers import Excerpt, Moment
from eegtwin.tools.simulation.result import RunResult, Uncertainty
from eegtwin.traces.base.kernels import Floats

_CHANNELS_SHOWN = 3


def run_plots(
    result: RunResult, moments: list[Moment], excerpt: Excerpt, sampler: Sampler
) -> list[Plot]:
    where = "around the first gap" if excerpt.has_gap else "from the start"
    plots = [
        Plot(
            "Energy by part",
            "Mean power drawn from the battery.",
            partial(_draw_energy, result=result),
            height_in=2.2,
        ),
        Plot(
            "Battery, buffer and link over time",
            "Lost samples show when the headset gives them up, which a buffer puts off.",
            partial(_draw_timeline, result=result, moments=moments),
            height_in=5.6,
        ),
    ]
    if not result.bci:
        caption = f"The sampler's full-rate signal and what the receiver rebuilt, {where}."
        draw_signals = partial(_draw_signals, excerpt=excerpt, sampler=sampler)
        plots.append(Plot("Sent and received", caption, draw_signals, height_in=4.2))
    if result.uncertainty:
        caption = (
            "Each run has its own seed, and draws each part figure evenly within its tolerance. "
            "The interval does not cover a load that the scenario leaves out."
        )
        draw = partial(_draw_lives, spread=result.uncertainty, nominal_h=result.battery_life_h)
        plots.insert(0, Plot("Battery life over seeds and tolerances", caption, draw, 2.4))
    return plots


def _draw_lives(canvas: Canvas, spread: Uncertainty, nominal_h: float) -> None:
    axes, interval = canvas.subplots(), spread.battery_life_h
    axes.axvspan(interval.low, interval.high, color=BLUE, alpha=0.12, label="90 % of runs")
    axes.hist(spread.lives_h, bins=min(max(spread.runs // 4, 5), 40), rwidth=0.92)
    axes.axvline(nominal_h, color=ORANGE, linewidth=2, label="nominal")
    axes.set(xlabel="Battery life, h", ylabel="Runs")
    canvas.legend(ncols=2, loc="outside upper right")


def _draw_energy(canvas: Canvas, result: RunResult) -> None:
    parts, powers_mw = zip(*sorted(result.parts_mw.items(), key=lambda part: part[1]), strict=True)
    axes = canvas.subplots()
    bars = axes.barh([load_label(part) for part in parts], powers_mw)
    axes.bar_label(bars, [figure(power_mw, "mW") for power_mw in powers_mw], padding=4)
    axes.margins(x=0.12)
    axes.grid(axis="y", visible=False)
    axes.set_xlabel("mW")


def _draw_timeline(canvas: Canvas, result: RunResult, moments: list[Moment]) -> None:
    def series(name: str) -> Floats:
        return np.array([getattr(moment, name) for moment in moments], float)

    unit_s, unit = time_unit(result.duration_s)
    times, steps_s = series("time_s") / unit_s, np.maximum(np.diff(series("time_s")), 1e-9)
    battery, buffer, link, lost = canvas.subplots(4, sharex=True)

    battery.plot(times, 100 * (1 - series("spent_j") / result.battery.capacity_j), color=GREEN)
    battery.set_ylabel("Battery, %")

    size_kib = result.scenario.buffer.size_kib
    buffer.stairs(series("buffer_bytes")[1:] / 1024, times, fill=True, color=ORANGE)
    buffer.set_ylabel("Buffer, KiB")
    buffer.set_ylim(0, 1.1 * max(result.buffer.peak_kib, 1))
    if size_kib < buffer.get_ylim()[1]:
        buffer.axhline(size_kib, color=GREY, linestyle="--", linewidth=1)

    connected = np.diff(series("connected_s")) / steps_s
    failed = np.diff(series("failures")) / np.maximum(np.diff(series("packets")), 1)
    link.stairs(100 * connected, times, fill=True, color=BLUE, alpha=0.25, label="connected")
    link.stairs(100 * failed, times, fill=True, color=RED, label="packets that failed")
    link.set(ylabel="Link, %", ylim=(0, 135), yticks=(0, 50, 100))
    link.legend(ncols=2, loc="upper right", borderpad=0, borderaxespad=0)

    # What a full buffer has thinned out is lost only when the run ends before the rest arrives.
    lost_so_far = np.append(series("lost_samples")[:-1], result.samples.lost)
    lost.plot(times, 100 * lost_so_far / max(result.samples.acquired, 1), color=RED)
    lost.set(ylabel="Lost so far, %", xlabel=f"Time, {unit}", xmargin=0)
    lost.set_ylim(0, 1.1 * result.lost_percent or 1)
    canvas.align_ylabels()


def _draw_signals(canvas: Canvas, excerpt: Excerpt, sampler: Sampler) -> None:
    rows, start, stop = excerpt.rows, excerpt.start, max(excerpt.stop, excerpt.start + 1)
    sent = sampler.read(start, stop)
    received = np.full(sent.shape, np.nan)
    received[:, rows.index - start] = np.where(rows.origins == Origin.OFF, np.nan, rows.codes)
    times_s = np.arange(start, stop) / sampler.clock.rate_hz
    missing = np.setdiff1d(np.arange(start, stop), rows.index)
    gaps = np.split(missing, np.flatnonzero(np.diff(missing) > 1) + 1) if missing.size else []
    rate_hz = sampler.clock.rate_hz
    gaps_s = [((gap[0] - 0.5) / rate_hz, gap.size / rate_hz) for gap in gaps]
    # The channels that the headset changed most, and those that are off last.
    errors = np.nansum((received - sent) ** 2, axis=1) - np.isnan(received).all(axis=1)
    shown = np.sort(np.argsort(-errors, kind="stable")[:_CHANNELS_SHOWN])

    panels = canvas.subplots(shown.size, sharex=True, squeeze=False)[:, 0]
    for axes, channel in zip(panels, shown, strict=True):
        sent_uv, received_uv = sampler.microvolts(
            np.array([sent[channel], received[channel]]), [channel] * 2
        )
        axes.plot(times_s, sent_uv, color="#c3c9d0", linewidth=2.6, label="sent")
        axes.plot(times_s, received_uv, color=BLUE, linewidth=0.9, label="received")
        axes.broken_barh(
            gaps_s,
            (0, 1),
            transform=axes.get_xaxis_transform(),
            color=RED,
            alpha=0.15,
            linewidth=0,
            label="did not arrive" if gaps_s else None,
        )
        axes.set(ylabel=f"{printable(sampler.channels[channel][:16])}, µV", xmargin=0)
    panels[-1].set_xlabel("Time, s")
    canvas.legend(*panels[0].get_legend_handles_labels(), ncols=3, loc="outside upper right")
    canvas.align_ylabels()
