"""A binary arithmetic code for the quantised terms of a spectrum, which we call levels.

A segment is too short to learn probabilities from, so they follow by formula from the size of the
levels just coded. Levels go from the last that is not zero down to index 1: every spectrum starts
that way with small sizes, so no scale is sent. The code ends itself, whatever bits follow.
"""

from eegtwin.firmware_model.codecs.bits import peek_bits
from eegtwin.traces.base.kernels import Bytes, Integers, kernel

SPILL_BITS = 256  # more than one level and the code's ending can take
_WINDOW_BITS = 30
_HALF_WINDOW = 1 << (_WINDOW_BITS - 1)
_ENDING_BITS = 2
_CHANCE_BITS = 12
_EVEN = 1 << (_CHANCE_BITS - 1)
_SIZE_BITS = 8  # fraction bits of an expected size
_FIRST_SIZE = 1 << (_SIZE_BITS - 2)
_WIDEST_BUCKET = 1 << 32
_CHANCE_OPERATIONS = 4  # two divisions, a product, and the split of the interval

Coder = tuple[int, int, int]  # a point in the interval, its width, and a count of bits


@kernel
def encode_levels(levels: Integers, last: int, limit: int, digits: Bytes) -> tuple[int, int]:
    """Code `levels[last]` to `levels[1]` into `digits`, a bit in each.

    Return the bits and the multiplies. Past `limit` bits it gives up, within SPILL_BITS more.
    """
    coder = (0, 1 << _WINDOW_BITS, 0)
    fast = slow = _FIRST_SIZE
    operations = 0
    for index in range(last, 0, -1):
        if coder[2] > limit:
            break
        size = abs(levels[index])
        expected, bucket = _expect(fast, slow, index)
        floor = int(index == last)
        while True:
            chance, bucket = _chance_of_more(expected, floor, bucket)
            more = size >= floor + bucket
            coder = _put(coder, more, chance, digits)
            operations += _CHANCE_OPERATIONS
            if not more:
                break
            floor += bucket
        rest = ((size - floor) << 1) | int(levels[index] < 0)
        while bucket:
            if bucket > 1 or size:  # zero has no sign
                coder = _put(coder, (rest & bucket) != 0, _EVEN, digits)
            bucket >>= 1
        fast, slow = _learn(fast, slow, size)
    # The interval is over half the window, so it holds a whole quarter of it.
    low, _, length = coder
    quarter = (low + (_HALF_WINDOW >> 1) - 1) >> (_WINDOW_BITS - _ENDING_BITS)
    if quarter >> _ENDING_BITS:
        _carry(digits, length)
    digits[length], digits[length + 1] = (quarter >> 1) & 1, quarter & 1
    return length + _ENDING_BITS, operations + last


@kernel
def decode_levels(data: Bytes, position: int, end: int, last: int, levels: Integers) -> int:
    """Fill `levels[1]` to `levels[last]`, each below 2^34. Return the position after, or -1."""
    coder = (peek_bits(data, position, _WINDOW_BITS), 1 << _WINDOW_BITS, position)
    fast = slow = _FIRST_SIZE
    for index in range(last, 0, -1):
        expected, bucket = _expect(fast, slow, index)
        size = int(index == last)
        while True:
            chance, bucket = _chance_of_more(expected, size, bucket)
            coder, more = _get(coder, chance, data, end)
            if size + bucket > _WIDEST_BUCKET:
                return -1
            if not more:
                break
            size += bucket
        negative = False
        while bucket:
            bucket >>= 1
            if bucket or size:
                coder, negative = _get(coder, _EVEN, data, end)  # the sign comes last
                size += bucket * negative
        levels[index] = -size if negative and size else size
        fast, slow = _learn(fast, slow, size)
    position = coder[2] + _ENDING_BITS
    return position if position <= end else -1


@kernel
def _expect(fast: int, slow: int, index: int) -> tuple[int, int]:
    """Return the expected size of a level, and a power of two that is at most half of it, or 1."""
    expected = ((fast + slow) >> 1) + 8
    expected += 4 * expected // index  # EEG rises towards 0 Hz faster than a mean can follow
    bucket = 1
    while bucket << (_SIZE_BITS + 2) <= expected:
        bucket *= 2
    return expected, bucket


@kernel
def _learn(fast: int, slow: int, size: int) -> tuple[int, int]:
    size <<= _SIZE_BITS
    return fast + ((size - fast) >> 2), slow + ((size - slow) >> 4)


@kernel
def _chance_of_more(expected: int, floor: int, bucket: int) -> tuple[int, int]:
    """Return the chance that a size of at least `floor` is past the next bucket, and its width."""
    reached = floor << _SIZE_BITS
    if reached > 4 * expected + (2 << _SIZE_BITS):
        return _EVEN, 2 * bucket  # an outlier, such as mains hum, costs only its logarithm
    # A constant hazard would be Laplace's law. One that rises is nearer to a Gaussian's.
    hazard = (160 * expected + 640 * reached) // (expected + reached)
    return (expected << _CHANCE_BITS) // (expected + hazard * bucket), bucket


@kernel
def _put(coder: Coder, bit: bool, chance: int, digits: Bytes) -> Coder:
    low, width, length = coder
    split = (width >> _CHANCE_BITS) * chance
    low, width = (low, split) if bit else (low + split, width - split)
    if low >> _WINDOW_BITS:
        _carry(digits, length)
        low -= 1 << _WINDOW_BITS
    while width <= _HALF_WINDOW:
        digits[length] = low >> (_WINDOW_BITS - 1)
        low, width, length = (low & (_HALF_WINDOW - 1)) << 1, width << 1, length + 1
    return low, width, length


@kernel
def _carry(digits: Bytes, length: int) -> None:
    while digits[length - 1]:
        length -= 1
        digits[length] = 0
    digits[length - 1] = 1


@kernel
def _get(coder: Coder, chance: int, data: Bytes, end: int) -> tuple[Coder, bool]:
    offset, width, position = coder
    split = (width >> _CHANCE_BITS) * chance
    bit = offset < split
    offset, width = (offset, split) if bit else (offset - split, width - split)
    while width <= _HALF_WINDOW:
        ahead = min(position, end) + _WINDOW_BITS  # a code that overruns is refused at its end
        offset = (offset << 1) | int((data[ahead >> 3] >> (7 - (ahead & 7))) & 1)
        width, position = width << 1, position + 1
    return (offset, width, position), bit
