"""The qualities of `transform` that a plan chooses from.

The planners ask for a level: a share of the data. For decimation that is a share of the samples.
Here it is a share of the bits that `lossless` needs at the full rate, and a `QualityCurve` turns it
into the codec's settings. So both codecs go through the same planners.
"""

import functools
import itertools
from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from eegtwin.firmware_model.acquisition.sampler import Sampler
from eegtwin.firmware_model.codecs import transform
from eegtwin.firmware_model.codecs.bits import SLACK_BYTES
from eegtwin.firmware_model.codecs.transform_codec import new_quality
from eegtwin.host.applications.application import Application
from eegtwin.tools.commands.plan.planners import round_down_to_level
from eegtwin.tools.commands.plan.result import ChannelQuality
from eegtwin.traces.base.kernels import Codes, Floats

Qualities = dict[str, ChannelQuality]  # by EEG channel

_BAND_MARGIN = 1.15  # no filter ends at its edge, and the DCT spreads a tone over nearby terms
_FINEST_PRD_PERCENT = 0.01
_FINEST_ERROR_CODES = 0.25
_SAMPLED_SEGMENTS = 16  # of each EEG channel of each recording, to measure a curve's bits
_DOUBLINGS = 26  # from the finest error to the range of the widest ADC
_EEG_BITS_PER_S = 768  # about what `lossless` needs for one EEG channel at 128 Hz and 14 bits


def code_segments(segments: Codes, rows: int, quality: ChannelQuality, sampler: Sampler) -> int:
    """Replace `segments` by what the receiver gets of their first `rows`, and return their bits."""
    length, bits = segments.shape[1], sampler.bits
    limits = quality.target_prd_percent, quality.max_error_uv, quality.band_hz
    one = new_quality(length, *limits, rate_hz=sampler.clock.rate_hz, step_uv=sampler.step_uv)
    scratch = transform.TransformScratch.new(length)
    data = np.empty(4 * segments.size + SLACK_BYTES, np.uint8)
    each = one.repeat(len(segments))
    end = transform.encode_segments(segments, rows, bits, each, scratch, data, 0)[0]
    transform.decode_segments(data, 0, end, rows, bits, scratch, segments)
    return end


def decoded_codes(sampler: Sampler, channel: int, quality: ChannelQuality, segment: int) -> Codes:
    """Return one EEG channel as the receiver decodes it, if no packet is lost."""
    signal = sampler.codes[channel]
    whole, rest = divmod(signal.size, segment)
    segments = np.pad(signal, (0, -rest % segment), mode="edge").reshape(-1, segment)
    code_segments(segments[:whole], segment, quality, sampler)
    code_segments(segments[whole:], rest, quality, sampler)
    return segments.ravel()[: signal.size]


