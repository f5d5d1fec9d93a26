"""One seed fixes a run, and each random source draws from its own stream of it."""

import zlib

import numpy as np


def random_stream(seed: int, name: str) -> np.random.Generator:
    """Return the generator of the source `name`, which no other source's draws can move."""
    return np.random.default_rng([zlib.crc32(name.encode()), seed % 2**64])


def random_key(seed: int, name: str) -> int:
    """Return 32 bits that key the hash of the source `name`."""
    return int(random_stream(seed, name).integers(2**32))
