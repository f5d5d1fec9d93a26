"""The envelope of every frame, which lets a receiver find it in a stream and trust it.

    sync (2) version (1) type (1) body length (2) sequence (2) header check (1) body CRC-32 (4)

Fields are big-endian. The header has its own check so that a damaged length does not make the
receiver wait for bytes that never come.
"""

import numpy as np
from numpy.typing import NDArray

from eegtwin.firmware_model.codecs.bits import SLACK_BYTES, peek_bits, put_bits
from eegtwin.traces.base.kernels import Bytes, kernel

SYNC = 0xEE67
VERSION = 1
HEADER_BYTES = 9
CRC_BYTES = 4
MAX_BODY_BYTES = 0xFFFF
_CRC_BLOCK = 16  # the bytes that the CRC takes at once


def _crc_tables() -> NDArray[np.uint32]:
    """Return the lookup tables of a "slicing-by-16" CRC-32.

    Table n gives what a byte contributes to the CRC when n more bytes follow it.
    """
    remainders, tables = np.arange(256, dtype=np.uint32), []
    for _ in range(_CRC_BLOCK):
        for _ in range(8):
            remainders = (remainders >> 1) ^ ((remainders & 1) * np.uint32(0xEDB88320))
        tables.append(remainders)
    return np.array(tables)


_CRC_TABLES = _crc_tables()


@kernel
def crc32(data: Bytes) -> int:
    """Return the CRC-32 of `data`, the same as `zlib.crc32` gives."""
    crc, blocks = 0xFFFF_FFFF, data.size // _CRC_BLOCK
    for block in range(blocks):
        earlier, crc = crc, 0
        for later in range(_CRC_BLOCK):  # backwards, so the bytes that wait for `earlier` come last
            byte = _CRC_BLOCK - 1 - later
            value = data[np.uint64(_CRC_BLOCK * block + byte)] ^ (earlier >> (8 * min(byte, 4)))
            crc ^= _CRC_TABLES[later, value & 0xFF]
    for value in data[blocks * _CRC_BLOCK :]:
        crc = (crc >> 8) ^ _CRC_TABLES[0, (crc ^ value) & 0xFF]
    return crc ^ 0xFFFF_FFFF


@kernel
def write_envelope(data: Bytes, start: int, frame_type: int, sequence: int, body_bytes: int) -> int:
    """Write the header and the CRC around a body, and return the byte at which the frame ends.

    The frame begins at byte `start`, so the body must already be at `start + HEADER_BYTES`.
    """
    for offset, field in enumerate((SYNC, (VERSION << 8) | frame_type, body_bytes, sequence)):
        data[start + 2 * offset] = (field >> 8) & 0xFF
        data[start + 2 * offset + 1] = field & 0xFF
    data[start + HEADER_BYTES - 1] = crc32(data[start : start + HEADER_BYTES - 1]) & 0xFF
    end = start + HEADER_BYTES + body_bytes
    return put_bits(data, 8 * end, crc32(data[start:end]), 32) // 8


def wrap(frame_type: int, sequence: int, body: bytes) -> bytes:
    """Return a whole frame: `body` in its envelope."""
    data = np.frombuffer(bytearray(HEADER_BYTES) + body + bytes(CRC_BYTES + SLACK_BYTES), np.uint8)
    # Given an enum, Numba would keep its class in the cache, and import it on every later load.
    return data[: write_envelope(data, 0, int(frame_type), sequence, len(body))].tobytes()


@kernel
def find_frame(data: Bytes, start: int, size: int) -> tuple[int, int]:
    """Search `data[start:size]` for a frame with a good CRC, and return its start and end.

    If there is no whole frame yet, the end is 0. The start is then the first byte that could still
    begin one, so the bytes before it can be dropped.
    """
    for first in range(start, size - HEADER_BYTES + 1):
        if peek_bits(data, 8 * first, 16) != SYNC:
            continue
        if (crc32(data[first : first + HEADER_BYTES - 1]) & 0xFF) != data[first + HEADER_BYTES - 1]:
            continue
        body_end = first + HEADER_BYTES + peek_bits(data, 8 * (first + 4), 16)
        if body_end + CRC_BYTES > size:
            return first, 0
        if crc32(data[first:body_end]) == peek_bits(data, 8 * body_end, 32):
            return first, body_end + CRC_BYTES
    return max(start, size - HEADER_BYTES + 1), 0


@kernel
def is_of_type(data: Bytes, start: int, frame_type: int) -> bool:
    """Return whether the frame at byte `start` has this type, and the version that we read."""
    return peek_bits(data, 8 * (start + 2), 16) == ((VERSION << 8) | frame_type)
