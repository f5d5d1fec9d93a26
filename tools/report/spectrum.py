"""Estimate the spectrum of EEG channels by Welch's method, and plot it as a noise density."""

from collections.abc import Sequence
from functools import partial

import numpy as np

from eegtwin.tools.report.document import printable
from eegtwin.tools.report.page import BLUE, GREY, ORANGE, Canvas, Plot
from eegtwin.traces.base.kernels import Floats

_TITLE = "Spectrum"
_NAMED_CHANNELS = 8  # as many as there are colours
_DRAWN_CHANNELS = 32
_DECADES = 6  # below the peak; any lower is the rounding error of a made-up signal


def periodograms(windows_uv: Floats, rate_hz: float) -> Floats:
    """Return the one-sided density in µV²/Hz of each of [window, row], without its mean.

    The frequencies are those of `np.fft.rfftfreq`, and the taper is Hann's.
    """
    length = windows_uv.shape[1]
    taper = np.hanning(length + 2)[1:-1]
    tapered_uv = (windows_uv - windows_uv.mean(axis=1, keepdims=True)) * taper
    density: Floats = abs(np.fft.rfft(tapered_uv)) ** 2 / (rate_hz * (taper**2).sum())
    density[:, 1 : (length + 1) // 2] *= 2  # 0 Hz and half the rate have no mirror image
    return density


def spectrum_plot(
    caption: str, names: Sequence[str], frequencies_hz: Floats, uv2_per_hz: Floats
) -> Plot:
    """Plot densities that are [channel, frequency]. A channel of zeros has no line."""
    has_signal = (uv2_per_hz[:, 1:] > 0).any(axis=1)
    if not has_signal.any() or frequencies_hz.size < 3:
        return Plot(
            _TITLE, "No channel has enough signal for a spectrum: all are flat or too short."
        )
    if silent := int((~has_signal).sum()):
        caption += f" {silent:,} of the {len(names):,} channels had no signal to measure."
    draw = partial(
        _draw,
        names=[printable(names[channel][:16]) for channel in np.flatnonzero(has_signal).tolist()],
        frequencies_hz=frequencies_hz[1:],
        densities=np.sqrt(uv2_per_hz[has_signal, 1:]),
    )
    return Plot(_TITLE, caption, draw, height_in=3.4)


def _draw(canvas: Canvas, names: list[str], frequencies_hz: Floats, densities: Floats) -> None:
    axes = canvas.subplots()
    densities = np.maximum(densities, densities.max() / 10**_DECADES)
    if len(names) <= _NAMED_CHANNELS:
        lines = axes.semilogy(frequencies_hz, densities.T, linewidth=1)
    else:
        shown = np.linspace(0, len(names) - 1, min(len(names), _DRAWN_CHANNELS)).astype(int)
        noisiest = int(np.argmax(np.log(densities).mean(axis=1)))
        lines = [
            axes.semilogy(frequencies_hz, densities[shown].T, color=GREY, linewidth=0.5)[0],
            *axes.plot(frequencies_hz, densities[noisiest], color=ORANGE, linewidth=1.2),
            *axes.plot(frequencies_hz, np.median(densities, axis=0), color=BLUE, linewidth=1.8),
        ]
        each = "each channel" if shown.size == len(names) else f"{shown.size} of the channels"
        names = [each, f"the highest noise floor, {names[noisiest]}", "the median"]
    axes.set(xlabel="Frequency, Hz", ylabel="Density, µV/√Hz", xlim=(0, frequencies_hz[-1]))
    canvas.legend(lines, names, ncols=len(names), loc="outside upper right")
