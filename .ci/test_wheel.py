"""The wheel, installed read-only for a user with no home. The tests with extras come last."""

import functools
import gzip
import itertools
import json
import os
import re
import shlex
import sys
import zipfile

import pytest
import typer

from eegtwin.tools.cli.app import app

# Mode bits bind root once it has no capabilities. Another user might not reach root's Python.
UNPRIVILEGED = ("setpriv", "--bounding-set=-all", "--inh-caps=-all") if os.geteuid() == 0 else ()
FOLDERS = "firmware_model hdl host radio tools traces"
WHOLE_RECORDINGS = '--eeg "$DATA"/epoc/signal-7*.csv.gz'
FEW_CHANNELS = """--set 'sampler.channels=["F3","F4","O1","O2"]'"""

NEED_NO_EXTRA = {
    "run": "eegtwin run epoc --set duration_s=10",
    "init": "eegtwin init headset.toml; eegtwin run headset.toml --set duration_s=10",
    "compare": "eegtwin compare default epoc --set duration_s=10 --out out",
    "trace": "eegtwin trace --set channel.kind=kitchen --set duration_s=600 --out out",
    "inspect": 'eegtwin inspect "$DATA/formats/plain.edf" --out out',
    "segment": 'eegtwin segment "$PEOPLE/5.csv" --out out',
    "link": "eegtwin link --saturate --out out",
    "parts": "eegtwin parts",
    "validate": "eegtwin validate --out out",
    "calibrate": "eegtwin link --bytes-per-event 0 --out idle\n"
    "eegtwin calibrate idle/current.csv --out out",
    "decode": 'eegtwin decode cyton "$PEOPLE/cyton.bin" --out out',
    "emulate": "mkfifo ready; eegtwin emulate cyton --json > ready &\n"
    "head -n 1 ready | grep cyton:/dev/; kill $!; wait $!",
    "board": "mkfifo ready; eegtwin board --json > ready &\n"
    "head -n 1 ready | grep twin:/dev/; kill $!; wait $!",
    "pareto": f'eegtwin pareto --eeg "$PEOPLE/5.csv" --segment 128 {FEW_CHANNELS} --out out',
    "knob train": f'eegtwin knob train --eeg "$PEOPLE"/*.csv {FEW_CHANNELS} --out out',
    "advise": "eegtwin advise ads1299 --set duration_s=5 --out out",
    "sweep": "eegtwin sweep --vary radio.interval_ms=30,100 --set duration_s=10 --out out",
    "sync": "eegtwin sync --set duration_s=60 --out out",
    "bci select": 'eegtwin bci select --eeg "$DATA"/oddball/*15_4*.csv --channels TP9 --out out',
    "plan energy": f"eegtwin plan energy {WHOLE_RECORDINGS} --app mci=0.9 --out out",
    "plan buffer": f"eegtwin plan buffer {WHOLE_RECORDINGS} --app mci=1 --capacity 0.5 --out out",
    "rtl export": "eegtwin rtl export out; echo // mine >> out/knob_top.v",
    "firmware export": "eegtwin firmware export out; echo // mine >> out/rice.c; make -C out",
    "firmware build": "eegtwin firmware build --out out; test -s out/nrf52840-dk.hex",
}
WRITE_JLS = """
import numpy, pyjls
with pyjls.Writer("b.jls") as file:
    file.source_def(1, name="meter")
    file.signal_def(1, 1, sample_rate=1000, name="current", units="A")
    file.fsr_f32(1, 0, numpy.full(1000, 1e-3, "f4"))
"""
NEED_AN_EXTRA = {
    "devices": ("hil", "--scan-s 0"),
    "record": ("hil", "cyton:absent --out out"),
    "hil": ("hil", "twin:absent"),
    "emulate": ("hil", "muse"),
    "board": ("hil", "--ble"),
    "profile": ("profile", ""),
    "serve": ("ui", "--json"),
    "rtl verify": ("rtl", ""),
    "rtl prove": ("rtl", ""),
    "rtl synth": ("rtl", ""),
    "rtl energy": ("rtl", '--liberty "$DATA"/liberty/*.lib'),
    "sweep": ("cluster", "--vary seed=1,2 --scheduler tcp://127.0.0.1:1 --out out"),
}


@pytest.fixture(scope="module")
def wheel(shell, clone, tmp_path_factory):
    """`build` makes the sdist, and the wheel from that."""
    folder = tmp_path_factory.mktemp("dist")
    shell(
        '"$PYTHON" -m build --outdir "$OUT"', clone, env={"PYTHON": sys.executable, "OUT": folder}
    )
    (path,) = folder.glob("*.whl")
    return path


