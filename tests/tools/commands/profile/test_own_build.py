"""`--elf`: a user's own build."""

import shutil
import subprocess
import sys

import pytest

from eegtwin.firmware_model.c.build import reference_codec
from eegtwin.firmware_model.cortex_m.cores import CORES
from eegtwin.traces import InputError
from tests.firmware_model.cortex_m.support import ARM_TOOLS, link
from tests.support import design_of
from tests.tools.commands.profile.support import (
    SAMPLES_A_FRAME,
    SHORT,
    SIGNATURE,
    profile,
    write_codec,
)

pytestmark = ARM_TOOLS

ALONE = "-Wl,-e,codec_encode"
STATEFUL = """
static int32_t last = 12345, *kept;
if (!kept) kept = malloc(2000);
for (int i = 0; i < rows * channels; i++) { out[i] = samples[i] / bits - last; last = samples[i]; }
return (*kept = rows * channels);
"""
# Its variables are stored in flash, and start-up code that needs the chip copies them to RAM.
LINKER_SCRIPT = """
MEMORY {{ FLASH (rx) : ORIGIN = {flash}, LENGTH = 256K  RAM (rw) : ORIGIN = {ram}, LENGTH = 32K }}
ENTRY(reset)
SECTIONS {{
    .text : {{ KEEP(*(.vectors)) *(.text*) *(.rodata*) }} > FLASH
    .data : {{ *(.data*) }} > RAM AT > FLASH
    .bss : {{ *(.bss*) *(COMMON) . = ALIGN(8); end = .; }} > RAM
    stack_top = ORIGIN(RAM) + LENGTH(RAM);
}}
"""
START_UP = f"""
#include <stdint.h>
{SIGNATURE};
extern char stack_top[];
void reset(void);
__attribute__((section(".vectors"), used)) static void *const vectors[] = {{stack_top, reset}};
"""


def link_firmware(folder, reset, *arguments, flash=0, ram=0x2000_0000, core="cortex-m4"):
    (folder / "chip.ld").write_text(LINKER_SCRIPT.format(flash=flash, ram=ram))
    (folder / "start.c").write_text(f"{START_UP}void reset(void) {{ {reset} }}")
    flags = "-T", folder / "chip.ld", "--specs=nano.specs", "--specs=nosys.specs"
    return link(folder / "firmware.elf", *flags, folder / "start.c", *arguments, core=core)


@pytest.mark.parametrize(
    ("flash", "ram"),
    [
        (0, 0x2000_0000),
        (0x27000, 0x2000_2AE8),
        (0x0800_0000, 0x1000_0000),
        (0x6000_2000, 0x2020_0000),
    ],
    ids=["nrf", "nrf-softdevice", "stm32-ccm", "external-flash"],
)
def test_a_firmware_at_any_addresses_gives_the_native_bytes(tmp_path, flash, ram):
    source = write_codec(tmp_path, STATEFUL, "#include <stdlib.h>")
    wait_for_clock = "while (!*(volatile int *)0x40000100) ;"
    elf = link_firmware(tmp_path, wait_for_clock, source, flash=flash, ram=ram)
    result = profile(source, elf=elf)
    assert [check.passed for check in result.checks] == [True]
    assert result.cycles_per_sample == pytest.approx(profile(source).cycles_per_sample, rel=0.1)
    assert 2000 < result.ram_bytes < 2300
    assert "all of firmware.elf" in result.warnings[0]


def test_with_no_source_it_says_that_nothing_was_compared(tmp_path):
    result = profile(None, elf=link(tmp_path / "a.elf", write_codec(tmp_path), ALONE))
    assert not result.checks
    assert "output was not checked" in result.unjudged[0]
    assert result.unjudged[0] in result.warnings


def test_a_constructor_that_needs_hardware_only_warns(tmp_path):
    driver = "__attribute__((constructor)) void uart(void) { *(volatile int *)0x40002000 = 1; }"
    result = profile(
        None, elf=link(tmp_path / "a.elf", write_codec(tmp_path, before=driver), ALONE)
    )
    assert [function.name for function in result.functions] == ["codec_encode"]
    assert "The constructor uart faulted" in result.warnings[1]


def test_a_build_is_compared_with_a_python_model_too(tmp_path):
    elf, model = link(tmp_path / "a.elf", write_codec(tmp_path), ALONE), tmp_path / "model.py"
    for offset, passes in ((0, True), (1, False)):
        model.write_text(f"encode = lambda samples, bits: (samples + {offset}).astype('u1')")
        assert profile(model, elf=elf, out=tmp_path / "out").passed == passes


