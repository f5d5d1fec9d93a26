"""Random numbers from a hash, with no state: the same key and position give the same number."""

import numpy as np

from eegtwin.traces.base.kernels import kernel

WORD = 0xFFFF_FFFF


@kernel
def mix(value: int) -> int:
    """Scramble the low 32 bits of `value` one to one (Chris Wellons's lowbias32 constants)."""
    value &= WORD
    value = ((value ^ (value >> 16)) * 0x7FEB352D) & WORD
    # Unsigned, because this product can pass 2**63.
    value = np.int64(np.uint64(value ^ (value >> 15)) * np.uint64(0x846CA68B)) & WORD  # type: ignore[assignment]
    return value ^ (value >> 16)


@kernel
def hashed_uniform(key: int, position: int) -> float:
    """Return a random number in [0, 1) for a `position` below 2**63, such as a time in ns."""
    return mix(mix(key ^ (position >> 32)) ^ position) / 2.0**32
