"""The README's commands, as typed into one shell in a fresh clone, and again as if on Windows."""

import json
import re
import shutil
from pathlib import Path

import pytest

RECURSIVE = "make test\n"
LIKE_WINDOWS = {"PYTHONPATH": Path(__file__).with_name("like_windows"), "PYTHONUTF8": 0}
BEYOND_THE_README = """
eegtwin compare headset.toml epoc --set channel.kind=office
eegtwin run --set packet.format=packets.toml
eegtwin init --codec my-codec
eegtwin run my-codec/scenario.toml --out out/codec
eegtwin run examples/policy/scenario.toml --out out/policy
eegtwin inspect out/budget/received.edf --out out/inspect
eegtwin run headset.toml --eeg out/budget/received.edf
eegtwin record emulated:cyton --duration-s 5 --out out/cyton
eegtwin sweep --vary radio.interval_ms=30,100 --set duration_s=10 --jobs 2 --out out/sweep
eegtwin sync --set duration_s=60 > sync.txt
pytest -p no:cacheprovider examples/test_headset.py
"""
FAIL_ON_WINDOWS = {
    "import fcntl": "ModuleNotFoundError",
    "os.openpty()": "AttributeError",
    "signal.SIGKILL": "AttributeError",
    "select.select([1], [], [], 0)": "only sockets",
    "asyncio.new_event_loop().add_reader(os.pipe()[0], print)": "NotImplementedError",
    "subprocess.run(['true'], process_group=0)": "not supported",
    "subprocess.run([sys.executable, '-c', 'import tty'], check=True)": "ModuleNotFoundError",
    "print(chr(0x3A9))": "UnicodeEncodeError",
    "pathlib.Path('a').write_text(chr(0x3A9))": "UnicodeEncodeError",
    "file = open('a', 'w'); os.remove('a')": "in use",
}


def commands(clone, language):
    blocks = re.findall(r"(?ms)^```(\w*)\n(.*?)^```$", (clone / "README.md").read_text())
    assert {one for one, _ in blocks} == {"sh", "bat"}, "a block would not be checked"
    return "".join(block for one, block in blocks if one == language).replace(RECURSIVE, "")


def jobs(script):
    return re.findall(r"(?m)^eegtwin .*$", script)


def check_results(folder):
    def result(name):
        assert "<html" in (folder / "out" / name / "report.html").read_text()
        return json.loads((folder / "out" / name / "result.json").read_text())

    assert result(".")["link"]["drops"] > 0
    assert [limit["passed"] for limit in result("budget")["checks"]] == [True]
    assert result("codec")["custom_codec"]["is_exact"]
    assert result("policy")["policy"]["interval_ms"] == 200
    assert result("inspect")["channels"] == result("budget")["channels"]
    assert result("cyton")["rows"] > 4 * 250
    assert result("packets")["headset"]["sample_rate_hz"] == 250
    assert result("board")["frames_compared"] >= 30
    assert result("rtl")["decisions"] > 1000
    runs = ".", "board-budget", "budget", "codec", "policy"
    return [result(name)["battery_life_h"] for name in runs]


@pytest.fixture(scope="module")
def used_clone(shell, clone):
    script = commands(clone, "sh")
    assert "&&" not in script, "bash -e overlooks a failure before &&"
    shell(f"set -x\n{script}pip install --quiet pytest{BEYOND_THE_README}", clone)
    return clone


def test_the_readme_takes_a_newcomer_through_each_job(used_clone):
    check_results(used_clone)


def test_its_commands_suit_the_command_prompt_too(clone):
    script = commands(clone, "sh")
    assert jobs(commands(clone, "bat")) == jobs(script)[:1]
    assert not re.search(r"['$*\\]", script)


@pytest.mark.parametrize("code", FAIL_ON_WINDOWS)
def test_the_disguise_refuses_what_windows_does(shell, venv, tmp_path, code):
    imports = "import asyncio, os, pathlib, select, signal, subprocess, sys"
    env = {"CODE": f"{imports}; {code}"}
    shell('python -c "$CODE"', tmp_path, venv=venv, env=env)
    _, said = shell('python -c "$CODE"', tmp_path, venv=venv, env=env | LIKE_WINDOWS, status=1)
    assert FAIL_ON_WINDOWS[code] in said


def test_each_job_gives_the_same_without_posix(shell, used_clone, tmp_path):
    venv = used_clone / ".venv"
    shutil.copytree(used_clone / "examples", tmp_path / "examples")
    script = "\n".join(["set -x", *jobs(commands(used_clone, "sh")), BEYOND_THE_README])
    shell(script, tmp_path, venv=venv, env=LIKE_WINDOWS | {"EEGTWIN_CACHE": tmp_path / "cache"})
    assert check_results(tmp_path) == check_results(used_clone)
