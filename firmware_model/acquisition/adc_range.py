"""Place each EEG channel in the ADC's range, and measure how well it fits."""

from dataclasses import dataclass

import numpy as np

from eegtwin.traces.base.kernels import Flags, Floats, Integers
from eegtwin.traces.base.large_arrays import median, pieces

MUCH_CLIPPING = 0.01  # the share of the samples above which clipping spoils a run's figures


@dataclass(frozen=True, slots=True, eq=False)
class RangeFit:
    """Where a signal lies in the ADC's range."""

    offsets: Floats  # by EEG channel: the code for 0 µV
    is_recentred: Flags  # by EEG channel: whether its median was moved to mid-scale
    clipped_fraction: float
    starts_at_zero: bool  # the recording seems to have kept its own ADC's offset
    reach_uv: float  # the farthest from its median that a channel goes; a range of ± this fits


def fit_range(signal_uv: Floats, step_uv: float, bits: int) -> RangeFit:
    """Choose the offsets for a signal of [channel, row]."""
    mid_code = 2 ** (bits - 1)
    medians_uv = np.array([median(channel) for channel in signal_uv])
    medians = np.rint(medians_uv / step_uv)
    # Emotiv's files keep the ADC's offset. Most others are centred on zero.
    default_offset = mid_code if np.median(medians) < mid_code / 2 else 0

    def count_clipped(levels: Floats, offsets: Floats) -> Integers:
        is_clipped = (levels < -offsets[:, None]) | (levels >= 2 * mid_code - offsets[:, None])
        return np.asarray(np.count_nonzero(is_clipped, axis=1))

    clipped_by_default, clipped_if_centred = np.zeros((2, medians.size), np.int64)
    reach_uv = 0.0
    for piece in pieces(signal_uv):
        part_uv = signal_uv[:, piece]
        levels = np.rint(part_uv / step_uv)
        clipped_by_default += count_clipped(levels, np.full(medians.size, float(default_offset)))
        clipped_if_centred += count_clipped(levels, mid_code - medians)
        ends_uv = np.array([part_uv.min(axis=1), part_uv.max(axis=1)])
        reach_uv = max(reach_uv, float(np.abs(ends_uv - medians_uv).max()))
    # A recording from a DC-coupled amplifier can have offsets far outside the ADC's range. So a
    # channel is centred if that avoids over half of its clipping.
    is_recentred = 2 * clipped_if_centred < clipped_by_default
    clipped = np.where(is_recentred, clipped_if_centred, clipped_by_default)
    return RangeFit(
        offsets=np.where(is_recentred, mid_code - medians, default_offset),
        is_recentred=is_recentred,
        clipped_fraction=int(clipped.sum()) / signal_uv.size,
        starts_at_zero=default_offset == 0,
        reach_uv=reach_uv,
    )
