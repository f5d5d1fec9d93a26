"""Per-channel decimators. Both ends work out the kept positions, so none is ever sent."""

from enum import IntEnum

import numpy as np

from eegtwin.traces.hashing import mix
from eegtwin.traces.kernels import Codes, Integers, kernel

RATE_BITS = 15
FULL_RATE = 1 << RATE_BITS

# The filter sees this many rows on each side of a sample, so a frame waits for them.
FILTER_REACH = 32
_LOBES = 4
_STEPS_PER_LOBE = 64
_GAIN_BITS = 14
SINC = np.rint(np.sinc(np.arange(_LOBES * _STEPS_PER_LOBE + 1) / _STEPS_PER_LOBE) * 2**_GAIN_BITS)
SINC = SINC.astype(np.int64)


class Decimator(IntEnum):
    RANDOM = 0
    EVEN = 1
    FILTERED = 2


def rate_code(fraction: float) -> int:
    """Return a rate in 32,768ths. Only zero itself turns a channel off."""
    return max(round(fraction * FULL_RATE), int(fraction > 0))


@kernel
def choose_positions(
    method: int, key: int, channel: int, rate: int, first_row: int, rows: int, positions: Codes
) -> int:
    """List which of a frame's rows a channel keeps, and return how many."""
    channel_key = mix(key + channel)
    count = 0
    for offset in range(rows):
        row = first_row + offset
        if method == Decimator.RANDOM:
            phase = mix(channel_key ^ row) >> (32 - RATE_BITS)
        else:
            phase = row % FULL_RATE * rate % FULL_RATE
        positions[count] = offset
        count += phase < rate
    return count


@kernel
def design_filter(rate: int, taps: Integers) -> int:
    """Fill in one half of a low-pass cut at the new Nyquist frequency, and return its reach.

    It is a sinc under the window (1 - x²)², with a gain of exactly 1 at DC.
    """
    width = min(_LOBES * FULL_RATE // rate, FILTER_REACH + 1)
    total = 0
    for distance in range(width):
        step = (distance * rate * _STEPS_PER_LOBE + FULL_RATE // 2) >> RATE_BITS
        window = ((width * width - distance * distance) << _GAIN_BITS) // (width * width)
        taps[distance] = SINC[step] * window * window >> 2 * _GAIN_BITS
        total += taps[distance] * (2 if distance else 1)
    taps[0] = 1 << _GAIN_BITS
    for distance in range(1, width):
        magnitude = ((abs(taps[distance]) << _GAIN_BITS) + total // 2) // total
        taps[distance] = magnitude if taps[distance] > 0 else -magnitude
        taps[0] -= 2 * taps[distance]
    return width - 1


@kernel
def low_pass(signal: Codes, centre: int, taps: Integers, reach: int, bits: int) -> int:
    total = taps[0] * signal[centre] + (1 << _GAIN_BITS - 1)
    for distance in range(1, reach + 1):
        total += taps[distance] * (signal[centre - distance] + signal[centre + distance])
    return int(min(max(total >> _GAIN_BITS, 0), (1 << bits) - 1))
