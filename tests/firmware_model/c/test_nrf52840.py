"""The two images for the nRF52840, running in Renode."""

import contextlib
import re
import threading

import psutil
import pytest
import serial

from eegtwin.firmware_model.c.build import build_firmware
from eegtwin.firmware_model.frames.envelope import wrap
from eegtwin.host.board.process import running_board
from eegtwin.host.board.protocol import Command
from eegtwin.host.devices.protocols.twin import FrameSplitter
from eegtwin.host.renode.flash import read_flash
from eegtwin.host.renode.machine import Machine, load_image, running_nrf52840
from eegtwin.host.renode.monitor import running_renode
from eegtwin.tools import hil_test, load_scenario
from eegtwin.traces import InputError
from tests.host.renode.building import need_renode
from tests.support import serving, write_trace

pytestmark = pytest.mark.toolchain

DK, HEADSET = "nrf52840-dk", "nrf52840-ads1299"

# Renode's models forget what is written to PSEL and the like. So here the peripherals are plain
# memory, which keeps it. The ports stay, since they have to gather OUTSET and OUTCLR.
REGISTERS_AS_MEMORY = """
ficr: Memory.MappedMemory @ sysbus 0x10000000 { size: 0x1000 }
registers: Memory.MappedMemory @ sysbus 0x40000000 { size: 0x30000 }
gpio0: GPIOPort.NRF52840_GPIO @ sysbus 0x50000500
gpio1: GPIOPort.NRF52840_GPIO @ sysbus 0x50000800
"""
UARTE0, SPIM2 = 0x40002000, 0x40023000
INPUT_PULLED_UP, INPUT_PULLED_DOWN = 0b1100, 0b0100


@pytest.fixture(scope="module", autouse=True)
def renode():
    need_renode()


@pytest.fixture(scope="module")
def dk():
    with serving("board", "--target", DK) as place:
        yield place


@pytest.fixture(scope="module")
def monitor():
    with running_renode() as monitor:
        yield monitor


class Chip(Machine):
    """A stopped machine, with nothing behind its registers."""

    def run(self):
        self.monitor.ask('emulation RunFor "0.01"')

    def write_word(self, address, value):
        self.monitor.ask(f"sysbus WriteDoubleWord {address:#x} {value:#x}")

    def start_crystal(self):
        self.run()
        self.write_word(0x40000100, self.read_word(0x40000000))  # if it was asked to start
        self.run()

    def selected_pin(self, address):
        return "P{}.{:02}".format(*divmod(self.read_word(address), 32))

    def pin(self, name):
        """Return "high" or "low" for an output, and otherwise its PIN_CNF."""
        port, number = map(int, re.findall(r"\d+", name))
        base = 0x50000000 + 0x300 * port
        configuration = self.read_word(base + 0x700 + 4 * number)
        level = ("low", "high")[(self.read_word(base + 0x504) >> number) & 1]
        return level if configuration == 1 else configuration


def chip_with(monitor, target, **defines):
    monitor.ask("Clear")
    load_image(monitor, read_flash(build_firmware(target, defines=defines)), REGISTERS_AS_MEMORY)
    return Chip("", monitor)


def test_the_dk_matches_the_model_through_outages(dk, data, tmp_path):
    patchy = {
        "recording.path": data / "epoc/signal-28.csv.gz",
        "duration_s": 10,
        "channel.trace": write_trace(tmp_path / "a.csv", (2.5, 1, 0.1), (4, 0, 1), (3.5, 1, 0)),
        "radio.supervision_timeout_ms": 500,
        "buffer.size_kib": 2.5,
    }
    for design in {}, {"codec.kind": "raw", "buffer.size_kib": 7, "buffer.drop": "newest"}:
        result = hil_test(dk["device"], load_scenario(None, patchy | design), timeout_s=60)
        assert result.passed, result.checks
        assert result.frames_compared >= 5
        assert result.board.outages > 0
        assert result.board.dropped_samples > 0
        assert result.board.instructions_per_sample["coding"] > 1
    assert result.board.name.endswith(" (cycles)")


def test_the_dk_has_room_for_32_channels_of_24_bits(dk):
    chosen = {"sampler.channels": 32, "sampler.bits": 24, "sampler.rate_hz": 250, "duration_s": 1}
    chosen |= {"decimation.default_rate": 0.9, "decimation.method": "filtered"}
    result = hil_test(dk["device"], load_scenario(None, chosen), timeout_s=60)
    assert result.passed, result.checks


