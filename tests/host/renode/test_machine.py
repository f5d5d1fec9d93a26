"""Renode runs an image, keeps to its own folder, opens no socket, and is always ended."""

import contextlib
import os
import socket
import sys
from pathlib import Path

import numpy as np
import pytest
import serial

from eegtwin.host.renode.bench import running_bench
from eegtwin.host.renode.flash import read_flash
from eegtwin.host.renode.machine import running_nrf52840
from eegtwin.host.renode.monitor import RenodeError, running_renode
from eegtwin.host.renode.program import find_renode
from eegtwin.host.renode.settings import ImageSettings
from eegtwin.traces.base.errors import InputError
from tests.host.renode.building import build_image, need_renode


def network_sockets(pid):
    """Return the process's TCP and UDP sockets, in any state, as lines of the kernel's tables."""
    links = set()
    for descriptor in Path(f"/proc/{pid}/fd").iterdir():
        with contextlib.suppress(FileNotFoundError):
            links.add(str(descriptor.readlink()))
    tables = [Path(f"/proc/{pid}/net/{name}") for name in ("tcp", "tcp6", "udp", "udp6")]
    lines = [line for one in tables if one.exists() for line in one.read_text().splitlines()[1:]]
    return [line for line in lines if f"socket:[{line.split()[9]}]" in links]


@pytest.mark.skipif(sys.platform != "linux", reason="reads /proc")
def test_a_socket_would_be_seen():
    with socket.create_server(("127.0.0.1", 0)) as server:
        port = f":{server.getsockname()[1]:04X} "
        assert any(port in line for line in network_sockets(os.getpid()))


@pytest.mark.toolchain
@pytest.mark.skipif(sys.platform != "linux", reason="reads /proc")
def test_an_image_runs_with_no_socket_and_leaves_nothing(tmp_path, monkeypatch):
    need_renode()
    image = build_image("echo.c", tmp_path / "a b'\"$x; quit @c.elf", origin=0x26000)
    (home := tmp_path / "home").mkdir()
    (link := tmp_path / "renode").symlink_to(find_renode().launcher)
    monkeypatch.setenv("EEGTWIN_RENODE", str(link))
    monkeypatch.setenv("HOME", str(home))
    with (
        running_nrf52840(read_flash(image)) as machine,
        serial.Serial(machine.port, timeout=30) as port,
    ):
        for byte in (0, 9, 12, 254):
            port.write(bytes([byte]))
            assert port.read() == bytes([byte + 1])
        assert machine.read_word(0x4000_2524) == 0x01D6_0000
        assert "Renode" in Path(f"/proc/{machine.process.pid}/cmdline").read_text()
        assert network_sockets(machine.process.pid) == []
        assert "://" not in (machine.monitor.folder / "chip.repl").read_text()
        with pytest.raises(RenodeError, match="refused `sysbus Nothing`"):
            machine.monitor.ask("sysbus Nothing")
    assert machine.process.poll() is not None
    assert not machine.monitor.folder.exists()
    assert list(home.iterdir()) == []


@pytest.mark.toolchain
@pytest.mark.skipif(sys.platform != "linux", reason="reads /proc")
def test_the_bench_has_no_socket_and_a_uart_that_takes_time(tmp_path):
    need_renode()
    image = read_flash(build_image("echo.c", tmp_path / "echo.elf"))
    with running_bench(image, ImageSettings(), np.zeros((8, 1)), 250) as bench:
        bench.send(b"lost")  # nothing listens yet
        bench.run(0.001)
        bench.send(b"HAL")
        bench.run(0.001)
        data, times_ns = bench.log.uart_bytes()
        assert network_sockets(bench.monitor.process.pid) == []
        assert bench.read_word(0x4000_250C) == 6
    assert data == b"IBM"
    assert np.diff(times_ns) == pytest.approx(10e9 / 115_108, rel=0.02)


def test_a_missing_renode_gives_the_install_command(tmp_path, monkeypatch):
    monkeypatch.delenv("EEGTWIN_RENODE", raising=False)
    monkeypatch.setenv("PATH", str(tmp_path))
    with pytest.raises(InputError, match=r"not installed\. Run: micromamba create"):
        find_renode()
    monkeypatch.setenv("EEGTWIN_RENODE", str(tmp_path))
    with pytest.raises(InputError, match=r"EEGTWIN_RENODE names .* not a program"):
        find_renode()


def test_a_renode_that_cannot_start_is_quoted(tmp_path, monkeypatch):
    (program := tmp_path / "renode").write_text("#!/bin/sh\necho no runtime; exit 3\n")
    program.chmod(0o755)
    monkeypatch.setenv("EEGTWIN_RENODE", str(program))
    with pytest.raises(RenodeError, match=r"(?s)status 3.*no runtime"), running_renode():
        pass


@pytest.mark.toolchain
def test_only_an_image_for_the_chip_is_read(tmp_path):
    image = build_image("echo.c", tmp_path / "good.elf", origin=0x26000)
    flash = read_flash(image)
    assert flash.vector_table == 0x26000
    assert set(flash.flash[:0x26000]) == {0xFF}
    assert flash.function_at(int.from_bytes(flash.flash[0x26004:0x26008], "little")) == "reset"
    (tmp_path / "cut.elf").write_bytes(image.read_bytes()[:200])
    (tmp_path / "a.hex").write_text(":00000001FF\n")
    stack = (0x2004_0000).to_bytes(4, "little")
    (tmp_path / "ram.elf").write_bytes(image.read_bytes().replace(stack, b"\0\0\x08\x20"))
    for path, reason in {
        tmp_path / "none.elf": "there is no file",
        tmp_path / "cut.elf": "not a complete ELF file",
        tmp_path / "a.hex": "not a complete ELF file",
        tmp_path / "ram.elf": "stack pointer is 0x20080000",
        build_image("echo.c", tmp_path / "stm32.elf", origin=0x800_0000): "at 0x08000000",
        Path(sys.executable): "is built for|not a complete ELF",
    }.items():
        with pytest.raises(InputError, match=reason):
            read_flash(path)
