"""The `transform` codec: a cosine transform (DCT), a quantiser and an arithmetic coder.

Each segment gets the coarsest quantiser that meets a target for the PRD (percentage
root-mean-square difference). The step size is searched for on the spectrum, where a trial is cheap.
The encoder then runs the decoder's own arithmetic, so the target holds for exactly the samples that
the receiver gets.

A "level" is a quantised term of the spectrum, and `last` is the index of the last level that is not
zero. A "grade" is the number that stands for a step size: 16 grades double the step.
docs/transform-format.md has the bit format.
"""

import functools
import threading
from typing import NamedTuple, Self

import numpy as np

from eegtwin.firmware_model.codecs import interface
from eegtwin.firmware_model.codecs.bits import peek_bits, put_bits, top_bit
from eegtwin.firmware_model.codecs.dct import Dct, forward_dct, inverse_dct
from eegtwin.firmware_model.codecs.levels import SPILL_BITS, decode_levels, encode_levels
from eegtwin.firmware_model.codecs.sensing import SEGMENTS
from eegtwin.firmware_model.power.parts.part import Part, Parts
from eegtwin.traces.base.kernels import Bytes, Codes, Integers, kernel

_DEFAULT_PRD_PERCENT = 10.0
_MAX_ADC_BITS = 24
_FRACTION_BITS = 8  # of samples, the spectrum's terms and step sizes
_ERROR_BITS = 3  # the fraction bits that an error keeps, so that its squares sum without overflow
_GRADE_BITS = 9
_GRADES = 1 << _GRADE_BITS
_MAX_GUESSES = 5  # after these, the search for a grade bisects
_TARGET_SCALE = 10_000  # a target is in hundredths of a percent
_FLAT, _EXACT = 0b10, 0b11  # how these kinds of segment start; a coded spectrum starts with 0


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


class TransformCodec(interface.SegmentCodec):
    """The `SegmentCodec` of `transform`.

    Its payload is one bit for the length of a segment, and then each EEG channel's segment.
    """

    target_prd_percent: float

    def __init__(self, context: interface.CodecContext) -> None:
        super().__init__(context)
        self.target_prd_percent = context.settings.target_prd_percent or _DEFAULT_PRD_PERCENT
        self.max_segment_bits = context.settings.segment * context.adc_bits

    def new_encoder(self, parts: Parts, seed: int) -> interface.Encoder:
        """Return an encoder that takes its CPU cycle counts from `parts`."""
        length, bits = self.context.settings.segment, self.context.adc_bits
        return new_transform_encoder(length, bits, self.target_prd_percent, parts.cycles)

    @staticmethod
    def decode(payload: interface.Payload, solve: interface.Solver) -> tuple[Codes, int]:
        """Decode a payload, with the integer arithmetic by which the encoder checked its target."""
        data, start, end, channels, rows, bits = payload
        length = SEGMENTS[peek_bits(data, start, 1)]
        codes = np.zeros((channels, length), np.int32)
        if rows > length:
            return codes, -1
        scratch = _decoder_scratch(length, threading.get_ident())
        return codes, _decode_segments(data, start + 1, end, rows, bits, scratch, codes)


def new_transform_encoder(
    length: int, bits: int, prd_percent: float, cycles: Part
) -> interface.Encoder:
    """Return an encoder for segments of `length` samples, each of `bits` bits."""
    target, scratch = int(100 * prd_percent + 1e-9), TransformScratch.new(length)

    def encode(segments: Codes, rows: int, data: Bytes, position: int) -> interface.EncodedFrame:
        position = put_bits(data, position, SEGMENTS.index(length), 1)
        end, operations = _encode_segments(segments, rows, bits, target, scratch, data, position)
        base_cycles = cycles["transform_per_sample"] * len(segments) * rows
        return interface.EncodedFrame(end, base_cycles + cycles["per_product"] * operations)

    return encode


@functools.lru_cache(16)
def _decoder_scratch(length: int, thread: int) -> TransformScratch:
    """Return cached scratch arrays. `thread` is only a cache key, so that threads share none."""
    return TransformScratch.new(length)


@kernel
def _encode_segments(
    segments: Codes,
    rows: int,
    bits: int,
    target: int,
    scratch: TransformScratch,
    data: Bytes,
    position: int,
) -> tuple[int, int]:
    """Code one segment of each EEG channel. Return the new position and the operations used."""
    total = 0
    for channel in range(len(segments)):
        codes = segments[channel]
        position, operations = encode_transform(codes, rows, bits, target, scratch, data, position)
        total += operations
    return position, total


