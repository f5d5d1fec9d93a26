"""No command replaces or deletes one of its inputs, or a file that it did not write itself."""

import functools
import json
import os
import shlex
import shutil
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import pytest
import typer

from eegtwin import tools
from eegtwin.firmware_model.codecs.sensing import sensing_matrix
from eegtwin.host.sensing.decoders import Reconstructor
from eegtwin.tools.cli.app import app
from eegtwin.tools.report.out_folder import OutFolder
from eegtwin.traces import InputError
from tests.firmware_model.packets.support import BOARD_TOML, write_format
from tests.hdl.energy.toy_cells import TOY
from tests.releases import freeze
from tests.support import eegtwin

CLI = typer.main.get_command(app)  # calling `app` would build this anew each time
RELEASE = Path(freeze.__file__).with_name("8d03b71")
COMMANDS = freeze.COMMANDS | {
    "decode": "decode cyton record/capture.jsonl",
    "advise": "advise --set duration_s=1 --set sampler.channels=O1 --jobs 1",
    "profile": "profile --set duration_s=1",
    "firmware-build": "firmware build",
}
PARTS = {
    "radio.chip": "nrf52840",
    "sampler.front_end": "ads1292",
    "battery.cell": "lipo",
    "battery.converter": "buck",
    "buffer.memory": "flash",
}
# Each input as the words that name it, and its file.
EEG = ("--eeg 0.csv --rate-hz 128", "0.csv")
OF_A_SCENARIO = [
    ("--set recording.path=0.csv", "0.csv"),
    ("--set channel.trace=trace/loss-trace.csv", "trace/loss-trace.csv"),
    ("--set codec.knob=knob-train", "knob-train/knob.json"),
    ("--set bci.model=bci-select/model.json", "bci-select/model.json"),
    ("--set codec.classifier=rtl-energy/classifier.toml", "rtl-energy/classifier.toml"),
    ("--set applications=apps.py:loudness", "apps.py"),
    *((f"--set {key}={base}.toml", f"{base}.toml") for key, base in PARTS.items()),
]
OF_A_CORE = [
    ("--knob knob-train", "knob-train/knob.json"),
    ("--rtl-dir verilog", "verilog/knob_top.v"),
    ("--rtl-dir verilog", "verilog/tables.hex"),
]
PACKETS = ("--set packet.format=packets.toml", "packets.toml")
PEOPLE = [("", "0.csv"), ("", "4.csv")]
SCENARIO = ("scenario.toml", "scenario.toml")
INPUTS = {
    "advise": [EEG, SCENARIO, PACKETS, *OF_A_SCENARIO],
    "trace": [EEG, SCENARIO, *OF_A_SCENARIO],
    "link": [EEG, SCENARIO, *OF_A_SCENARIO],
    "calibrate": [("", "link/current.csv"), SCENARIO, *OF_A_SCENARIO],
    "run": [("", "scenario.toml"), EEG, PACKETS, *OF_A_SCENARIO],
    "decisions": [("", "bci-select/model.json")],
    "compare": [SCENARIO, ("run/result.json", "run/result.json"), EEG, *OF_A_SCENARIO],
    "inspect": [("", "run/received.edf")],
    "segment": [("", "run/received.edf")],
    "sweep": [
        *(EEG, SCENARIO, *OF_A_SCENARIO),
        ("--vary battery.cell=lipo,lipo.toml", "lipo.toml"),
    ],
    "sync": [EEG, ("sleep.toml", "sleep.toml"), *OF_A_SCENARIO],
    "plan-energy": [*PEOPLE, ("--app apps.py:loudness=0.9", "apps.py"), SCENARIO, *OF_A_SCENARIO],
    "plan-buffer": [*PEOPLE, ("--app apps.py:loudness=1", "apps.py"), SCENARIO, *OF_A_SCENARIO],
    "pareto": [("", "0.csv"), SCENARIO, *OF_A_SCENARIO],
    "knob-train": [*PEOPLE, SCENARIO, *OF_A_SCENARIO],
    "bci-select": [*PEOPLE, ("", "labels.csv"), SCENARIO, *OF_A_SCENARIO],
    "record": [
        ("--format packets.toml", "packets.toml"),
        ("--model bci-select", "bci-select/model.json"),
        ("--app apps.py:loudness", "apps.py"),
    ],
    "decode": [("", "record/capture.jsonl")],
    "hil": [EEG, ("--current link/current.csv", "link/current.csv"), SCENARIO, *OF_A_SCENARIO],
    "profile": [EEG, ("--elf cells.lib", "cells.lib"), SCENARIO, *OF_A_SCENARIO],
    "parts": [("lipo.toml", "lipo.toml")],
    "validate": [],
    "firmware-build": [],
    "rtl-verify": [EEG, *OF_A_CORE],
    "rtl-prove": OF_A_CORE,
    "rtl-synth": OF_A_CORE,
    "rtl-energy": [("", "cells.lib"), EEG, *OF_A_CORE],
}
APPLICATION = """
from eegtwin.host import Application
loudness = Application(channels=["O1"], score=lambda uv, hz: uv[:, 0].std(axis=1), epoch_s=10)
"""
USERS_FILES = (
    *("notes.txt", "received.edf", "received.bdf", "decisions.csv", "current.csv", "part.toml"),
    *("loss-trace.csv", "scenario.toml", "results.csv", "segments.edf", "knob.json", "nodes.hex"),
    *("model.json", "classifier.toml", "mismatch.vcd", "recording.bdf", "capture.jsonl"),
)


