"""Per-channel decimators. Both ends work out the kept positions, so none is ever sent."""

import numpy as np

from eegtwin.traces.base.hashing import mix
from eegtwin.traces.base.kernels import Codes, Integers, kernel

RATE_BITS = 15
FULL_RATE = 1 << RATE_BITS

# The filter sees this many rows on each side of a sample, so a frame waits for them.
FILTER_REACH = 32
_LOBES = 4
_STEPS_PER_LOBE = 64
_GAIN_BITS = 14
SINC = np.rint(np.sinc(np.arange(_LOBES * _STEPS_PER_LOBE + 1) / _STEPS_PER_LOBE) * 2**_GAIN_BITS)
SINC = SINC.astype(np.int64)


def rate_code(fraction: float) -> int:
    """Return a rate in 32,768ths. Only zero itself turns a channel off."""
    return max(round(fraction * FULL_RATE), int(fraction > 0))


@kernel
def choose_positions(
    at_random: bool, key: int, channel: int, rate: int, first_row: int, rows: int, positions: Codes
) -> int:
    """List which of a frame's rows a channel keeps, and return how many."""
    channel_key = mix(key + channel)
    count = 0
    for offset in range(rows):
        row = first_row + offset
        if at_random:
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
        taps[distance] = (SINC[step] * window * window) >> (2 * _GAIN_BITS)
        total += taps[distance] * (2 if distance else 1)
    taps[0] = 1 << _GAIN_BITS
    for distance in range(1, width):
        magnitude = ((abs(taps[distance]) << _GAIN_BITS) + total // 2) // total
        taps[distance] = magnitude if taps[distance] > 0 else -magnitude
        taps[0] -= 2 * taps[distance]
    return width - 1


@kernel
def low_pass(signal: Codes, centre: int, taps: Integers, reach: int, bits: int) -> int:
    total = taps[0] * signal[centre] + (1 << (_GAIN_BITS - 1))
    for distance in range(1, reach + 1):
        total += taps[distance] * (signal[centre - distance] + signal[centre + distance])
    return int(min(max(total >> _GAIN_BITS, 0), (1 << bits) - 1))


@kernel
def take_samples(
    signal: Codes,
    positions: Codes,
    rate: int,
    filtered: bool,
    bits: int,
    taps: Integers,
    out: Codes,
) -> int:
    """Fill `out` from `signal`, in which row 0 is at FILTER_REACH; return the filter taps used."""
    if rate == FULL_RATE:
        rows = signal[FILTER_REACH:]
        for index in range(out.size):
            out[index] = rows[index]
        return 0
    reach = design_filter(rate, taps) if filtered and rate else 0
    for index in range(out.size):
        centre = FILTER_REACH + positions[index]
        out[index] = low_pass(signal, centre, taps, reach, bits) if reach else signal[centre]
    return (reach + 1) * out.size if reach else 0
