"""A lossless codec in Python. It compresses the differences between samples with zlib."""

import zlib

import numpy as np

LEVEL = globals().get("LEVEL", 6)  # zlib's level; the scenario can set codec.defines.LEVEL


def encode(samples: np.ndarray, bits: int) -> bytes:
    """Compress one frame. `samples` holds unsigned ADC codes, as [row, channel]."""
    steps = np.diff(samples, axis=0, prepend=0).astype("<i4")
    folded = (steps << 1) ^ (steps >> 31)  # 0, -1, 1, -2 become 0, 1, 2, 3
    # Put all the lowest bytes first, then all the second bytes, and so on. That compresses better.
    return zlib.compress(folded.view(np.uint8).reshape(-1, 4).T.tobytes(), LEVEL)


def decode(data: bytes, rows: int, channels: int, bits: int) -> np.ndarray:
    """Decompress one frame, and return its samples as [row, channel]."""
    planes = np.frombuffer(zlib.decompress(data), np.uint8).reshape(4, -1)
    folded = planes.T.copy().view("<i4").reshape(rows, channels)
    return np.cumsum((folded >> 1) ^ -(folded & 1), axis=0)
