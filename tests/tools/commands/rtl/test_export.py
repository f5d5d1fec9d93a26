"""The kit of `rtl export`. `.ci/test_kit.py` runs it where eegtwin is not installed."""

import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from eegtwin import tools
from eegtwin.firmware_model.knob.model import load_knob
from eegtwin.hdl.core import Sizes
from eegtwin.hdl.tables_file import read_tables
from eegtwin.hdl.toolchain import find_installed
from eegtwin.tools.commands.rtl.core_setup import load_core_setup
from eegtwin.traces import InputError
from tests.hdl.edits import needs_icarus, other_core
from tests.support import eegtwin_json

pytestmark = pytest.mark.slow

# It prints what the README's functions do to registers that are plain memory.
FIRMWARE = r"""
#include <stdio.h>
int main(void)
{
    uint32_t registers[6] = {0, 2, 0, 0, 0, 0x80326806}, codes[KNOB_TABLES_SEGMENT] = {0}, m, b;
    codes[KNOB_TABLES_SEGMENT - 1] = 77;
    knob_load((uintptr_t)registers);
    uint32_t error = knob_decide((uintptr_t)registers, codes, &m, &b);
    printf("%u %08x %u %u %u %u", registers[2], registers[3], registers[4], error, m, b);
}
"""


@pytest.fixture(scope="module")
def exported(tmp_path_factory):
    folder = tmp_path_factory.mktemp("kit")
    tools.export_rtl(folder)
    return folder


@pytest.fixture
def kit(exported, tmp_path):
    return shutil.copytree(exported, tmp_path / "my kit")


def make(folder, *words, only=""):
    """Run the kit's tests, or those that `only` matches, and name those that failed."""
    path = os.pathsep.join([str(Path(sys.executable).parent), *os.get_exec_path()])
    command = ["make", f"COCOTB_TEST_FILTER={only}", *words]
    env = os.environ | {"PATH": path, "COCOTB_MAX_FAILURES": "1"}
    done = subprocess.run(command, cwd=folder, env=env, capture_output=True, text=True, check=False)
    failed = re.findall(r"test_knob\.(\w+) failed", done.stdout)
    assert re.search(r"TESTS=[1-9]", done.stdout), done.stdout + done.stderr
    assert bool(done.returncode) == bool(failed)
    return failed


def edit(path, old, new):
    assert path.read_text().count(old) == 1
    path.write_text(path.read_text().replace(old, new))


@needs_icarus
@pytest.mark.parametrize(
    ("name", "old", "new", "test"),
    [
        ("knob_regs.h", "0x004u", "0x018u", "bus_refuses"),
        ("knob_regs.h", "0x0003FF00u", "0x0001FF00u", "bus_takes"),
        ("knob_apb.v", "RESULT_ERROR_BIT = 31", "RESULT_ERROR_BIT = 30", "bus_takes"),
        ("knob_apb.v", "PSEL && PENABLE", "PENABLE", "bus_refuses"),
        ("knob_apb.v", "&& (PWDATA >> SAMPLE_BITS) == 32'd0", "", "bus_refuses"),
        ("knob_apb.v", "waited_q + 1'b1", "waited_q", "bus_does_not_hang"),
        ("knob_apb.v", "!PRESETn || restart_q", "!PRESETn", "bus_resets"),
        (
            "knob_apb.v",
            "(data_q[SAMPLE_BITS-1:0])",
            "(data_q[SAMPLE_BITS-1:0] | 1'b1)",
            "bus_resets",
        ),
        ("knob_system.v", "{1'b0}}, features}", "{1'b0}}, features | 64'h10000}", "bus_features"),
        ("knob_tables.h", "= {\n    0x0", "= {\n    0x1", "tables_are"),
    ],
)
def test_a_fault_around_the_core_fails_the_kits_test(kit, name, old, new, test):
    edit(kit / name, old, new)
    assert make(kit, only=test)[0].startswith(test)


@needs_icarus
def test_the_kits_test_takes_a_pipelined_core_with_no_trace_ports(kit, tmp_path):
    shutil.copytree(other_core(tmp_path, "pipelined"), kit, dirs_exist_ok=True)
    edit(kit / "knob.f", "knob_top.v", "// Our own core\nknob_top.sv")
    assert make(kit, only="'kits_tables|hang|resets'") == []


@needs_icarus
def test_make_sees_a_source_that_is_older_than_its_last_build(kit):
    assert make(kit, only="bus_refuses") == []
    edit(kit / "knob_apb.v", "PSEL && PENABLE", "PENABLE")
    os.utime(kit / "knob_apb.v", (1e9, 1e9))  # as after unpacking an archive
    assert make(kit, only="bus_refuses") == ["bus_refuses_bad_accesses"]


