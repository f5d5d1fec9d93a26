"""The Cortex-M4's flash, RAM and time, and the part that is based on them."""

import shutil

import pytest

from eegtwin.firmware_model.c.build import build_firmware
from eegtwin.firmware_model.codecs.lossy_cycles import sensing_cycles, transform_cycles
from eegtwin.firmware_model.codecs.sensing import SensingMatrix
from eegtwin.firmware_model.power.parts.files import load_part
from eegtwin.firmware_model.power.parts.kinds import template
from eegtwin.tools import profile
from eegtwin.tools.benchmarks import firmware, lossy_cycles

needs_cross_tools = pytest.mark.skipif(
    not (shutil.which("arm-none-eabi-gcc") and shutil.which("qemu-system-arm")),
    reason="needs gcc-arm-none-eabi and qemu-system-arm",
)


@pytest.fixture(scope="module")
def eeg():
    return firmware.scenario_and_codes(None, 10)


@pytest.fixture(scope="module")
def cycles(eeg):
    return firmware.count_in_emulator(eeg[1], "cycles")


@pytest.mark.toolchain
@needs_cross_tools
def test_it_fits_32_kib_of_flash_and_8_kib_of_ram():
    size = firmware.footprint(build_firmware("cortex-m4"))
    assert size.flash_bytes <= 32 * 1024
    assert 300 < size.worst_stack_bytes <= size.stack_room_bytes
    assert size.static_bytes + size.stack_room_bytes <= 8 * 1024


@pytest.mark.toolchain
@needs_cross_tools
def test_14_channels_take_under_1_percent_of_the_core(cycles):
    for case, counters in cycles.items():
        assert counters.rows == 1280  # ten seconds
        assert 500_000 < sum(counters.instructions.values()) < 10 * 0.01 * 64e6, case


@pytest.mark.toolchain
@needs_cross_tools
def test_the_emulator_counts_the_instructions_that_qemu_does(eeg):
    codes = eeg[1][:, :256]
    emulated = firmware.count_in_emulator(codes, "instructions")
    for case, counters in firmware.count_under_qemu(codes).items():
        expected = sum(counters.instructions.values())
        assert sum(emulated[case].instructions.values()) == pytest.approx(expected, rel=1e-3), case


@pytest.mark.toolchain
@needs_cross_tools
def test_the_part_has_the_cycles_of_the_profiler(eeg, cycles):
    """The part is from a real recording, and this EEG is synthetic."""
    scenario, codes = eeg
    part = load_part("cortex-m4")
    figures = firmware.stage_figures(cycles, codes.size) | firmware.codec_figures(scenario)
    assert len(figures) == 9
    for name, value in figures.items():
        assert part[name] == pytest.approx(value, rel=0.03), name


@pytest.mark.toolchain
@needs_cross_tools
def test_the_profiled_codec_costs_what_it_does_in_the_whole_firmware(eeg, cycles):
    scenario, codes = eeg
    in_firmware = cycles[firmware.LOSSLESS].instructions["coding"] / codes.size
    assert profile(scenario).cycles_per_sample == pytest.approx(in_firmware, rel=0.02)


@pytest.mark.toolchain
@needs_cross_tools
@pytest.mark.parametrize(
    ("kind", "settings"),
    [
        ("transform", {"sampler.bits": 24}),
        ("transform", {"codec.segment": 512, "codec.band_hz": [1, 30], "codec.max_error_uv": 2}),
        ("adaptive-cs", {"decimation.rates.O1": 0}),
    ],
)
def test_the_twin_charges_a_lossy_codec_what_the_profiler_counts(kind, settings):
    part = load_part("cortex-m4")
    count = lossy_cycles.count(kind, {"duration_s": 4, **settings})
    figures = {name: part[name] for name in part.figures}
    assert count.modelled(figures) == pytest.approx(count.cycles, rel=0.1)


def test_a_part_without_the_newer_figures_charges_as_it_did(tmp_path):
    newer = "transform_per_operation", "transform_per_wide_sample", "sensing_per_sample"
    lines = [line for line in template("cycles").splitlines() if not any(map(line.count, newer))]
    (tmp_path / "own.toml").write_text("\n".join(lines), "utf-8")
    part = load_part(str(tmp_path / "own.toml"))
    assert (
        transform_cycles(part, 100, 100, 7)
        == 100 * part["transform_per_sample"] + 7 * part["per_product"]
    )
    assert sensing_cycles(part, SensingMatrix(128, False, 0), 128, 0) == 0


def test_the_stack_bound_follows_the_deepest_calls():
    listing = (
        "00000010 <reset>:\n 10:\tpush\t{r4, lr}\n 12:\tbl\t20 <shallow>\n 16:\tb.w\t30 <deep>\n\n"
        "00000020 <shallow>:\n 20:\tsub\tsp, #8\n 22:\tbne.n\t20 <shallow>\n\n"
        "00000030 <deep>:\n 30:\tstmdb\tsp!, {r4, r5, lr}\n 34:\tsub.w\tsp, sp, #600\n"
        " 38:\tstrd\tip, lr, [sp, #-16]!\n 3c:\tbeq.n\t34 <deep+0x4>\n"
    )
    assert firmware.worst_stack_bytes(listing) == 8 + 12 + 600 + 16
