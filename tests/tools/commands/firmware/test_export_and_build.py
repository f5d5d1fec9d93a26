import json
import shutil
import subprocess
import typing

import pytest
from elftools.elf.elffile import ELFFile
from intelhex import IntelHex

from eegtwin.firmware_model.c.build import build_firmware
from eegtwin.firmware_model.c.targets import TARGETS, BoardTarget, ImageTarget
from eegtwin.tools import build_firmware_image, export_firmware
from eegtwin.traces import InputError
from tests.support import eegtwin, eegtwin_json

needs_arm_gcc = pytest.mark.skipif(
    not shutil.which("arm-none-eabi-gcc"), reason="needs gcc-arm-none-eabi"
)
HEADSET = "nrf52840-ads1299"


def loaded_bytes(path):
    """What a programmer would write from an ELF file, by address."""
    with path.open("rb") as file:
        return {
            segment["p_paddr"] + offset: byte
            for segment in ELFFile(file).iter_segments("PT_LOAD")
            for offset, byte in enumerate(segment.data())
        }


def hex_bytes(path):
    content = IntelHex(str(path))
    return {address: content[address] for address in content.addresses()}


def test_the_command_line_offers_the_targets_of_the_table():
    boards = {target for target, spec in TARGETS.items() if spec.is_board}
    images = {target for target, spec in TARGETS.items() if spec.linker_script}
    assert (set(typing.get_args(BoardTarget)), set(typing.get_args(ImageTarget))) == (
        boards,
        images,
    )


@pytest.mark.parametrize("name", ["Makefile", "rice.c", "ports"])
def test_an_export_writes_nothing_if_one_name_is_taken(tmp_path, name):
    (tmp_path / name).write_text("mine")
    with pytest.raises(InputError, match=f"{name} exists"):
        export_firmware(tmp_path)
    assert [(path.name, path.read_text()) for path in tmp_path.iterdir()] == [(name, "mine")]


@pytest.mark.toolchain
@needs_arm_gcc
def test_plain_make_builds_the_images_that_eegtwin_does(tmp_path):
    folder = tmp_path / "my firmware"
    result = eegtwin_json("firmware", "export", folder)
    written = (path.relative_to(folder) for path in folder.rglob("*") if path.is_file())
    assert result["files"] == sorted(path.as_posix() for path in written)
    subprocess.run(["make", "all"], cwd=folder, check=True, capture_output=True)
    assert subprocess.run([folder / "build/host"], input=b"", check=False).returncode == 0
    for target in typing.get_args(ImageTarget):
        assert hex_bytes(folder / f"build/{target}.hex") == loaded_bytes(build_firmware(target))
    as_shipped = hex_bytes(folder / f"build/{HEADSET}.hex")
    subprocess.run(["make", HEADSET, "DEFINES=-DCS_PIN=34"], cwd=folder, check=True)
    moved = loaded_bytes(build_firmware(HEADSET, defines={"CS_PIN": "P1.02"}))
    assert hex_bytes(folder / f"build/{HEADSET}.hex") == moved != as_shipped


@pytest.mark.toolchain
@needs_arm_gcc
def test_the_hex_has_the_elfs_bytes_and_a_second_target_leaves_the_first_alone(tmp_path):
    targets = "nrf52840-dk", HEADSET, HEADSET
    results = [eegtwin_json("firmware", "build", "--target", t, "--out", tmp_path) for t in targets]
    assert json.loads((tmp_path / "result.json").read_text()) == results[-1]
    for result in results:
        elf, hex_file = (tmp_path / name for name in result["files"])
        flash = hex_bytes(hex_file)
        assert flash == loaded_bytes(elf)
        assert list(flash) == list(range(result["flash_bytes"]))
        with elf.open("rb") as file:
            ends = (one["p_vaddr"] + one["p_memsz"] for one in ELFFile(file).iter_segments())
            assert max(ends) - 0x2000_0000 == result["ram_bytes"] <= 256 * 1024


@pytest.mark.toolchain
@needs_arm_gcc
def test_an_edited_copy_is_what_gets_built(tmp_path):
    export_firmware(tmp_path)
    settings = tmp_path / "ports/nrf52840/headset_settings.h"
    settings.write_text(settings.read_text().replace('"ch1"', '"Fp1"'))
    build_firmware_image(HEADSET, source_dir=tmp_path, out=tmp_path / "out")
    assert b"Fp1\0" in bytes(hex_bytes(tmp_path / f"out/{HEADSET}.hex").values())


@pytest.mark.parametrize(
    ("target", "defines", "message"),
    [
        ("host", {}, "no image to flash"),
        (HEADSET, {"RATE": 500}, "no setting RATE; use UART_BAUD, .*RATE_HZ"),
        ("nrf52840-dk", {"RATE_HZ": 500}, "no setting RATE_HZ"),
        ("cortex-m4", {"UART_BAUD": 9600}, "it has no settings"),
        (HEADSET, {"GAIN": "-1"}, "not a whole number"),
        (HEADSET, {"CS_PIN": "P1.16"}, "not a pin"),
        (HEADSET, {"CS_PIN": 4}, "not a pin"),
    ],
)
def test_what_is_no_setting_is_refused(target, defines, message):
    with pytest.raises(InputError, match=message):
        build_firmware_image(target, defines=defines)


@pytest.mark.toolchain
@needs_arm_gcc
@pytest.mark.parametrize(
    ("define", "message"),
    [
        ("RATE_HZ=256", "RATE_HZ must be 250, 500"),
        ("UART_BAUD=921600", "UART_BAUD must be"),
        ("CS_PIN=P0.06", "two signals have the same pin"),
        ("GAIN", "write GAIN=VALUE"),
    ],
)
def test_a_setting_that_the_chips_cannot_take_gets_one_line(define, message):
    done = eegtwin("firmware", "build", "--target", HEADSET, "-D", define)
    assert (done.returncode, done.stdout, len(done.stderr.splitlines())) == (2, "", 1)
    assert message in done.stderr