def sample_segments(signals: Sequence[Codes], segment: int) -> Codes:
    """Return some evenly spaced segments of each of these signals."""
    picked = []
    for signal in signals:
        count = max(signal.size // segment, 1)
        starts = np.unique(np.linspace(0, count - 1, _SAMPLED_SEGMENTS).astype(int)) * segment
        picked.append(signal.take(starts[:, None] + np.arange(segment), mode="clip"))
    return np.vstack(picked)


class QualityCurve:
    """The qualities of some EEG channels at every level: `finest`, with its limits multiplied.

    `segments` has a sample of each channel's EEG, on which the bits are measured, and `sampler` is
    one that took it. `full_bits` is the bits a sample at level 1. If `finest` `is_given` by the
    scenario, it is the quality at level 1, even if it needs more bits than that.
    """

    def __init__(
        self,
        finest: Qualities,
        segments: Mapping[str, Codes],
        sampler: Sampler,
        full_bits: float,
        *,
        is_given: bool = False,
    ) -> None:
        self.finest, self.channels, self.is_given = finest, tuple(finest), is_given
        self.segment = int(segments[self.channels[0]].shape[1])
        self._segments, self._sampler, self.full_bits = segments, sampler, full_bits

    def __str__(self) -> str:
        return "transform"

    def factor(self, level: float) -> float:
        """Return what multiplies the finest limits, so that they need this share of the data."""
        if self.is_given and level == 1:
            return 1.0
        doublings, levels = self._measured
        return float(2 ** np.interp(level, levels, doublings))

    def qualities(self, level: float) -> Qualities:
        """Return the quality of each EEG channel at this level."""
        return {name: _loosened(one, self.factor(level)) for name, one in self.finest.items()}

    def telling_levels(self, rates: Sequence[float]) -> list[float]:
        """Return the levels at which to compare curves, given the `rates` for usual EEG.

        A faster or finer ADC gives `lossless` more bits, but an application needs no more. At the
        same shares of those, every curve would keep every decision.
        """
        scale = min(_EEG_BITS_PER_S / (self.full_bits * self._sampler.clock.rate_hz), 1)
        return sorted({round_down_to_level(scale * rate) for rate in rates})

    @property
    def top_level(self) -> float:
        """The level from which the quality is `finest`, or one above 1."""
        return float(self._measured[1][-1])

    @functools.cached_property
    def _measured(self) -> tuple[Floats, Floats]:
        """The doublings of the limits, falling to 0, and the level that each needs."""
        doublings, levels = [], [0.0]
        for doubling in range(_DOUBLINGS, -1, -1):
            if levels[-1] > 1:
                break
            if self._is_beyond_use(2.0 ** (doubling - 1)) and doubling:
                continue
            bits = samples = 0
            for name, finest in self.finest.items():
                segments, quality = self._segments[name].copy(), _loosened(finest, 2.0**doubling)
                bits += code_segments(segments, self.segment, quality, self._sampler)
                samples += segments.size
            doublings.append(doubling)
            levels.append(max(bits / samples / self.full_bits, levels[-1] + 1e-9))
        return np.array(doublings, float), np.array(levels[1:])

    def _is_beyond_use(self, factor: float) -> bool:
        """Tell whether, at this factor, no limit holds any signal back."""
        half_range_uv = self._sampler.step_uv * 2 ** (self._sampler.bits - 1)
        return all(
            (one.target_prd_percent or 100) * factor >= 100
            and (one.max_error_uv or half_range_uv) * factor >= half_range_uv
            for one in self.finest.values()
        )


def _loosened(quality: ChannelQuality, factor: float) -> ChannelQuality:
    """Return `quality` with its limits multiplied."""
    if factor == 1:
        return quality
    prd, error = (
        limit and _rounded(limit * factor)
        for limit in (quality.target_prd_percent, quality.max_error_uv)
    )
    limits = {
        "target_prd_percent": prd and min(prd, 100),
        "max_error_uv": error and min(error, 1e6),
    }
    return quality.model_copy(update=limits)


def _rounded(value: float) -> float:
    """Return three digits of a value, since people will read it in a scenario."""
    return float(f"{value:.3g}")


def finest_qualities(
    applications: Sequence[Application], sampler: Sampler, segment: int
) -> Iterator[ChannelQuality]:
    """Yield each way to code the channels of these applications, at its finest.

    The limit is on the PRD, or on the error in µV. The codec keeps all frequencies, or drops those
    above what the applications say they use, or those below it too.
    """
    bands: list[tuple[float, float] | None] = [None]
    rate_hz = sampler.clock.rate_hz
    if all(one.highest_hz for one in applications):
        # A band must be wider than the spacing of the terms, or it may hold none.
        spacing_hz = rate_hz / (2 * segment)
        highest_hz = max(one.highest_hz for one in applications)
        lowest_hz = min(one.lowest_hz for one in applications)
        high_hz = _rounded(max(highest_hz * _BAND_MARGIN, highest_hz + spacing_hz))
        low_hz = _rounded(min(lowest_hz / _BAND_MARGIN, lowest_hz - spacing_hz))
        bands += [(0.0, high_hz)] if high_hz < rate_hz / 2 else []
        bands += [(low_hz, min(high_hz, rate_hz / 2))] if low_hz > 0 else []
    limits = (
        {"target_prd_percent": _FINEST_PRD_PERCENT},
        {"max_error_uv": _rounded(_FINEST_ERROR_CODES * sampler.step_uv)},
    )
    for band, limit in itertools.product(bands, limits):
        yield ChannelQuality(band_hz=band, **limit)
