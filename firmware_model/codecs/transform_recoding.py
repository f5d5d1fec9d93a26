"""The arithmetic of `transform` at the lower qualities of link-aware firmware.

A level of that firmware allows a segment the error of its `Quality`, or that of level 0 if that is
more. To code a stored segment again, firmware has only its bits. The errors of two codings are
nearly uncorrelated, so their powers add. A recoding therefore gets only the power that the new
quality allows beyond the old one. The total then meets the new quality on average, but not for
certain in each segment. Powers are in 256ths of a squared code.

A stored spectrum is only ever coarsened by doubling its quantiser's step, which drops the lowest
bit of each quantised term. With a step that is only a little larger, small terms would be rounded
up again and again, and the error would grow while the bits did not fall.
"""

from typing import NamedTuple

from eegtwin.firmware_model.codecs import transform
from eegtwin.firmware_model.codecs.bits import peek_bits, put_bits
from eegtwin.firmware_model.codecs.transform import LIMIT_BITS, MAX_LIMIT, Quality, TransformScratch
from eegtwin.traces.base.kernels import Bytes, Codes, Integers, Records, kernel

_ANY_PRD = 10_000  # the `Quality.prd` of 100 %, at which only the limit on the error holds
_OCTAVE = 16  # the grades that double a step
_LEAST_GROWTH = 5  # joining may add a fifth to the error's power; with less it would save no bits


class Qualities(NamedTuple):
    """Each segment's `Quality`: at level 0, at the level of its frame, and at the new level."""

    own: Records
    old: Records
    new: Records


@kernel
def loosen_limits(segments: Codes, channels: Integers, own: Records, qualities: Records) -> None:
    """Raise the limits in `qualities` to the error that `own` would allow these segments."""
    for number, channel in enumerate(channels):
        if qualities[channel].max_error:
            own_limit = as_limit(_allowed_power(_power(segments[number]), own[channel]))
            qualities[channel].max_error = max(qualities[channel].max_error, own_limit)


@kernel
def add_spare_powers(codes: Codes, rows: int, qualities: Qualities, powers: Integers) -> None:
    """Add to `powers` what joining may add to each decoded segment's error, times its `rows`."""
    for channel in range(powers.size):
        used, allowed = _error_powers(_power(codes[channel][:rows]), qualities, channel)
        powers[channel] += rows * min(max(allowed - used, used // _LEAST_GROWTH), MAX_LIMIT**2)


@kernel
def coarsen_segments(
    source: Bytes,
    start: int,
    end: int,
    rows: int,
    bits: int,
    segment: int,
    qualities: Qualities,
    scratch: TransformScratch,
    data: Bytes,
    position: int,
) -> tuple[int, int]:
    """Copy a frame's segments, each with the coarsest step that its new quality leaves room for.

    Return the new position and the operations used. The position is -1 if a segment holds samples
    in place of a spectrum. `segment` is the length at which the rows were first coded.
    """
    levels, operations = scratch.levels, 0
    for channel in range(len(qualities.own)):
        kind = peek_bits(source, start, 2)
        if kind == transform.EXACT:
            return -1, operations
        if kind == transform.FLAT:
            position = put_bits(data, position, peek_bits(source, start, 2 + bits), 2 + bits)
            start += 2 + bits
            continue
        start, grade, mean, last = transform.read_spectrum(source, start, end, bits, scratch)
        step = transform.step_size(grade) >> (transform.FRACTION_BITS - LIMIT_BITS)
        # The lowest terms of a joined segment are the drift from one of its parts to the next.
        power = 0
        for index in range(levels.size // segment, last + 1):
            power += _term_power(levels[index] * step, levels.size)
        used, allowed = _error_powers(power, qualities, channel)
        octaves = 0
        while _added_power(levels, last, step, octaves + 1) <= allowed - used:
            octaves += 1
        operations += (3 + 2 * octaves) * last
        last = _coarsen(levels, last, octaves)
        grade += _OCTAVE * octaves
        position, coding = transform.write_spectrum(
            grade, mean, last, rows, bits, scratch, data, position
        )
        if position < 0:
            break
        operations += 2 * coding  # reading the levels took about as many
    return position, operations


@kernel
def _added_power(levels: Integers, last: int, step: int, octaves: int) -> int:
    """Return the power of the error that this many doublings of `step` would add.

    It is beyond any limit if the doubling before had left no term, so that this one gains nothing.
    """
    power, has_term = _term_power((step << octaves) >> 2, levels.size), False  # for the mean
    for index in range(1, last + 1):
        size = abs(levels[index])
        has_term |= size >> (octaves - 1) > 0
        error = (size & ((1 << octaves) - 1)) * step
        power += _term_power(error, levels.size)
    return power if has_term else 1 << 62


@kernel
def _coarsen(levels: Integers, last: int, octaves: int) -> int:
    """Double the step of `levels` this many times, and return the new `last`."""
    new_last = 0
    for index in range(1, last + 1):
        size = abs(levels[index]) >> octaves
        levels[index], new_last = -size if levels[index] < 0 else size, index if size else new_last
    return new_last


@kernel
def _term_power(term: int, length: int) -> int:
    """Return the power that one term of a spectrum, in 16ths of a code, gives its segment."""
    return _scale(abs(term), abs(term), length)


@kernel
def _error_powers(decoded_power: int, qualities: Qualities, channel: int) -> tuple[int, int]:
    """Return the powers of the error that a stored segment may have, and may have once recoded."""
    old, new = qualities.old[channel], qualities.new[channel]
    # A coarse quantiser drops terms, so the original had about the error's power more.
    power = decoded_power + min(_allowed_power(decoded_power, old), decoded_power)
    own_power = _allowed_power(power, qualities.own[channel])
    return max(_allowed_power(power, old), own_power), max(_allowed_power(power, new), own_power)


@kernel
def _allowed_power(power: int, quality: Quality) -> int:
    """Return the power of the error that `quality` allows a segment of this power."""
    limit_power = quality.max_error * quality.max_error
    if limit_power and quality.prd == _ANY_PRD:
        return limit_power
    by_prd = _scale(power, quality.prd * quality.prd, _ANY_PRD * _ANY_PRD)
    return min(by_prd, limit_power) if limit_power else by_prd


@kernel
def as_limit(power: int) -> int:
    """Return the `Quality.max_error` of an error's power: its square root, rounded up."""
    root, bit = 0, MAX_LIMIT >> 1
    while bit:
        if (root + bit) * (root + bit) < power:
            root += bit
        bit >>= 1
    return root + 1


@kernel
def _power(codes: Codes) -> int:
    """Return the power of `codes` about their rounded mean."""
    total, squares = codes.size // 2, 0
    for code in codes:
        total += code
    mean = total // codes.size
    for code in codes:
        squares += (code - mean) * (code - mean)
    return _scale(squares, 1 << (2 * LIMIT_BITS), codes.size)


@kernel
def _scale(value: int, numerator: int, denominator: int) -> int:
    """Return `value` times a fraction. It is computed in two parts, or it would overflow."""
    whole, part = divmod(value, denominator)
    return whole * numerator + part * numerator // denominator