@needs_icarus
def test_the_largest_kit_waits_for_its_longest_decision(tmp_path):
    tools.export_rtl(tmp_path, nodes=15, support_vectors=960)
    # Each node has 64 vectors of weight 0 and goes on to the next, so it takes 30,841 cycles.
    children = [*range(0xFFFF, 0xFFFF - 14, -1), 0]
    nodes = [word for child in children for word in (0, 64, 1, 0, 0, child, child)]
    words = [0x21] * 16 + nodes + [0] * 5 * 64
    steps = [f"0 {address:x} {word:x}" for address, word in enumerate(words)]
    (tmp_path / "knob_vectors/core.hex").write_text("\n".join([*steps, "1 0 21", "1 0 21"]))
    assert make(tmp_path, only="extremes") == []


@pytest.mark.skipif(not find_installed("verilator"), reason="there is no Verilator on PATH")
@pytest.mark.toolchain
def test_a_roomy_kit_for_a_wide_adc_passes_on_verilator(tmp_path):
    options = ["--nodes", "5", "--support-vectors", "320", "--set", "sampler.bits=24"]
    result = eegtwin_json("rtl", "export", tmp_path, *options)
    assert (result["parameters"], result["sample_bits"]) == (Sizes(4, 5, 11).parameters, 24)
    assert load_core_setup(None, tmp_path).sample_bits == 24
    assert make(tmp_path, "SIM=verilator", "OPT_FAST=-O0", "OPT_GLOBAL=-O0") == []


@pytest.mark.parametrize("compiler", [("gcc", "-std=c99"), ("g++", "-xc++")], ids=["C", "C++"])
def test_the_readmes_firmware_compiles_and_uses_the_right_bits(kit, compiler):
    example = re.search(r"(?s)```c\n(.*?)```", (kit / "README.md").read_text())[1]
    (kit / "main.c").write_text(example + FIRMWARE)
    flags = ["-Wall", "-Wextra", "-Wconversion", "-pedantic", "-Werror"]
    subprocess.run([*compiler, *flags, "main.c", "-o", "main"], cwd=kit, check=True)
    last_word = (kit / "tables.hex").read_text().split()[-1]
    assert subprocess.check_output([kit / "main"], text=True) == f"1 0036{last_word} 77 1 616 6"


def test_the_kit_is_a_folder_for_the_other_commands_at_the_smallest_sizes(kit):
    core = load_core_setup(None, kit)
    assert (core.sizes, core.cascade, core.notes) == (Sizes(4, 3, 6), load_knob(None).cascade, ())
    assert sorted((kit / "knob.f").read_text().split()) == [path.name for path in core.sources]


def test_the_tables_follow_the_target_or_the_bound(tmp_path):
    def table(name, *words):
        result = eegtwin_json("rtl", "export", tmp_path / name, *words)
        written = read_tables(tmp_path / name / "tables.hex", Sizes()).settings
        assert written.tolist() == result["settings"]
        return written

    knob = load_knob(None)
    prd_of = [{(m, b): prd for m, b, prd in front} for front in knob.fronts["learned"]]
    coarse = table("coarse", "--target-prd-percent", "40")
    prds = [prd[tuple(row)] for prd, row in zip(prd_of, coarse.tolist(), strict=True)]
    assert 39 < np.dot(knob.shares, prds) <= 40

    # At 0.5 µJ a bit, 100 µJ buys under 200 bits, of which the frame takes a few dozen.
    keys = ["--set", "codec.energy_bound_uj=100", "--set", "radio.energy_per_bit_uj=0.5"]
    assert 140 < table("bound", *keys).prod(axis=1).max() < 200


def test_the_vectors_come_from_the_recording(tmp_path):
    microvolts = np.tile([0.0, 0, 0, 100], 64)
    np.savetxt(tmp_path / "pulse.csv", microvolts, "%.2f", header="O1", comments="")
    eegtwin_json("rtl", "export", tmp_path, "--eeg", tmp_path / "pulse.csv", "--rate-hz", "128")
    line = (tmp_path / "knob_vectors/samples.hex").read_text().splitlines()[1]
    codes = np.array([int(word, 16) for word in line.split()])
    assert (codes - codes[0]).tolist() == [0, 0, 0, 195] * 32


def test_a_projects_own_readme_and_makefile_are_kept(tmp_path):
    for name in ("README.md", "Makefile"):
        (tmp_path / name).write_text("mine")
    result = tools.export_rtl(tmp_path)
    assert [(tmp_path / name).read_text() for name in ("README.md", "Makefile")] == ["mine"] * 2
    assert {"README.knob.md", "knob.mk"} < {*result.files}
    assert "knob.mk" in result.warnings[-1]
    assert "\nmake -f knob.mk " in (tmp_path / "README.knob.md").read_text()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"nodes": 2}, "--nodes cannot be 2: the shipped knob has 3"),
        ({"support_vectors": 961}, "more than 960"),
        ({"target_prd_percent": 0.1}, "out of reach"),
        ({"energy_bound_uj": 0.001}, "too low"),
        ({"scenario": tools.load_scenario(None, {"codec.segment": 512})}, "segments of 128"),
        ({"eeg": "absent.edf"}, "absent.edf"),
    ],
)
def test_bad_input_writes_nothing(tmp_path, options, message):
    with pytest.raises(InputError, match=message):
        tools.export_rtl(tmp_path / "kit", **options)
    assert not (tmp_path / "kit").exists()
