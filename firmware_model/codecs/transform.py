"""The arithmetic of `transform`: a cosine transform (DCT), a quantiser and an arithmetic coder.

Each segment gets the coarsest quantiser that meets its `Quality`. The step size is searched for on
the spectrum, where a trial is cheap. The encoder then runs the decoder's own arithmetic, so the
quality holds for exactly the samples that the receiver gets.

A "level" is a quantised term of the spectrum, and `last` is the index of the last level that is not
zero. A "grade" is the number that stands for a step size: 16 grades double the step.
docs/reference/transform-format.md has the bit format.
"""

from typing import NamedTuple, Self

import numpy as np

from eegtwin.firmware_model.codecs.bits import peek_bits, put_bits, top_bit
from eegtwin.firmware_model.codecs.dct import Dct, forward_dct, inverse_dct
from eegtwin.firmware_model.codecs.levels import SPILL_BITS, decode_levels, encode_levels
from eegtwin.traces.base.kernels import Bytes, Codes, Integers, Record, Records, kernel

LIMIT_BITS = 4  # the fraction bits of a limit on the error
MAX_LIMIT = 1 << 26  # its square, summed over a segment, does not overflow
_MAX_ADC_BITS = 24
FRACTION_BITS = 8  # of samples, the spectrum's terms and step sizes
_ERROR_BITS = 3  # the fraction bits that an error keeps, so that its squares sum without overflow
_GRADE_BITS = 9
_GRADES = 1 << _GRADE_BITS
_MAX_GUESSES = 5  # after these, the search for a grade bisects
_TARGET_SCALE = 10_000  # a target is in hundredths of a percent
FLAT, EXACT = 0b10, 0b11  # how these kinds of segment start; a coded spectrum starts with 0


class Quality(Record):
    """What the encoder must keep of one EEG channel's segments.

    Terms of the spectrum outside `first_term` to `last_term` are dropped first, and both limits are
    for the signal that is left. Term 0 is the mean. Without it, the signal is centred on mid-scale.
    """

    prd: int  # the highest percentage root-mean-square difference, in hundredths: 1 to 10,000
    max_error: int  # the highest RMS error in 16ths of a code, up to MAX_LIMIT; 0 for no limit
    first_term: int
    last_term: int


class TransformScratch(NamedTuple):
    """Scratch arrays for encoding or decoding one segment with `transform`."""

    dct: Dct
    samples: Integers
    spectrum: Integers
    levels: Integers
    dequantised: Integers  # the spectrum as the decoder has it
    decoded: Codes
    code_bits: Bytes  # the arithmetic coder's output, one bit in each byte

    @classmethod
    def new(cls, n: int) -> Self:
        """Return arrays for segments of `n` samples."""
        return cls(
            Dct.new(n),
            np.zeros(n, np.int64),
            np.zeros(n, np.int64),
            np.zeros(n, np.int64),
            np.zeros(n, np.int64),
            np.zeros(n, np.int32),
            np.zeros(n * _MAX_ADC_BITS + SPILL_BITS, np.uint8),
        )


@kernel
def encode_segments(
    segments: Codes,
    rows: int,
    bits: int,
    qualities: Records,
    scratch: TransformScratch,
    data: Bytes,
    position: int,
) -> tuple[int, int]:
    """Code one segment of each EEG channel. Return the new position and the operations used."""
    total = 0
    for channel, quality in enumerate(qualities):
        codes = segments[channel]
        position, operations = encode_transform(codes, rows, bits, quality, scratch, data, position)
        total += operations
    return position, total


@kernel
def decode_segments(
    data: Bytes, start: int, end: int, rows: int, bits: int, scratch: TransformScratch, codes: Codes
) -> int:
    """Decode one segment of each EEG channel. Return the new position, or -1 if one is invalid."""
    position = start
    for channel in range(len(codes)):
        if not 0 <= position <= end:
            return -1
        position = decode_transform(data, position, end, rows, bits, scratch, codes[channel])
    return position


