"""`transform`: a DCT, the coarsest quantiser that meets a PRD target, and an arithmetic code.

The step is found on the spectrum, where a trial is cheap. The encoder then runs the decoder's own
arithmetic, so the target holds for the very codes that come out. See docs/transform-format.md.
"""

import functools
import threading
from typing import NamedTuple, Self

import numpy as np

from eegtwin.firmware_model.codecs.bits import peek_bits, put_bits, top_bit
from eegtwin.firmware_model.codecs.dct import Dct, forward_dct, inverse_dct
from eegtwin.firmware_model.codecs.interface import (
    CodecContext,
    EncodedFrame,
    Encoder,
    Payload,
    SegmentCodec,
    Solver,
)
from eegtwin.firmware_model.codecs.levels import SPILL_BITS, decode_levels, encode_levels
from eegtwin.firmware_model.codecs.sensing import SEGMENTS
from eegtwin.firmware_model.power.ledger import Parts
from eegtwin.firmware_model.power.parts.part import Part
from eegtwin.traces.base.kernels import Bytes, Codes, Integers, kernel

_DEFAULT_PRD_PERCENT = 10.0
_WIDEST_CODE = 24
_FRACTION_BITS = 8  # of samples, terms and steps
_ERROR_BITS = 3  # the fraction bits that an error can keep and still be squared and summed
_GRADE_BITS = 9  # a grade names a step, sixteen to the octave
_GRADES = 1 << _GRADE_BITS
_GUESSES = 5
_FULL_TARGET = 10_000
_FLAT, _EXACT = 0b10, 0b11  # a spectrum opens with a single 0


class TransformScratch(NamedTuple):
    dct: Dct
    samples: Integers
    spectrum: Integers
    levels: Integers
    terms: Integers  # the spectrum as the decoder has it
    decoded: Codes
    digits: Bytes

    @classmethod
    def new(cls, n: int) -> Self:
        return cls(
            Dct.new(n),
            np.zeros(n, np.int64),
            np.zeros(n, np.int64),
            np.zeros(n, np.int64),
            np.zeros(n, np.int64),
            np.zeros(n, np.int32),
            np.zeros(n * _WIDEST_CODE + SPILL_BITS, np.uint8),
        )


class TransformCodec(SegmentCodec):
    """The payload is one bit for the length of a segment, then each EEG channel's segment."""

    target_prd_percent: float

    def __init__(self, context: CodecContext) -> None:
        super().__init__(context)
        self.target_prd_percent = context.settings.target_prd_percent or _DEFAULT_PRD_PERCENT
        self.max_segment_bits = context.settings.segment * context.adc_bits

    def new_encoder(self, parts: Parts, seed: int) -> Encoder:
        """Return an encoder that counts its cycles by the figures in `parts`."""
        length, bits = self.context.settings.segment, self.context.adc_bits
        return new_transform_encoder(length, bits, self.target_prd_percent, parts.cycles)

    @staticmethod
    def decode(payload: Payload, solve: Solver) -> tuple[Codes, int]:
        """Decode in integers, as the encoder did to check its target."""
        data, start, end, channels, rows, bits = payload
        length = SEGMENTS[peek_bits(data, start, 1)]
        codes = np.zeros((channels, length), np.int32)
        if rows > length:
            return codes, -1
        scratch = _decoder_scratch(length, threading.get_ident())
        return codes, _decode_all(data, start + 1, end, rows, bits, scratch, codes)


def new_transform_encoder(length: int, bits: int, prd_percent: float, cycles: Part) -> Encoder:
    """Return an encoder for segments of `length` codes, each of `bits` bits."""
    target, scratch = int(100 * prd_percent + 1e-9), TransformScratch.new(length)

    def encode(segments: Codes, rows: int, data: Bytes, position: int) -> EncodedFrame:
        position = put_bits(data, position, SEGMENTS.index(length), 1)
        position, products = _encode_all(segments, rows, bits, target, scratch, data, position)
        coding = cycles["transform_per_sample"] * len(segments) * rows
        return EncodedFrame(position, coding + cycles["per_product"] * products)

    return encode


@functools.lru_cache(16)
def _decoder_scratch(length: int, thread: int) -> TransformScratch:
    return TransformScratch.new(length)


