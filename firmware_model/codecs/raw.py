"""The `raw` codec: no compression. Each sample takes the ADC's width, channel after channel."""

from eegtwin.firmware_model.codecs.bits import peek_bits, put_bits
from eegtwin.traces.base.kernels import Bytes, Codes, Integers, kernel


@kernel
def encode_raw(samples: Codes, counts: Integers, bits: int, data: Bytes, position: int) -> int:
    """Write the first `counts[channel]` samples of each EEG channel. Return the new position."""
    for channel in range(counts.size):
        codes, pairs = samples[channel], counts[channel] // 2
        for pair in range(pairs):  # two at a time halves the writes
            both = (codes[2 * pair] << bits) | codes[2 * pair + 1]
            position = put_bits(data, position, both, 2 * bits)
        if counts[channel] % 2:
            position = put_bits(data, position, codes[2 * pairs], bits)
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