def invoke(words):
    """In this process, since there are hundreds of cases. Bad input is raised."""
    return CLI(shlex.split(words), prog_name="eegtwin", standalone_mode=False)


def snapshot(folder):
    return {path: content(path) for path in Path(folder).rglob("*") if path.is_file()}


def content(path):
    """A large file is known by its size and time, because it is looked at thousands of times."""
    status = path.stat()
    return (status.st_size, status.st_mtime_ns) if status.st_size > 1e6 else path.read_bytes()


def assert_refused(words, reason, folder="."):
    before = snapshot(folder)
    with pytest.raises(InputError, match=reason):
        invoke(words)
    assert snapshot(folder) == before, words


def commands_with(flag, group=CLI, path=()):
    for name, command in group.commands.items():
        if hasattr(command, "commands"):
            yield from commands_with(flag, command, (*path, name))
        elif any(flag in parameter.opts for parameter in command.params):
            yield " ".join((*path, name))


@functools.cache
def command_of(case):
    return next(name for name in commands_with("--out") if f"{COMMANDS[case]} ".startswith(name))


def rebuild_by_least_squares(self, matrix, bits, values, steps):
    return values @ pseudo_inverse(matrix, values.shape[1])


@functools.lru_cache(8)
def pseudo_inverse(matrix, count):
    return np.linalg.pinv(sensing_matrix(matrix)[:count]).T


def names_in(folder):
    return sorted(path.name for path in Path(folder).iterdir())


def written_by(case):
    if case in ("profile", "advise"):  # since the release
        return ["report.html", "result.json"]
    if case == "firmware-build":  # likewise
        return ["nrf52840-dk.elf", "nrf52840-dk.hex", "report.html", "result.json"]
    added = ["scenario.toml"] if case == "calibrate" else []  # since the release
    return sorted(names_in(RELEASE / case.replace("decode", "record")) + added)


@pytest.fixture(scope="module")
def inputs(tmp_path_factory):
    folder = shutil.copytree(RELEASE, tmp_path_factory.mktemp("inputs") / "work")
    freeze.write_people(folder)
    (folder / "cells.lib").write_text(TOY)
    (folder / "apps.py").write_text(APPLICATION)
    write_format(folder, BOARD_TOML.replace("i24be", "i16be").replace("= 8", "= 2"), "packets.toml")
    for base in PARTS.values():
        (folder / f"{base}.toml").write_text(f'base = "{base}"')
    tools.write_scenario(tools.load_scenario("sleep"), folder / "sleep.toml")
    tools.export_rtl(folder / "verilog")
    # The release's own is kept cut short, and shows no event.
    tools.link(tools.load_scenario(), tools.Traffic(bytes_per_event=0), out=folder / "link")
    return folder


@pytest.fixture(autouse=True)
def work(inputs, tmp_path, monkeypatch):
    """The working folder: every input, and what each command of the release wrote."""
    monkeypatch.chdir(shutil.copytree(inputs, tmp_path / "work"))
    monkeypatch.setattr("sys.dont_write_bytecode", True)
    monkeypatch.setattr("eegtwin.tools.commands.rtl.energy_sample.SEGMENTS", 8)
    monkeypatch.setattr("eegtwin.tools.commands.rtl.energy_sample._MADE_UP_PER_PATH", 1)


@pytest.mark.slow
def test_these_cases_cover_every_command_that_writes():
    assert INPUTS.keys() == COMMANDS.keys()
    assert {command_of(case) for case in COMMANDS} == set(commands_with("--out"))