@kernel
def _encode_all(
    segments: Codes,
    rows: int,
    bits: int,
    target: int,
    scratch: TransformScratch,
    data: Bytes,
    at: int,
) -> tuple[int, int]:
    total = 0
    for channel in range(len(segments)):
        at, products = encode_transform(segments[channel], rows, bits, target, scratch, data, at)
        total += products
    return at, total


@kernel
def _decode_all(
    data: Bytes, at: int, end: int, rows: int, bits: int, scratch: TransformScratch, codes: Codes
) -> int:
    for channel in range(len(codes)):
        if not 0 <= at <= end:
            return -1
        at = decode_transform(data, at, end, rows, bits, scratch, codes[channel])
    return at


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
    """Code `count` codes with a PRD of at most `target` hundredths of a percent.

    Return the new position, at most `count * bits + 2` on, and the multiplies and divisions used.
    """
    spread = _spread(codes, count)
    if spread < 0:
        return put_bits(data, position, (_FLAT << bits) | codes[0], 2 + bits), count
    # In two parts, as the whole product would overflow.
    whole, part = divmod(spread, _FULL_TARGET**2)
    budget = whole * target * target + part * target * target // _FULL_TARGET**2
    mean = _analyse(codes, count, scratch)
    grade, last, operations = _fit(codes, count, bits, mean, budget, scratch)
    operations += count + scratch.dct.multiplies

    if grade >= 0:
        dropped, index_bits = _dropped_bits(grade, bits, scratch), top_bit(scratch.levels.size)
        header = (((grade << (bits - dropped)) | (mean >> dropped)) << index_bits) | last
        header_bits = 1 + _GRADE_BITS + bits - dropped + index_bits
        limit = count * bits - header_bits
        length, coding = encode_levels(scratch.levels, last, limit, scratch.digits)
        operations += coding
        if length <= limit:
            position = put_bits(data, position, header, header_bits)
            for start in range(0, length, 48):
                word, width = 0, min(48, length - start)
                for index in range(start, start + width):
                    word = (word << 1) | scratch.digits[index]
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
    """Return the position after the segment, or -1, with `codes` all zero, if it is not valid."""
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
    dropped = _dropped_bits(grade, bits, scratch)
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
    if position < 0 or total > (n << (bits + _FRACTION_BITS)) // _step(grade):
        return -1
    _synthesise(grade, last, mean << dropped, count, bits, scratch, codes)
    return position


@kernel
def _spread(codes: Codes, count: int) -> int:
    """Return the energy about the mean, rounded down, or -1 if there is none at all."""
    total = energy = 0
    for index in range(count):
        total += codes[index]
    mean, excess = divmod(total, count)
    for index in range(count):
        energy += (codes[index] - mean) * (codes[index] - mean)
    return energy - (excess * excess + count - 1) // count if energy else -1


