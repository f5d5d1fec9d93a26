"""Bit fields in a byte array, most significant bit first.

Both directions touch eight bytes at once, so an array needs SLACK_BYTES past its last field.
"""

from typing import Any

import numpy as np
from numba import boolean
from numba.extending import intrinsic, overload

from eegtwin.traces.base.kernels import INLINED, Bytes, kernel

SLACK_BYTES = 16


# Unsigned indices and fixed counts let LLVM turn each loop below into one 64-bit access.
@kernel
def put_bits(data: Bytes, position: int, value: int, width: int) -> int:
    """Append `value`, which must fit `width` bits (1 to 56), and return the new position."""
    at, used = np.uint64(position >> 3), position & 7
    earlier = np.int64(data[at]) >> (8 - used)
    word = ((earlier << width) | value) << (64 - used - width)
    for byte in range(8):
        data[at + np.uint64(byte)] = word >> (56 - 8 * byte)
    return position + width


@kernel
def peek_bits(data: Bytes, position: int, width: int) -> int:
    """Return the `width` bits (1 to 56) at `position`."""
    at = np.uint64(position >> 3)
    word = np.uint64(0)
    for byte in range(8):
        word |= np.uint64(data[at + np.uint64(byte)]) << np.uint64(56 - 8 * byte)
    return np.int64((word << np.uint64(position & 7)) >> np.uint64(64 - width))  # type: ignore[return-value]


def leading_zeros(value: int) -> int:
    """Count the zero bits above the highest one of a 64-bit value that is not negative."""
    return 64 - int(value).bit_length()


@intrinsic  # type: ignore[untyped-decorator]
def _clz_instruction(_: Any, value: Any) -> Any:
    def emit(context: Any, builder: Any, _: Any, arguments: Any) -> Any:
        return builder.ctlz(arguments[0], context.get_constant(boolean, 0))

    return value(value), emit


# In a kernel it is one CPU instruction.
overload(leading_zeros, jit_options=INLINED)(lambda value: lambda value: _clz_instruction(value))


@kernel
def top_bit(value: int) -> int:
    """Return log2 rounded down, or 0 for 0."""
    return int(63 - leading_zeros(value | 1))
