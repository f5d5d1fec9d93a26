"""Adaptive Rice codes for signed values that fit `bits` bits.

A value is folded to 0, -1, 1, -2, ... and split at bit k: the high part goes as that many zeros
and a one, then come the low k bits. k follows a running mean. ESCAPE zeros announce a plain value.
"""

from eegtwin.firmware_model.codecs.bits import leading_zeros, peek_bits, put_bits, top_bit
from eegtwin.traces.base.kernels import Bytes, Codes, kernel

ESCAPE = 16
_START_BITS = 5
_MEMORY_SHIFT = 4
_OPENING = 16


@kernel
def encode_rice(values: Codes, count: int, bits: int, data: Bytes, position: int) -> int:
    opening, total = min(count, _OPENING), 0
    for index in range(opening):
        total += _fold(values[index])
    split = top_bit(total // opening)
    position = put_bits(data, position, split, _START_BITS)
    mean = _first_mean(split)
    for index in range(count):
        folded = _fold(values[index])
        split = top_bit(mean >> _MEMORY_SHIFT)
        high = folded >> split
        if high < ESCAPE:
            low = folded & ((1 << split) - 1)
            position = put_bits(data, position, (1 << split) | low, high + 1 + split)
        else:
            position = put_bits(data, position, folded, ESCAPE + bits)
        mean += folded - (mean >> _MEMORY_SHIFT)
    return position


@kernel
def decode_rice(data: Bytes, position: int, end: int, count: int, bits: int, values: Codes) -> int:
    """Return the position after the last value, or -1 if the bits are not a valid code."""
    split = peek_bits(data, position, _START_BITS)
    position += _START_BITS
    if split >= bits:
        return -1
    mean = _first_mean(split)
    for index in range(count):
        if position > end:
            return -1
        ahead = peek_bits(data, position, 48)
        split = top_bit(mean >> _MEMORY_SHIFT)
        high = leading_zeros(ahead) - 16
        if high < ESCAPE:
            width = high + 1 + split
            folded = (high << split) | ((ahead >> (48 - width)) & ((1 << split) - 1))
        else:
            width = ESCAPE + bits
            folded = ahead >> (48 - width)
        if folded >> bits:
            return -1
        position += width
        values[index] = (folded >> 1) ^ -(folded & 1)
        mean += folded - (mean >> _MEMORY_SHIFT)
    return position if position <= end else -1


@kernel
def _fold(value: int) -> int:
    return (value << 1) ^ (value >> 31)


@kernel
def _first_mean(split: int) -> int:
    return 3 << (split + _MEMORY_SHIFT - 1)