@kernel
def encode_transform(
    codes: Codes,
    count: int,
    bits: int,
    quality: Quality,
    scratch: TransformScratch,
    data: Bytes,
    position: int,
) -> tuple[int, int]:
    """Code one segment of `count` samples, at this quality. A band overwrites `codes`.

    Return the new position, which is at most `count * bits + 2` bits further on, and the operations
    (multiplications and divisions) used. If no coded spectrum meets the target in fewer bits, the
    samples are sent as they are.
    """
    has_band = quality.first_term > 0 or quality.last_term < scratch.levels.size - 1
    mean = _keep_band(codes, count, bits, quality, scratch) if has_band else 0
    operations = count + has_band * 2 * scratch.dct.multiplies
    energy = _centred_energy(codes, count)
    if energy < 0:
        return put_bits(data, position, (FLAT << bits) | codes[0], 2 + bits), operations
    if not has_band:
        mean = _compute_spectrum(codes, count, scratch)
        operations += scratch.dct.multiplies
    max_error = _max_squared_error(energy, count, quality)
    grade, last, searching = _quantise_to_target(codes, count, bits, mean, max_error, scratch)
    operations += searching

    if grade >= 0:
        end, coding = write_spectrum(grade, mean, last, count, bits, scratch, data, position)
        operations += coding
        if end >= 0:
            return end, operations
    position = put_bits(data, position, EXACT, 2)
    for index in range(count):
        position = put_bits(data, position, codes[index], bits)
    return position, operations


@kernel
def decode_transform(
    data: Bytes,
    position: int,
    end: int,
    count: int,
    bits: int,
    scratch: TransformScratch,
    codes: Codes,
) -> int:
    """Decode one segment into `codes`, and return the position after it.

    If the segment is invalid, return -1 and leave `codes` all zero.
    """
    for index in range(count):
        codes[index] = 0
    if position + 2 > end:
        return -1
    kind = peek_bits(data, position, 2)
    if kind >= FLAT:
        stride = bits if kind == EXACT else 0
        after = position + 2 + bits + (count - 1) * stride
        if after > end:
            return -1
        for index in range(count):
            codes[index] = peek_bits(data, position + 2 + index * stride, bits)
        return after

    position, grade, mean, last = read_spectrum(data, position, end, bits, scratch)
    if position < 0:
        return -1
    total = 0
    for index in range(1, last + 1):
        total += abs(scratch.levels[index])
    # No real segment is this large, and a larger one could overflow the inverse transform.
    if total > (scratch.levels.size << (bits + FRACTION_BITS)) // step_size(grade):
        return -1
    _reconstruct(grade, last, mean, count, bits, scratch, codes)
    return position


@kernel
def write_spectrum(
    grade: int,
    mean: int,
    last: int,
    count: int,
    bits: int,
    scratch: TransformScratch,
    data: Bytes,
    position: int,
) -> tuple[int, int]:
    """Write a segment as its `scratch.levels`, and return the new position and the operations used.

    If that would be longer than its `count` samples, write nothing and return -1 as the position.
    """
    dropped, index_bits = dropped_mean_bits(grade, bits, scratch), top_bit(scratch.levels.size)
    header = (((grade << (bits - dropped)) | (mean >> dropped)) << index_bits) | last
    header_bits = 1 + _GRADE_BITS + bits - dropped + index_bits
    max_bits = count * bits - header_bits
    length, operations = encode_levels(scratch.levels, last, max_bits, scratch.code_bits)
    if length > max_bits:
        return -1, operations
    position = put_bits(data, position, header, header_bits)
    for start in range(0, length, 48):
        word, width = 0, min(48, length - start)
        for index in range(start, start + width):
            word = (word << 1) | scratch.code_bits[index]
        position = put_bits(data, position, word, width)
    return position, operations


@kernel
def read_spectrum(
    data: Bytes, position: int, end: int, bits: int, scratch: TransformScratch
) -> tuple[int, int, int, int]:
    """Read what `write_spectrum` wrote, and fill `scratch.levels` up to `last`.

    Return the position after it (-1 if it is invalid), the grade, the mean and `last`.
    """
    n, index_bits = scratch.levels.size, top_bit(scratch.levels.size)
    grade = peek_bits(data, position + 1, _GRADE_BITS)
    dropped = dropped_mean_bits(grade, bits, scratch)
    position += 1 + _GRADE_BITS
    mean, last = divmod(peek_bits(data, position, bits - dropped + index_bits), n)
    position += bits - dropped + index_bits
    position = decode_levels(data, position, end, last, scratch.levels) if position <= end else -1
    return position, grade, mean << dropped, last


@kernel
def _centred_energy(codes: Codes, count: int) -> int:
    """Return the sum of squared differences from the mean, rounded down. Return -1 if flat."""
    total = energy = 0
    for index in range(count):
        total += codes[index]
    mean, remainder = divmod(total, count)
    for index in range(count):
        energy += (codes[index] - mean) * (codes[index] - mean)
    return energy - (remainder * remainder + count - 1) // count if energy else -1


