"""Exit status 1 means a broken limit. No fault, full disk or narrow code page may give it."""

import json
import os
import subprocess
import sys

import pytest

from eegtwin.tools import load_scenario, run
from eegtwin.traces import InputError
from tests.support import command, eegtwin

SHORT = "--set", "duration_s=2"
WITH_A_FAULT = """
import typer
import eegtwin.tools.commands.run.command as faulty
from eegtwin.tools.cli.app import main

def prepare(*_):
    raise {error}

faulty.prepare = prepare
main()
"""


@pytest.mark.slow
@pytest.mark.parametrize("error", ["KeyError(3)", "EOFError", "SystemExit(0)", "typer.Abort"])
def test_a_fault_of_its_own_exits_2_and_says_how_to_report_it(error):
    words = [sys.executable, "-c", WITH_A_FAULT.format(error=error), "run"]
    done = subprocess.run(words, capture_output=True, text=True, check=False)
    assert (done.returncode, done.stdout) == (2, "")
    assert "Traceback" in done.stderr
    assert "report it" in done.stderr


@pytest.mark.slow
@pytest.mark.parametrize("encoding", ["cp1252", "gbk", "ascii"])
@pytest.mark.parametrize("words", [("sync", *SHORT), ("link",), ("sync", "--help")])
@pytest.mark.long
def test_output_survives_a_narrow_code_page(encoding, words):
    environment = os.environ | {"PYTHONIOENCODING": encoding}
    done = subprocess.run(command(*words), capture_output=True, env=environment, check=False)
    assert done.returncode == 0, done.stderr
    assert "\\" not in done.stdout.decode(encoding)  # every character is spelled, none escaped


@pytest.mark.slow
def test_json_keeps_a_name_that_the_code_page_lacks(tmp_path):
    (tmp_path / "脑电.csv").write_text("O1\n" + "1\n5\n2\n" * 100)
    done = subprocess.run(
        command("run", "--eeg", tmp_path / "脑电.csv", "--rate-hz", 128, "--json"),
        capture_output=True,
        env=os.environ | {"PYTHONIOENCODING": "cp1252"},
        check=True,
    )
    assert json.loads(done.stdout)["recording"]["name"] == "脑电.csv"


@pytest.mark.slow
@pytest.mark.skipif(sys.platform != "linux", reason="needs /dev/full")
@pytest.mark.parametrize("flags", [(), ("--json",)])
@pytest.mark.parametrize("unbuffered", ["", "1"])
def test_a_full_standard_output_is_named(monkeypatch, flags, unbuffered):
    monkeypatch.setenv("PYTHONUNBUFFERED", unbuffered)
    with open("/dev/full", "w") as full:  # noqa: PTH123
        done = subprocess.run(
            command("link", *flags), stdout=full, stderr=subprocess.PIPE, text=True, check=False
        )
    assert done.returncode == 2
    assert "standard output" in done.stderr


@pytest.mark.parametrize("flags", [(), ("--json",)])
def test_a_reader_that_has_gone_is_no_broken_limit(flags):
    reading, writing = os.pipe()
    os.close(reading)
    done = subprocess.run(
        command("parts", *flags), stdout=writing, stderr=subprocess.PIPE, check=False
    )
    os.close(writing)
    assert (done.returncode, done.stderr) == (141, b"")


@pytest.mark.slow
@pytest.mark.parametrize(
    "words",
    [
        "run --set duration_s=60 --out target",
        "trace --set channel.kind=office --out target",
        "sweep --set duration_s=2 --vary radio.phy=1M,2M --jobs 1 --out target",
        "record emulated:cyton --duration-s 1 --out target",
        "rtl export target",
        "init target.toml",
    ],
)
@pytest.mark.long
def test_a_failed_write_names_its_path(tmp_path, words):
    resource = pytest.importorskip("resource")
    (tmp_path / "warm").mkdir()
    assert eegtwin(*words.split(), cwd=tmp_path / "warm").returncode == 0  # fills the caches
    done = subprocess.run(
        command(*words.split()),
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (2048, 2048)),
        capture_output=True,
        text=True,
        cwd=tmp_path,
        check=False,
    )
    assert done.returncode == 2
    assert "target" in done.stderr.splitlines()[-1]
    assert "Traceback" not in done.stderr


@pytest.mark.parametrize(
    ("key", "value"),
    [
        ("radio.fast_advertising_ms", 1.7e308),
        ("radio.slow_advertising_ms", 1.7e308),
        ("radio.interval_ms", 1.7e308),
        pytest.param("radio.mtu", 10**400, id="radio.mtu"),
    ],
)
def test_a_huge_number_is_bad_input(key, value):
    with pytest.raises(InputError, match=key):
        run(load_scenario(None, {key: value}))


def test_a_battery_too_small_for_a_float_is_empty():
    assert run(load_scenario(None, {"battery.capacity_mah": 5e-324})).battery.emptied
