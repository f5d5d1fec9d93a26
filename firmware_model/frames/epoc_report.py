"""The 32-byte report in which a stock Emotiv EPOC sends one row of samples, before encryption.

Byte 0 counts from 0 to 127 and then gives the battery level once, so it repeats every 129 reports.
A slot is the 14-bit field of one electrode. Contact quality and the gyro are left at zero.
"""

import numpy as np

from eegtwin.firmware_model.codecs.bits import peek_bits, put_bits
from eegtwin.traces.base.kernels import Bytes, Codes, Integers, kernel

REPORT_BYTES = 32
BITS = 14
COUNTER_PERIOD = 129
WIRE_ORDER = (
    "F3", "FC5", "AF3", "F7", "T7", "P7", "O1", "O2", "P8", "T8", "F8", "AF4", "FC6", "F4",
)  # fmt: skip
SLOTS = len(WIRE_ORDER)
_FULL_BATTERY = 248


def slot_channels(channels: tuple[str, ...]) -> Integers:
    """Return the index in `channels` of the EEG channel in each slot, or -1 for an empty slot.

    Electrodes that the EPOC does not have take the free slots, in order.
    """
    others = iter(index for index, name in enumerate(channels) if name not in WIRE_ORDER)
    return np.array(
        [channels.index(name) if name in channels else next(others, -1) for name in WIRE_ORDER]
    )


@kernel
def write_reports(block: Codes, first_row: int, slots: Integers, data: Bytes) -> None:
    """Write one report to `data` for each row of `block`, which is [channel, row]."""
    for offset in range(block.shape[1]):
        counter = (first_row + offset) % COUNTER_PERIOD
        first_byte = counter if counter < 128 else _FULL_BATTERY
        position = put_bits(data, 8 * REPORT_BYTES * offset, first_byte, 8)
        for slot, channel in enumerate(slots):
            if slot == SLOTS // 2:
                position = put_bits(data, position, 0, 2 * BITS)
            position = put_bits(data, position, block[channel, offset] if channel >= 0 else 0, BITS)
        put_bits(data, position, 0, 24)


@kernel
def read_reports(data: Bytes, slots: Integers, counters: Integers, codes: Codes) -> None:
    """Fill `counters` and `codes`, which is [channel, row], from consecutive reports.

    A report that gives the battery level has the counter 128.
    """
    for report in range(counters.size):
        counters[report] = min(data[REPORT_BYTES * report], 128)
        for slot, channel in enumerate(slots):
            if channel >= 0:
                position = 8 * REPORT_BYTES * report + 8 + BITS * (slot + 2 * (slot >= SLOTS // 2))
                codes[channel, report] = peek_bits(data, position, BITS)
