"""Ports that come late, URLs, and the latency of FTDI's chips."""

import asyncio
import logging
import os
import socket
import threading

import pytest
import serial
from serial.tools.list_ports_common import ListPortInfo

from eegtwin.host.board.wires import open_wire
from eegtwin.host.devices.kinds import find_link
from eegtwin.host.devices.links import serial_port
from eegtwin.host.devices.links.serial_port import open_port
from eegtwin.host.devices.ports.loopback import LoopbackLine
from eegtwin.host.devices.ports.terminal import raw_terminal
from eegtwin.traces.base.errors import InputError
from tests.support import eegtwin


@pytest.fixture
def terminal():
    with raw_terminal() as (device_end, host_end):
        yield device_end, os.ttyname(host_end)


def test_a_board_whose_port_comes_late_is_waited_for(tmp_path, terminal):
    device_end, name = terminal
    threading.Timer(0.2, (tmp_path / "ttyACM0").symlink_to, [name]).start()
    with open_wire(f"twin:{tmp_path}/ttyACM0") as wire:
        wire.write(b"a")
        assert os.read(device_end, 1) == b"a"


@pytest.mark.parametrize("name", ["/absent/ttyACM0", "COM99"])
def test_the_wait_is_announced_and_ends(monkeypatch, caplog, name):
    monkeypatch.setattr(serial_port, "APPEAR_S", 0.1)
    caplog.set_level(logging.INFO, "eegtwin")
    with pytest.raises(InputError, match="no serial port"):
        open_port(name, waits=True)
    assert caplog.messages == [f"Waiting up to 0.1 s for {name} to appear."]


def test_a_link_that_waits_can_be_cancelled(monkeypatch):
    monkeypatch.setattr(serial_port, "APPEAR_S", 3600)
    _, link = find_link("cyton:/absent/ttyUSB0")
    with pytest.raises(TimeoutError):
        asyncio.run(asyncio.wait_for(link(None), 0.2))


def test_a_socket_counts_what_has_come_and_reports_its_end():
    with LoopbackLine(lambda data: line.send(data * 100)) as line:
        port = open_port(f"{line.address}@921600")
        port.write(b"a")
        port.timeout = 30
        assert (port.read(1), port.in_waiting) == (b"a", 99)
    with port, pytest.raises(OSError, match="has closed"):
        b"".join(iter(lambda: port.read(port.in_waiting or 1), b""))


def test_a_socket_reads_as_pyserials_does():
    def dialogue(opener):
        with LoopbackLine(lambda data: line.send(data)) as line, opener(line.address) as port:
            port.timeout, port.dtr, port.baudrate = 30, False, 9600
            port.write(b"ok\r\n1$$$23rest")
            port.flush()
            heard = [
                port.readline(),
                port.read_until(b"$$$"),
                port.read(0),
                port.read_until(b"t", 2),
            ]
            port.timeout = 0.02
            heard += [port.read(99), port.readline()]
            port.timeout = 30
            port.write(b"ab")
            heard.append(port.read())
            port.reset_input_buffer()
            return [*heard, port.in_waiting]

    assert dialogue(open_port) == dialogue(serial.serial_for_url)


@pytest.mark.slow
@pytest.mark.parametrize(
    "job", [["record", "emulated:cyton", "--duration-s", 1], ["hil", "emulated:board"]]
)
def test_a_socket_needs_no_posix_module_even_in_pyserial(tmp_path, monkeypatch, job):
    hide = "import sys; sys.modules.update(dict.fromkeys(['fcntl', 'pty', 'termios', 'tty']))"
    (tmp_path / "sitecustomize.py").write_text(hide)
    monkeypatch.setenv("PYTHONPATH", str(tmp_path))
    done = eegtwin(*job, "--out", tmp_path / "out")
    assert done.returncode == 0, done.stderr


def test_other_urls_open_too():
    with open_port("loop://") as port:
        port.write(b"a")
        assert port.read(1) == b"a"


@pytest.mark.parametrize(
    ("url", "message"),
    [
        ("socket://127.0.0.1", "lacks a host or a port"),
        ("socket://127.0.0.1:99999", "up to 65535"),
        ("sock://127.0.0.1:{}", "protocol 'sock' not known"),
        ("socket://127.0.0.1:{}", "refused.*Start the program that serves it"),
    ],
)
def test_a_wrong_url_gets_its_remedy(url, message):
    with socket.socket() as unserved:
        unserved.bind(("127.0.0.1", 0))
        with pytest.raises(InputError, match=message):
            open_port(url.format(unserved.getsockname()[1]))


@pytest.mark.parametrize(
    ("vendor", "can_lower", "notes"), [(0x0403, True, 0), (0x0403, False, 1), (0x1915, False, 0)]
)
def test_ftdi_latency_is_lowered_or_mentioned_once(
    monkeypatch, caplog, terminal, vendor, can_lower, notes
):
    listed, lowered = ListPortInfo(name := terminal[1]), []
    listed.vid = vendor
    serial_port._mention_latency.cache_clear()
    monkeypatch.setattr(serial_port, "comports", lambda: [listed])
    if can_lower:  # a pseudo-terminal refuses it
        monkeypatch.setattr(serial.Serial, "set_low_latency_mode", lambda _, on: lowered.append(on))
    caplog.set_level(logging.INFO, "eegtwin")
    for _ in range(2):
        open_port(name).close()
    assert lowered == [True, True] * can_lower
    assert caplog.text.count("16 ms") == notes