@pytest.mark.slow
@pytest.mark.parametrize("case", COMMANDS)
def test_no_input_can_be_the_target(case):
    takes_junit = command_of(case) in commands_with("--junit")
    for words, source in INPUTS[case]:
        # No output is called NAME.py, so such a file is safe as any file of the user's is.
        reason = "replace" if source.endswith(".py") else "its own input"
        reason += "|an earlier recording" * (case == "record")
        # A hard link is the very same file, and leaves the input the name that its reader needs.
        for name in set(written_by(case)) - {"runs.sqlite", "capture.jsonl"}:
            if "bci.model" in words and name.startswith("received"):
                continue  # such a run sends no signal
            Path("out").mkdir()
            os.link(source, f"out/{name}")
            assert_refused(f"{COMMANDS[case]} {words} --out out", reason, "out")
            shutil.rmtree("out")
        assert_refused(f"{COMMANDS[case]} {words} --out {source}", "folder", Path(source).parent)
        if takes_junit:
            assert_refused(f"{COMMANDS[case]} {words} --out out --junit {source}", "not a JUnit")


@pytest.mark.parametrize("case", COMMANDS)
def test_a_users_file_is_never_replaced(case):
    for name in written_by(case):
        Path("out").mkdir()
        Path("out", name).write_text("mine\n")
        assert_refused(f"{COMMANDS[case]} --out out", name, "out")
        shutil.rmtree("out")


@pytest.mark.parametrize("case", COMMANDS)
def test_another_commands_file_is_never_replaced(case):
    for other in freeze.COMMANDS:
        clashes = set(written_by(case)) & (
            set(names_in(RELEASE / other)) - {"result.json", "report.html"}
        )
        is_own = command_of(other) == command_of(case) or (case, other) == ("decode", "record")
        if (clashes or other == "record") and not is_own:
            assert_refused(f"{COMMANDS[case]} --out {other}", "would replace", other)


WITH_TOOLCHAIN = "rtl-verify", "rtl-prove", "rtl-synth", "rtl-energy", "profile", "firmware-build"


@pytest.mark.slow
@pytest.mark.no_shortcuts  # so that every command's plots are painted once
@pytest.mark.parametrize(
    "case",
    [
        pytest.param(one, marks=[pytest.mark.toolchain] * (one in WITH_TOOLCHAIN))
        for one in COMMANDS
    ],
)
@pytest.mark.long
def test_a_command_works_beside_a_users_files_and_another_commands(case, monkeypatch):
    # Which files are written does not depend on the solver's answers.
    monkeypatch.setattr(Reconstructor, "rebuild", rebuild_by_least_squares)
    out = shutil.copytree("calibrate" if case == "segment" else "segment", Path("out"))
    for name in set(USERS_FILES) - set(written_by(case)) - set(names_in(out)):
        if (case, name) != ("rtl-verify", "mismatch.vcd"):  # which a failed run needs
            (out / name).write_text("mine\n")
    kept = snapshot(out)
    earlier = kept.pop(out / "result.json"), kept.pop(out / "report.html")

    assert not invoke(f"{COMMANDS[case]} --out out")
    now = snapshot(out)
    assert {path: now.get(path) for path in kept} == kept
    assert {path.name for path in now.keys() - kept.keys()} == set(written_by(case))
    assert not {now[out / "result.json"], now[out / "report.html"]} & set(earlier)


class _ClearedError(Exception):
    pass


@pytest.mark.parametrize("case", [case for case in freeze.COMMANDS if case != "record"])
def test_a_command_may_write_again_into_its_folder_from_the_release(case, monkeypatch):
    def stop_once_cleared(folder, check=OutFolder.check):
        check(folder)
        raise _ClearedError

    monkeypatch.setattr(OutFolder, "check", stop_once_cleared)
    shutil.copytree(RELEASE / case, "out")
    with pytest.raises(_ClearedError):
        invoke(f"{COMMANDS[case]} --out out")


@pytest.mark.slow
@pytest.mark.parametrize("from_release", [True, False])
def test_a_new_run_leaves_no_file_of_the_last_one(from_release):
    if not from_release:
        invoke(f"{COMMANDS['run']} --out run")
    Path("run/decisions.csv").write_text("time_s,class\n0,mine\n")
    invoke("run scenario.toml --set sampler.bits=24 --out run")
    assert names_in("run") == ["decisions.csv", "received.bdf", "report.html", "result.json"]
    assert Path("run/decisions.csv").read_text().endswith("mine\n")


