"""The `raw` codec: no compression. Each sample takes the ADC's width, channel after channel."""

from eegtwin.firmware_model.codecs.bits import MAX_FIELD_BITS, open_byte, peek_bits, store_bits
from eegtwin.traces.base.kernels import Bytes, Codes, Integers, kernel


@kernel
def encode_raw(samples: Codes, counts: Integers, bits: int, data: Bytes, position: int) -> int:
    """Write the first `counts[channel]` samples of each EEG channel. Return the new position."""
    register = open_byte(data, position)
    for channel in range(counts.size):
        codes, fours = samples[channel], counts[channel] // 4
        for four in range(fours):  # as few writes as the samples' width allows
            first = (codes[4 * four] << bits) | codes[4 * four + 1]
            second = (codes[4 * four + 2] << bits) | codes[4 * four + 3]
            register, width = (register << (2 * bits)) | first, 4 * bits
            if width > MAX_FIELD_BITS:
                width = 2 * bits
                position = store_bits(data, position, register, width)
            register = (register << (2 * bits)) | second
            position = store_bits(data, position, register, width)
        for index in range(4 * fours, counts[channel]):
            register = (register << bits) | codes[index]
            position = store_bits(data, position, register, bits)
    return position


@kernel
def decode_raw(
    data: Bytes, position: int, end_bit: int, counts: Integers, bits: int, samples: Codes
) -> int:
    """Fill `samples` from bit `position` on. Return the next position, or -1 if past `end_bit`."""
    for channel in range(counts.size):
        if position + counts[channel] * bits > end_bit:
            return -1
        codes, pairs = samples[channel], counts[channel] // 2
        for pair in range(pairs):  # two at a time halves the reads
            both = peek_bits(data, position, 2 * bits)
            codes[2 * pair], codes[2 * pair + 1] = both >> bits, both & ((1 << bits) - 1)
            position += 2 * bits
        if counts[channel] % 2:
            codes[2 * pairs] = peek_bits(data, position, bits)
            position += bits
    return position
