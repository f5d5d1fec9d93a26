"""Interpolate a band-limited signal between its samples, in integer arithmetic.

The filter is a windowed sinc. A table holds its taps for 128 phases (fractions of a row), and the
outputs of the two nearest phases are blended linearly.
"""

import functools

import numpy as np

from eegtwin.traces.base.kernels import Codes, Floats, Integers, kernel

REACH = 16  # the rows that the filter uses on each side
PASSBAND = 0.42  # as a share of the sample rate; up to there the relative error is under 2e-4
PRODUCTS = 4 * REACH  # the multiplications for one value, which takes two phases of the filter

_PHASE_BITS, _BLEND_BITS, _TAP_BITS = 7, 12, 24
_FRACTION_BITS = _PHASE_BITS + _BLEND_BITS
_KAISER_BETA = 8.0


def interpolate(codes: Codes, rows: Floats) -> Codes:
    """Return the signal `codes` at fractional `rows`, which must be REACH or more from its ends."""
    if rows.size and not (rows.min() >= REACH and rows.max() <= codes.size - 1 - REACH):
        raise ValueError("the rows lie too near the ends of the signal")
    values = np.empty(rows.size, np.int32)
    positions = np.rint(rows * 2**_FRACTION_BITS).astype(np.int64)
    _apply_filter(codes, positions, _polyphase_taps(), values)
    return values


@functools.cache
def _polyphase_taps() -> Codes:
    """Return the filter's taps as [phase, tap], for phases from 0 to 1 row inclusive."""
    offsets = np.arange(1 - REACH, REACH + 1) - np.linspace(0, 1, 2**_PHASE_BITS + 1)[:, None]
    weights = np.sinc(offsets) * np.i0(_KAISER_BETA * np.sqrt(1 - (offsets / REACH) ** 2))
    taps = np.rint(2**_TAP_BITS * weights / weights.sum(axis=1, keepdims=True)).astype(np.int32)
    # With a gain of exactly one, an electrode's offset does not turn into a tone.
    taps[:, REACH] += 2**_TAP_BITS - taps.sum(axis=1, dtype=np.int32)
    return np.asarray(taps)


@kernel
def _apply_filter(codes: Codes, positions: Integers, taps: Codes, values: Codes) -> None:
    """Fill `values` with the signal at `positions`, which are rows in fixed point."""
    for number, position in enumerate(positions):
        window = codes[(position >> _FRACTION_BITS) + 1 - REACH :]
        phase = (position >> _BLEND_BITS) & ((1 << _PHASE_BITS) - 1)
        taps_before, taps_after = taps[phase], taps[phase + 1]
        before = after = np.int64(0)
        for tap in range(taps_before.size):
            before += np.int64(window[tap]) * taps_before[tap]
            after += np.int64(window[tap]) * taps_after[tap]
        blend = position & ((1 << _BLEND_BITS) - 1)
        total = before + ((after - before) >> _BLEND_BITS) * blend
        values[number] = (total + (1 << (_TAP_BITS - 1))) >> _TAP_BITS
