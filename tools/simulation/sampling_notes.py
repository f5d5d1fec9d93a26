"""Warnings about what the sampler did to a recording, with the flags that would keep it whole."""

import functools
import math
from collections.abc import Collection, Iterator
from weakref import WeakKeyDictionary

import numpy as np

from eegtwin.firmware_model.acquisition.adc_range import MUCH_CLIPPING, RangeFit
from eegtwin.firmware_model.acquisition.analog_input import AnalogInput
from eegtwin.firmware_model.acquisition.high_pass import USUAL_HIGH_PASS_HZ
from eegtwin.firmware_model.acquisition.sampler import Sampler
from eegtwin.firmware_model.power.front_end import FrontEnd
from eegtwin.firmware_model.settings import MAX_BITS, MAX_RATE_HZ, MAX_STEP_UV
from eegtwin.tools.report.document import share
from eegtwin.tools.scenario.schema import Scenario, packet_format_name
from eegtwin.tools.simulation.band_power import LOW_HZ
from eegtwin.traces.base.large_arrays import in_memory, release
from eegtwin.traces.recordings.recording import Recording
from eegtwin.traces.recordings.resample import is_upsampled, resampling_gain

# Keys of `[sampler]`, for a command that sets them itself.
DEVICE_KEYS = "rate_hz", "bits", "step_uv"
ALL_KEYS = *DEVICE_KEYS, "high_pass_hz"
_HEADROOM = 1.05  # another gain or rate changes the noise and the peaks a little
_WINDOWS, _WINDOW_S = 8, 4  # of the source, from which the power that resampling removes is found

# Each run of a sweep asks for the same figure.
_removed_fractions = WeakKeyDictionary[AnalogInput, float]()
_RANGE_FROM_ZERO = (
    " Most channels lie far above 0 V, so the ADC's range is taken to start at 0 V. If yours is "
    "centred on 0 V, the channels with the highest offsets are those that would clip."
)