@pytest.fixture(scope="module")
def people(data, tmp_path_factory):
    """Three people's first minute, and a dump of a Cyton."""
    folder = tmp_path_factory.mktemp("people")
    for number in (5, 16, 77):
        with gzip.open(data / f"epoc/signal-{number}.csv.gz", "rt") as file:
            (folder / f"{number}.csv").write_text("".join(itertools.islice(file, 1 + 60 * 128)))
    packets = json.loads((data / "vectors/cyton_brainflow.json").read_text())["packets"]
    (folder / "cyton.bin").write_bytes(b"".join(bytes.fromhex(one["hex"]) for one in packets))
    return folder


@pytest.fixture(scope="module")
def install(shell, venv):
    """Give a way to run pip, after which the environment is read-only again."""
    yield lambda pip: shell(f"chmod -R u+w .\n{pip}\nchmod -R a-w .", venv)
    shell("chmod -R u+w .", venv)


@pytest.fixture(scope="module")
def user(shell, install, venv, wheel, data, people, tmp_path_factory):
    install(f"bin/pip install {shlex.quote(str(wheel))}")
    home = venv / "absent"
    env = {"HOME": home, "XDG_CACHE_HOME": home / ".cache", "XDG_CONFIG_HOME": home / ".config"}
    env |= {"TMPDIR": tmp_path_factory.mktemp("tmp"), "DATA": data, "PEOPLE": people}
    run = functools.partial(shell, venv=venv, env=env, launcher=UNPRIVILEGED)
    run('mkdir "$HOME"', venv, status=1)
    return run


def test_the_wheel_holds_the_folders_files_and_no_others(shell, clone, wheel):
    tracked, _ = shell(f"git ls-files {FOLDERS}", clone)
    with zipfile.ZipFile(wheel) as archive:
        packed = {name for name in archive.namelist() if ".dist-info/" not in name}
    assert packed == {f"eegtwin/{name}" for name in tracked.splitlines()}
    assert shell("git status --porcelain", clone)[0] == ""


def test_the_main_job_runs_and_keeps_its_kernels(user, check_main_job, tmp_path):
    first, second = check_main_job(user, tmp_path), check_main_job(user, tmp_path)
    assert "Compiling kernels" in first
    assert "Compiling kernels" not in second
    assert "matplotlib" not in first.lower()


def test_no_command_is_left_out():
    def names(group):
        for name, command in group.commands.items():
            is_group = hasattr(command, "commands")
            yield from (f"{name} {inner}" for inner in names(command)) if is_group else [name]

    assert set(names(typer.main.get_command(app))) == {*NEED_NO_EXTRA, *NEED_AN_EXTRA}


@pytest.mark.parametrize("command", NEED_NO_EXTRA)
def test_a_command_runs_with_no_extras(user, command, tmp_path):
    user(NEED_NO_EXTRA[command], tmp_path)


def _hint(user, command, folder):
    extra, arguments = NEED_AN_EXTRA[command]
    _, said = user(f"eegtwin {command} {arguments}", folder, status=2)
    found = re.search(rf"(?m)^error: .*eegtwin\[{extra}\]\. Run: (.* install (.+))$", said)
    assert found, said
    assert "eegtwin" not in found[2]
    return found[1]


@pytest.mark.parametrize("command", NEED_AN_EXTRA)
def test_a_missing_extra_is_named(user, command, tmp_path):
    _hint(user, command, tmp_path)


def test_the_hint_for_hil_leads_to_a_board_check(user, install, tmp_path):
    install(_hint(user, "hil", tmp_path))
    printed, _ = user("eegtwin hil emulated:board --set duration_s=5 --json", tmp_path)
    assert json.loads(printed)["frames_compared"] >= 5


def test_the_hint_for_rtl_leads_to_an_rtl_check(user, install, tmp_path):
    install(_hint(user, "rtl verify", tmp_path))
    for tool in ("verilator", "yosys", "nextpnr-ice40"):  # so that the extra's builds serve
        (tmp_path / tool).symlink_to("/bin/false")

    def rtl(command):
        return json.loads(user(f'PATH="$PWD:$PATH" eegtwin rtl {command} --json', tmp_path)[0])

    assert rtl("verify")["decisions"] > 1000
    assert rtl("synth")["cells"] > 1000
    assert len(rtl("prove")["checks"]) == 6


def test_the_hint_for_formats_leads_to_a_jls_files_mean(user, install, tmp_path):
    (tmp_path / "a.jls").write_bytes(b"jlsfmt")
    _, said = user("eegtwin calibrate a.jls", tmp_path, status=2)
    install(re.search(r"eegtwin\[formats\]\. Run: (.+)", said)[1])
    (tmp_path / "write.py").write_text(WRITE_JLS)
    printed, _ = user("python write.py && eegtwin calibrate b.jls --json", tmp_path)
    assert json.loads(printed)["mean_current_ua"] == pytest.approx(1000)


def test_the_hint_for_cluster_installs_dask(user, install, tmp_path):
    install(_hint(user, "sweep", tmp_path))
    user("python -c 'import distributed'", tmp_path)
