import asyncio
import os
import time
import tracemalloc

import numpy as np
import pytest

from eegtwin.host.devices.interfaces import Packet
from eegtwin.host.devices.links.serial import open_port
from eegtwin.host.devices.ports import terminal
from eegtwin.host.devices.protocols import cyton
from eegtwin.traces.base.errors import InputError


def with_terminal(use):
    async def run():
        async with (
            asyncio.timeout(60),
            terminal.open_terminal(cyton.PROTOCOL.new_firmware()) as port,
        ):
            return await use(port)

    return asyncio.run(run())


async def read(host, size, pause_s=0.0):
    def reading():
        data, end_s = b"", time.monotonic() + 30
        while len(data) < size and time.monotonic() < end_s:
            data += host.read(min(size - len(data), 1 << 14))
            time.sleep(pause_s)
        return data

    return await asyncio.to_thread(reading)


def test_a_slow_reader_gets_every_byte():
    data = np.random.default_rng(0).bytes(300_000)

    async def use(port):
        with open_port(port.address) as host:
            sending = port.send([Packet("", data)])
            return (await asyncio.gather(sending, read(host, len(data), pause_s=0.01)))[1]

    assert with_terminal(use) == data


def test_with_no_reader_memory_is_flat_and_a_later_host_is_served(monkeypatch):
    monkeypatch.setattr(terminal, "_WRITE_TIMEOUT_S", 0.2)

    async def use(port):
        tracemalloc.start()
        for _ in range(1000):
            await port.send([Packet("", bytes(30_000))])
        peak_bytes = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        assert peak_bytes < 1 << 20
        with open_port(port.address) as host:
            host.write(b"D")
            assert await read(host, 9) == b"060110$$$"

    with_terminal(use)


@pytest.mark.slow
def test_out_of_reach_commands_are_lost():
    async def use(port):
        with open_port(port.address) as host:
            await port.set_in_reach(False)
            host.write(b"b")
            await asyncio.sleep(0.5)
            await port.set_in_reach(True)
            host.write(b"D")
            assert await read(host, 9) == b"060110$$$"

    with_terminal(use)


def test_a_system_without_pseudo_terminals_is_told(monkeypatch):
    def refuse():
        raise FileNotFoundError

    monkeypatch.setattr(os, "openpty", refuse)
    with pytest.raises(InputError, match=r"pseudo-terminal.*WSL"):
        with_terminal(None)