class SamplingNotes:
    """The warnings about a sampler. None suggests a key in `fixed`, or one that a format sets."""

    def __init__(
        self, scenario: Scenario, sampler: Sampler, front_end: FrontEnd, fixed: Collection[str]
    ) -> None:
        self._scenario, self._sampler, self._front_end = scenario, sampler, front_end
        self._fixed = {*fixed, *["rate_hz"] * bool(scenario.bci.model)}
        self._fixed |= {"described": {*DEVICE_KEYS}, "epoc-reports": {"bits"}, "frames": set()}[
            packet_format_name(scenario)
        ]

    def __iter__(self) -> Iterator[str]:
        sampler = self._sampler
        if sampler.analog and sampler.analog.is_resampled:
            yield self._resampling(sampler.analog)
        if sampler.recentred:
            yield (
                f"The DC offset of {', '.join(sampler.recentred)} would have clipped the ADC, so "
                "it was removed, as an AC-coupled front end does."
                + _RANGE_FROM_ZERO
                * bool(sampler.fit and sampler.fit.starts_at_zero)
            )
        if sampler.analog and sampler.dc_fit and self.is_filtered_unasked:
            flags = self._range_flags(sampler.dc_fit)
            yield (
                f"Drift would have clipped {share(sampler.dc_fit.clipped_fraction)} of the "
                f"samples of {sampler.analog.source.name}, so the signal went through a high-pass "
                "filter, as in an AC-coupled front end: sampler.high_pass_hz = "
                f"{sampler.analog.high_pass_hz:g}."
                + f" To keep the drift, add --set sampler.high_pass_hz=0 {flags}"
                * bool(flags)
            )
        if self.clipping:
            yield self.clipping

    @property
    def is_filtered_unasked(self) -> bool:
        """Whether the signal went through a high-pass filter that the scenario does not name."""
        analog = self._sampler.analog
        return bool(analog and analog.high_pass_hz and not self._scenario.sampler.high_pass_hz)

    @functools.cached_property
    def clipping(self) -> str | None:
        """The warning for a recording of which much is clipped."""
        analog, fit = self._sampler.analog, self._sampler.fit
        if not (analog and fit and fit.clipped_fraction > MUCH_CLIPPING):
            return None
        return (
            f"In {analog.source.name}, {share(fit.clipped_fraction)} of the samples were clipped "
            f"at the ends of the ADC's range. {self.clipping_advice}"
        )

    @property
    def clipping_advice(self) -> str:
        """What clipping does to the figures, and how to end it."""
        sampler = self._sampler
        text = "Clipped samples compress well, and the PRD does not show their error."
        if self._scenario.packet.format and sampler.fit:
            growth = _rounded_up(max(_step_for(sampler.fit, sampler.bits) / sampler.step_uv, 1))
            text += f" They would fit if the format's uv_per_count were {growth:,g} times as large."
        ways = [self._range_flags(sampler.fit)] if sampler.fit else []
        if self.is_filtered_unasked:  # a stated step would turn that filter off
            ways = [f"{way} --set sampler.high_pass_hz={USUAL_HIGH_PASS_HZ}" for way in ways if way]
        is_drift = sampler.ac_fit and not sampler.ac_fit.clipped_fraction
        if is_drift and "high_pass_hz" not in self._fixed:
            ways.append(f"--set sampler.high_pass_hz={USUAL_HIGH_PASS_HZ}")
        flags = " or else ".join(filter(None, ways))
        return f"{text} To avoid the clipping, add {flags}" if flags else text

    def _range_flags(self, fit: RangeFit) -> str:
        """Return flags that widen the range to hold a signal, or "" if none can.

        A stated gain is lowered. Otherwise bits are added first, because they keep the step.
        """
        if "step_uv" in self._fixed:
            return ""
        settings, bits, step_uv = self._scenario.sampler, self._sampler.bits, self._sampler.step_uv
        if settings.gain and not settings.step_uv:
            highest = settings.gain * step_uv / _step_for(fit, bits)
            if gains := [gain for gain in self._front_end.gains if gain <= highest]:
                return f"--set sampler.gain={max(gains):g}"
        most_bits = min(self._front_end.figure("bits", MAX_BITS), MAX_BITS)
        while "bits" not in self._fixed and bits < most_bits and _step_for(fit, bits) > step_uv:
            bits += 1
        step_uv = _rounded_up(max(step_uv, _step_for(fit, bits)))
        more_bits = f"--set sampler.bits={bits} " * (bits != self._sampler.bits)
        return f"{more_bits}--set sampler.step_uv={step_uv:g}" if step_uv <= MAX_STEP_UV else ""

    def _resampling(self, analog: AnalogInput) -> str:
        source, rate_hz = analog.source, self._sampler.clock.rate_hz
        text = f"{source.name} was resampled from {source.rate_hz:g} Hz to "
        is_fixed = "rate_hz" in self._fixed
        text += f"{rate_hz} Hz" if is_fixed else f"sampler.rate_hz = {rate_hz}"
        if not is_upsampled(source.rate_hz, rate_hz):
            if analog not in _removed_fractions:
                _removed_fractions[analog] = _removed_fraction(source, rate_hz)
            if percent := round(100 * _removed_fractions[analog]):
                text += f", which removed about {percent} % of its power above {LOW_HZ:g} Hz"
        own_hz = round(source.rate_hz)
        if is_fixed or own_hz == rate_hz or not 1 <= own_hz <= MAX_RATE_HZ:
            return f"{text}."
        return f"{text}. To keep its rate, add --set sampler.rate_hz={own_hz}"


def _step_for(fit: RangeFit, bits: int) -> float:
    """Return a step in µV at which an ADC of this width holds the signal."""
    # The median is rounded to a code, and the top code is one short of the range.
    return float(_HEADROOM * fit.reach_uv / (2 ** (bits - 1) - 1.5))


def _rounded_up(value: float) -> float:
    """Round up to four significant digits."""
    unit = 10.0 ** (math.floor(math.log10(value)) - 3)
    return math.ceil(value / unit - 1e-9) * unit


def _removed_fraction(source: Recording, rate_hz: int) -> float:
    """Estimate the share of the power above `LOW_HZ` that resampling to `rate_hz` removes."""
    rows = min(math.ceil(_WINDOW_S * source.rate_hz), source.rows)
    hz = np.arange(rows // 2 + 1, dtype=np.float64) * (source.rate_hz / rows)
    power_uv2 = np.zeros(hz.size)
    for start in np.linspace(0, source.rows - rows, _WINDOWS).astype(int):
        for channel_uv in in_memory(source.signal_uv[:, start : start + rows]):
            # Without its trend, so that drift does not leak into the band.
            level_uv = channel_uv - np.linspace(channel_uv[0], channel_uv[-1], rows)
            level_uv -= level_uv.mean()
            power_uv2 += np.abs(np.fft.rfft(level_uv * np.hanning(rows))) ** 2
    release(source.signal_uv)
    power_uv2[hz < LOW_HZ] = 0
    removed_uv2 = power_uv2 @ (1 - resampling_gain(hz, rate_hz) ** 2)
    return float(removed_uv2 / power_uv2.sum()) if power_uv2.any() else 0.0
