"""The table and the plot of each EEG channel's noise and hum, for `record`, `decode` and `hil`."""

from collections.abc import Mapping
from functools import partial

import numpy as np

from eegtwin.tools.commands.record.signal_meter import MAINS_HZ, ChannelFigures
from eegtwin.tools.report.document import Table, figure, printable
from eegtwin.tools.report.page import BLUE, GREEN, ORANGE, RED, Canvas, Plot
from eegtwin.traces.base.kernels import Floats

_MAX_BRIEF_CHANNELS = 16
_MAX_DRAWN_CHANNELS = 32
_LEAST_HUM_UV = 0.005  # what the table rounds to zero


def signal_table(signal: Mapping[str, ChannelFigures]) -> Table:
    """Return each EEG channel's noise and hum, and for how long it was flat or railed."""
    rows = [
        (
            name,
            *(f"{uv:,.2f}" if uv is not None else "none" for uv in _voltages_uv(one)),
            figure(one.flat_percent),
            figure(one.railed_percent),
        )
        for name, one in signal.items()
    ]
    header = "Channel", "Noise, µV", "Hum at 50 Hz, µV", "Hum at 60 Hz, µV", "Flat, %", "Railed, %"
    return Table("Signal, RMS", header, rows, range(1, 6), len(rows) <= _MAX_BRIEF_CHANNELS)


def signal_headlines(signal: Mapping[str, ChannelFigures]) -> list[tuple[str, str]]:
    """Return the noise and the hum of the worst EEG channel, if they could be measured."""
    noises = [(one.noise_uv, name) for name, one in signal.items() if one.noise_uv is not None]
    hums = [
        (hum_uv, f"{name}, {hz} Hz")
        for name, one in signal.items()
        for hz, hum_uv in zip(MAINS_HZ, _voltages_uv(one)[1:], strict=True)
        if hum_uv is not None
    ]
    worst = {what: max(found) for what, found in (("noise", noises), ("hum", hums)) if found}
    return [(f"Worst {what} ({where})", f"{uv:,.2f} µV") for what, (uv, where) in worst.items()]


def noise_plot(
    signal: Mapping[str, ChannelFigures],
    max_noise_uv: float | None = None,
    max_hum_uv: float | None = None,
) -> Plot:
    """Return bars of each EEG channel's noise and hum, with the limits that are given."""
    title, names = "Noise and hum", list(signal)
    voltages_uv = np.array([_voltages_uv(one) for one in signal.values()], float)
    if np.isnan(voltages_uv[:, 0]).all():
        return Plot(title, "No channel has enough of a changing signal to measure.")
    caption = "Of the values that arrived. On a head, the noise includes the EEG."
    if max_noise_uv is not None or max_hum_uv is not None:
        caption += " Dashes are limits."
    if np.isnan(voltages_uv[:, 1:]).all():
        caption += " Hum cannot be measured at this sample rate."
    elif not (voltages_uv[:, 1:] >= _LEAST_HUM_UV).any():
        caption += " No hum was found."
    if len(names) > _MAX_DRAWN_CHANNELS:
        totals_uv = np.where(np.isnan(voltages_uv[:, 0]), np.inf, np.nansum(voltages_uv, axis=1))
        worst = np.sort(np.argsort(-totals_uv, kind="stable")[:_MAX_DRAWN_CHANNELS])
        caption += f" These are the worst {worst.size} of {len(names):,} channels."
        names, voltages_uv = [names[channel] for channel in worst], voltages_uv[worst]
    limits_uv = max_noise_uv, max_hum_uv
    draw = partial(_draw, names=names, voltages_uv=voltages_uv, limits_uv=limits_uv)
    return Plot(title, caption, draw, height_in=1.1 + 0.22 * len(names))


def _voltages_uv(channel: ChannelFigures) -> tuple[float | None, ...]:
    return channel.noise_uv, channel.hum_50_uv, channel.hum_60_uv


def _draw(
    canvas: Canvas, names: list[str], voltages_uv: Floats, limits_uv: tuple[float | None, ...]
) -> None:
    places, (noise_uv, *hums_uv) = np.arange(len(names)), voltages_uv.T
    has_hum = bool((voltages_uv[:, 1:] >= _LEAST_HUM_UV).any())
    panels = canvas.subplots(1, 1 + has_hum, sharey=True, squeeze=False)[0]
    panels[0].barh(places, np.nan_to_num(noise_uv), 0.7, color=BLUE)
    for place in places[np.isnan(noise_uv)]:
        panels[0].text(0, place, " no signal", color=RED, va="center")
    panels[0].set_yticks(places, [printable(name[:12]) for name in names])
    panels[0].set_ylim(len(names) - 0.4, -0.6)
    if has_hum:
        for hz, hum_uv, shift, colour in zip(
            MAINS_HZ, hums_uv, (-0.18, 0.18), (ORANGE, GREEN), strict=True
        ):
            if not np.isnan(hum_uv).all():
                bar = {"color": colour, "label": f"{hz} Hz"}
                panels[1].barh(places + shift, np.nan_to_num(hum_uv), 0.36, **bar)
        canvas.legend(ncols=2, loc="outside upper right")
    for axes, name, limit_uv in zip(panels, ("Noise", "Hum"), limits_uv, strict=False):
        if limit_uv is not None:
            axes.axvline(limit_uv, color=RED, linestyle="--")
        axes.set(xlabel=f"{name}, µV RMS", xlim=(0, None))
        axes.grid(axis="y", visible=False)
