"""The binary arithmetic coder of `transform`. It codes levels: the quantised terms of a spectrum.

A level's size (its absolute value) is coded as a series of yes-or-no answers to "is it beyond the
next bucket?", where a bucket is a range of sizes. Then come its offset within the bucket, and its
sign.

A segment is too short to learn probabilities from, so a formula gives them from two running means
of the sizes just coded, one fast and one slow. Levels are coded from the last non-zero one down to
index 1. In that order every spectrum starts with small sizes, so no scale has to be sent. The code
needs no length field, and decodes the same whatever bits follow it.
"""

from eegtwin.firmware_model.codecs.bits import peek_bits
from eegtwin.traces.base.kernels import Bytes, Integers, kernel

SPILL_BITS = 256  # more bits than any one level and the code's ending need together
_WINDOW_BITS = 30  # the precision of the coder's interval
_HALF_WINDOW = 1 << (_WINDOW_BITS - 1)
_ENDING_BITS = 2
_PROBABILITY_BITS = 12
_ONE_HALF = 1 << (_PROBABILITY_BITS - 1)
_SIZE_BITS = 8  # fraction bits of an expected size
_INITIAL_SIZE = 1 << (_SIZE_BITS - 2)
_MAX_SIZE = 1 << 32
_OPERATIONS_PER_BUCKET = 4  # two divisions, a product, and the split of the interval

# An encoder's state is the interval's low end, its width, and the number of bits written.
# A decoder's is the code's offset within the interval, its width, and the position in the data.
Coder = tuple[int, int, int]


@kernel
def encode_levels(levels: Integers, last: int, max_bits: int, code_bits: Bytes) -> tuple[int, int]:
    """Code `levels[last]` down to `levels[1]` into `code_bits`, which holds one bit in each byte.

    Return the code's length in bits, and the multiplications and divisions used. It gives up once
    the length passes `max_bits`, having written at most SPILL_BITS more.
    """
    coder = (0, 1 << _WINDOW_BITS, 0)
    fast_mean = slow_mean = _INITIAL_SIZE
    operations = 0
    for index in range(last, 0, -1):
        if coder[2] > max_bits:
            break
        size = abs(levels[index])
        expected, bucket = _expected_size(fast_mean, slow_mean, index)
        min_size = int(index == last)
        while True:
            probability, bucket = _probability_of_more(expected, min_size, bucket)
            more = size >= min_size + bucket
            coder = _encode_bit(coder, more, probability, code_bits)
            operations += _OPERATIONS_PER_BUCKET
            if not more:
                break
            min_size += bucket
        offset_and_sign = ((size - min_size) << 1) | int(levels[index] < 0)
        while bucket:
            if bucket > 1 or size:  # zero has no sign
                coder = _encode_bit(coder, (offset_and_sign & bucket) != 0, _ONE_HALF, code_bits)
            bucket >>= 1
        fast_mean, slow_mean = _update_means(fast_mean, slow_mean, size)
    # End the code. The interval is wider than half the window, so two bits name a quarter in it.
    low, _, length = coder
    quarter = (low + (_HALF_WINDOW >> 1) - 1) >> (_WINDOW_BITS - _ENDING_BITS)
    if quarter >> _ENDING_BITS:
        _propagate_carry(code_bits, length)
    code_bits[length], code_bits[length + 1] = (quarter >> 1) & 1, quarter & 1
    return length + _ENDING_BITS, operations + last


