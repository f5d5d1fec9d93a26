"""`hil --stress` passes a right board whatever it has room for, and fails wrong ones."""

import csv
import json
import shlex
import shutil
import signal
import subprocess
from xml.etree import ElementTree

import pytest

from eegtwin.firmware_model.c.build import SOURCES, build_firmware
from eegtwin.host.board.process import running_board
from eegtwin.tools import hil_test, load_scenario
from eegtwin.tools.hil.board.corners import Corner
from eegtwin.traces import InputError
from tests.support import eegtwin

PATIENT = {"timeout_s": 60}
ESCAPE = "rice.c", "ESCAPE 16", "ESCAPE 15"
WRAP = "buffer.c", "offset : offset - to_end;", "offset : offset - to_end + (offset > to_end);"
SEGMENT_CORNERS = (
    *(Corner.TRANSFORM, Corner.CS, Corner.ADAPTIVE_CS, Corner.SENT_EXACT, Corner.BAND),
    *(Corner.GAUSSIAN, Corner.LONG_SEGMENT, Corner.CUT_SEGMENT),
)


def edited_copy(tmp_path, *edits):
    folder = shutil.copytree(SOURCES, tmp_path / "my firmware")
    for name, old, new in edits:
        text = (folder / name).read_text()
        assert text.count(old) == 1
        (folder / name).write_text(text.replace(old, new))
    return folder


def stressed(folder, settings=None):
    scenario = load_scenario(None, {"duration_s": 1} | (settings or {}))
    return hil_test("emulated:board", scenario, source_dir=folder, stress=True, **PATIENT)


def failures(result):
    return {check.name: check.message for check in result.checks if not check.passed}


@pytest.mark.slow
@pytest.mark.long
def test_the_reference_firmware_passes_in_every_corner_under_the_sanitizers():
    totals = []
    with running_board("host", sanitize=True) as port:
        for seed in (0, 1, 0):
            scenario = load_scenario(None, {"duration_s": 1, "seed": seed})
            result = hil_test(f"twin:{port}", scenario, stress=True, **PATIENT)
            assert not failures(result)
            assert (result.board.not_exercised, result.warnings) == ([], [])
            totals.append([group.frames_compared for group in result.board.stress])
    assert totals[0] == totals[2] != totals[1]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("edit", "unexercised"),
    [
        (ESCAPE, Corner.STEP),
        (WRAP, Corner.BUFFER_WRAP),
        (
            ("envelope.c", "SEQUENCE_AT, sequence, 2", "SEQUENCE_AT, sequence % 65535, 2"),
            Corner.SEQUENCE_WRAP,
        ),
    ],
    ids=["escape", "buffer", "sequence"],
)
@pytest.mark.long
def test_a_fault_that_the_scenario_misses_fails_the_series(tmp_path, edit, unexercised):
    folder = edited_copy(tmp_path, edit)
    scenario = load_scenario(None, {"duration_s": 3, "sampler.channels": "O1"})
    plain = hil_test("emulated:board", scenario, source_dir=folder, **PATIENT)
    assert plain.passed
    assert unexercised in plain.board.not_exercised
    assert any(unexercised in one and "--stress" in one for one in plain.warnings)

    result = stressed(folder)
    assert "frames" in failures(result)
    assert result.first_mismatch.case.startswith("stress case")
    assert any(group.failed_cases for group in result.board.stress)


@pytest.mark.long
def test_a_failure_is_shown_saved_and_repeated(tmp_path):
    flip = (
        "raw.c",
        "(uint32_t)scratch[index]",
        "(uint32_t)scratch[index] ^ (bits == 8 && index == 5)",
    )
    edited_copy(tmp_path, flip)
    words = "--source-dir", "my firmware", "--stress", "--set", "duration_s=1", "--timeout-s", 60
    done = eegtwin(
        "hil", "emulated:board", *words, "--out", "out", "--junit", "j.xml", cwd=tmp_path
    )
    assert done.returncode == 1, done.stderr
    out = tmp_path / "out"
    first = json.loads((out / "result.json").read_text())["first_mismatch"]
    # The envelope's header has 9 bytes, the body's 13, and each raw code one.
    assert (first["field"], first["byte"]) == ("sample 5 of channel 0", 9 + 13 + 5)
    expected, actual = ((out / f"failure-{one}.bin").read_bytes() for one in ("expected", "actual"))
    assert (expected.hex(), actual.hex()) == (first["expected_hex"], first["actual_hex"])
    rows = list(csv.DictReader((out / "failure-rows.csv").read_text().splitlines()))
    assert bytes(int(row["channel 0"]) for row in rows) == expected[22 : 22 + len(rows)]
    assert actual[27] == expected[27] ^ 1

    both = f"   24  {expected[24:32].hex(' ')}   {actual[24:32].hex(' ')}\n"
    failure = ElementTree.parse(tmp_path / "j.xml").find(".//failure").text
    for shown in (done.stderr, failure, (out / "report.html").read_text()):
        assert both in shown
        assert " " * 16 + "^^" + " " * 24 + "^^\n" in shown
        assert "failure-rows.csv" in shown

    command = shlex.split(done.stderr.partition("repeat:")[2].splitlines()[0])
    again = eegtwin(*command[1:], "--json", cwd=tmp_path)
    assert json.loads(again.stdout)["first_mismatch"] == first

    assert eegtwin("hil", "emulated:board", *words[3:], "--out", out).returncode == 0
    assert not list(out.glob("failure-*"))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("edit", "check", "message"),
    [
        (("buffer.c", "offset > limit_bytes", "offset >= limit_bytes"), "counters", '"buffer'),
        (("decimation.c", "key + number", "key + (uint8_t)number"), "frames", '"decimators'),
        (
            ("board.c", "board->state = UNCONFIGURED; /*", "/*"),
            "protocol",
            "status 0, and should answer 3",
        ),
        (("receiver.c", "damaged_bytes += start", "damaged_bytes++"), "protocol", "1 of the 9"),
        (("framer.c", "(settings) + 7) / 8", "(settings)) / 8"), "frames", '"longest'),
        (("framer.c", "frame_rows + 2 * margin", "frame_rows - 2 * margin"), "protocol", "not fit"),
    ],
    ids=["exact fit", "many channels", "refusal", "damage", "tight frame", "memory"],
)
@pytest.mark.long
def test_a_fault_that_needs_one_exact_input_is_found(tmp_path, edit, check, message):
    assert message in failures(stressed(edited_copy(tmp_path, edit)))[check]


