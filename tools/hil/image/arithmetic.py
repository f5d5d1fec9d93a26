"""The ways in which firmware turns the ADS1299's codes into counts: the right ones, and mistakes.

Rows that do not equal what was played are tried against each mistake, so a failure can name it.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import Literal, NamedTuple

import numpy as np

from eegtwin.host.renode.log import FULL_SCALE, GAINS
from eegtwin.tools.hil.image.stream import ReceivedRows
from eegtwin.traces.base.kernels import Floats, Integers

SCALE_TOLERANCE = 0.005  # a format's uv_per_count is often given to three digits
_CONSTANT_TOLERANCE = 2e-4  # of a factor in the firmware, such as 0.02235
_ALL_BITS = 2 * FULL_SCALE - 1
_MAX_DECIMALS = 9
_SHIFTS = (-8, 8, -1, 1, -2, 2, -3, -4, -5, -6, -7)


class Mistake(NamedTuple):
    """What a bug does to each code, the check that it fails, and the reason to give."""

    check: Literal["sign", "values"]
    reason: str
    change: Callable[[Integers], Integers] = lambda codes: codes
    swaps_bytes: bool = False
    omits_zero: bool = False


def _signed(numbers: Integers, bits: int) -> Integers:
    return ((numbers + (1 << (bits - 1))) & ((1 << bits) - 1)) - (1 << (bits - 1))


def _reversed_bytes(numbers: Integers, size: int) -> Integers:
    parts = [((numbers >> (8 * byte)) & 0xFF) << (8 * (size - 1 - byte)) for byte in range(size)]
    return np.asarray(sum(parts), np.int64)


def _signed_bytes(codes: Integers) -> tuple[Integers, Integers, Integers]:
    return codes >> 16 << 16, _signed(codes >> 8, 8) << 8, _signed(codes, 8)


_SIGNED_CHAR = "the two low bytes of each ADC code are sign-extended too. Store them as uint8_t"
_NOT_EXTENDED = Mistake(
    "sign",
    "the sign is not extended: negative codes arrive 16,777,216 too high. Copy bit 23 into "
    "the bits above it, or give the samples a signed 24-bit type",
    lambda codes: codes & _ALL_BITS,
)
MISTAKES = (
    _NOT_EXTENDED,
    Mistake(
        "sign",
        "negative codes arrive 1 too high. To extend the sign, subtract 0x1000000, not 0xFFFFFF",
        lambda codes: codes + (codes < 0),
    ),
    Mistake("sign", "every sample has the opposite sign", np.negative),
    Mistake("sign", "every sample has its bits inverted", np.invert),
    Mistake("sign", "negative codes arrive as positive ones", np.abs),
    Mistake("sign", "the top bit of each code is lost", lambda codes: codes & (FULL_SCALE - 1)),
    Mistake(
        "sign",
        "the samples are offset binary, with 0 µV at 8,388,608, and the format says otherwise",
        lambda codes: codes + FULL_SCALE,
    ),
    Mistake(
        "sign",
        "the samples are two's complement, but the format's zero says that they have an offset",
        omits_zero=True,
    ),
    Mistake("sign", _SIGNED_CHAR, lambda codes: np.add.reduce(_signed_bytes(codes))),
    Mistake("sign", _SIGNED_CHAR, lambda codes: np.bitwise_or.reduce(_signed_bytes(codes))),
    Mistake(
        "sign",
        "the sign is taken from bit 15 and not bit 23, so only the low 16 bits of a code arrive",
        lambda codes: _signed(codes, 16),
    ),
    Mistake("values", "samples that are too large for their type wrap around; clip them"),
    Mistake(
        "values",
        "the samples' byte order is the opposite of the one in the format file",
        swaps_bytes=True,
    ),
    Mistake(
        "values",
        "each ADC code is put together in the wrong byte order. The ADS1299 sends the most "
        "significant byte first",
        lambda codes: _signed(_reversed_bytes(codes, 3), 24),
    ),
)


@dataclass(frozen=True, slots=True)
class Arithmetic:
    """One guess at the firmware's arithmetic: count = code × factor + the format's zero.

    The factor is `shift` if the firmware only moves bits. Otherwise it scales each code to
    `uv_per_count` µV a count, for the gain in use or for `assumed_gain`.
    """

    shift: int | None = None
    uv_per_count: float = 1.0
    assumed_gain: int | None = None
    mistake: Mistake | None = None

    def factors(self, steps_uv: Floats, gains: Integers) -> Floats:
        """Return the counts that one step of each code makes."""
        if self.shift is not None:
            return np.full(steps_uv.shape, 2.0**self.shift)
        return (
            steps_uv * (gains / self.assumed_gain if self.assumed_gain else 1) / self.uv_per_count
        )

    def counts(self, codes: Integers, factors: Floats, zero: Floats, rows: ReceivedRows) -> Floats:
        """Return the counts that these codes would arrive as. `zero` has one for each column."""
        mistake, wire = self.mistake, rows.wire_type
        if not mistake:
            return np.clip(codes * factors + zero, *rows.limits)
        counts = mistake.change(codes) * factors + (0 if mistake.omits_zero else zero)
        if not wire:  # the twin's frames keep a code's low bits
            return counts % (rows.limits[1] + 1) if rows.limits[0] == 0 else counts
        whole = np.floor(counts).astype(np.int64)
        whole = _reversed_bytes(whole, wire.size) if mistake.swaps_bytes else whole
        whole = _signed(whole, wire.bits) if wire.kind == "i" else whole % (1 << wire.bits)
        return whole.astype(np.float64)

    def tolerances(self, codes: Integers, factors: Floats, resolution: float) -> Floats:
        """Return by how much a count may differ: not at all, unless the firmware has to round."""
        if self.shift is None:
            # Only this mistake gets the wider margin of its large numbers. Others would fit noise.
            scaled = (codes & _ALL_BITS if self.mistake is _NOT_EXTENDED else codes) * factors
            return resolution + _CONSTANT_TOLERANCE * np.abs(scaled)
        return np.full(codes.shape, 0.0 if self.shift >= 0 else resolution * (1 - 1e-6))


def resolution_of(counts: Floats) -> float:
    """Return the last decimal place that the counts use. For floats it is next to nothing."""
    counts = counts[np.isfinite(counts)]
    for decimals in range(_MAX_DECIMALS):
        if np.array_equal(np.round(counts, decimals), counts):
            return 10.0**-decimals
    return 10.0**-_MAX_DECIMALS


def likely_arithmetic(
    rows: ReceivedRows, step_uv: float, gain: int, spread: float
) -> Iterator[Arithmetic]:
    """Yield the guesses, the likeliest first.

    `spread` is the standard deviation of one channel's codes, which have `step_uv` and `gain`.
    """
    uv_per_count, resolution = rows.uv_per_count or 1.0, resolution_of(rows.counts)

    def scaled(assumed_gain: int | None) -> tuple[Arithmetic, float]:
        """Return a guess and its factor. One that is a shift is held to the exact counts."""
        factor = step_uv * gain / (assumed_gain or gain) / uv_per_count
        shift = round(math.log2(factor))
        if abs(factor / 2**shift - 1) <= SCALE_TOLERANCE:
            return Arithmetic(shift), factor
        return Arithmetic(None, uv_per_count, assumed_gain), factor

    stated = scaled(None)[0]
    right = dict.fromkeys([stated, Arithmetic(0)][:: 1 if rows.uv_per_count else -1])
    others = [(Arithmetic(shift), 2.0**shift) for shift in _SHIFTS] + [*map(scaled, GAINS)]
    yield from right
    # A factor that leaves nothing of the signal would fit any row of small numbers.
    yield from (guess for guess, factor in others if factor * spread > 2 * resolution)
    yield from (replace(guess, mistake=mistake) for guess in right for mistake in MISTAKES)