@kernel
def _max_squared_error(energy: int, count: int, quality: Quality) -> int:
    """Return the largest sum of squared errors that meets both limits of `quality`."""
    # The PRD allows energy × prd². That is computed in two parts, or it would overflow.
    whole, part = divmod(energy, _TARGET_SCALE**2)
    by_prd = whole * quality.prd * quality.prd + part * quality.prd**2 // _TARGET_SCALE**2
    by_error = (count * quality.max_error * quality.max_error) >> (2 * LIMIT_BITS)
    # Beside a limit, 100 % stands for no target. A segment that swings by less than a code would
    # still need most of its terms to meet it, because its mean is sent in whole codes.
    if quality.max_error and quality.prd == _TARGET_SCALE:
        by_prd = max(by_prd, count)
    return min(by_prd, by_error) if quality.max_error else by_prd


@kernel
def _keep_band(
    codes: Codes, count: int, bits: int, quality: Quality, scratch: TransformScratch
) -> int:
    """Replace `codes` by their band, fill `scratch.spectrum`, and return the mean."""
    mean = _compute_spectrum(codes, count, scratch)
    # Without the slow terms beside them, the segments' own means would be a staircase, whose steps
    # reach into the band.
    if quality.first_term > 0:
        mean = 1 << (bits - 1)
    for index in range(scratch.spectrum.size):
        if not quality.first_term <= index <= quality.last_term:
            scratch.spectrum[index] = 0
    _spectrum_to_codes(scratch.spectrum, mean, count, bits, scratch, codes)
    return mean


