"""What `eegtwin profile` measures, on C as users write it."""

import json
import re
import subprocess
import tomllib
from pathlib import Path
from xml.etree import ElementTree

import pytest

from eegtwin.firmware_model.cortex_m import build
from eegtwin.firmware_model.cortex_m.cores import CORES
from eegtwin.tools.commands.profile import measurement
from eegtwin.traces import InputError
from tests.firmware_model.cortex_m.support import ARM_TOOLS, link
from tests.support import eegtwin
from tests.tools.commands.profile.support import LOW_BYTES, SAMPLES_A_FRAME, profile, write_codec

pytestmark = ARM_TOOLS

EXAMPLE = Path(__file__).parents[4] / "examples/c-codec/scenario.toml"
CORE_NAMES = [core.name for core in CORES]

REAL_HEADERS = """
#include <assert.h>
#include <math.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
float smooth(float value);
static int32_t *history;
int32_t end = 3, offset; /* `end` is also the usual name of the heap's start */
__attribute__((constructor)) static void set_up(void) { offset = 7; }
int main(void) { FILE *file = fopen("x", "r"); return file == NULL; }
"""
REAL_BODY = """
assert(bits <= 24);
if (!history) history = calloc(5000, 1);
for (int i = 0; i < rows * channels; i++) {
    int64_t wide = ((int64_t)samples[i] << 30) / (history[i] + offset);
    out[i] = wide + (int32_t)sqrtf(smooth(samples[i])) + (int32_t)floor(samples[i] * 0.3);
}
out[0] += end++;
memcpy(history, samples, rows * channels * sizeof *samples);
return rows * channels;
"""


def test_the_command_prints_a_line_to_paste_and_writes_its_files(tmp_path):
    words = "--set", "duration_s=2", "--out", "out", "--junit", "junit.xml"
    done = eegtwin("profile", EXAMPLE, *words, cwd=tmp_path)
    assert done.returncode == 0, done.stderr
    result = json.loads((tmp_path / "out/result.json").read_text())
    assert result.keys() == {
        *("cycles_per_sample", "instructions_per_sample", "worst_frame_cycles", "functions"),
        *("flash_bytes", "ram_bytes", "stack_bytes", "duration_s", "recording", "scenario"),
        "core",
        *("format", "version", "warnings", "checks", "unjudged"),
    }
    pasted = tomllib.loads(re.search("(?m)^cycles_per_sample = .*", done.stdout)[0])
    assert pasted["cycles_per_sample"] == pytest.approx(result["cycles_per_sample"], abs=0.01)
    assert "codec_encode" in (tmp_path / "out/report.html").read_text()
    assert ElementTree.parse(tmp_path / "junit.xml").find(".//testcase").get("name") == "same bytes"


@pytest.mark.parametrize("core", CORE_NAMES)
def test_real_c_gives_the_native_bytes_on_each_core(tmp_path, core):
    helper = tmp_path / "smooth.c"
    helper.write_text(
        "float smooth(float x) { static float y = 1; return y = 0.9f * y + 0.1f * x; }"
    )
    result = profile([write_codec(tmp_path, REAL_BODY, REAL_HEADERS), helper], core=core)
    assert [(check.name, check.passed) for check in result.checks] == [("same bytes", True)]
    assert not result.warnings
    names = [function.name for function in result.functions]
    assert {"codec_encode", "smooth", "memcpy", "__aeabi_ldivmod"} <= set(names)
    assert not {"set_up", "main"} & set(names)
    assert any("fmul" in name or "mulsf" in name for name in names) == (core == "cortex-m0plus")
    shares = [function.share for function in result.functions]
    assert shares == sorted(shares, reverse=True)
    assert sum(shares) == pytest.approx(1)
    assert 5000 < result.ram_bytes < 5300  # the heap
    assert result.flash_bytes < 12_000  # no stdio


@pytest.mark.parametrize("flags", ["-mfloat-abi=soft", "-Os -flto", "-funwind-tables"])
def test_real_c_works_with_other_flags(tmp_path, flags):
    source = write_codec(tmp_path, REAL_BODY, REAL_HEADERS + "float smooth(float x) { return x; }")
    assert profile(source, {"codec.arm_flags": flags}).passed


def test_memory_counts_the_encoder_and_not_the_decoder(tmp_path):
    tables = """
    const uint8_t table[200000] = {1, 2, 3}, decoding_table[50000] = {4};
    uint8_t seeds[1000] = {5}, state[300000], decoding_state[70000];
    int32_t codec_decode(int32_t n) { return decoding_state[n]++ + decoding_table[n]; }
    """
    body = """
    volatile uint8_t scratch[4000];
    scratch[3999] = table[samples[0]] + seeds[frame]++ + state[samples[1]]++;
    for (int i = 0; i < rows; i++) out[i] = scratch[3999];
    return 1;
    """
    result = profile(write_codec(tmp_path, body, tables))
    assert result.passed
    assert 201_000 < result.flash_bytes < 201_200
    assert 301_000 <= result.ram_bytes <= 301_012
    assert 4000 <= result.stack_bytes < 4040


