"""The stream of a one-channel Backyard Brains SpikerBox.

A 10-bit sample takes two bytes, 1000 0hhh and 0lll llll. The top bit marks the start of a row.

Between rows, the board may send ASCII text after FF FF 01 01 80 FF and before FF FF 01 01 81 FF.
No two bytes of such a message look like a row, so a search for rows skips it.
"""

import re

import numpy as np
from numpy.typing import NDArray

ROW = re.compile(rb"[\x80-\x87][\x00-\x7f]")


def decode(data: bytes) -> tuple[list[list[int]], bytes]:
    """Return the rows in `data`, and its last byte if that may be the start of the next row."""
    rows = [[((high & 0x07) << 7) | low] for high, low in ROW.findall(data)]
    return rows, data[-1:] if data[-1:] >= b"\x80" else b""


def encode(samples: NDArray[np.int64]) -> bytes:
    """Return the bytes for `samples`, which are counts as [row, channel]."""
    high, low = 0x80 | (samples >> 7), samples & 0x7F
    return np.hstack([high, low]).astype(np.uint8).tobytes()
