"""Every command's `--help`, and the examples in it."""

import collections
import re
import shlex
import subprocess
import sys

import pytest
import typer

from eegtwin.tools.cli.app import app
from eegtwin.tools.cli.help import examples_of
from eegtwin.tools.scenario.load import load_scenario, parse_assignments
from eegtwin.tools.scenario.presets import PRESETS

ROOT = typer.main.get_command(app)


def commands_under(command, path=()):
    yield path, command
    for name, member in getattr(command, "commands", {}).items():
        yield from commands_under(member, (*path, name))


COMMANDS = dict(commands_under(ROOT))
each_command = pytest.mark.parametrize("path", COMMANDS, ids=" ".join)


def parsed(words):
    """Return the path of the command that `words` name, and its parameters. Nothing is run."""
    path = max((path for path in COMMANDS if tuple(words[: len(path)]) == path), key=len)
    rest = [word for word in words[len(path) :] if word != "--help"]
    assert not hasattr(COMMANDS[path], "commands"), f"{words} names no command"
    return path, COMMANDS[path].make_context("eegtwin", rest).params


@pytest.fixture(autouse=True)
def in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("COLUMNS", "80")
    monkeypatch.setattr("eegtwin.tools.cli.terminal._unwritten_junit", [])


def page_of(path, capsys):
    assert ROOT.main([*path, "--help"], "eegtwin", standalone_mode=False) == 0
    return capsys.readouterr().out


@each_command
def test_a_page_fits_80_columns_and_has_examples_but_no_python_types(path, capsys):
    page = page_of(path, capsys)
    assert page.startswith(" ".join(["Usage: eegtwin", *path]))
    assert re.search(r"\nExamples:\n(  #.*\n)*  eegtwin ", page)
    assert not re.search(r"<[\w|]+>|\b(TEXT|INTEGER|FLOAT|BOOLEAN)\b|…", page)
    assert max(map(len, page.splitlines())) <= 80


@each_command
def test_examples_parse_and_their_settings_exist(path):
    lines = [line for line in examples_of(COMMANDS[path]) if not line.startswith("#")]
    shown = set()
    for line in "\n".join(lines).replace("\\\n", " ").splitlines():
        program, *words = shlex.split(line.partition(" > ")[0])
        assert program == "eegtwin"
        named, parameters = parsed(words)
        shown.add(named[: len(path)])
        load_scenario(None, parse_assignments(parameters.get("assignments") or ()))
    assert path in shown


def test_a_page_gives_choices_defaults_and_what_is_required(capsys):
    page = " ".join(page_of(("firmware", "build"), capsys).split())
    assert re.search(
        r"--target NAME What .* Choices: [^.]*nrf52840-dk[^.]*\. Default: nrf52840-dk\.", page
    )
    assert "-D, --define NAME=VALUE" in page
    page = page_of(("record",), capsys)
    assert page.startswith("Usage: eegtwin record DEVICE --out DIR [OPTIONS]\n")
    assert re.search(r"--json +Print one JSON", page)


@pytest.mark.parametrize(
    ("line", "name", "value"),
    [
        ("plan energy --eeg a --app mci=1 --method EVEN", "method", "even"),
        ("plan energy --eeg a --app mci=1 --codec Auto", "codec", "auto"),
        ("rtl verify --simulator Icarus", "simulator", "icarus"),
        ("firmware build --target nRF52840-DK", "target", "nrf52840-dk"),
        ("board --target Cortex-M4", "target", "cortex-m4"),
        ("hil emulated:board --target HOST", "target", "host"),
    ],
)
def test_a_choice_may_have_any_letter_case(line, name, value):
    assert parsed(line.split())[1][name] == value


@each_command
def test_every_flag_and_argument_is_explained_in_sentences(path):
    for parameter in COMMANDS[path].params:
        assert re.fullmatch(r"[A-Z]\S* .*\.", parameter.help), parameter.name


def test_a_flag_has_one_description_unless_it_is_known_to_have_several_meanings():
    texts = collections.defaultdict(set)
    for command in COMMANDS.values():
        for option in (one for one in command.params if one.param_type_name == "option"):
            texts[option.opts[0]].add((option.metavar, option.help))
    assert {flag for flag, found in texts.items() if len(found) > 1} == {
        *("--app", "--codec", "--duration-s", "--eeg", "--json", "--knob", "--out", "--rate-hz"),
        *("--runs", "--set", "--target"),
    }


@pytest.mark.parametrize("scenario", [*PRESETS, "Cyton", "board.toml"])
def test_a_scenario_ends_a_list_of_recordings(scenario):
    parameters = parsed(["pareto", "--eeg", "a.edf", "b.edf", scenario])[1]
    assert parameters["scenario"] == scenario
    assert list(map(str, parameters["eeg"])) == ["a.edf", "b.edf"]


@pytest.mark.parametrize("flag", ["--rate-hz", "--current-rate-hz"])
def test_calibrate_takes_a_captures_rate_under_the_name_that_hil_has_too(flag):
    assert parsed(["calibrate", "a.csv", flag, "1000"])[1]["rate_hz"] == 1000


def test_init_starts_from_a_scenario_file_as_its_help_says(tmp_path):
    (tmp_path / "mine.toml").write_text("battery.capacity_mah = 77")
    command = COMMANDS["init",]
    command.main(
        ["raw.toml", "--preset", "mine.toml", "--set", "codec.kind=raw"], standalone_mode=False
    )
    written = load_scenario("raw.toml")
    assert (written.battery.capacity_mah, written.codec.kind) == (77, "raw")


@pytest.mark.slow
def test_help_loads_no_heavy_library():
    code = (
        "import sys; from eegtwin.tools.cli.app import app\n"
        "app(['run', '--help'], standalone_mode=False)\n"
        "assert not {'numpy', 'numba', 'matplotlib', 'scipy'} & {*sys.modules}"
    )
    subprocess.run([sys.executable, "-c", code], check=True, capture_output=True)
