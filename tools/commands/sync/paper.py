"""The part of the report that reproduces Wu and Wen's paper, which `paper_analysis` cites."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from eegtwin.host.segmentation import boundaries, energy_operator, local_maxima, window_difference
from eegtwin.radio.sync.settings import SyncSettings
from eegtwin.tools.commands.sync import paper_analysis as analysis
from eegtwin.tools.commands.sync.paper_analysis import FOUR_TONES, THREE_PATTERNS, Patterns
from eegtwin.tools.report.document import Table, figure
from eegtwin.tools.report.page import (
    BLUE,
    GREEN,
    GREY,
    ORANGE,
    RED,
    Axes,
    Canvas,
    Plot,
    is_narrow,
    side_by_side,
)
from eegtwin.traces.base.kernels import Floats

_LEGEND = (
    "Each panel has the signal, Equation 1 and Equation 3, each scaled to fit. Dots are the maxima "
    "that Equation 5 keeps, red lines the boundaries that pass the significance test, and "
    "triangles the true changes."
)
_OFFSET_ROWS = 20
_NOISE = 0.05


@dataclass(frozen=True, slots=True)
class _Panel:
    """One small plot of a figure. `window` is the segmenter's window, the paper's N, in samples."""

    title: str
    signal: Floats
    window: int


def paper_tables(settings: SyncSettings, propagation_error_ns: float, seed: int) -> list[Table]:
    """Return the tables that check the paper's equations.

    `propagation_error_ns` is the RMS error that a run measured, to show beside Equations 6 to 8.
    """
    return [analysis.propagation_table(settings, propagation_error_ns), analysis.energy_table(seed)]


def paper_plots(settings: SyncSettings, seed: int) -> list[Plot]:
    """Return the paper's Figures 6 to 13 and 15 to 17, made with these radio settings."""
    link = (
        f"The samples cross one draw of the multipath channel at "
        f"{figure(analysis.symbol_rate_hz(settings) / 1e6)} Msymbol/s, with no check or retry. "
        + (
            "That rate is chosen so that the delay spread is two symbols."
            if settings.delay_spread_ns
            else "It has no echoes in this scenario, so precoding has nothing to remove."
        )
    )

    def sent(name: str, signal: Floats, window: int, *, precoding: bool) -> _Panel:
        received, wrong = analysis.through_link(signal, settings, seed, precoding=precoding)
        return _Panel(f"{name}: {100 * wrong:.0f} % of samples wrong", received, window)

    noises = [(6, 0, 5), (7, 0.01, 5), (8, 0.05, 5), (9, 0.1, 5), (9, 0.1, 15)]
    tones = [
        _Panel(
            f"Figure {n}: noise {noise:g}, N = {size}", FOUR_TONES.mixed(seed, noise=noise), size
        )
        for n, noise, size in noises
    ]
    late = FOUR_TONES.mixed(seed, noise=0.01, offset_rows=_OFFSET_ROWS)
    tones += [
        _Panel("Figure 10: the offset alone", late, 5),
        sent("Figure 10, not precoded", late, 5, precoding=False),
        sent("Figure 11, precoded", FOUR_TONES.mixed(seed, noise=0.01), 5, precoding=True),
    ]
    late = THREE_PATTERNS.mixed(seed, noise=_NOISE, jitter_s=1e-3, offset_rows=_OFFSET_ROWS)
    patterns = [
        _Panel("Figure 15: no noise, clocks in step", THREE_PATTERNS.mixed(seed), 100),
        _Panel("Figure 16: the timing errors alone", late, 100),
        sent("Figure 16, not precoded", late, 100, precoding=False),
        sent("Figure 17, precoded", THREE_PATTERNS.mixed(seed, noise=_NOISE), 100, precoding=True),
    ]
    return [
        Plot(
            "The paper's Figures 6 to 11: noise, window and precoding",
            f"Tones of 5, 10, 17.5 and 13.75 kHz at 50 kHz. {_LEGEND} Figures 10 and 11 have noise "
            "0.01 and N = 5. In Figure 10 one node is 20 samples late, as the paper has it for "
            f"Figure 16, which cancels the last tone. {link}",
            partial(_draw_panels, panels=tones, patterns=FOUR_TONES),
            height_in=8.0,
        ),
        Plot(
            "The paper's Figures 12 and 13: timing error and the spread of the energy",
            "Tones of 10 and 20 Hz at 100 Hz, with no noise. The printed equations and both Monte "
            "Carlo runs rise in proportion to the timing error. The two quoted values do not. The "
            "printed mean is too high because it puts Ω in place of sin Ω.",
            partial(_draw_energy_statistics, seed=seed),
            height_in=3.2,
        ),
        Plot(
            "The paper's Figures 15 to 17: three sleep-like patterns",
            f"10 + 18, 13 + 20 and 10 + 15 Hz at 100 Hz, with N = 100. {_LEGEND} Figures 16 and 17 "
            "have noise 0.05. Figure 16 has the paper's timing errors, 1 ms RMS and an offset of "
            f"0.2 s, which are far more than multipath causes. {link} Figure 14 is a reprinted "
            "picture of sleep stages, not an experiment, and is left out.",
            partial(_draw_panels, panels=patterns, patterns=THREE_PATTERNS),
            height_in=4.4,
        ),
    ]