@kernel
def decode_levels(data: Bytes, position: int, end: int, last: int, levels: Integers) -> int:
    """Fill `levels[1]` to `levels[last]`, each with a size below 2^34.

    Return the position after the code, or -1 if the code is invalid or runs past `end`.
    """
    coder = (peek_bits(data, position, _WINDOW_BITS), 1 << _WINDOW_BITS, position)
    fast_mean = slow_mean = _INITIAL_SIZE
    for index in range(last, 0, -1):
        expected, bucket = _expected_size(fast_mean, slow_mean, index)
        size = int(index == last)
        while True:
            probability, bucket = _probability_of_more(expected, size, bucket)
            coder, more = _decode_bit(coder, probability, data, end)
            if size + bucket > _MAX_SIZE:
                return -1
            if not more:
                break
            size += bucket
        negative = False
        while bucket:
            bucket >>= 1
            if bucket or size:
                coder, negative = _decode_bit(coder, _ONE_HALF, data, end)  # the sign comes last
                size += bucket * negative
        levels[index] = -size if negative and size else size
        fast_mean, slow_mean = _update_means(fast_mean, slow_mean, size)
    position = coder[2] + _ENDING_BITS
    return position if position <= end else -1


@kernel
def _expected_size(fast_mean: int, slow_mean: int, index: int) -> tuple[int, int]:
    """Return the expected size of level `index`, and the width of its first bucket.

    That width is the largest power of two that is at most half of the expected size, or 1.
    """
    expected = ((fast_mean + slow_mean) >> 1) + 8
    expected += 4 * expected // index  # EEG grows towards 0 Hz faster than the means can follow
    bucket = 1
    while bucket << (_SIZE_BITS + 2) <= expected:
        bucket *= 2
    return expected, bucket


@kernel
def _update_means(fast_mean: int, slow_mean: int, size: int) -> tuple[int, int]:
    """Return the two running means after a level of this size. They span about 4 and 16 levels."""
    size <<= _SIZE_BITS
    return fast_mean + ((size - fast_mean) >> 2), slow_mean + ((size - slow_mean) >> 4)


@kernel
def _probability_of_more(expected: int, min_size: int, bucket: int) -> tuple[int, int]:
    """Return the probability that a size is beyond the next bucket, and that bucket's width.

    The size is known to be at least `min_size`, which is where the bucket starts.
    """
    scaled_min = min_size << _SIZE_BITS
    if scaled_min > 4 * expected + (2 << _SIZE_BITS):
        return _ONE_HALF, 2 * bucket  # so an outlier, such as mains hum, costs only log2 bits
    # A constant hazard rate gives a Laplace distribution. A rising one is nearer to a Gaussian.
    hazard = (160 * expected + 640 * scaled_min) // (expected + scaled_min)
    return (expected << _PROBABILITY_BITS) // (expected + hazard * bucket), bucket


@kernel
def _encode_bit(coder: Coder, bit: bool, probability: int, code_bits: Bytes) -> Coder:
    """Code one bit, and return the coder's new state. `probability` is that of a 1."""
    low, width, length = coder
    split = (width >> _PROBABILITY_BITS) * probability
    low, width = (low, split) if bit else (low + split, width - split)
    if low >> _WINDOW_BITS:
        _propagate_carry(code_bits, length)
        low -= 1 << _WINDOW_BITS
    while width <= _HALF_WINDOW:
        code_bits[length] = low >> (_WINDOW_BITS - 1)
        low, width, length = (low & (_HALF_WINDOW - 1)) << 1, width << 1, length + 1
    return low, width, length


@kernel
def _propagate_carry(code_bits: Bytes, length: int) -> None:
    """Add one to the binary number in the first `length` of `code_bits`."""
    while code_bits[length - 1]:
        length -= 1
        code_bits[length] = 0
    code_bits[length - 1] = 1


@kernel
def _decode_bit(coder: Coder, probability: int, data: Bytes, end: int) -> tuple[Coder, bool]:
    """Return the coder's new state and the next bit. `probability` is that of a 1."""
    offset, width, position = coder
    split = (width >> _PROBABILITY_BITS) * probability
    bit = offset < split
    offset, width = (offset, split) if bit else (offset - split, width - split)
    while width <= _HALF_WINDOW:
        next_bit = min(position, end) + _WINDOW_BITS  # an overrun is refused by `decode_levels`
        offset = (offset << 1) | int((data[next_bit >> 3] >> (7 - (next_bit & 7))) & 1)
        width, position = width << 1, position + 1
    return (offset, width, position), bit
