"""Short ways to stream from an emulated BLE device."""

import asyncio
import contextlib

import numpy as np

from eegtwin.host.devices.interfaces import Packet
from eegtwin.host.rows import Rows

PATIENCE_S = 60


def random_codes(layout, rows, spread=1000):
    middle = 1 << (layout.bits - 1)
    shape = len(layout.channels), rows
    return np.random.default_rng(0).integers(middle - spread, middle + spread, shape, np.int32)


def packets_of(firmware, codes):
    """Each packet arrives at the instant of its last row."""
    return [
        packet._replace(time_ns=row * 10**9 // firmware.layout.rate_hz)
        for row, column in enumerate(codes.T, 1)
        for packet in firmware.sample(column)
    ]


def decoded(decoder, packets, piece=7):
    pieces = [decoder.feed(packets[at : at + piece]) for at in range(0, len(packets), piece)]
    return Rows.joined([*pieces, decoder.finish()])


def with_faults(packets):
    """Every notification twice, and among them some of 0, 1 and 19 bytes."""
    return [
        packet._replace(data=packet.data[:size])
        for packet in packets
        for size in (19, None, 0, None, 1)
    ]


class Heard:
    """A listener that keeps everything."""

    def __init__(self):
        self.info, self.packets = [], []

    def connected(self, info):
        self.info.append(info)

    def data(self, source, data):
        assert self.info
        self.packets.append(Packet(source, data))


async def until(is_true):
    async with asyncio.timeout(PATIENCE_S):
        while not is_true():
            await asyncio.sleep(0.005)


@contextlib.asynccontextmanager
async def linked(link, firmware):
    """Give the listener and the link's task, once the device streams."""
    heard = Heard()
    task = asyncio.create_task(link(heard))
    await until(lambda: firmware.is_streaming or task.done())
    try:
        yield heard, task
    finally:
        task.cancel()
        with contextlib.suppress(asyncio.CancelledError):
            await task
