"""Measure noise, mains hum, and flat or railed (saturated) EEG channels, a second at a time.

Only values that the device sent are used. Each is fitted at its own sampling time, so gaps need no
filling, and hum above half the sample rate is found at its alias frequency.
"""

import numpy as np

from eegtwin.host.devices.interfaces import SignalLayout
from eegtwin.host.rows import Origin, Rows
from eegtwin.tools.hil.result import ChannelFigures
from eegtwin.traces.base.kernels import Codes, Floats

MAINS_HZ = (50, 60)
_BESIDE_HZ = 3  # clear of a mains that wanders, and near enough to have the same background
_MIN_SAMPLES = 16  # in a second, for a fit of six terms
_RAIL_SHARE = 0.01  # of the range, at either end: an amplifier saturates short of the last code
_FLAT_CODES = 1


def alias_hz(frequency_hz: int, rate_hz: int) -> int:
    """Return the frequency at which a tone appears when it is sampled at this rate."""
    return min(frequency_hz % rate_hz, -frequency_hz % rate_hz)


def shows_hum(mains_hz: int, rate_hz: int) -> bool:
    """Return whether mains hum can be measured at this sample rate.

    An alias near 0 Hz looks like an offset. Near half the rate, the neighbouring frequencies that
    serve as its background alias onto the hum itself.
    """
    return _BESIDE_HZ < alias_hz(mains_hz, rate_hz) < rate_hz / 2 - _BESIDE_HZ


class ChannelMeter:
    """Accumulates the noise, hum, and flat and railed time of one EEG channel."""

    def __init__(self, layout: SignalLayout) -> None:
        self._layout = layout
        self._mains_hz = [hz for hz in MAINS_HZ if shows_hum(hz, layout.rate_hz)]
        self._samples = self._railed_samples = self._seconds = self._flat_seconds = 0
        self._fitted_samples = self._free_samples = 0
        self._noise_uv2 = 0.0  # these are sums of squares
        self._hum_uv2 = dict.fromkeys(self._mains_hz, 0.0)

    def take_second(self, times_s: Floats, codes: Codes) -> None:
        """Measure the values that arrived in one second. `times_s` count from its start."""
        top = 2**self._layout.bits - 1
        is_railed = np.minimum(codes, top - codes) <= _RAIL_SHARE * top
        self._samples += codes.size
        self._railed_samples += int(is_railed.sum())
        if codes.size < min(_MIN_SAMPLES, self._layout.rate_hz):
            return
        self._seconds += 1
        if np.ptp(codes) <= _FLAT_CODES:  # a dead channel must not pass for a quiet one
            self._flat_seconds += not is_railed.all()
        elif codes.size >= _MIN_SAMPLES:
            self._fit(times_s, self._layout.step_uv * (codes - codes.mean()))

    def figures(self) -> ChannelFigures:
        """Return the figures over all seconds so far."""
        hum_uv = {hz: _rms(uv2, self._fitted_samples) for hz, uv2 in self._hum_uv2.items()}
        return ChannelFigures(
            noise_uv=_rms(self._noise_uv2, self._free_samples),
            hum_50_uv=hum_uv.get(50),
            hum_60_uv=hum_uv.get(60),
            flat_percent=100 * self._flat_seconds / self._seconds if self._seconds else None,
            railed_percent=100 * self._railed_samples / self._samples if self._samples else None,
        )

    def _fit(self, times_s: Floats, signal_uv: Floats) -> None:
        def left_uv2(*tones_hz: int) -> float:
            """What an offset, a slope and these tones leave unexplained."""
            phases = 2 * np.pi * np.outer(tones_hz, times_s)
            terms = np.vstack([np.ones_like(times_s), times_s, np.cos(phases), np.sin(phases)]).T
            weights = np.linalg.lstsq(terms, signal_uv, rcond=1e-6)[0]
            return float(np.square(signal_uv - terms @ weights).sum())

        noise_uv2 = left_uv2(*self._mains_hz)
        self._noise_uv2 += noise_uv2
        self._fitted_samples += times_s.size
        self._free_samples += times_s.size - 2 - 2 * len(self._mains_hz)
        for hz in self._mains_hz:
            # Any tone explains some noise, so hum is what this one explains beyond its neighbours.
            beside_uv2 = (left_uv2(hz - _BESIDE_HZ) + left_uv2(hz + _BESIDE_HZ)) / 2
            self._hum_uv2[hz] += beside_uv2 - left_uv2(hz)


class SignalMeter:
    """A sink that measures every channel, and holds only the second that is not yet over."""

    def __init__(self, layout: SignalLayout) -> None:
        self._layout, self._held = layout, Rows.empty(len(layout.channels))
        self._meters = [ChannelMeter(layout) for _ in layout.channels]

    def take(self, rows: Rows) -> None:
        """Measure the seconds that these rows complete."""
        self._held += rows
        seconds = self._held.index // self._layout.rate_hz
        for length in np.unique(seconds, return_counts=True)[1][:-1]:
            self._measure(self._held[:length])
            self._held = self._held[length:]

    def finish(self, total_rows: int) -> None:
        """Measure the last, incomplete second."""
        self._measure(self._held)

    def figures(self) -> dict[str, ChannelFigures]:
        """Return each EEG channel's figures, by its name."""
        pairs = zip(self._layout.channels, self._meters, strict=True)
        return {name: meter.figures() for name, meter in pairs}

    def _measure(self, second: Rows) -> None:
        times_s = second.index % self._layout.rate_hz / self._layout.rate_hz
        for meter, codes, origins in zip(self._meters, second.codes, second.origins, strict=True):
            is_sent = origins == Origin.SENT
            meter.take_second(times_s[is_sent], codes[is_sent])


def _rms(sum_uv2: float, samples: int) -> float | None:
    return float(np.sqrt(max(sum_uv2, 0) / samples)) if samples else None