@pytest.mark.long
def test_a_crash_gets_a_verdict_its_cause_and_commands_that_repeat_it(tmp_path, caplog):
    folder = edited_copy(
        tmp_path,
        ("rice.c", '#include "rice.h"', '#include "rice.h"\n#include <assert.h>'),
        (
            "rice.c",
            "    put_bits(&out, split,",
            "    assert(bits != 5);\n    put_bits(&out, split,",
        ),
    )
    scenario, out = load_scenario(None, {"duration_s": 1}), tmp_path / "out"
    result = hil_test(
        "emulated:board", scenario, source_dir=folder, stress=True, out=out, **PATIENT
    )
    assert failures(result)["protocol"].startswith('in stress case "widths')
    assert "of 5 bits" in result.checks[0].details[0]
    assert "bits != 5" in caplog.text
    assert "SIGABRT" in caplog.text
    assert (out / "failure-rows.csv").exists()
    commands = (out / "failure-commands.bin").read_bytes()
    for source_dir, status in ((folder, -signal.SIGABRT), (None, 0)):
        program = build_firmware("host", source_dir=source_dir)
        assert subprocess.run(program, input=commands, capture_output=True).returncode == status


@pytest.mark.slow
def test_an_edit_to_any_included_file_is_built(tmp_path):
    folder = edited_copy(tmp_path, ("rice.c", "#define ESCAPE 16", '#include "../escape.inc"'))
    scenario = load_scenario(None, {"duration_s": 1})
    for escape in (16, 1):
        (tmp_path / "escape.inc").write_text(f"#define ESCAPE {escape}\n")
        result = hil_test("emulated:board", scenario, source_dir=folder, **PATIENT)
        assert result.passed == (escape == 16)


@pytest.mark.slow
def test_a_small_board_with_less_to_offer_passes_and_is_told_what_was_left_out(tmp_path):
    folder = edited_copy(
        tmp_path,
        ("framer.c", "settings->codec <= CODEC_LOSSLESS || is_segment", "!settings->codec"),
        ("framer.c", "method > METHOD_FILTERED", "method > METHOD_RANDOM"),
        ("ports/host.c", "MOST_CHANNELS 1024u", "MOST_CHANNELS 4u"),
        ("ports/host.c", "SAMPLE_BYTES (1024u * 1024u)", "SAMPLE_BYTES 600u"),
        ("ports/host.c", "BYTES (16u * 1024u * 1024u)", "BYTES 500u"),
    )
    result = stressed(folder)
    assert not failures(result)
    assert all(group.shrunk_cases for group in result.board.stress[:2])
    missed = {Corner.LOSSLESS, Corner.FILTERED, Corner.SENT_RAW, *SEGMENT_CORNERS}
    assert set(result.board.not_exercised) == missed
    assert [one.partition(",")[0] for one in result.unjudged] == [
        "The board does not support the codec lossless",
        *(
            f"The board does not support the codec {one}"
            for one in ("transform", "cs", "adaptive-cs")
        ),
        "The board does not support filtered decimation",
    ]
    with pytest.raises(InputError, match="does not fit"):
        stressed(folder, {"codec.kind": "lossless"})  # the default, but stated
    small = {"sampler.channels": "O1", "codec.frame_ms": 100, "buffer.size_kib": 0.25}
    assert "out of range" in failures(stressed(folder, small))["protocol"]


@pytest.mark.parametrize(
    ("device", "options", "message"),
    [
        ("emulated:cyton", {"stress": True}, "does not support"),
        ("twin:absent", {"source_dir": "c"}, "only to the device emulated:board"),
        ("twin:absent", {"target": "host"}, "only to the device emulated:board"),
    ],
)
def test_a_flag_that_cannot_apply_is_refused(device, options, message):
    with pytest.raises(InputError, match=message):
        hil_test(device, load_scenario(), **options)


@pytest.mark.slow
def test_a_copy_that_does_not_build_leaves_no_earlier_pass_in_the_junit_file(tmp_path):
    folder, junit = edited_copy(tmp_path), tmp_path / "board.xml"
    words = (
        "hil",
        "emulated:board",
        "--source-dir",
        folder,
        "--set",
        "duration_s=1",
        "--junit",
        junit,
    )
    assert eegtwin(*words).returncode == 0
    (folder / "rice.c").write_text("int broken = ;\n")
    done = eegtwin(*words)
    assert done.returncode == 2
    assert "rice.c:1:" in done.stderr
    assert "rice.c:1:" in ElementTree.parse(junit).find(".//failure").get("message")
