"""Write and read bit fields in a byte array, most significant bit first.

A position counts bits from the start of the array. Each write or read touches eight bytes at once,
so an array needs SLACK_BYTES of spare room after its last field.
"""

from typing import Any

import numpy as np
from numba import boolean
from numba.extending import intrinsic, overload

from eegtwin.traces.base.kernels import INLINED, Bytes, kernel

SLACK_BYTES = 16
MAX_FIELD_BITS = 56


@kernel
def put_bits(data: Bytes, position: int, value: int, width: int) -> int:
    """Append `value`, which must fit `width` bits (1 to 56), and return the new position.

    The bits after the field are set to zero, so fields must be written in order.
    """
    return store_bits(data, position, (open_byte(data, position) << width) | value, width)


@kernel
def open_byte(data: Bytes, position: int) -> int:
    """Return the bits before `position` that are in the same byte."""
    return np.int64(data[np.uint64(position >> 3)]) >> (8 - (position & 7))  # type: ignore[return-value]


# Unsigned indices and fixed counts let LLVM turn each loop below into one 64-bit access.
@kernel
def store_bits(data: Bytes, position: int, register: int, width: int) -> int:
    """Append the low `width` bits of `register`, as `put_bits` does, without reading `data`.

    `register` is a shift register that starts as `open_byte`, and into which each field is shifted.
    A loop that keeps one is twice as fast as with `put_bits`, which waits for the previous write.
    """
    start, word = np.uint64(position >> 3), register << (64 - (position & 7) - width)
    for byte in range(8):
        data[start + np.uint64(byte)] = word >> (56 - 8 * byte)
    return position + width


@kernel
def peek_bits(data: Bytes, position: int, width: int) -> int:
    """Return the `width` bits (1 to 56) at `position`."""
    start = np.uint64(position >> 3)
    word = np.uint64(0)
    for byte in range(8):
        word |= np.uint64(data[start + np.uint64(byte)]) << np.uint64(56 - 8 * byte)
    return np.int64((word << np.uint64(position & 7)) >> np.uint64(64 - width))  # type: ignore[return-value]


def leading_zeros(value: int) -> int:
    """Count the leading zero bits of a 64-bit value that is not negative."""
    return 64 - int(value).bit_length()


@intrinsic  # type: ignore[untyped-decorator]
def _clz_instruction(_: Any, value: Any) -> Any:
    """Have Numba emit the CPU's "count leading zeros" instruction."""

    def emit(context: Any, builder: Any, _: Any, arguments: Any) -> Any:
        return builder.ctlz(arguments[0], context.get_constant(boolean, 0))

    return value(value), emit


# Inside a kernel, `leading_zeros` compiles to that one instruction.
overload(leading_zeros, jit_options=INLINED)(lambda value: lambda value: _clz_instruction(value))


@kernel
def top_bit(value: int) -> int:
    """Return the index of the highest set bit, which is log2 rounded down. Return 0 for 0."""
    return int(63 - leading_zeros(value | 1))