def test_the_dk_keeps_the_bytes_that_come_while_it_replies(dk):
    splitter, replies = FrameSplitter(), []
    with serial.Serial(dk["port"], timeout=60) as port:
        port.write(b"".join(wrap(Command.COUNTERS, number, b"") for number in range(16)))
        while len(replies) < 16 and (byte := port.read(1)):
            replies += splitter.feed(byte)
    assert [int.from_bytes(reply[6:8]) for reply in replies] == list(range(16))


@pytest.mark.parametrize("target", [DK, HEADSET])
def test_the_uart_is_on_the_virtual_com_port_and_waits_for_the_crystal(monitor, target):
    chip = chip_with(monitor, target)
    chip.run()
    assert chip.read_word(UARTE0 + 0x500) == 0
    chip.start_crystal()
    assert chip.read_word(UARTE0 + 0x500) == 8  # enabled, with EasyDMA
    assert [chip.selected_pin(UARTE0 + at) for at in (0x50C, 0x514)] == ["P0.06", "P0.08"]
    assert chip.read_word(UARTE0 + 0x524) * 16e6 / 2**32 == pytest.approx(115_200, rel=0.005)
    assert chip.read_word(UARTE0 + 0x56C) == 0  # no parity, no flow control
    assert chip.read_word(UARTE0 + 0x534) >> 18 == 0x20000000 >> 18  # EasyDMA needs RAM
    assert [*map(chip.pin, ("P0.05", "P0.06", "P0.08"))] == ["high", "high", INPUT_PULLED_UP]


def test_the_headsets_spi_is_in_mode_1_at_2_mhz_on_the_arduino_header(monitor):
    chip = chip_with(monitor, HEADSET)
    chip.start_crystal()
    sck, mosi, miso = (chip.selected_pin(SPIM2 + at) for at in (0x508, 0x50C, 0x510))
    assert (sck, mosi, miso) == ("P1.15", "P1.13", "P1.14")
    assert chip.read_word(SPIM2 + 0x500) == 7  # enabled, with EasyDMA
    assert chip.read_word(SPIM2 + 0x524) * 16e6 / 2**32 == 2e6
    assert chip.read_word(SPIM2 + 0x554) == 0b010  # idle low, trailing edge, high bit first
    assert [*map(chip.pin, (sck, mosi, miso))] == ["low", "low", INPUT_PULLED_DOWN]
    assert [*map(chip.pin, ("P1.12", "P1.10", "P1.11"))] == ["high", "high", INPUT_PULLED_UP]


def test_defines_move_a_pin_and_change_the_baud_rate(monitor):
    chip = chip_with(monitor, HEADSET, SCK_PIN="P0.27", UART_BAUD=1_000_000)
    chip.start_crystal()
    assert (chip.selected_pin(SPIM2 + 0x508), chip.pin("P0.27")) == ("P0.27", "low")
    assert chip.read_word(UARTE0 + 0x524) * 16e6 / 2**32 == 1e6


@pytest.mark.parametrize(("revision", "expected"), [(3, 0), (5, 0x5A)])
def test_a_newer_chip_is_left_open_to_the_debugger(monitor, revision, expected):
    chip = chip_with(monitor, DK)
    chip.write_word(0x10000134, revision)
    chip.write_word(0x10001208, 0x5A)
    chip.run()
    assert chip.read_word(0x40000558) == expected


def test_a_headset_with_no_ads1299_says_so():
    with (
        running_nrf52840(read_flash(build_firmware(HEADSET))) as machine,
        serial.Serial(machine.port, timeout=60) as port,
    ):
        port.readline()  # which may have begun before the port was opened
        assert port.readline().startswith(b"No 8-channel ADS1299 answers.")
        assert (machine.read_word(0x50000504) >> 16) & 1 == 0  # LED 4 is lit


def test_the_headset_is_refused_as_a_board():
    with pytest.raises(InputError, match="hil renode:"), running_board(HEADSET):
        pass


def test_a_board_whose_renode_ends_says_so():
    ended, before = threading.Event(), set(psutil.Process().children(recursive=True))
    with contextlib.ExitStack() as stack:
        stack.enter_context(running_board(DK, ended=ended))
        for child in set(psutil.Process().children()) - before:
            if "renode" in " ".join(child.cmdline()).lower():
                child.kill()
        assert ended.wait(60)
        with pytest.raises(InputError, match="Renode ended by itself"):
            stack.close()
