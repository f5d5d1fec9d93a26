"""Turn samples into the bytes that a board with a described format sends."""

import numpy as np

from eegtwin.firmware_model.packets.described import DescribedFormat
from eegtwin.firmware_model.packets.layout import ByteLayout, LineLayout
from eegtwin.traces.base.errors import InputError
from eegtwin.traces.base.kernels import Bytes, Floats, Integers


class PacketWriter:
    """The encoder of one stream. The simulation and the emulator both use it."""

    def __init__(self, described: DescribedFormat) -> None:
        self._described, self._hooks = described, described.fresh_hook("encode")
        if not self._hooks and not described.layout:
            raise InputError(
                f"the Python file of the format {described.name} has decode but no encode, so its "
                "packets can be recorded but not simulated or emulated; define encode(samples)"
            )

    def write(self, counts: Floats, first_packet: int) -> tuple[Bytes, Integers]:
        """Return the bytes of the packets for `counts`, and the length of each packet.

        `counts` is [row, channel], for a whole number of packets. `first_packet` counts the packets
        before these, and so sets the counter and the time.
        """
        described, packets = self._described, list[bytes]()
        layout, framing, rows = described.layout, described.framing, described.file.rows_per_packet
        if hooks := self._hooks:
            are_whole = described.scale.step_counts >= 1
            blocks = (counts[at : at + rows] for at in range(0, len(counts), rows))
            packets = [hooks.encode(block, are_whole=are_whole) for block in blocks]
        elif isinstance(layout, LineLayout):
            packets = layout.write(counts, first_packet)
        elif isinstance(layout, ByteLayout):
            table = layout.write(counts, first_packet)
            if not framing.delimiter:
                return table.ravel(), np.full(len(table), layout.length)
            packets = [packet.tobytes() for packet in table]
        framed = [framing.stuff(packet) + framing.delimiter for packet in packets]
        return np.frombuffer(b"".join(framed), np.uint8), np.array([*map(len, framed)], np.int64)
