"""`eegtwin hil renode:IMAGE.elf` passes right images, and gives the reason for each wrong one."""

import csv
import re

import numpy as np
import pytest

from eegtwin.firmware_model.c.build import build_firmware
from eegtwin.tools import hil_test, load_scenario
from eegtwin.tools.hil.image import session
from eegtwin.tools.hil.image.stream import TwinStream
from eegtwin.traces.base.errors import InputError
from tests.host.renode.building import IMAGES, build_image, need_renode
from tests.support import eegtwin

FORMAT = IMAGES / "headset.toml"
LEGACY_PINS = {
    "image.sck_pin": "P0.27",
    "image.mosi_pin": "P0.26",
    "image.miso_pin": "P0.2",
    "image.cs_pin": "low",
    "image.drdy_pin": "P0.3",
    "image.tx_pin": "P1.1",
    "image.rx_pin": "P1.2",
}


@pytest.fixture
def run(tmp_path):
    need_renode()

    def run(*defines, settings=None, keys="", origin=0, timeout_s=1.0):
        image = build_image("headset.c", tmp_path / "headset.elf", *defines, origin=origin)
        (tmp_path / "format.toml").write_text(f"{keys}\n{FORMAT.read_text()}")
        scenario = load_scenario(None, {"duration_s": 0.5, **(settings or {})})
        device, described = f"renode:{image}", tmp_path / "format.toml"
        return hil_test(device, scenario, format=described, timeout_s=timeout_s)

    return run


def failures(result):
    return {check.name: check.message for check in result.checks if not check.passed}


@pytest.mark.toolchain
def test_the_headset_image_returns_the_played_codes(tmp_path):
    need_renode()
    codes = np.random.default_rng(1).integers(-(2**23), 2**23, (600, 8))
    codes[5], codes[6] = 2**23 - 1, -(2**23)
    header = ",".join(f"{name} (uV)" for name in ("F3", "F4", "C3", "C4", "P3", "P4", "O1", "O2"))
    np.savetxt(
        tmp_path / "eeg.csv", codes * 187_500 / 2**23, "%.5f", ",", header=header, comments=""
    )
    done = eegtwin(
        *("hil", f"renode:{build_firmware('nrf52840-ads1299')}", "--eeg", "eeg.csv"),
        *("--rate-hz", "250", "--set", "duration_s=1", "--out", "out"),
        cwd=tmp_path,
    )
    assert done.returncode == 0, done.stdout + done.stderr
    assert "not the radio" in done.stdout + done.stderr
    assert "The test did not cover" not in done.stdout + done.stderr
    assert "Converted and received" in (tmp_path / "out/report.html").read_text()
    with (tmp_path / "out/image-1/conversions.csv").open() as file:
        converted = np.array(list(csv.reader(file))[1:], np.int64)[:, 2:]
    assert np.array_equal(converted, codes[: len(converted)])
    stream = TwinStream()
    stream.feed((tmp_path / "out/image-1/uart.bin").read_bytes(), 0)
    received = stream.finish().counts - 2**23
    assert len(received) >= 250
    assert np.array_equal(received, codes[: len(received)])


@pytest.mark.toolchain
@pytest.mark.parametrize(
    ("defines", "options", "spi", "uart"),
    [
        ([], {"settings": {"image.stimulus": "full-range", "duration_s": 2}}, "SPIM2", "UARTE0"),
        (
            ["LEGACY"],
            {"settings": LEGACY_PINS, "keys": 'start = ["text:b"]', "origin": 0x26000},
            "SPI0",
            "UART0",
        ),
        (["AUTOMATIC"], {"settings": {"image.start_pin": "P1.09"}}, "SPIM3", "UARTE1"),
        (["BY_HAND"], {}, "GPIO", "UARTE0"),
    ],
)
def test_each_kind_of_driver_passes(run, defines, options, spi, uart):
    result = run(*defines, **options)
    assert failures(result) == {}
    assert (result.image.spi, result.image.uart, result.image.gains) == (spi, uart, [24] * 8)
    assert result.image.rows_compared >= 125
    assert result.image.resets == (defines == ["LEGACY"])
    assert bool(result.image.not_exercised) == bool(defines)
    assert not [warning for warning in result.warnings if warning.startswith("ADS1299")]


@pytest.mark.toolchain
def test_a_dialogue_is_held_with_the_image(run, tmp_path):
    (tmp_path / "hooks.py").write_text(
        "def connect(port):\n"
        "    assert port.readline() == b''\n"
        "    port.write(b'b')\n"
        "    assert port.read(3) == bytes([0xA5, 0x5A, 0])\n"
    )
    assert failures(run("LEGACY", settings=LEGACY_PINS, keys='python = "hooks.py"')) == {}


