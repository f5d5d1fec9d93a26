"""The table and the plot of each EEG channel's noise and hum, for `record`, `decode` and `hil`."""

from collections.abc import Mapping
from functools import partial

import numpy as np

from eegtwin.tools.commands.record.mains import MAINS_HZ
from eegtwin.tools.commands.record.signal_meter import ChannelFigures
from eegtwin.tools.report.document import Table, figure, printable
from eegtwin.tools.report.page import BLUE, GREEN, ORANGE, RED, Canvas, Plot

_MAX_BRIEF_CHANNELS = 16
_MAX_DRAWN_CHANNELS = 32
_LEAST_HUM_SHARE = 0.05  # of a channel's noise. Less is mostly the scatter of the estimate.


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
    header = (
        "Channel",
        "Noise, µV",
        "Hum at 50 Hz, µV",
        "Hum at 60 Hz, µV",
        "Flat, %",
        "Railed, %",
    )
    return Table(
        "Signal quality (voltages are RMS)",
        header,
        rows,
        range(1, 6),
        len(rows) <= _MAX_BRIEF_CHANNELS,
    )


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
    title = "Noise and hum"
    noise_uv, *hums_uv = np.array([_voltages_uv(one) for one in signal.values()], float).T
    if np.isnan(noise_uv).all():
        return Plot(title, "No channel has enough signal to measure: all are flat or too short.")
    caption = (
        "Measured on the samples that arrived. If the electrodes are on a head, the noise "
        "includes the EEG."
    )
    if max_noise_uv is not None or max_hum_uv is not None:
        caption += " The dashed lines are the limits."
    hum_uv = np.fmax(*hums_uv)
    least_uv = np.fmin(_LEAST_HUM_SHARE * noise_uv, np.inf if max_hum_uv is None else max_hum_uv)
    has_hum = bool((hum_uv > least_uv).any())
    if np.isnan(hum_uv).all():
        caption += " Hum cannot be measured at this sample rate."
    elif not has_hum:
        caption += f" No hum stands out from the noise: it is {np.nanmax(hum_uv):,.2f} µV at most."
    if len(signal) > _MAX_DRAWN_CHANNELS:
        totals_uv = np.where(np.isnan(noise_uv), np.inf, np.nansum([noise_uv, *hums_uv], axis=0))
        worst = np.argsort(-totals_uv, kind="stable")[:_MAX_DRAWN_CHANNELS]
        caption += f" These are the worst {worst.size} of {len(signal):,} channels."
        signal = {name: one for index, (name, one) in enumerate(signal.items()) if index in worst}
    draw = partial(_draw, signal=signal, has_hum=has_hum, limits_uv=(max_noise_uv, max_hum_uv))
    return Plot(title, caption, draw, height_in=1.1 + 0.22 * len(signal))


def _voltages_uv(channel: ChannelFigures) -> tuple[float | None, ...]:
    return channel.noise_uv, channel.hum_50_uv, channel.hum_60_uv


def _why_unmeasured(channel: ChannelFigures) -> str:
    if channel.railed_percent:
        return "railed"
    return "flat" if channel.flat_percent else "too few samples"


def _draw(
    canvas: Canvas,
    signal: Mapping[str, ChannelFigures],
    has_hum: bool,
    limits_uv: tuple[float | None, float | None],
) -> None:
    places = np.arange(len(signal))
    noise_uv, *hums_uv = np.array([_voltages_uv(one) for one in signal.values()], float).T
    panels = canvas.subplots(1, 1 + has_hum, sharey=True, squeeze=False)[0]
    panels[0].barh(places, np.nan_to_num(noise_uv), 0.7, color=BLUE)
    for place, channel in enumerate(signal.values()):
        if channel.noise_uv is None:
            panels[0].text(0, place, f" {_why_unmeasured(channel)}", color=RED, va="center")
    panels[0].set_yticks(places, [printable(name[:12]) for name in signal])
    panels[0].set_ylim(len(signal) - 0.4, -0.6)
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
