"""The `raw` codec: no compression. Each sample takes the ADC's width, channel after channel."""

from eegtwin.firmware_model.codecs.bits import open_byte, peek_bits, store_bits
from eegtwin.traces.base.kernels import Bytes, Codes, Integers, kernel


@kernel
def encode_raw(samples: Codes, counts: Integers, bits: int, data: Bytes, position: int) -> int:
    """Write the first `counts[channel]` samples of each EEG channel. Return the new position."""
    register = open_byte(data, position)
    for channel in range(counts.size):
        codes, pairs = samples[channel], counts[channel] // 2
        for pair in range(pairs):  # two at a time halves the writes
            register = (register << (2 * bits)) | (codes[2 * pair] << bits) | codes[2 * pair + 1]
            position = store_bits(data, position, register, 2 * bits)
        if counts[channel] % 2:
            register = (register << bits) | codes[2 * pairs]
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
        codes = samples[channel]
        for index in range(counts[channel]):
            codes[index] = peek_bits(data, position, bits)
            position += bits
    return position