@pytest.mark.parametrize("core", CORE_NAMES)
@pytest.mark.parametrize("words", [20, 512, 5000])
def test_the_stack_is_the_compilers_even_where_little_of_it_is_written(tmp_path, core, words):
    """The leaf has no branch. The constructor's stack is not the encoder's."""
    before = f"""
    __attribute__((constructor)) static void set_up(void) {{ volatile char r[99999]; *r = 1; }}
    __attribute__((noinline)) int leaf(int n) {{ volatile int w[{words}]; return w[{words}-1]=n; }}
    """
    source = write_codec(tmp_path, "*out = leaf(samples[0]); return 1;", before)
    link(tmp_path / "codec.o", source, "-c", "-fstack-usage", core=core)
    used = re.findall(r"(?:leaf|codec_encode)\t(\d+)", (tmp_path / "codec.su").read_text())
    assert profile(source, core=core).stack_bytes == sum(map(int, used)) > 4 * words


def test_a_set_up_and_a_leak_get_warnings(tmp_path):
    before = "#include <stdlib.h>\nvoid *volatile kept;"
    body = "kept = malloc(99); for (volatile int i = 0; i < 99999 * !frame; i++) ;" + LOW_BYTES
    result = profile(write_codec(tmp_path, body, before), {"duration_s": 8})
    set_up, leak = result.warnings
    steady = profile(write_codec(tmp_path, body.replace("99999", "1"), before)).cycles_per_sample
    assert float(re.search(r"other frames: (\S+) cycles", set_up)[1]) == pytest.approx(
        steady, rel=0.2
    )
    assert "still growing" in leak


def test_each_build_can_have_its_own_library(tmp_path):
    source = write_codec(tmp_path, "int size(void); return size();")
    (tmp_path / "size.c").write_text("int size(void) { return 0; }")
    link(tmp_path / "arm.o", tmp_path / "size.c", "-c")
    subprocess.run(["cc", "-c", "-fPIC", "size.c", "-o", "host.o"], cwd=tmp_path, check=True)
    flags = {"codec.host_flags": "host.o", "codec.arm_flags": "arm.o --specs=nano.specs"}
    assert profile(source, flags).passed


def test_the_worst_frame_is_the_slowest_one(tmp_path):
    spin = (
        'if (frame == 1) { int n = 10000; __asm__ volatile("1: subs %0, #1; bne 1b" : "+l"(n)); }'
    )
    result = profile(write_codec(tmp_path, f"#ifdef __arm__\n{spin}\n#endif\nreturn 0;"))
    assert 30_000 <= result.worst_frame_cycles < 30_030
    samples = 3 * SAMPLES_A_FRAME
    assert 30_000 < result.cycles_per_sample * samples < 30_090
    assert 20_000 < result.instructions_per_sample * samples < 20_060


def test_the_encoder_gets_the_channels_that_are_on_and_a_short_last_frame(tmp_path):
    body = "return channels == 2 && bits == 12 && rows == (frame < 2 ? 64 : 32) ? 0 : -1;"
    settings = {"sampler.channels": "O1,O2,T7", "decimation.rates.O2": 0, "sampler.bits": 12}
    settings |= {"codec.frame_ms": 500, "duration_s": 1.25}
    assert profile(write_codec(tmp_path, body), settings).duration_s == 1.25


def test_arm_flags_reach_only_the_arm_build(tmp_path):
    source = write_codec(tmp_path, before="#if defined(SLOW) && !defined(__arm__)\n#error\n#endif")
    slow = profile(source, {"codec.arm_flags": "-O0 -DSLOW"})
    assert slow.cycles_per_sample > 2 * profile(source).cycles_per_sample


@pytest.mark.parametrize("kind", ["raw", "lossless"])
def test_a_built_in_codec_is_slower_on_a_smaller_core(kind):
    m4, m0plus = (profile(None, {"codec.kind": kind}, core=core) for core in CORE_NAMES[::2])
    assert m4.passed
    assert m0plus.passed
    assert m4.instructions_per_sample < m4.cycles_per_sample < m0plus.cycles_per_sample
    assert ("rice_encode" in [function.name for function in m4.functions]) == (kind == "lossless")


@pytest.mark.parametrize(("limit", "value"), [("MAX_FRAMES", 4), ("MAX_CYCLES", 10_000)])
def test_a_long_run_is_cut_short_and_says_so(tmp_path, monkeypatch, limit, value):
    monkeypatch.setattr(measurement, limit, value)
    result = profile(write_codec(tmp_path), {"duration_s": 864_000})
    assert 4 <= result.duration_s < 10
    assert re.fullmatch(r"Only the first \S+ s of 10.0 days were profiled.*", result.warnings[0])


def test_without_newlib_plain_c_works_and_other_c_gets_the_install_command(tmp_path, monkeypatch):
    monkeypatch.setattr(build, "_NEWLIB_SPECS", "not-installed.specs")
    copy = (
        "static struct { int32_t v[99]; } a, b; a.v[frame] = samples[0]; b = a; *out = b.v[bits];"
    )
    assert profile(write_codec(tmp_path, copy + LOW_BYTES)).passed
    source = write_codec(tmp_path, "*out = rand(); return 1;", "int rand(void);")
    with pytest.raises(InputError, match=r"(?s)`rand'.*apt-get install libnewlib-arm-none-eabi"):
        profile(source)
