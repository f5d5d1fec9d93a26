"""How the counts on the wire become the codes that the rest of the twin works with.

A code is an unsigned integer of at most 24 bits, which is what a BDF file holds. Whole counts of up
to 24 bits are kept exactly. For wider types and for fractions, a range and a step must be chosen.
"""

import math
from dataclasses import dataclass

import numpy as np

from eegtwin.firmware_model.packets.format_file import FormatFile
from eegtwin.firmware_model.packets.wire_types import TEXT, NumberType
from eegtwin.traces.base.errors import InputError
from eegtwin.traces.base.kernels import Codes, Floats

_CODE_BITS = 24
_MAX_STEP_UV = 1e4
_HEADROOM = 4
_FINE_STEP_UV = 1 / 32  # or up to half of it, which gives a range of ±131 to ±262 mV


@dataclass(frozen=True, slots=True, kw_only=True)
class Scale:
    """A code stands for `lowest_count` + code × `step_counts` on the wire."""

    bits: int
    lowest_count: float
    step_counts: float
    step_uv: float
    zero_uv: float  # what code 0 stands for

    @property
    def highest_count(self) -> float:
        """What the highest code stands for."""
        return self.lowest_count + ((1 << self.bits) - 1) * self.step_counts

    def counts(self, codes: Codes) -> Floats:
        """Convert codes, as [channel, row], to counts, as [row, channel]."""
        return np.asarray(self.lowest_count + self.step_counts * codes.T, np.float64)

    def codes(self, counts: Floats) -> Codes:
        """Do the reverse of `counts`. A count that is out of range is clipped, and NaN is 0 µV."""
        counts = np.clip(counts.T, self.lowest_count, self.highest_count)
        levels = np.rint((counts - self.lowest_count) / self.step_counts)
        levels[np.isnan(levels)] = min(max(-self.zero_uv / self.step_uv, 0), 2**self.bits - 1)
        return np.ascontiguousarray(levels, np.int32)


def scale_for(file: FormatFile, first_counts: Floats, *, has_fractions: bool) -> Scale:
    """Return the scale to record with. Where the format leaves the range open, it holds these."""
    sizes = np.abs(first_counts[np.isfinite(first_counts)] - file.zero_count)
    reach = _HEADROOM * float(np.quantile(sizes, 0.9)) if sizes.size else 0.0
    is_coarse = not file.adc_bits and file.uv_per_count > 1  # decimals may yet come, and matter
    return scale_of(file, has_fractions=has_fractions or is_coarse, reach_counts=reach)


def scale_of(file: FormatFile, *, has_fractions: bool = False, reach_counts: float = 0) -> Scale:
    """Return a format's scale. `has_fractions` is for text or Python that gave fractions.

    A range that is the twin's choice is widened to `reach_counts` on each side.
    """
    name = file.sample_type or TEXT
    number = None if name == TEXT else NumberType.named(name)
    is_whole_type = number is not None and number.kind != "f"
    if number and file.adc_bits and file.adc_bits > number.bits:
        raise InputError(
            f"adc_bits = {file.adc_bits} is more than {name} holds; use at most {number.bits}, or "
            "a wider type for the samples"
        )
    width = file.adc_bits or (number.bits if number and is_whole_type else 32)
    is_unsigned = number is not None and number.kind == "u"
    has_fractions |= file.decimals > 0
    # A count that is too coarse for EEG, such as a volt, can only be meant to have fractions.
    has_fractions = not is_whole_type and (
        has_fractions or number is not None or (not file.adc_bits and file.uv_per_count > 1e3)
    )
    if file.adc_bits or width <= _CODE_BITS:
        bits = _CODE_BITS if has_fractions else min(width, _CODE_BITS)
        step = 2.0 ** (width - bits)
        fills_type = number is not None and is_whole_type and width == number.bits
        is_offset = not fills_type and file.zero_count >= 2 ** (width - 2)
        lowest = 0.0 if is_unsigned or is_offset else -(2.0 ** (width - 1))
    else:
        bits, step = _CODE_BITS, 2.0 ** math.floor(math.log2(_FINE_STEP_UV / file.uv_per_count))
        reach_counts *= has_fractions  # whole counts keep their lowest bits
        while step * 2 ** (bits - 1) < reach_counts and 2 * step * file.uv_per_count < _MAX_STEP_UV:
            step *= 2
        step = step if has_fractions else min(max(step, 1.0), 2.0 ** (width - bits))
        lowest = (round(file.zero_count / step) - 2 ** (bits - 1)) * step
        if is_whole_type:
            floor = 0.0 if is_unsigned else -(2.0**31)
            lowest = min(max(lowest, floor), floor + 2**32 - step * 2**bits)
    step_uv = step * file.uv_per_count
    if not 1e-6 <= step_uv <= _MAX_STEP_UV:
        raise InputError(
            f"uv_per_count = {file.uv_per_count:g} gives the ADC a step of {step_uv:g} µV, which "
            "is not possible; check uv_per_count and adc_bits"
        )
    zero_uv = (lowest - file.zero_count) * file.uv_per_count
    return Scale(bits=bits, lowest_count=lowest, step_counts=step, step_uv=step_uv, zero_uv=zero_uv)