@kernel
def _compute_spectrum(codes: Codes, count: int, scratch: TransformScratch) -> int:
    """Fill `scratch.spectrum` and return the mean. A short segment repeats its last sample."""
    samples, total = scratch.samples, 0
    for index in range(samples.size):
        samples[index] = codes[min(index, count - 1)]
        total += samples[index]
    mean = (total + samples.size // 2) // samples.size
    for index in range(samples.size):
        samples[index] = (samples[index] - mean) << FRACTION_BITS
    forward_dct(samples, scratch.dct, scratch.spectrum)
    return mean


@kernel
def _quantise_to_target(
    codes: Codes, count: int, bits: int, mean: int, max_error: int, scratch: TransformScratch
) -> tuple[int, int, int]:
    """Fill `scratch.levels` so that the decoded samples' squared error is at most `max_error`.

    Return the grade (-1 if none is fine enough), the index of the last non-zero level, and the
    operations used.
    """
    n = scratch.levels.size
    # The spectrum's error also covers the padding, so scale the limit up. Rounding to ADC codes
    # adds 1/12 to each sample's squared error, but removes an error well below half a code.
    padded_error = min(max_error // count, (1 << 55) // n) * n + max_error % count * n // count
    allowed = max(padded_error - n // 12, padded_error // 2 + n // 32) << (2 * _ERROR_BITS)
    grade, operations = _search_grade(allowed, mean, bits, scratch)
    back_off = 1
    while grade >= 0:
        error, last, trial_operations = _quantise_spectrum(grade, mean, bits, scratch)
        if back_off == 1:
            last = _drop_last_levels(allowed - error, step_size(grade), last, scratch)
        _reconstruct(grade, last, mean, count, bits, scratch, scratch.decoded)
        operations += trial_operations + last + scratch.dct.multiplies + count
        error = 0
        for index in range(count):
            difference = np.int64(codes[index]) - scratch.decoded[index]
            error += difference * difference
        if error <= max_error:
            return grade, last, operations
        grade -= back_off
        back_off += 1 + back_off // 2
    return -1, 0, operations


@kernel
def _search_grade(allowed: int, mean: int, bits: int, scratch: TransformScratch) -> tuple[int, int]:
    """Find a grade whose error on the spectrum is within `allowed`, while the next grade's is not.

    Return that grade, or 0 if there is none, and the operations used.
    """
    n = scratch.levels.size
    good, bad = 0, min(16 * (bits + 7), _GRADES)  # at that grade every level is zero
    # The first guess assumes that each of the n terms has a squared error of step² / 12.
    grade = (_log2_x16(allowed // n) >> 1) + 13
    operations = trials = 0
    while bad - good > 1:
        grade = min(max(grade, good + 1), bad - 1) if trials < _MAX_GUESSES else (good + bad) >> 1
        error, _, trial_operations = _quantise_spectrum(grade, mean, bits, scratch)
        good, bad = (grade, bad) if error <= allowed else (good, grade)
        # The error grows about as the step to the power of 1.5, since some terms are already zero.
        grade += 2 * (_log2_x16(allowed) - _log2_x16(error)) // 3
        operations += trial_operations
        trials += 1
    return good, operations


@kernel
def _quantise_spectrum(
    grade: int, mean: int, bits: int, scratch: TransformScratch
) -> tuple[int, int, int]:
    """Fill `scratch.levels` at this grade.

    Return the squared error, the index of the last non-zero level, and the operations used.
    """
    spectrum, levels, step = scratch.spectrum, scratch.levels, step_size(grade)
    offset = _coarse_mean(mean, dropped_mean_bits(grade, bits, scratch)) - mean
    error = spectrum.size * _squared_error(offset << FRACTION_BITS)
    last = non_zero = top_term = 0
    # Round towards zero, as smaller levels cost fewer bits. One after a run of zeros costs most.
    bias, isolated_bias = (step * 7) >> 4, step >> 2
    for index in range(1, spectrum.size):
        size, level = abs(spectrum[index]), 0
        top_term = index if size else top_term  # firmware stops at the end of the band
        rounded = size + (isolated_bias if index - last > 4 else bias)
        if rounded >= step:
            level = rounded // step
            size -= level * step
            last, non_zero = index, non_zero + 1
        levels[index] = -level if spectrum[index] < 0 else level
        error += _squared_error(size)
    return error, last, top_term + 2 * non_zero


@kernel
def _drop_last_levels(spare_error: int, step: int, last: int, scratch: TransformScratch) -> int:
    """Drop levels from the end while that adds at most `spare_error`. Return the new `last`.

    This saves bits, because a grade seldom uses all of the error that is allowed.
    """
    while last > 0:
        term, level = abs(scratch.spectrum[last]), abs(scratch.levels[last])
        if level:
            spare_error -= _squared_error(term) - _squared_error(term - level * step)
            if spare_error < 0:
                break
        last -= 1
    return last


@kernel
def _squared_error(error: int) -> int:
    """Return the square of an error, after rounding it to _ERROR_BITS fraction bits."""
    shift = FRACTION_BITS - _ERROR_BITS
    error = (error + (1 << (shift - 1))) >> shift
    return error * error


@kernel
def _reconstruct(
    grade: int, last: int, mean: int, count: int, bits: int, scratch: TransformScratch, codes: Codes
) -> None:
    """Turn `scratch.levels` back into `count` ADC codes. Both encoder and decoder use it."""
    step = step_size(grade)
    for index in range(1, scratch.dequantised.size):
        scratch.dequantised[index] = scratch.levels[index] * step if index <= last else 0
    mean = _coarse_mean(mean, dropped_mean_bits(grade, bits, scratch))
    _spectrum_to_codes(scratch.dequantised, mean, count, bits, scratch, codes)


@kernel
def _spectrum_to_codes(
    spectrum: Integers, mean: int, count: int, bits: int, scratch: TransformScratch, codes: Codes
) -> None:
    """Fill `codes` with the first `count` samples that this spectrum and mean give."""
    inverse_dct(spectrum, scratch.dct, scratch.samples)
    for index in range(count):
        code = mean + ((scratch.samples[index] + (1 << (FRACTION_BITS - 1))) >> FRACTION_BITS)
        codes[index] = min(max(code, 0), (1 << bits) - 1)


@kernel
def step_size(grade: int) -> int:
    """Return the quantiser's step size for a grade, in 256ths of an ADC code."""
    return (16 + (grade & 15)) << ((grade >> 4) + 2)


@kernel
def dropped_mean_bits(grade: int, bits: int, scratch: TransformScratch) -> int:
    """Return how many low bits of the mean are not sent. It is as coarse as the other terms."""
    return min(max((grade >> 4) - 2 - scratch.dct.shift, 0), bits - 1)


@kernel
def _coarse_mean(mean: int, dropped: int) -> int:
    """Return the mean as the decoder has it, with its `dropped` low bits set to mid-range."""
    return ((mean >> dropped) << dropped) + ((1 << dropped) >> 1)


@kernel
def _log2_x16(value: int) -> int:
    """Return about 16 * log2(value)."""
    octave = top_bit(value)
    return 16 * octave + (((value << (62 - octave)) >> 58) & 15)
