"""The plots of a run's report."""

from functools import partial

import numpy as np

from eegtwin.firmware_model.acquisition.sampler import Sampler
from eegtwin.host.rows import Origin
from eegtwin.tools.commands.run.power_tables import (
    load_label,
)
from eegtwin.tools.report.document import (
    figure,
    printable,
    time_unit,
)
from eegtwin.tools.report.page import BLUE, GREEN, GREY, ORANGE, RED, Canvas, Plot
from eegtwin.tools.simulation.observers import Excerpt, Snapshot
from eegtwin.tools.simulation.result import (
    RunResult,
    Uncertainty,
)
from eegtwin.traces.base.kernels import Floats

_CHANNELS_SHOWN = 3


def run_plots(
    result: RunResult, snapshots: list[Snapshot], excerpt: Excerpt, sampler: Sampler
) -> list[Plot]:
    """Return the plots of a run.

    `snapshots` is the headset's state over time. `excerpt` holds a few seconds of the received
    signal, which are drawn over what `sampler` gave for the same time.
    """
    where = "around the first gap" if excerpt.has_gap else "from the start"
    plots = [
        Plot(
            "Energy by part",
            "The mean power that each load takes from its rail. Regulator is all converters' loss.",
            partial(_draw_energy, result=result),
            height_in=0.7 + len(result.energy_j.parts) / 4,
        ),
        Plot(
            "Battery, buffer and link over time",
            "Lost samples show when the headset gives them up, which a buffer puts off.",
            partial(draw_timeline, result=result, snapshots=snapshots),
            height_in=5.6,
        ),
    ]
    if not result.bci:
        caption = f"The sampler's full-rate signal and what the receiver rebuilt, {where}."
        draw = partial(draw_signals, excerpt=excerpt, sampler=sampler)
        plots.append(Plot("Sent and received", caption, draw, height_in=4.2))
    if result.uncertainty:
        caption = (
            "Each run has its own seed, and draws each part figure evenly within its tolerance. "
            "The interval does not cover a load that the scenario leaves out."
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


def _draw_energy(canvas: Canvas, result: RunResult) -> None:
    parts, powers_mw = zip(*sorted(result.parts_mw.items(), key=lambda part: part[1]), strict=True)
    axes = canvas.subplots()
    bars = axes.barh([load_label(part) for part in parts], powers_mw)
    axes.bar_label(bars, [figure(power_mw, "mW") for power_mw in powers_mw], padding=4)
    axes.margins(x=0.12)
    axes.grid(axis="y", visible=False)
    axes.set_xlabel("mW")


def draw_timeline(canvas: Canvas, result: RunResult, snapshots: list[Snapshot]) -> None:
    """Plot the battery, the buffer, the link and the loss over time."""

    def series(name: str) -> Floats:
        return np.array([getattr(snapshot, name) for snapshot in snapshots], float)

    unit_s, unit = time_unit(result.recorded_s)
    times, steps_s = series("time_s") / unit_s, np.maximum(np.diff(series("time_s")), 1e-9)
    battery, buffer, link, lost = canvas.subplots(4, sharex=True)

    battery.plot(times, 100 * series("battery_fraction"), color=GREEN)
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

    # Samples that a full buffer thinned out count as lost only if the run ends before the rest
    # arrives, so the last point comes from the result.
    lost_so_far = np.append(series("lost_samples")[:-1], result.samples.lost)
    lost.plot(times, 100 * lost_so_far / max(result.samples.acquired, 1), color=RED)
    lost.set(
        ylabel="Lost so far, %",
        xlabel=f"Time{' of recording' * bool(result.usage)}, {unit}",
        xmargin=0,
    )
    lost.set_ylim(0, 1.1 * result.lost_percent or 1)
    canvas.align_ylabels()


def draw_signals(canvas: Canvas, excerpt: Excerpt, sampler: Sampler) -> None:
    """Plot the received rows of `excerpt` over everything that was sampled in that time."""
    rows, start, stop = excerpt.rows, excerpt.start, max(excerpt.stop, excerpt.start + 1)
    sampled = sampler.read(start, stop)
    received = np.full(sampled.shape, np.nan)
    received[:, rows.index - start] = np.where(rows.origins == Origin.OFF, np.nan, rows.codes)
    rate_hz = sampler.clock.rate_hz
    times_s = np.arange(start, stop) / rate_hz
    missing = np.setdiff1d(np.arange(start, stop), rows.index)
    gaps = np.split(missing, np.flatnonzero(np.diff(missing) > 1) + 1) if missing.size else []
    gaps_s = [((gap[0] - 0.5) / rate_hz, gap.size / rate_hz) for gap in gaps]
    # Show the EEG channels with the largest error. Those that are switched off rank last.
    errors = np.nansum((received - sampled) ** 2, axis=1) - np.isnan(received).all(axis=1)
    shown = np.sort(np.argsort(-errors, kind="stable")[:_CHANNELS_SHOWN])

    panels = canvas.subplots(shown.size, sharex=True, squeeze=False)[:, 0]
    for axes, channel in zip(panels, shown, strict=True):
        sampled_uv, received_uv = sampler.microvolts(
            np.array([sampled[channel], received[channel]]), [channel] * 2
        )
        axes.plot(times_s, sampled_uv, color="#c3c9d0", linewidth=2.6, label="sent")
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
