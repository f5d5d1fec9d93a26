"""Shorten a payload of compressed sensing, without rebuilding its segments.

A smaller M is the first rows of the same matrix, and a smaller b is the top bits of the same
quantiser. So dropping measurements and bits adds no error of its own, however often it is done.
Only the quantiser's range stays that of the first M, which may be wider than is now needed.
"""

from eegtwin.firmware_model.codecs import sensing
from eegtwin.firmware_model.codecs.bits import peek_bits, put_bits
from eegtwin.traces.base.kernels import Bytes, Integers, kernel


@kernel
def truncate_sensing(
    source: Bytes,
    start: int,
    channels: int,
    adc_bits: int,
    settings: Integers,
    data: Bytes,
    position: int,
) -> tuple[int, int]:
    """Copy what `encode_sensing` wrote at `start`, with `settings` in place of its own.

    No M or b of `settings` may be above the one that it replaces. Return the new position in
    `data`, and the number of measurements that were kept.
    """
    table_start = start + sensing.COUNT_BITS
    start = table_start + len(settings) * sensing.SETTING_BITS
    position = put_bits(data, position, len(settings) - 1, sensing.COUNT_BITS)
    for number in range(len(settings)):
        fields = ((settings[number, 0] - 1) << 4) | (settings[number, 1] - 1)
        position = put_bits(data, position, fields, sensing.SETTING_BITS)
    side_bits, kept = sensing.choice_bits(len(settings)) + adc_bits + sensing.RANGE_BITS, 0
    for _ in range(channels):
        side = peek_bits(source, start, side_bits)
        position, start = put_bits(data, position, side, side_bits), start + side_bits
        choice = side >> (adc_bits + sensing.RANGE_BITS)
        old = peek_bits(source, table_start + choice * sensing.SETTING_BITS, sensing.SETTING_BITS)
        old_count, old_bits = (old >> 4) + 1, (old & 15) + 1
        count, bits = settings[choice, 0], settings[choice, 1]
        for row in range(count):
            top_bits = peek_bits(source, start + row * old_bits, bits)
            position = put_bits(data, position, top_bits, bits)
        start, kept = start + old_count * old_bits, kept + count
    return position, kept
