"""Measure noise, mains hum, spectrum, and flat or railed (saturated) time, a second at a time.

Only values that the device sent are used. Each is fitted at its own sampling time, so gaps need no
filling, and hum above half the sample rate is found at its alias frequency.
"""

import functools
from itertools import pairwise

import numpy as np

from eegtwin.host.devices.interfaces import SignalLayout
from eegtwin.host.rows import Origin, Rows
from eegtwin.tools.commands.record.mains import BESIDE_HZ, MAINS_HZ, find_hum_hz, shows_hum
from eegtwin.tools.report.spectrum import periodograms
from eegtwin.tools.results import Figures
from eegtwin.traces.base.kernels import Floats, Integers

_MIN_SAMPLES = 16  # in a second, for a fit of six terms
_RAIL_SHARE = 0.01  # of the range, at either end: an amplifier saturates short of the last code
_FLAT_CODES = 1
_LEAST_BRIDGED_SHARE = 0.5  # of a second's samples, for its spectrum


class ChannelFigures(Figures):
    """The signal quality of one EEG channel. Voltages are RMS.

    A figure is None if the channel sent nothing to measure it from. "Railed" means saturated.
    """

    noise_uv: float | None
    hum_50_uv: float | None
    hum_60_uv: float | None
    flat_percent: float | None  # of the seconds in which it sent
    railed_percent: float | None  # of the samples that it sent


