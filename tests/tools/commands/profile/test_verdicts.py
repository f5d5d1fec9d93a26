"""Bad code, and limits that are broken."""

import json
import platform
import re

import numpy as np
import pytest

from eegtwin.traces import InputError
from tests.firmware_model.cortex_m.support import ARM_TOOLS
from tests.support import design_of, eegtwin
from tests.tools.commands.profile.support import LOW_BYTES, SHORT, profile, write_codec

pytestmark = ARM_TOOLS

HELPERS = """
#include <assert.h>
#include <stdlib.h>
static const int constants[4] = {1};
int *volatile nowhere;
int deeper(int n) { volatile char room[999]; room[0] = n; return n ? deeper(n + 1) + *room : 0; }
"""
FAULTS = {
    "*nowhere = 1;": "faulted in codec_encode: it wrote to 0x00000000, where there is no memory",
    "*out = *(volatile int *)0x40001000;": "read from 0x40001000.*has no peripherals",
    "*(volatile int *)constants = 1;": "which is in flash",
    "((void (*)(void))((char *)nowhere + 1))();": "jumped to 0x00000000",
    "((void (*)(void))((uintptr_t)deeper - 1))();": "with no Thumb bit",
    "for (;;) ;": "did not return .* in codec_encode. Look for an endless loop",
    "deeper(1);": "overflowed its stack in deeper",
    "out[capacity] = 0;": "wrote past the output buffer's capacity of 2048 bytes",
    "out[capacity + 99999] = 0;": "wrote past the output buffer's capacity of 2048 bytes",
    "out[-1] = 0;": "wrote before the start of its output",
    "return capacity + 1;": "returned a length of 2049, which is more than the output",
    "return -7;": "returned -7",
    "assert(bits == 99);": r"failed assert\(bits == 99\) at \S*codec.c:\d+",
    "abort();": "called abort",
    "__builtin_trap();": "reached a trap in codec_encode",
    '__asm__("wfi");': "waits for an interrupt",
    '__asm__("wfe");': "waits with WFE",
    "for (;;) nowhere = malloc(1000000);": "used up a heap of 64 MiB",
    '__asm__("svc 0");': "made a supervisor call",
}


@pytest.mark.parametrize(("statement", "verdict"), FAULTS.items())
def test_a_fault_names_its_frame_and_saves_the_input(tmp_path, statement, verdict):
    body = f"#ifdef __arm__\nif (frame == 1) {{ {statement} }}\n#endif\n{LOW_BYTES}"
    with pytest.raises(InputError, match=f"^in frame 1, on the cortex-m4, the encoder .*{verdict}"):
        profile(
            write_codec(tmp_path, body, HELPERS), {"codec.timeout_s": 0.5}, out=tmp_path / "out"
        )
    (saved,) = (tmp_path / "out").iterdir()
    samples = np.loadtxt(saved, delimiter=",", usecols=(0, 1))
    assert np.array_equal(samples, design_of(SHORT).sampler.read(128, 256).T)


def test_an_unaligned_word_faults_only_on_the_m0plus(tmp_path):
    source = write_codec(tmp_path, "*(volatile int32_t *)(out + frame) = 1; return 8;")
    assert profile(source).passed
    with pytest.raises(InputError, match=r"in frame 1, .* not aligned"):
        profile(source, core="cortex-m0plus")


@pytest.mark.parametrize(
    ("body", "difference"),
    [
        ("out[0] = 1; out[1] = frame < 2 ? 4 : sizeof(long); return 2;", "byte 1 is 0x04 .* 0x08"),
        ("return frame < 2 ? 0 : sizeof(long);", "byte 4 is missing on the cortex-m4"),
    ],
)
def test_bytes_that_differ_fail_with_the_frame_and_the_byte(tmp_path, body, difference):
    (check,) = profile(write_codec(tmp_path, body), out=tmp_path).checks
    assert not check.passed
    assert re.match(f"in frame 2, {difference}.*`char`.*`long`.*floats", check.message)


@pytest.mark.skipif(platform.machine() != "x86_64", reason="needs a host whose char is signed")
def test_the_sign_of_char_shows_until_the_user_chooses_one(tmp_path):
    source = write_codec(tmp_path, "char c = 200 + frame; *out = c < 0; return 1;")
    assert not profile(source, out=tmp_path).passed
    assert profile(source, {"codec.flags": "-fsigned-char"}).passed


@pytest.mark.parametrize("key", ["cycles_per_sample", "flash_bytes", "stack_bytes"])
def test_a_limit_holds_up_to_its_value(key):
    value = getattr(profile(None), key)
    for limit, passes in ((value, True), (value - 1, False)):
        check = profile(None, {f"require.max_{key}": limit}).checks[-1]
        assert (check.name, check.passed) == (f"require.max_{key}", passes)


def test_the_exit_status_is_1_for_a_limit_and_2_for_a_fault(tmp_path):
    words = "profile", "--json", "--set", "duration_s=1", "--set"
    done = eegtwin(*words, "require.max_flash_bytes=100")
    assert done.returncode == 1
    assert json.loads(done.stdout)["flash_bytes"] > 100
    assert "above the limit of 100" in done.stderr
    done = eegtwin(*words, f"codec.source={write_codec(tmp_path, 'return -1;')}", "--out", tmp_path)
    assert (done.returncode, done.stdout) == (2, "")
    assert "in frame 0" in done.stderr


@pytest.mark.parametrize(
    ("body", "message"),
    [
        ("return nothing;", r"codec.c:\d+:\d+: error: .nothing. undeclared"),
        ("int missing(void); return missing();", "undefined reference to `missing'"),
    ],
)
def test_a_build_error_is_shown_as_it_is(tmp_path, body, message):
    with pytest.raises(InputError, match=f"(?s)arm-none-eabi-gcc says:.*{message}"):
        profile(write_codec(tmp_path, body))


def test_c_with_no_encoder_is_refused(tmp_path):
    (tmp_path / "decoder.c").write_text("int codec_decode(void) { return 0; }")
    with pytest.raises(InputError, match="do not define codec_encode"):
        profile(tmp_path / "decoder.c")


@pytest.mark.parametrize(
    ("chip", "core", "advised"),
    [
        ("cc2340r5", None, ["cortex-m0plus."]),
        ("cc2340r5", "cortex-m4", []),
        ("stm32wb55", None, []),
    ],
)
def test_a_chip_with_another_core_than_the_default_gets_a_warning(tmp_path, chip, core, advised):
    result = profile(write_codec(tmp_path), {"radio.chip": chip}, core=core)
    assert [one.split()[-1] for one in result.warnings if "--core" in one] == advised
