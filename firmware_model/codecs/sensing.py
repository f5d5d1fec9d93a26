"""The arithmetic and the payload of compressed sensing, for `cs` and `adaptive-cs`.

The mean of an EEG channel's segment is subtracted. The result is multiplied by the first M rows of
a pseudo-random matrix, which gives M measurements. Each is quantised to b bits, over a range that
just holds that segment's measurements. A "setting" is one pair of M and b.
"""

import functools
from typing import NamedTuple, Self

import numpy as np

from eegtwin.firmware_model.codecs.bits import peek_bits, put_bits
from eegtwin.firmware_model.codecs.prediction import dot
from eegtwin.traces.base.hashing import mix
from eegtwin.traces.base.kernels import Bytes, Codes, Floats, Integers, kernel

SEGMENTS = 128, 512
MAX_BITS = 16
MAX_SETTINGS = 8
KEY_BITS = 16
RANGE_BITS = 9
COUNT_BITS = 3
SETTING_BITS = 9 + 4  # M - 1 and b - 1


class SensingMatrix(NamedTuple):
    """The parameters from which the headset and the receiver build the same sensing matrix."""

    segment: int  # its length, N
    gaussian: bool
    key: int  # the seed of its entries


class SensedFrame(NamedTuple):
    """What the receiver reads from one frame. Each array has an entry for each segment."""

    settings: Integers  # M and b
    means: Integers
    steps: Floats  # the quantiser's step size, or 0 for a flat segment
    values: Floats  # [segment, measurement]

    @classmethod
    def new(cls, segments: int, length: int) -> Self:
        """Return zeroed arrays for this many segments, each of `length` samples."""
        settings, means = np.zeros((segments, 2), np.int64), np.zeros(segments, np.int64)
        return cls(settings, means, np.zeros(segments), np.zeros((segments, length)))


def side_bits(adc_bits: int, settings: int, channels: int) -> float:
    """Return the bits of side information for one segment: all but its measurements.

    That includes its share of the fields that a frame has once. `settings` is the number of
    settings that the frame lists, and `channels` is the number of its segments.
    """
    frame_bits = 2 + KEY_BITS + COUNT_BITS + settings * SETTING_BITS
    return adc_bits + RANGE_BITS + (settings - 1).bit_length() + frame_bits / channels


@functools.lru_cache(8)
def sensing_matrix(matrix: SensingMatrix) -> Codes:
    """Return the N × N entries of a matrix. The array is cached, so do not change it."""
    entries = np.empty((matrix.segment, matrix.segment), np.int32)
    _fill_matrix(matrix.key, matrix.gaussian, entries)
    return entries


@kernel
def _fill_matrix(key: int, gaussian: bool, entries: Codes) -> None:
    """Fill `entries` from a hash of the key, the row and the column.

    A Bernoulli entry is ±1. A Gaussian one comes from the sum of the hash's four bytes, which is
    close to normally distributed.
    """
    for row in range(len(entries)):
        for column in range(len(entries)):
            word = mix(mix((key << 16) | row) ^ column)
            total = (word & 255) + ((word >> 8) & 255) + ((word >> 16) & 255) + (word >> 24)
            entries[row, column] = (total - 506) >> 3 if gaussian else 2 * (word >> 31) - 1


@kernel
def centre(segment: Codes) -> int:
    """Subtract the segment's rounded mean from it in place, and return that mean."""
    total = segment.size // 2
    for code in segment:
        total += code
    for row in range(segment.size):
        segment[row] -= total // segment.size
    return total // segment.size


@kernel
def project(centred: Codes, entries: Codes, measurements: Integers) -> None:
    """Fill `measurements` with the product of the matrix's first rows and a centred segment."""
    for row in range(measurements.size):
        measurements[row] = dot(entries[row], centred, centred.size)


@kernel
def range_code(measurements: Integers) -> int:
    """Return the smallest range code that holds every measurement, or 0 if all are zero.

    A range code is a small floating-point number: 6 bits of exponent, then 3 bits of mantissa.
    """
    peak = 0
    for value in measurements:
        peak = max(peak, abs(value))
    exponent = 0
    while peak >> exponent >= 16:
        exponent += 1
    return 8 * exponent + max(peak >> exponent, 8) - 7 if peak else 0


