"""Random numbers: one seed fixes a run, and each random source has a stream of its own."""

import zlib

import numpy as np


def random_stream(seed: int, name: str) -> np.random.Generator:
    """Return the generator of the random source `name`. Other sources' draws do not affect it."""
    return np.random.default_rng([zlib.crc32(name.encode()), seed % 2**64])


def random_key(seed: int, name: str) -> int:
    """Return a 32-bit key for the random source `name`, for use with the functions in `hashing`."""
    return int(random_stream(seed, name).integers(2**32))
