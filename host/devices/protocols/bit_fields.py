"""Unsigned fields of one width, packed back to back with the top bit first."""

from collections.abc import Iterable

import numpy as np

from eegtwin.traces.base.kernels import Bytes, Integers


def unpack_fields(data: Bytes, width: int, count: int) -> Integers:
    """Turn the last axis from bytes into the first `count` fields."""
    bits = np.unpackbits(data, axis=-1, count=width * count).reshape(*data.shape[:-1], count, width)
    return np.asarray(bits @ (1 << np.arange(width, dtype=np.int64))[::-1])


def pack_fields(fields: Iterable[int], width: int) -> bytes:
    """Pack the lowest `width` bits of each field. Together they must fill whole bytes."""
    packed = bits = 0
    for field in fields:
        packed, bits = (packed << width) | (field & ((1 << width) - 1)), bits + width
    return packed.to_bytes(bits // 8)
