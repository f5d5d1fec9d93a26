"""Adaptive Rice codes for signed values that fit `bits` bits.

A value is first folded to an unsigned one: 0, -1, 1, -2, ... become 0, 1, 2, 3, ... That is split
at bit k (`split` in the code). The high part is sent as that many zeros and a one, and then come
the low k bits. k follows a running mean of the folded values. If the high part is ESCAPE or more,
ESCAPE zeros are sent instead, and then the whole folded value.
"""

from eegtwin.firmware_model.codecs.bits import (
    leading_zeros,
    open_byte,
    peek_bits,
    put_bits,
    store_bits,
    top_bit,
)
from eegtwin.traces.base.kernels import Bytes, Codes, kernel

ESCAPE = 16
_WINDOW_BITS = 48  # the decoder looks at this many at once, which hold the longest code
_INITIAL_SPLIT_BITS = 5
_MEAN_SHIFT = 4  # the running mean has 4 fraction bits, and spans about 16 values
_INITIAL_VALUES = 16  # the initial k is chosen from the mean of this many values


@kernel
def encode_rice(values: Codes, count: int, bits: int, data: Bytes, position: int) -> int:
    """Write the initial Rice parameter k, then `values[:count]`. Return the new bit position."""
    initial_count, total = min(count, _INITIAL_VALUES), 0
    for index in range(initial_count):
        total += _zigzag(values[index])
    split = top_bit(total // initial_count)
    position = put_bits(data, position, split, _INITIAL_SPLIT_BITS)
    mean, register = _initial_mean(split), open_byte(data, position)
    for index in range(count):
        folded = _zigzag(values[index])
        split = top_bit(mean >> _MEAN_SHIFT)
        high = folded >> split
        if high < ESCAPE:  # the subtraction turns the high part into a 1
            code, width = folded - ((high - 1) << split), high + 1 + split
        else:
            code, width = folded, ESCAPE + bits
        register = (register << width) | code
        position = store_bits(data, position, register, width)
        mean += folded - (mean >> _MEAN_SHIFT)
    return position


@kernel
def decode_rice(
    data: Bytes, position: int, end_bit: int, count: int, bits: int, values: Codes
) -> int:
    """Decode `count` values from bit `position` on, without passing `end_bit`.

    Return the position after the last one, or -1 if the code is invalid.
    """
    split = peek_bits(data, position, _INITIAL_SPLIT_BITS)
    position += _INITIAL_SPLIT_BITS
    if split >= bits:
        return -1
    mean = _initial_mean(split)
    for index in range(count):
        if position > end_bit:
            return -1
        window = peek_bits(data, position, _WINDOW_BITS)
        split = top_bit(mean >> _MEAN_SHIFT)
        high = leading_zeros(window) - (64 - _WINDOW_BITS)
        if high < ESCAPE:
            width = high + 1 + split
            folded = (window >> (_WINDOW_BITS - width)) + ((high - 1) << split)
        else:
            width = ESCAPE + bits
            folded = window >> (_WINDOW_BITS - width)
        if folded >> bits:
            return -1
        position += width
        values[index] = (folded >> 1) ^ -(folded & 1)
        mean += folded - (mean >> _MEAN_SHIFT)
    return position if position <= end_bit else -1


@kernel
def _zigzag(value: int) -> int:
    """Fold a signed value to an unsigned one: 0, -1, 1, -2, ... become 0, 1, 2, 3, ..."""
    return (value << 1) ^ (value >> 31)


@kernel
def _initial_mean(split: int) -> int:
    """Return the running mean to start from, 1.5 × 2^split, which gives k = `split`."""
    return 3 << (split + _MEAN_SHIFT - 1)