@pytest.mark.parametrize("from_release", [True, False])
@pytest.mark.parametrize(
    ("case", "path"),
    [
        ("calibrate", "calibrate/part.toml"),
        ("run", "run/received.edf"),
        ("decode", "record/recording.bdf"),
    ],
)
def test_an_output_that_was_edited_is_the_users(case, path, from_release):
    path = Path(path)
    words = f"{COMMANDS[case]} --out {path.parent}"
    if not from_release:
        invoke(words)
    path.write_bytes(path.read_bytes() + b"# checked on the bench\n")
    os.utime(path, (0, path.with_name("report.html").stat().st_mtime + 60))
    assert_refused(words, path.name, path.parent)


@pytest.mark.slow
@pytest.mark.parametrize("has_report", [True, False])
def test_a_calibration_that_fits_nothing_leaves_no_earlier_fit(has_report, caplog):
    invoke("calibrate link/current.csv --out fit")
    assert_refused("calibrate link/current.csv fit/scenario.toml --out fit", "its own input")
    if not has_report:
        Path("fit/report.html").unlink()
    with caplog.at_level("INFO", "eegtwin"):
        invoke("calibrate link/current.csv --window-s 0,0.06 --out fit")
    assert names_in("fit") == ["report.html", "result.json"]
    assert "earlier fit" in caplog.text


@pytest.mark.slow
def test_a_file_whose_author_is_unknown_is_kept_and_named(caplog):
    Path("run/result.json").unlink()
    with caplog.at_level("INFO", "eegtwin"):
        tools.run(tools.load_scenario("scenario.toml"), out="run")
    assert Path("run/current.csv").exists()
    assert "current.csv is kept, but it is not from this run" in caplog.text


@pytest.mark.parametrize(
    "words",
    [
        "compare run/result.json epoc --out run",
        "run --eeg run/received.edf --out run",
        "calibrate link/current.csv --set radio.chip=calibrate/part.toml --out calibrate",
        "trace --set channel.trace=trace/loss-trace.csv --out trace",
        "segment segment/segments.edf --out segment",
        "sweep sweep/scenario.toml --vary radio.phy=1M,2M --out sweep",
    ],
)
def test_a_commands_own_output_is_kept_while_it_is_an_input(words):
    assert_refused(words, "its own input")


@pytest.mark.slow
@pytest.mark.parametrize("source", ["run/result.json", "run"])
def test_a_run_can_be_repeated_in_place(source):
    saved = json.loads(Path("run/result.json").read_text())
    for _ in range(2):
        assert not invoke(f"run {source} --out run")
        assert json.loads(Path("run/result.json").read_text())["samples"] == saved["samples"]


def test_a_recording_can_be_decoded_in_place_and_is_never_recorded_over():
    capture = Path("record/capture.jsonl").read_bytes()
    for _ in range(2):
        assert_refused(f"{COMMANDS['record']} --out record", "record", "record")
        assert_refused("trace --out record", "an earlier recording", "record")
        assert not invoke(f"{COMMANDS['decode']} --out record")
    assert names_in("record") == written_by("record")
    assert Path("record/capture.jsonl").read_bytes() == capture


@pytest.mark.slow
def test_a_file_that_appears_during_a_run_is_kept():
    def make_a_file(_):
        Path("out").mkdir(exist_ok=True)
        Path("out/received.edf").write_text("mine")

    with pytest.raises(InputError, match=r"received\.edf"):
        tools.run(tools.load_scenario("scenario.toml"), out="out", progress=make_a_file)
    assert snapshot("out") == {Path("out/received.edf"): b"mine"}


def test_junit_replaces_any_junit_file():
    Path("tests.xml").write_text('<?xml version="1.0"?>\n<testsuite name="pytest"></testsuite>')
    invoke("run scenario.toml --set require.max_lost_percent=1 --junit tests.xml")
    assert len(ElementTree.parse("tests.xml").findall("*/testcase")) == 1
    Path("pom.xml").write_text("<project/>")
    assert_refused("run scenario.toml --junit pom.xml", "not a JUnit file")
    assert_refused("run scenario.toml --junit out/result.json --out out", "clashes")


@pytest.mark.parametrize("words", ["init scenario.toml", "rtl export verilog", "rtl export 0.csv"])
def test_the_commands_without_out_replace_nothing(words):
    assert_refused(words, "exists|folder")


def test_a_refusal_exits_2_with_one_line():
    before = snapshot(".")
    done = eegtwin("run", "--junit", "scenario.toml")
    assert (done.returncode, done.stdout, len(done.stderr.splitlines())) == (2, "", 1)
    assert snapshot(".") == before
