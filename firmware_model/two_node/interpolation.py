"""A band-limited signal between its samples, in integers: a windowed sinc with tabled phases."""

import functools

import numpy as np

from eegtwin.traces.base.kernels import Codes, Floats, Integers, kernel

REACH = 16  # rows on each side
PASSBAND = 0.42  # of the rate; up to there the error is under 2e-4 of the amplitude
PRODUCTS = 4 * REACH  # for one value: two phases of the filter

_PHASE_BITS, _BETWEEN_BITS, _TAP_BITS = 7, 12, 24
_FRACTION_BITS = _PHASE_BITS + _BETWEEN_BITS
_KAISER_BETA = 8.0


def interpolate(codes: Codes, rows: Floats) -> Codes:
    """Return `codes` at fractional `rows`, which keep REACH rows away from both its ends."""
    if rows.size and not (rows.min() >= REACH and rows.max() <= codes.size - 1 - REACH):
        raise ValueError("the rows lie too near the ends of the signal")
    values = np.empty(rows.size, np.int32)
    _filter(codes, np.rint(rows * 2**_FRACTION_BITS).astype(np.int64), _taps(), values)
    return values


@functools.cache
def _taps() -> Codes:
    offsets = np.arange(1 - REACH, REACH + 1) - np.linspace(0, 1, 2**_PHASE_BITS + 1)[:, None]
    weights = np.sinc(offsets) * np.i0(_KAISER_BETA * np.sqrt(1 - (offsets / REACH) ** 2))
    taps = np.rint(2**_TAP_BITS * weights / weights.sum(axis=1, keepdims=True)).astype(np.int32)
    # With a gain of exactly one, an electrode's offset does not turn into a tone.
    taps[:, REACH] += 2**_TAP_BITS - taps.sum(axis=1, dtype=np.int32)
    return np.asarray(taps)


@kernel
def _filter(codes: Codes, positions: Integers, taps: Codes, values: Codes) -> None:
    for number, position in enumerate(positions):
        near = codes[(position >> _FRACTION_BITS) + 1 - REACH :]
        phase = (position >> _BETWEEN_BITS) & ((1 << _PHASE_BITS) - 1)
        earlier, later, before, after = taps[phase], taps[phase + 1], np.int64(0), np.int64(0)
        for tap in range(earlier.size):
            before += np.int64(near[tap]) * earlier[tap]
            after += np.int64(near[tap]) * later[tap]
        between = position & ((1 << _BETWEEN_BITS) - 1)
        total = before + ((after - before) >> _BETWEEN_BITS) * between
        values[number] = (total + (1 << (_TAP_BITS - 1))) >> _TAP_BITS
