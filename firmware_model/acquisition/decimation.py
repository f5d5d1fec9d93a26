"""The decimators, which choose the samples of each EEG channel that are sent.

A row is one sampling instant, with a sample of every EEG channel. A rate is the share of the rows
that an EEG channel keeps, as a rate code from 0 to `FULL_RATE`. The headset and the receiver both
compute which rows are kept, so their positions are never sent.
"""

import numpy as np

from eegtwin.traces.base.hashing import mix
from eegtwin.traces.base.kernels import Codes, Integers, kernel

RATE_BITS = 15
FULL_RATE = 1 << RATE_BITS  # the rate code that keeps every sample

# The filter sees this many rows on each side of a sample, so a frame waits for them.
FILTER_REACH = 32
_LOBES = 4  # of the sinc function, on each side of its centre
_STEPS_PER_LOBE = 64
_FRACTION_BITS = 14  # of the sinc table and of the filter taps
SINC = np.rint(
    np.sinc(np.arange(_LOBES * _STEPS_PER_LOBE + 1) / _STEPS_PER_LOBE) * 2**_FRACTION_BITS
)
SINC = SINC.astype(np.int64)


def rate_code(fraction: float) -> int:
    """Convert a share of the samples to a rate code, in units of 1/32,768.

    A rate code of 0 turns an EEG channel off, so a share above zero gives at least 1.
    """
    return max(round(fraction * FULL_RATE), int(fraction > 0))


@kernel
def choose_positions(
    at_random: bool, key: int, channel: int, rate: int, first_row: int, rows: int, positions: Codes
) -> int:
    """List the rows of a frame that one EEG channel keeps, and return how many they are.

    The frame has `rows` rows, starting at `first_row` of the run. The kept rows are written to
    `positions` as offsets from `first_row`. They are evenly spaced, or with `at_random` chosen by a
    hash of `key`, the channel and the row.
    """
    channel_key = mix(key + channel)
    count = 0
    for offset in range(rows):
        row = first_row + offset
        if at_random:
            phase = mix(channel_key ^ row) >> (32 - RATE_BITS)
        else:
            phase = row % FULL_RATE * rate % FULL_RATE
        positions[count] = offset
        count += phase < rate  # a position that is not kept is overwritten by the next
    return count


@kernel
def design_filter(rate: int, taps: Integers) -> int:
    """Compute the low-pass filter for `rate`, and return its reach: the taps on each side.

    The filter is symmetric, so `taps` gets only the centre tap and one side. It is a sinc with the
    window (1 - x²)², a cut-off at the Nyquist frequency of the kept samples, and a gain of exactly
    1 at DC.
    """
    width = min(_LOBES * FULL_RATE // rate, FILTER_REACH + 1)
    total = 0
    for distance in range(width):
        step = (distance * rate * _STEPS_PER_LOBE + FULL_RATE // 2) >> RATE_BITS
        window = ((width * width - distance * distance) << _FRACTION_BITS) // (width * width)
        taps[distance] = (SINC[step] * window * window) >> (2 * _FRACTION_BITS)
        total += taps[distance] * (2 if distance else 1)
    taps[0] = 1 << _FRACTION_BITS
    for distance in range(1, width):
        magnitude = ((abs(taps[distance]) << _FRACTION_BITS) + total // 2) // total
        taps[distance] = magnitude if taps[distance] > 0 else -magnitude
        taps[0] -= 2 * taps[distance]
    return width - 1


@kernel
def low_pass(signal: Codes, centre: int, taps: Integers, reach: int, bits: int) -> int:
    """Return the filter's output at `signal[centre]`, rounded and clipped to `bits` bits."""
    total = taps[0] * signal[centre] + (1 << (_FRACTION_BITS - 1))
    for distance in range(1, reach + 1):
        total += taps[distance] * (signal[centre - distance] + signal[centre + distance])
    return int(min(max(total >> _FRACTION_BITS, 0), (1 << bits) - 1))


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
    """Copy one EEG channel's samples at `positions` to `out`, through the filter if `filtered`.

    `signal` starts `FILTER_REACH` rows before the frame. `taps` is scratch space for the filter.
    The result is the number of multiplications that the filter made, from which CPU time is
    estimated.
    """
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
