"""The Cortex-M4's flash, RAM and time, and the part that is based on them."""

import shutil

import pytest

from eegtwin.firmware_model.acquisition.sampler import digitise
from eegtwin.firmware_model.c.build import build_firmware
from eegtwin.firmware_model.power.parts.files import load_part
from eegtwin.firmware_model.settings import SamplerSettings
from eegtwin.host.board.client import Board
from eegtwin.host.board.process import running_board
from eegtwin.host.board.wires import open_wire
from eegtwin.tools.benchmarks import firmware
from eegtwin.traces.recordings.labels import EPOC_CHANNELS
from eegtwin.traces.recordings.synthetic import synthetic_recording

needs_cross_tools = pytest.mark.skipif(
    not (shutil.which("arm-none-eabi-gcc") and shutil.which("qemu-system-arm")),
    reason="needs gcc-arm-none-eabi and qemu-system-arm",
)


@pytest.fixture(scope="module")
def codes():
    return digitise(synthetic_recording(EPOC_CHANNELS, 128, 1, 0), SamplerSettings()).codes


@pytest.fixture(scope="module")
def counts(codes):
    with running_board("cortex-m4") as port, open_wire(f"twin:{port}") as wire:
        board = Board(wire, timeout_s=60)
        board.identify()
        return {case: firmware.count(board, case, codes) for case in firmware.CASES}


@pytest.mark.toolchain
@needs_cross_tools
def test_it_fits_16_kib_of_flash_and_8_kib_of_ram():
    size = firmware.footprint(build_firmware("cortex-m4"))
    assert size.flash_bytes <= 16 * 1024
    assert 300 < size.worst_stack_bytes <= size.stack_room_bytes
    assert size.static_bytes + size.stack_room_bytes <= 8 * 1024


@pytest.mark.toolchain
@needs_cross_tools
def test_14_channels_take_under_1_percent_of_the_core(counts):
    for case, counters in counts.items():
        assert counters.rows == 128  # one second
        assert 50_000 < sum(counters.instructions.values()) < 0.01 * 64e6, case


@pytest.mark.toolchain
@needs_cross_tools
def test_the_part_has_the_counts_of_this_firmware(counts, codes):
    part = load_part("cortex-m4")
    figures = firmware.part_figures(counts, codes.size)
    del figures["per_frame"]  # a second of rows is too short to resolve it
    for name, instructions in figures.items():
        cycles = instructions * firmware.CYCLES_PER_INSTRUCTION
        assert part[name] == pytest.approx(cycles, rel=0.2), name


def test_the_stack_bound_follows_the_deepest_calls():
    listing = (
        "00000010 <reset>:\n 10:\tpush\t{r4, lr}\n 12:\tbl\t20 <shallow>\n 16:\tb.w\t30 <deep>\n\n"
        "00000020 <shallow>:\n 20:\tsub\tsp, #8\n 22:\tbne.n\t20 <shallow>\n\n"
        "00000030 <deep>:\n 30:\tstmdb\tsp!, {r4, r5, lr}\n 34:\tsub.w\tsp, sp, #600\n"
        " 38:\tstrd\tip, lr, [sp, #-16]!\n 3c:\tbeq.n\t34 <deep+0x4>\n"
    )
    assert firmware.worst_stack_bytes(listing) == 8 + 12 + 600 + 16