@kernel
def _decode_segments(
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
    target: int,
    scratch: TransformScratch,
    data: Bytes,
    position: int,
) -> tuple[int, int]:
    """Code one segment of `count` samples, with a PRD of at most `target` hundredths of a percent.

    Return the new position, which is at most `count * bits + 2` bits further on, and the operations
    (multiplications and divisions) used. If no coded spectrum meets the target in fewer bits, the
    samples are sent as they are.
    """
    energy = _centred_energy(codes, count)
    if energy < 0:
        return put_bits(data, position, (_FLAT << bits) | codes[0], 2 + bits), count
    # The error limit is energy × target². It is computed in two parts, or it would overflow.
    whole, part = divmod(energy, _TARGET_SCALE**2)
    max_error = whole * target * target + part * target * target // _TARGET_SCALE**2
    mean = _compute_spectrum(codes, count, scratch)
    grade, last, operations = _quantise_to_target(codes, count, bits, mean, max_error, scratch)
    operations += count + scratch.dct.multiplies

    if grade >= 0:
        dropped, index_bits = _dropped_mean_bits(grade, bits, scratch), top_bit(scratch.levels.size)
        header = (((grade << (bits - dropped)) | (mean >> dropped)) << index_bits) | last
        header_bits = 1 + _GRADE_BITS + bits - dropped + index_bits
        max_bits = count * bits - header_bits
        length, coding_operations = encode_levels(scratch.levels, last, max_bits, scratch.code_bits)
        operations += coding_operations
        if length <= max_bits:
            position = put_bits(data, position, header, header_bits)
            for start in range(0, length, 48):
                word, width = 0, min(48, length - start)
                for index in range(start, start + width):
                    word = (word << 1) | scratch.code_bits[index]
                position = put_bits(data, position, word, width)
            return position, operations
    position = put_bits(data, position, _EXACT, 2)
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
    if kind >= _FLAT:
        stride = bits if kind == _EXACT else 0
        after = position + 2 + bits + (count - 1) * stride
        if after > end:
            return -1
        for index in range(count):
            codes[index] = peek_bits(data, position + 2 + index * stride, bits)
        return after

    n, index_bits = scratch.levels.size, top_bit(scratch.levels.size)
    grade = peek_bits(data, position + 1, _GRADE_BITS)
    dropped = _dropped_mean_bits(grade, bits, scratch)
    position += 1 + _GRADE_BITS
    mean, last = divmod(peek_bits(data, position, bits - dropped + index_bits), n)
    position += bits - dropped + index_bits
    if position > end:
        return -1
    position = decode_levels(data, position, end, last, scratch.levels)
    total = 0
    for index in range(1, last + 1):
        total += abs(scratch.levels[index])
    # No real segment is this large, and a larger one could overflow the inverse transform.
    if position < 0 or total > (n << (bits + _FRACTION_BITS)) // _step_size(grade):
        return -1
    _reconstruct(grade, last, mean << dropped, count, bits, scratch, codes)
    return position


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
def _compute_spectrum(codes: Codes, count: int, scratch: TransformScratch) -> int:
    """Fill `scratch.spectrum` and return the mean. A short segment repeats its last sample."""
    samples, total = scratch.samples, 0
    for index in range(samples.size):
        samples[index] = codes[min(index, count - 1)]
        total += samples[index]
    mean = (total + samples.size // 2) // samples.size
    for index in range(samples.size):
        samples[index] = (samples[index] - mean) << _FRACTION_BITS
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
            last = _drop_last_levels(allowed - error, _step_size(grade), last, scratch)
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
    spectrum, levels, step = scratch.spectrum, scratch.levels, _step_size(grade)
    offset = _coarse_mean(mean, _dropped_mean_bits(grade, bits, scratch)) - mean
    error = spectrum.size * _squared_error(offset << _FRACTION_BITS)
    last = non_zero = 0
    # Round towards zero, as smaller levels cost fewer bits. One after a run of zeros costs most.
    bias, isolated_bias = (step * 7) >> 4, step >> 2
    for index in range(1, spectrum.size):
        size, level = abs(spectrum[index]), 0
        rounded = size + (isolated_bias if index - last > 4 else bias)
        if rounded >= step:
            level = rounded // step
            size -= level * step
            last, non_zero = index, non_zero + 1
        levels[index] = -level if spectrum[index] < 0 else level
        error += _squared_error(size)
    return error, last, spectrum.size + 2 * non_zero


@kernel
def _drop_last_levels(spare_error: int, step: int, last: int, scratch: TransformScratch) -> int:
    """Drop levels from the end while that adds at most `spare_error`. Return the new `last`.

    This saves bits, because a grade seldom uses all of the error that is allowed.
    """
    while last > 0:
        term, level = scratch.spectrum[last], scratch.levels[last]
        if level:
            spare_error -= _squared_error(term) - _squared_error(term - level * step)
            if spare_error < 0:
                break
        last -= 1
    return last


@kernel
def _squared_error(error: int) -> int:
    """Return the square of an error, after rounding it to _ERROR_BITS fraction bits."""
    shift = _FRACTION_BITS - _ERROR_BITS
    error = (error + (1 << (shift - 1))) >> shift
    return error * error


@kernel
def _reconstruct(
    grade: int, last: int, mean: int, count: int, bits: int, scratch: TransformScratch, codes: Codes
) -> None:
    """Turn `scratch.levels` back into `count` ADC codes. Both encoder and decoder use it."""
    step = _step_size(grade)
    for index in range(1, scratch.dequantised.size):
        scratch.dequantised[index] = scratch.levels[index] * step if index <= last else 0
    inverse_dct(scratch.dequantised, scratch.dct, scratch.samples)
    mean = _coarse_mean(mean, _dropped_mean_bits(grade, bits, scratch))
    for index in range(count):
        code = mean + ((scratch.samples[index] + (1 << (_FRACTION_BITS - 1))) >> _FRACTION_BITS)
        codes[index] = min(max(code, 0), (1 << bits) - 1)


@kernel
def _step_size(grade: int) -> int:
    """Return the quantiser's step size for a grade, in 256ths of an ADC code."""
    return (16 + (grade & 15)) << ((grade >> 4) + 2)


@kernel
def _dropped_mean_bits(grade: int, bits: int, scratch: TransformScratch) -> int:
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