@kernel
def _analyse(codes: Codes, count: int, scratch: TransformScratch) -> int:
    """Fill the spectrum and return the mean. A short segment is padded with its last code."""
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
def _fit(
    codes: Codes, count: int, bits: int, mean: int, budget: int, scratch: TransformScratch
) -> tuple[int, int, int]:
    """Leave levels whose decoded codes have a squared error of at most `budget`.

    Return their grade (-1 if none will do), the last that is not zero, and the operations.
    """
    n = scratch.levels.size
    # Padding takes its share of the error. Rounding to codes adds a twelfth to each sample's,
    # but removes an error that is well below half a code.
    share = min(budget // count, (1 << 55) // n) * n + budget % count * n // count
    allowed = max(share - n // 12, share // 2 + n // 32) << (2 * _ERROR_BITS)
    grade, operations = _search(allowed, mean, bits, scratch)
    retreat = 1
    while grade >= 0:
        error, last, quantising = _quantise(grade, mean, bits, scratch)
        if retreat == 1:
            last = _trim(allowed - error, _step(grade), last, scratch)
        _synthesise(grade, last, mean, count, bits, scratch, scratch.decoded)
        operations += quantising + last + scratch.dct.multiplies + count
        error = 0
        for index in range(count):
            miss = np.int64(codes[index]) - scratch.decoded[index]
            error += miss * miss
        if error <= budget:
            return grade, last, operations
        grade -= retreat
        retreat += 1 + retreat // 2
    return -1, 0, operations


@kernel
def _search(allowed: int, mean: int, bits: int, scratch: TransformScratch) -> tuple[int, int]:
    """Return a grade within the `allowed` error whose next is not, or 0, and the operations."""
    n = scratch.levels.size
    good, bad = 0, min(16 * (bits + 7), _GRADES)  # by then every level is zero
    # Begin where n errors of a twelfth of the squared step would use it all.
    grade = (_sixteenths(allowed // n) >> 1) + 13
    operations = trials = 0
    while bad - good > 1:
        grade = min(max(grade, good + 1), bad - 1) if trials < _GUESSES else (good + bad) >> 1
        error, _, quantising = _quantise(grade, mean, bits, scratch)
        good, bad = (grade, bad) if error <= allowed else (good, grade)
        # The error grows about as the step to the power of 1.5, since some terms are already zero.
        grade += 2 * (_sixteenths(allowed) - _sixteenths(error)) // 3
        operations += quantising
        trials += 1
    return good, operations


@kernel
def _quantise(grade: int, mean: int, bits: int, scratch: TransformScratch) -> tuple[int, int, int]:
    """Fill the levels. Return the squared error, the last that is not zero, and the operations."""
    spectrum, levels, step = scratch.spectrum, scratch.levels, _step(grade)
    offset = _coarse_mean(mean, _dropped_bits(grade, bits, scratch)) - mean
    error = spectrum.size * _square(offset << _FRACTION_BITS)
    last = kept = 0
    # Rounding leans towards zero, as smaller levels cost fewer bits. A lone one costs the most.
    lean, lone = (step * 7) >> 4, step >> 2
    for index in range(1, spectrum.size):
        size, level = abs(spectrum[index]), 0
        rounded = size + (lone if index - last > 4 else lean)
        if rounded >= step:
            level = rounded // step
            size -= level * step
            last, kept = index, kept + 1
        levels[index] = -level if spectrum[index] < 0 else level
        error += _square(size)
    return error, last, spectrum.size + 2 * kept


@kernel
def _trim(spare: int, step: int, last: int, scratch: TransformScratch) -> int:
    """Spend the error that lies between two grades on ending the levels sooner."""
    while last > 0:
        term, level = scratch.spectrum[last], scratch.levels[last]
        if level:
            spare -= _square(term) - _square(term - level * step)
            if spare < 0:
                break
        last -= 1
    return last


@kernel
def _square(error: int) -> int:
    shift = _FRACTION_BITS - _ERROR_BITS
    error = (error + (1 << (shift - 1))) >> shift
    return error * error


@kernel
def _synthesise(
    grade: int, last: int, mean: int, count: int, bits: int, scratch: TransformScratch, codes: Codes
) -> None:
    step = _step(grade)
    for index in range(1, scratch.terms.size):
        scratch.terms[index] = scratch.levels[index] * step if index <= last else 0
    inverse_dct(scratch.terms, scratch.dct, scratch.samples)
    mean = _coarse_mean(mean, _dropped_bits(grade, bits, scratch))
    for index in range(count):
        code = mean + ((scratch.samples[index] + (1 << (_FRACTION_BITS - 1))) >> _FRACTION_BITS)
        codes[index] = min(max(code, 0), (1 << bits) - 1)


@kernel
def _step(grade: int) -> int:
    return (16 + (grade & 15)) << ((grade >> 4) + 2)


@kernel
def _dropped_bits(grade: int, bits: int, scratch: TransformScratch) -> int:
    """The mean needs no finer a step than the other terms have."""
    return min(max((grade >> 4) - 2 - scratch.dct.shift, 0), bits - 1)


@kernel
def _coarse_mean(mean: int, dropped: int) -> int:
    return ((mean >> dropped) << dropped) + ((1 << dropped) >> 1)


@kernel
def _sixteenths(value: int) -> int:
    """Return about 16 * log2(value)."""
    octave = top_bit(value)
    return 16 * octave + (((value << (62 - octave)) >> 58) & 15)
