"""What the Tab key offers, asked for as the shells' scripts ask."""

import os
import re
import subprocess
import sysconfig

import pytest

from eegtwin.tools.cli import candidates
from eegtwin.tools.cli.app import app
from eegtwin.tools.cli.completion import tab_completion


@pytest.fixture
def offered(monkeypatch, capsys, tmp_path):
    monkeypatch.chdir(tmp_path)
    for name in ("epoch.toml", "epoch.edf", "mine.toml"):
        (tmp_path / name).touch()

    def in_bash(line):
        pieces = re.findall(r"[=:]+|[^ =:]+|(?<= )$", f"eegtwin {line}")
        monkeypatch.setenv("_EEGTWIN_COMPLETE", "complete_bash")
        monkeypatch.setenv("COMP_WORDS", "\n".join(pieces))
        monkeypatch.setenv("COMP_CWORD", str(len(pieces) - 1))
        with pytest.raises(SystemExit, match="0"), tab_completion():
            app(prog_name="eegtwin")
        return capsys.readouterr().out.split()

    return in_bash


@pytest.mark.parametrize(
    ("line", "expected"),
    [
        ("sw", "sweep"),
        ("--install-completion --version --sh", "--show-completion"),
        ("rtl v", "verify"),
        ("run --wa", "--waveform-s"),
        ("run --junit absent/x.xml --js", "--json"),
        ("plan energy --method e", "even"),
        ("run ep", "epoc epoch.toml"),
        ("run mi", ""),  # the shell's own completion of files takes over
        ("run --eeg ep", ""),
        ("run --set radio.phy=1M ads", "ads1299"),
        ("init --preset cy", "cyton"),
        ("run --set b", "bci. buffer. battery."),
        ("run --set radio.mt", "radio.mtu= radio.mtu=VALUE"),
        ("run --set radio.reg", "radio.regulator=dcdc radio.regulator=ldo"),
        ("run --set radio.phy=", "1M 2M coded-s2 coded-s8"),
        ("run --set=radio.phy=2", "2M"),
        ("run --set seed=1 --set radio.encrypted=f", "false"),
        ("run --set battery.cell=", "cr2032 lipo epoch.toml mine.toml"),
        ("run --set loads.imu.part=b", "bmi270"),
        ("run --set rails.a.converter=bo", "boost"),
        ("run --set loads.imu.cu", "loads.imu.current_ma= loads.imu.current_ma=VALUE"),
        ("run --set channel.trace=", ""),
        ("run --set nothing.here=", ""),
        ("inspect a.csv --set recording.u", "recording.unit= recording.unit=VALUE"),
        ("sweep --vary radio.reg", "radio.regulator=dcdc radio.regulator=ldo"),
        ("sweep --minimise max_l", "max_latency_ms"),
        ("sweep --maximize battery.cap", "battery.capacity_mah"),
        ("parts ce", "cell"),
        ("parts --new fr", "front_end"),
        ("record emulated:ga", "ganglion"),
        ("hil emulated:b", "ble board"),
    ],
)
def test_bash_is_offered(offered, line, expected):
    assert offered(line) == expected.split()


def test_a_list_of_values_goes_on_with_those_that_it_lacks():
    assert candidates.variations("radio.regulator=ldo,") == ["radio.regulator=ldo,dcdc"]


def test_zsh_is_offered_tab_completion(monkeypatch, capsys):
    monkeypatch.setenv("_EEGTWIN_COMPLETE", "complete_zsh")
    monkeypatch.setenv("_TYPER_COMPLETE_ARGS", "eegtwin run --set radio.phy=2")
    with pytest.raises(SystemExit, match="0"), tab_completion():
        app(prog_name="eegtwin")
    assert '"radio.phy=2M"' in capsys.readouterr().out


@pytest.mark.slow
def test_the_script_works_in_bash_and_keys_need_no_heavy_library(tmp_path):
    script = """
        eegtwin --install-completion > /dev/null
        source ~/.bashrc
        COMP_WORDS=(eegtwin run --set radio.phy = 1) COMP_CWORD=5
        PYTHONPROFILEIMPORTTIME=1 _eegtwin_completion eegtwin
        echo "${COMPREPLY[@]}"
    """
    path = os.pathsep.join([sysconfig.get_path("scripts"), os.environ["PATH"]])
    environment = {**os.environ, "PATH": path, "HOME": str(tmp_path)}
    done = subprocess.run(
        ["bash", "-c", script], env=environment, capture_output=True, text=True, check=True
    )
    assert done.stdout == "1M\n"
    assert "pydantic" in done.stderr
    assert "numpy" not in done.stderr
