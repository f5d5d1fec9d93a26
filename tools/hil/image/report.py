"""The table, the plot and the saved files of a firmware image's test."""

from functools import partial
from pathlib import Path

import numpy as np

from eegtwin.host.renode.log import Conversions
from eegtwin.host.renode.settings import INPUTS
from eegtwin.tools.hil.image.comparison import Comparison
from eegtwin.tools.hil.image.figures import ImageFigures
from eegtwin.tools.hil.image.matching import NOT_FOUND
from eegtwin.tools.report.document import Table, figure
from eegtwin.tools.report.flat import is_flat
from eegtwin.tools.report.page import BLUE, GREY, ORANGE, RED, Canvas, Plot
from eegtwin.traces.base.units import SECOND_NS

_SHOWN_CONVERSIONS = 250


def image_table(figures: ImageFigures) -> Table:
    """Return what the image set up, and what came of it."""
    spi, uart = figures.spi or "not used", figures.uart or "not used"
    rows = [
        ("Played", figures.recording),
        ("Emulated time", figure(figures.emulated_s, "s")),
        ("SPI", spi + (f" at {figures.spi_clock_hz / 1e6:g} MHz" if figures.spi_clock_hz else "")),
        ("UART", uart + (f" at {figures.baud:,} baud" if figures.baud else "")),
        ("Conversions", f"{figures.conversions:,}"),
        ("Rows received", f"{figures.rows_received:,}"),
    ]
    if figures.gains:
        gains = figures.gains if len(set(figures.gains)) > 1 else figures.gains[:1]
        rows.append(("Gain", ", ".join(map(str, gains))))
        rows.append(("Rate", f"{figures.sample_rate_hz:.6g} Hz"))
    if figures.files:
        rows.append(("Bytes and codes saved in", figures.files))
    return Table("The image", (), rows)


def image_plot(comparison: Comparison) -> Plot:
    """Return the plot of what was converted and what arrived."""
    caption = (
        "Each received channel, in µV by the format's scale, beside the ADS1299 channel that it "
        "should equal. If a sample is wrong or missing, the plot shows the time around the first "
        "such sample."
    )
    if is_flat(comparison.played.codes.T) and not comparison.match.differs.any():
        return Plot("Converted and received", "Each channel that was converted is constant.")
    height_in = 1.2 + 0.7 * comparison.stated_inputs.size
    return Plot("Converted and received", caption, partial(_draw, comparison=comparison), height_in)


def save_evidence(folder: Path, uart_bytes: bytes, played: Conversions) -> None:
    """Write the UART's bytes, and each conversion's time, codes and whether it was read."""
    folder.mkdir(parents=True)
    (folder / "uart.bin").write_bytes(uart_bytes)
    np.savetxt(
        folder / "conversions.csv",
        np.column_stack([played.times_ns, played.was_read, played.codes]),
        fmt="%d",
        delimiter=",",
        header=",".join(["time_ns", "was_read", *(f"ch{n + 1}" for n in range(INPUTS))]),
        comments="",
    )


def _draw(canvas: Canvas, comparison: Comparison) -> None:
    played, rows, match = comparison.played, comparison.rows, comparison.match
    found = match.numbers[match.numbers != NOT_FOUND]
    wrong = match.numbers[match.differs.any(1) & (match.numbers != NOT_FOUND)]
    trouble = min([*wrong[:1], *comparison.missed[:1]], default=found[0])
    start = max(trouble - _SHOWN_CONVERSIONS // 2, found[0])
    shown = np.arange(start, min(start + _SHOWN_CONVERSIONS, found.max() + 1))
    is_shown, times_s = np.isin(match.numbers, shown), played.times_ns / SECOND_NS
    numbers = match.numbers[is_shown]
    own_scales = played.steps_uv / match.arithmetic.factors(played.steps_uv, played.gains)
    all_axes = canvas.subplots(comparison.stated_inputs.size, sharex=True, squeeze=False)[:, 0]
    for place, (axes, source) in enumerate(zip(all_axes, comparison.stated_inputs, strict=True)):
        played_uv = played.codes[shown, source] * played.steps_uv[shown, source]
        counts = rows.counts[is_shown, place] - rows.zero_counts[place]
        received_uv = counts * (rows.uv_per_count or own_scales[numbers, source])
        is_wrong = match.differs[is_shown, place]
        axes.plot(times_s[shown], played_uv, color=GREY, linewidth=1, label="converted")
        axes.plot(times_s[numbers], received_uv, ".", color=BLUE, markersize=2.5, label="received")
        if match.differs.any():
            axes.plot(
                times_s[numbers[is_wrong]], received_uv[is_wrong], "x", color=RED, label="wrong"
            )
        if comparison.missed.size:
            is_missed = np.isin(shown, comparison.missed)
            marks = {"color": ORANGE, "markersize": 4, "label": "missed"}
            axes.plot(times_s[shown[is_missed]], played_uv[is_missed], "o", **marks)
        axes.set(ylabel=f"Ch {source + 1}", xmargin=0)
    all_axes[-1].set(xlabel="Emulated time, s")
    canvas.legend(*all_axes[0].get_legend_handles_labels(), loc="outside upper right", ncols=4)