@kernel
def _range_limit(code: int) -> int:
    """Return the R of a range code. The quantiser covers the values from -R up to R."""
    return (8 + (code & 7)) << (code >> 3)


@kernel
def quantise(value: int, code: int, bits: int) -> int:
    """Return the unsigned level, of `bits` bits, of a measurement in the range `code`."""
    return ((value + _range_limit(code)) << (bits - 1)) // _range_limit(code)


@kernel
def step_size(code: int, bits: int) -> float:
    """Return the distance between two levels of the quantiser, or 0 for a flat segment."""
    return _range_limit(code) / 2.0 ** (bits - 1) if code else 0.0


@kernel
def dequantise(level: int, code: int, bits: int) -> float:
    """Undo `quantise`: return the measurement at the middle of this level."""
    return (level + 0.5 - (1 << (bits - 1))) * step_size(code, bits)


def write_matrix(matrix: SensingMatrix, data: Bytes, position: int) -> int:
    """Write the matrix's parameters, which start the payload, and return the new position."""
    fields = (((SEGMENTS.index(matrix.segment) << 1) | matrix.gaussian) << KEY_BITS) | matrix.key
    return put_bits(data, position, fields, 2 + KEY_BITS)


def read_matrix(data: Bytes, position: int) -> tuple[SensingMatrix, int]:
    """Read what `write_matrix` wrote. Return it and the position after it."""
    kind, key = divmod(peek_bits(data, position, 2 + KEY_BITS), 1 << KEY_BITS)
    return SensingMatrix(SEGMENTS[kind >> 1], bool(kind & 1), key), position + 2 + KEY_BITS


@kernel
def encode_sensing(
    segments: Codes,
    settings: Integers,
    choices: Integers,
    entries: Codes,
    adc_bits: int,
    scratch: Integers,
    data: Bytes,
    position: int,
) -> int:
    """Write the table of `settings` and then each segment, and return the new position.

    `choices` gives the index of each segment's setting. The mean of each of `segments` is
    subtracted in place.
    """
    position = put_bits(data, position, len(settings) - 1, COUNT_BITS)
    for number in range(len(settings)):
        fields = ((settings[number, 0] - 1) << 4) | (settings[number, 1] - 1)
        position = put_bits(data, position, fields, SETTING_BITS)
    for channel, choice in enumerate(choices):
        measurements, bits = scratch[: settings[choice, 0]], settings[choice, 1]
        mean = centre(segments[channel])
        project(segments[channel], entries, measurements)
        code = range_code(measurements)
        side = (((choice << adc_bits) | mean) << RANGE_BITS) | code
        width = choice_bits(len(settings)) + adc_bits + RANGE_BITS
        position = put_bits(data, position, side, width)
        for value in measurements:
            position = put_bits(data, position, quantise(value, code, bits), bits)
    return position


@kernel
def decode_sensing(data: Bytes, position: int, end: int, adc_bits: int, out: SensedFrame) -> int:
    """Fill `out`. Return the position after the last measurement, or -1 for an invalid payload."""
    count, table_start = peek_bits(data, position, COUNT_BITS) + 1, position + COUNT_BITS
    position = table_start + count * SETTING_BITS
    width = choice_bits(count) + adc_bits + RANGE_BITS
    for channel in range(out.means.size):
        if position + width > end:
            return -1
        side = peek_bits(data, position, width)
        choice, code = side >> (adc_bits + RANGE_BITS), side & ((1 << RANGE_BITS) - 1)
        if choice >= count or code >> 3 > 40:
            return -1
        fields = peek_bits(data, table_start + choice * SETTING_BITS, SETTING_BITS)
        measurements, bits = (fields >> 4) + 1, (fields & 15) + 1
        position += width
        if measurements > out.values.shape[1] or position + measurements * bits > end:
            return -1
        out.settings[channel, 0], out.settings[channel, 1] = measurements, bits
        out.means[channel] = (side >> RANGE_BITS) & ((1 << adc_bits) - 1)
        out.steps[channel] = step_size(code, bits)
        for row in range(measurements):
            out.values[channel, row] = dequantise(peek_bits(data, position, bits), code, bits)
            position += bits
    return position


@kernel
def choice_bits(count: int) -> int:
    """Return the bits that it takes to choose one of `count` settings (1 to 8)."""
    return (count > 1) + (count > 2) + (count > 4)