def _draw_panels(canvas: Canvas, panels: Sequence[_Panel], patterns: Patterns) -> None:
    columns = 1 if is_narrow(canvas) else 2
    canvas.set_figheight(canvas.get_figheight() * (1.5 if is_narrow(canvas) else 1))
    grid = canvas.subplots(len(panels) // columns, columns, sharex=True, sharey=True, squeeze=False)
    for axes, panel in zip(grid.flat, panels, strict=True):
        _draw_panel(axes, panel, patterns)
    for axes in grid[-1]:
        axes.set(xlabel="Sample")


def _draw_panel(axes: Axes, panel: _Panel, patterns: Patterns) -> None:
    energy, rise = np.empty((2, panel.signal.size - 2))
    is_peak = np.empty(energy.size, bool)
    energy_operator(panel.signal, energy)
    window_difference(energy, panel.window, rise)
    local_maxima(rise, panel.window, is_peak)
    rows = np.arange(1, energy.size + 1)
    curves = np.array([abs(rise), energy, panel.signal[1:-1]])
    curves = 0.85 * (curves - curves.min(axis=1)[:, None]) / np.ptp(curves, axis=1)[:, None]
    for floor, (curve, colour) in enumerate(zip(curves, (GREEN, GREY, BLUE), strict=True)):
        axes.plot(rows, floor + curve, color=colour, linewidth=0.6)
    axes.plot(rows[is_peak], curves[0, is_peak], ".", color="black", markersize=3)
    found = boundaries(panel.signal, patterns.rate_hz, panel.window)
    axes.vlines(found, 0, 2.9, color=RED, linewidth=1)
    axes.plot(patterns.changes, [-0.15] * len(patterns.changes), "^", color="black")
    axes.set_yticks([0.4, 1.4, 2.4], ["Criterion", "Energy", "Signal"])
    axes.set_title(panel.title, wrap=True)
    axes.set(xlim=(0, panel.signal.size), ylim=(-0.3, 2.9))
    axes.grid(visible=False)


def _draw_energy_statistics(canvas: Canvas, seed: int) -> None:
    left, right = side_by_side(canvas, 2)
    timings_s = np.logspace(-6, -3, 4)
    left.loglog(1e6 * timings_s, [analysis.printed_std(t) for t in timings_s], label="As printed")
    runs = {"Equation 12": analysis.modelled_energy, "sampled sines": analysis.sampled_energy}
    for name, run in runs.items():
        stds = [run(timing_s, seed).std() for timing_s in timings_s]
        left.plot(1e6 * timings_s, stds, ".--", label=f"Monte Carlo, {name}")
    quoted = analysis.QUOTED_STDS
    left.plot(1e6 * np.array(list(quoted)), list(quoted.values()), "x", label="Quoted")
    left.set(title="Figure 12", xlabel="Timing error, µs RMS", ylabel="Standard deviation")
    left.minorticks_off()
    for axis in (left.xaxis, left.yaxis):
        axis.set_major_formatter("{x:g}")
    left.set_ylim(top=30 * left.get_ylim()[1])  # room for the legend
    left.legend(loc="upper left", fontsize=8)

    edges = np.linspace(0, 3, 151)
    for timing_s, colour in ((3e-4, BLUE), (1e-3, ORANGE)):
        density, _ = np.histogram(analysis.sampled_energy(timing_s, seed), edges, density=True)
        right.stairs(density, edges, color=colour, label=f"{1e3 * timing_s:g} ms, sampled sines")
        std = analysis.printed_std(timing_s)
        bell = np.exp(-(((edges - analysis.printed_mean()) / std) ** 2) / 2)
        label = f"{1e3 * timing_s:g} ms, as printed"
        right.plot(edges, bell / std / np.sqrt(2 * np.pi), "--", color=colour, label=label)
    right.set(title="Figure 13", xlabel="Energy", ylabel="Density")
    right.margins(y=0.55)
    right.legend(loc="upper left", fontsize=8)