class SignalMeter:
    """A sink that measures every EEG channel. It holds only sums and the current second."""

    def __init__(self, layout: SignalLayout) -> None:
        channels = len(layout.channels)
        self._layout, self._held = layout, [Rows.empty(channels)]
        self._mains_hz = tuple(hz for hz in MAINS_HZ if shows_hum(hz, layout.rate_hz))
        self._samples, self._railed_samples, self._seconds, self._flat_seconds = np.zeros(
            (4, channels), np.int64
        )
        self._fitted_samples, self._free_samples = np.zeros((2, channels), np.int64)
        self._noise_uv2 = np.zeros(channels)  # these are sums of squares
        self._hum_uv2 = {hz: np.zeros(channels) for hz in self._mains_hz}
        # The first of each pair is for whole seconds, and the second for those with gaps.
        self._densities = np.zeros((2, channels, layout.rate_hz // 2 + 1))
        self._windows = np.zeros((2, channels), np.int64)

    def take(self, rows: Rows) -> None:
        """Measure the seconds that these rows complete."""
        seconds, latest = rows.index // self._layout.rate_hz, self._held[-1]
        before = latest.index[-1] // self._layout.rate_hz if latest else seconds[0]
        starts = np.flatnonzero(np.diff(seconds, prepend=before))
        for start, stop in pairwise([0, *starts]):
            self._measure(Rows.joined([*self._held, rows[start:stop]]))
            self._held = []
        self._held.append(rows[starts[-1] :] if starts.size else rows)

    def finish(self, total_rows: int) -> None:
        """Measure the last second, which may be incomplete."""
        self._measure(Rows.joined(self._held))
        self._held = [Rows.empty(len(self._layout.channels))]

    def figures(self) -> dict[str, ChannelFigures]:
        """Return each EEG channel's figures, by its name."""
        return {name: self._figures(one) for one, name in enumerate(self._layout.channels)}

    def spectrum(self) -> Floats:
        """Return the mean density in µV²/Hz, as [channel, frequency], in steps of 1 Hz from 0.

        It is that of a channel's whole seconds. If it has none, its seconds with gaps are used,
        bridged by straight lines. A channel with neither, or with only flat ones, has zeros.
        """
        whole, bridged = self._densities / np.maximum(self._windows, 1)[..., None]
        return np.asarray(np.where(self._windows[0, :, None] > 0, whole, bridged))

    @property
    def bridges_gaps(self) -> bool:
        """Whether the `spectrum` of any channel comes from seconds with gaps."""
        return bool(self._windows[1, self._windows[0] == 0].any())

    def _figures(self, one: int) -> ChannelFigures:
        hum_uv = {
            hz: _rms(uv2[one], self._fitted_samples[one]) for hz, uv2 in self._hum_uv2.items()
        }
        return ChannelFigures(
            noise_uv=_rms(self._noise_uv2[one], self._free_samples[one]),
            hum_50_uv=hum_uv.get(50),
            hum_60_uv=hum_uv.get(60),
            flat_percent=_percent(self._flat_seconds[one], self._seconds[one]),
            railed_percent=_percent(self._railed_samples[one], self._samples[one]),
        )

    def _measure(self, second: Rows) -> None:
        """Measure one second. Channels that sent the same rows, as a rule all, share the work."""
        is_sent, groups = second.origins == Origin.SENT, dict[bytes, list[int]]()
        for channel, sent in enumerate(is_sent):
            groups.setdefault(sent.tobytes(), []).append(channel)
        for channels in groups.values():
            self._measure_group(np.array(channels), second, np.flatnonzero(is_sent[channels[0]]))

    def _measure_group(self, channels: Integers, second: Rows, sent: Integers) -> None:
        layout, codes = self._layout, second.codes[channels][:, sent]
        top = 2**layout.bits - 1
        is_railed = np.minimum(codes, top - codes) <= _RAIL_SHARE * top
        self._samples[channels] += sent.size
        self._railed_samples[channels] += is_railed.sum(axis=1)
        if sent.size < min(_MIN_SAMPLES, layout.rate_hz):
            return
        is_flat = np.ptp(codes, axis=1) <= _FLAT_CODES  # dead, and not to pass for quiet
        self._seconds[channels] += 1
        self._flat_seconds[channels] += is_flat & ~is_railed.all(axis=1)
        if sent.size >= _MIN_SAMPLES and not is_flat.all():
            codes, places = codes[~is_flat], second.index[sent] % layout.rate_hz
            signal_uv = layout.step_uv * (codes - codes.mean(axis=1, keepdims=True))
            self._fit(channels[~is_flat], places, signal_uv)
            self._add_spectrum(channels[~is_flat], places, signal_uv)

    def _fit(self, channels: Integers, places: Integers, signal_uv: Floats) -> None:
        rate_hz = self._layout.rate_hz
        found_hz = tuple(find_hum_hz(hz, rate_hz, places, signal_uv) for hz in self._mains_hz)
        bases = (
            _bases_of_whole_second(rate_hz, found_hz)
            if places.size == rate_hz
            else _bases(places / rate_hz, found_hz)
        )

        def fitted_uv2(*tones_hz: float) -> Floats:
            """What an offset, a slope and these tones explain."""
            return np.asarray(np.square(signal_uv @ bases[tones_hz]).sum(axis=1))

        self._noise_uv2[channels] += np.square(signal_uv).sum(axis=1) - fitted_uv2(*found_hz)
        self._fitted_samples[channels] += places.size
        self._free_samples[channels] += places.size - 2 - 2 * len(self._mains_hz)
        for mains_hz, hz in zip(self._mains_hz, found_hz, strict=True):
            # Any tone explains some noise, so hum is what this one explains beyond its neighbours.
            beside_uv2 = (fitted_uv2(hz - BESIDE_HZ) + fitted_uv2(hz + BESIDE_HZ)) / 2
            self._hum_uv2[mains_hz][channels] += fitted_uv2(hz) - beside_uv2

    def _add_spectrum(self, channels: Integers, places: Integers, signal_uv: Floats) -> None:
        rate_hz = self._layout.rate_hz
        if has_gaps := int(places.size < rate_hz):
            if places.size < _LEAST_BRIDGED_SHARE * rate_hz or self._windows[0, channels].all():
                return
            signal_uv = np.array([np.interp(np.arange(rate_hz), places, one) for one in signal_uv])
        self._densities[has_gaps, channels] += periodograms(signal_uv, rate_hz)
        self._windows[has_gaps, channels] += 1


def _bases(times_s: Floats, mains_hz: tuple[float, ...]) -> dict[tuple[float, ...], Floats]:
    """Return, for each set of tones that is fitted, an orthonormal basis as [time, term].

    It spans an offset, a slope and those tones, so a product with it is a least-squares fit.
    """

    def basis(tones_hz: tuple[float, ...]) -> Floats:
        phases = 2 * np.pi * np.outer(tones_hz, times_s)
        terms = np.vstack([np.ones_like(times_s), times_s, np.cos(phases), np.sin(phases)]).T
        vectors, sizes, _ = np.linalg.svd(terms, full_matrices=False)
        return np.asarray(vectors[:, sizes > 1e-6 * sizes[0]])  # two tones may alias to one

    singles = [(hz + beside_hz,) for hz in mains_hz for beside_hz in (-BESIDE_HZ, 0, BESIDE_HZ)]
    return {tones_hz: basis(tones_hz) for tones_hz in (mains_hz, *singles)}


@functools.lru_cache(1)
def _bases_of_whole_second(
    rate_hz: int, mains_hz: tuple[float, ...]
) -> dict[tuple[float, ...], Floats]:
    return _bases(np.arange(rate_hz) / rate_hz, mains_hz)


def _percent(part: int, whole: int) -> float | None:
    return float(100 * part / whole) if whole else None


def _rms(sum_uv2: float, samples: int) -> float | None:
    return float(np.sqrt(max(sum_uv2, 0) / samples)) if samples else None
