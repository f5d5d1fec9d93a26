"""`cs`: quantised compressed sensing of one channel's segment.

The segment's mean is taken off, and the rest is projected on the first M rows of a seeded matrix.
Each measurement is quantised to b bits over the segment's own range.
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
_RANGE_BITS = 9
_COUNT_BITS = 3
_SETTING_BITS = 9 + 4


class SensingMatrix(NamedTuple):
    """All that both ends need to build the same sensing matrix."""

    segment: int
    gaussian: bool
    key: int


class SensedFrame(NamedTuple):
    """A frame's segments as the receiver gets them, one to a row."""

    settings: Integers  # M and b
    means: Integers
    steps: Floats  # 0 for a flat segment
    values: Floats

    @classmethod
    def new(cls, segments: int, length: int) -> Self:
        settings, means = np.zeros((segments, 2), np.int64), np.zeros(segments, np.int64)
        return cls(settings, means, np.zeros(segments), np.zeros((segments, length)))


def side_bits(adc_bits: int, settings: int, channels: int) -> float:
    """Return what one segment carries beside its measurements, with its share of the frame's."""
    frame_bits = 2 + KEY_BITS + _COUNT_BITS + settings * _SETTING_BITS
    return adc_bits + _RANGE_BITS + (settings - 1).bit_length() + frame_bits / channels


@functools.lru_cache(8)
def sensing_matrix(matrix: SensingMatrix) -> Codes:
    entries = np.empty((matrix.segment, matrix.segment), np.int32)
    _draw(matrix.key, matrix.gaussian, entries)
    return entries


@kernel
def _draw(key: int, gaussian: bool, entries: Codes) -> None:
    """An entry is ±1, or the sum of a hash's four bytes, which is close to normal."""
    for row in range(len(entries)):
        for column in range(len(entries)):
            word = mix(mix((key << 16) | row) ^ column)
            total = (word & 255) + ((word >> 8) & 255) + ((word >> 16) & 255) + (word >> 24)
            entries[row, column] = (total - 506) >> 3 if gaussian else 2 * (word >> 31) - 1


@kernel
def centre(segment: Codes) -> int:
    """Take the rounded mean off in place, and return it."""
    total = segment.size // 2
    for code in segment:
        total += code
    for row in range(segment.size):
        segment[row] -= total // segment.size
    return total // segment.size


@kernel
def project(centred: Codes, entries: Codes, measurements: Integers) -> None:
    for row in range(measurements.size):
        measurements[row] = dot(entries[row], centred, centred.size)


@kernel
def range_code(measurements: Integers) -> int:
    """Return the least code whose range holds every measurement, or 0 if all are zero."""
    largest = 0
    for value in measurements:
        largest = max(largest, abs(value))
    exponent = 0
    while largest >> exponent >= 16:
        exponent += 1
    return 8 * exponent + max(largest >> exponent, 8) - 7 if largest else 0


@kernel
def _range(code: int) -> int:
    return (8 + (code & 7)) << (code >> 3)


@kernel
def quantise(value: int, code: int, bits: int) -> int:
    return ((value + _range(code)) << (bits - 1)) // _range(code)


@kernel
def step_size(code: int, bits: int) -> float:
    return _range(code) / 2.0 ** (bits - 1) if code else 0.0


@kernel
def restore(level: int, code: int, bits: int) -> float:
    return (level + 0.5 - (1 << (bits - 1))) * step_size(code, bits)


def write_matrix(matrix: SensingMatrix, data: Bytes, position: int) -> int:
    fields = (((SEGMENTS.index(matrix.segment) << 1) | matrix.gaussian) << KEY_BITS) | matrix.key
    return put_bits(data, position, fields, 2 + KEY_BITS)


def read_matrix(data: Bytes, position: int) -> tuple[SensingMatrix, int]:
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
    """Code each segment by the row of `settings` that `choices` names. It centres `segments`."""
    position = put_bits(data, position, len(settings) - 1, _COUNT_BITS)
    for number in range(len(settings)):
        fields = ((settings[number, 0] - 1) << 4) | (settings[number, 1] - 1)
        position = put_bits(data, position, fields, _SETTING_BITS)
    for channel, choice in enumerate(choices):
        measurements, bits = scratch[: settings[choice, 0]], settings[choice, 1]
        mean = centre(segments[channel])
        project(segments[channel], entries, measurements)
        code = range_code(measurements)
        side = (((choice << adc_bits) | mean) << _RANGE_BITS) | code
        position = put_bits(data, position, side, _width(len(settings)) + adc_bits + _RANGE_BITS)
        for value in measurements:
            position = put_bits(data, position, quantise(value, code, bits), bits)
    return position


@kernel
def decode_sensing(data: Bytes, position: int, end: int, adc_bits: int, out: SensedFrame) -> int:
    """Return the position after the last measurement, or -1 if the bits are not valid."""
    count, table = peek_bits(data, position, _COUNT_BITS) + 1, position + _COUNT_BITS
    position, width = table + count * _SETTING_BITS, _width(count) + adc_bits + _RANGE_BITS
    for channel in range(out.means.size):
        if position + width > end:
            return -1
        side = peek_bits(data, position, width)
        choice, code = side >> (adc_bits + _RANGE_BITS), side & ((1 << _RANGE_BITS) - 1)
        if choice >= count or code >> 3 > 40:
            return -1
        fields = peek_bits(data, table + choice * _SETTING_BITS, _SETTING_BITS)
        measurements, bits = (fields >> 4) + 1, (fields & 15) + 1
        position += width
        if measurements > out.values.shape[1] or position + measurements * bits > end:
            return -1
        out.settings[channel, 0], out.settings[channel, 1] = measurements, bits
        out.means[channel] = (side >> _RANGE_BITS) & ((1 << adc_bits) - 1)
        out.steps[channel] = step_size(code, bits)
        for row in range(measurements):
            out.values[channel, row] = restore(peek_bits(data, position, bits), code, bits)
            position += bits
    return position


@kernel
def _width(count: int) -> int:
    return (count > 1) + (count > 2) + (count > 4)