def test_the_core_is_that_of_the_build_unless_one_is_named(tmp_path):
    elf = link(tmp_path / "a.elf", write_codec(tmp_path), ALONE, core="cortex-m0plus")
    assert profile(None, elf=elf).core == "cortex-m0plus"
    assert "for the cortex-m0plus, but" in profile(None, elf=elf, core="cortex-m4").warnings[1]
    elf = link(tmp_path / "a.elf", write_codec(tmp_path), ALONE, "-mcpu=cortex-m3", "-nostdlib")
    assert "for the Cortex-M3, but" in profile(None, {"codec.kind": "cs"}, elf=elf).warnings[1]


def test_the_heap_counts_at_its_largest(tmp_path):
    """The full newlib gives a large block back when it is freed."""
    body = "volatile char *room = malloc(200000); *room = 1; free((void *)room); return 0;"
    source = write_codec(tmp_path, body, "#include <stdlib.h>")
    elf = link(tmp_path / "a.elf", source, ALONE, "--specs=nosys.specs", "-Wl,--gc-sections")
    assert 200_000 < profile(None, elf=elf).ram_bytes < 210_000


@pytest.mark.parametrize(
    ("built_for", "core", "body"),
    [
        ("cortex-m4", "cortex-m0plus", "*out = samples[0] / bits; return 1;"),
        ("cortex-m33", "cortex-m4", "*out = __builtin_fmaxf(samples[0], samples[1]); return 1;"),
    ],
)
def test_an_instruction_that_the_core_lacks_is_named(tmp_path, built_for, core, body):
    elf = link(tmp_path / "a.elf", write_codec(tmp_path, body), ALONE, core=built_for)
    message = rf"ran `[^`]+` in codec_encode, .* the {core} lacks.*--core {built_for}"
    with pytest.raises(InputError, match=message):
        profile(None, elf=elf, core=core, out=tmp_path)


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (["-s"], "is stripped"),
        (["-c"], "Link it first"),
        (["-Dcodec_encode=other"], "has no function codec_encode"),
        (["-mcpu=cortex-a7", "-marm", "-nostdlib"], "built for Arm 7-A, and not for a Cortex-M"),
    ],
)
def test_a_build_that_cannot_run_is_refused(tmp_path, flags, message):
    elf = link(tmp_path / "a.elf", write_codec(tmp_path), "-Wl,-e,0", *flags)
    with pytest.raises(InputError, match=message):
        profile(None, elf=elf)


def test_a_file_of_another_kind_is_refused(tmp_path):
    source = write_codec(tmp_path)
    (tmp_path / "cut.elf").write_bytes(link(tmp_path / "a.elf", source, ALONE).read_bytes()[:999])
    cases = {source: "not an ELF", tmp_path / "cut.elf": "damaged", tmp_path / "no": "cannot read"}
    for path, message in (cases | {sys.executable: "not for a Cortex-M|not an ELF"}).items():
        with pytest.raises(InputError, match=message):
            profile(None, elf=path)


@pytest.mark.skipif(not shutil.which("qemu-system-arm"), reason="needs qemu-system-arm")
@pytest.mark.parametrize("core", [core.name for core in CORES])
def test_the_instructions_are_those_in_qemus_trace(tmp_path, core):
    """The integer code of all three cores runs on QEMU's Cortex-M4."""
    codes = ",".join(map(str, design_of(SHORT).sampler.read(0, 128).T.ravel()))
    reset = f"""
    static const int32_t samples[] = {{{codes}}};
    static uint8_t out[2048];
    *(volatile uint32_t *)0xE000ED88 = 15 << 20; /* turn the FPU on */
    codec_encode(samples, 128, 2, 14, out, sizeof out);
    *(volatile uint32_t *)0xE000ED0C = 0x05FA0004; /* a reset, which ends QEMU */
    for (;;) ;
    """
    lossless = reference_codec("lossless", 128, 2)
    defines = [f"-D{name}={value}" for name, value in lossless["codec.defines"].items()]
    arguments = *lossless["codec.source"], "-I", *lossless["codec.include_dirs"], *defines
    elf, log = link_firmware(tmp_path, reset, *arguments, core=core), tmp_path / "trace.log"
    qemu = "qemu-system-arm -M mps2-an386 -display none -no-reboot -singlestep -d exec,nochain"
    subprocess.run([*qemu.split(), "-D", log, "-kernel", elf], check=True, timeout=60)
    lines = log.read_text().splitlines()
    traced = sum(line.startswith("Trace") and not line.endswith(" reset") for line in lines)
    counted = profile(None, {"duration_s": 1}, elf=elf).instructions_per_sample * SAMPLES_A_FRAME
    assert traced > 20_000
    assert counted == traced