@pytest.mark.toolchain
@pytest.mark.parametrize(
    ("defines", "reasons"),
    [
        ("SWAP_CHANNELS", {"channel order": "channels 3 and 4 are swapped"}),
        ("NO_SIGN_EXTENSION POLL_SYSTICK", {"sign": "the sign is not extended"}),
        ("MISS_CONVERSIONS", {"loss": "one in every 51.* never read over SPI"}),
        (
            "NO_SDATAC",
            {"ads1299": "WREG at 0x01 came in continuous-read mode", "inputs": "shorted"},
        ),
        (
            "BAUDRATE=0x00EB0000",
            {"uart": "57,55. baud, but the format says 115,200", "loss": "missed"},
        ),
        ("HANG AT_ROW=70", {"image": r"no row from 0.75 s to 1.75 s. It is at PC \w+ in go_wrong"}),
        ("WAIT_FOR_RADIO AT_ROW=0", {"image": "no byte .* polling 0x40001100.* waiting for RADIO"}),
        (
            "UNDEFINED_INSTRUCTION AT_ROW=9",
            {"image": "0x00010000, for an undefined instruction .*go_wrong"},
        ),
        ("WILD_WRITE AT_ROW=0", {"image": "wrote to 0x30000000.* in go_wrong"}),
        ("WILD_JUMP=0xE0100001 AT_ROW=0", {"image": "jumped to 0xE0100000.* in go_wrong"}),
        ("RESET_AGAIN AT_ROW=0", {"image": "resets in a loop.* in go_wrong"}),
        (
            "AUTOMATIC",
            {"image": "the watchdog ran out.* never started the ADS1299; image.start_pin is low"},
        ),
        ("LEGACY", {"image": "never sent a byte", "pins": "SCK on P0.27, and image.sck_pin is"}),
    ],
)
def test_a_bug_gets_its_reason(run, defines, reasons):
    needs_time = "RESET_AGAIN" in defines or "AUTOMATIC" in defines
    found = failures(run(*defines.split(), timeout_s=2 if needs_time else 1))
    if "BAUDRATE" in defines:  # so late a read may also be overtaken, and then has wrong values
        found = {name: found[name] for name in found.keys() - {"ads1299", "values"}}
    assert found.keys() == reasons.keys()
    for name, reason in reasons.items():
        assert re.search(reason, found[name])


@pytest.mark.toolchain
def test_a_recording_with_no_negative_value_still_shows_a_wrong_sign(run, data):
    settings = {"recording.path": data / "epoc/signal-5.csv.gz", "duration_s": 1}
    result = run("NO_SIGN_EXTENSION", settings=settings)
    assert list(failures(result)) == ["sign"]
    assert "played inverted" in "".join(result.warnings)


@pytest.mark.toolchain
def test_a_wrong_tx_pin_fails(run):
    found = failures(run(settings={"image.tx_pin": "P0.20"}))
    assert found["pins"] == "UARTE0 has TX on P0.06, and image.tx_pin is P0.20"


@pytest.mark.toolchain
def test_a_line_that_is_too_slow_fails(run):
    assert "cannot carry the stream" in failures(run("CONFIG1=0x95"))["uart"]


@pytest.mark.toolchain
def test_an_image_that_keeps_renode_busy_is_ended(run, monkeypatch):
    monkeypatch.setattr(session, "_MIN_PATIENCE_S", 2)
    monkeypatch.setattr(session, "_MAX_SLOWDOWN", 0)
    assert "ended early" in failures(run("BLINK", "AT_ROW=0", timeout_s=3600))["image"]


@pytest.mark.toolchain
def test_packets_with_no_format_are_shown(tmp_path):
    need_renode()
    image = build_image("headset.c", tmp_path / "headset.elf")
    done = eegtwin("hil", f"renode:{image}", "--timeout-s", "1")
    assert done.returncode == 1
    assert "describe them with --format" in done.stderr
    assert "packets of 36 bytes" in done.stderr


@pytest.mark.slow
def test_a_file_that_is_no_image_is_refused(tmp_path):
    (tmp_path / "a.hex").write_text(":00000001FF\n")
    done = eegtwin("hil", "renode:a.hex", cwd=tmp_path)
    assert done.returncode == 2
    assert "a.hex is not a complete ELF file" in done.stderr


@pytest.mark.parametrize(
    ("settings", "reason"),
    [
        ({"image.sck_pin": "P1.16"}, "it takes P0.00 to P0.31 or P1.00 to P1.15"),
        ({"image.sck_pin": 15}, "it takes P0.00"),
        ({"image.sck_pin": "low"}, "it takes P0.00"),
        ({"image.start_pin": "p1.12"}, "image.cs_pin and image.start_pin are both P1.12"),
        ({"image.inputs": "1,9"}, "1 to 8"),
    ],
)
def test_impossible_wiring_is_refused(settings, reason):
    with pytest.raises(InputError, match=reason):
        load_scenario(None, settings)
