"""Find the checksum that a board's packets really have, when the format names another."""

import itertools

import numpy as np

from eegtwin.firmware_model.packets.format_file import PacketField
from eegtwin.firmware_model.packets.layout import ByteLayout, PlacedField
from eegtwin.firmware_model.packets.wire_types import checksum_names, find_checksum
from eegtwin.traces.base.kernels import Bytes, Integers

_TRIED_PACKETS = 16
_SURE_BITS = 40  # that must agree. The thousands of trials use up about 12 of them.
_MAX_FROM_BYTE = 32


def fitting_checksum(
    layout: ByteLayout, placed: PlacedField, data: Bytes, starts: Integers
) -> PacketField | None:
    """Return a checksum field of the same size as `placed` that most packets have right.

    The packets are at `starts` in `data`. Of several checksums that fit, the one that is most like
    the format's own is returned.
    """
    own, at, starts = placed.field, int(placed.offsets[0]), starts[:_TRIED_PACKETS]
    data = data[: starts[-1] + layout.length]  # because each trial passes over all of it
    found = data[starts[:, None] + at + np.arange(placed.size)]
    last_from_byte = min(int(layout.sample_columns[0, 0]), _MAX_FROM_BYTE, at - 1)
    for name, order in itertools.product(
        dict.fromkeys([own.checksum or "", *checksum_names(placed.size)]),
        dict.fromkeys([own.order, "be", "le"] if placed.size > 1 else [own.order]),
    ):
        checksum = find_checksum(name, order)
        for first in dict.fromkeys([own.from_byte, *range(last_from_byte + 1)]):
            right = found[(found == checksum.compute(data, starts + first, at - first)).all(axis=1)]
            # Only different values are evidence: a signal of zeros has a sum of zero anywhere.
            if 2 * len(right) > len(found) and 8 * np.unique(right, axis=0).size >= _SURE_BITS:
                return own.model_copy(update={"checksum": name, "order": order, "from_byte": first})
    return None
