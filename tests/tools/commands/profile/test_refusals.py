"""What is refused before any compiler runs."""

import importlib.util
import shutil

import pytest

from eegtwin.traces import InputError
from tests.tools.commands.profile.support import profile


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"packet.format": "freeeeg32"}, "with packet.format, .* no encoder"),
        ({"radio.kind": "epoc"}, "with radio.kind = epoc, .* no encoder"),
        ({"bci.model": "model.json"}, "with bci.model, .* no encoder"),
        ({"codec.kind": "custom"}, "needs codec.source"),
    ],
)
def test_a_scenario_with_no_c_encoder_is_refused(settings, message):
    with pytest.raises(InputError, match=message):
        profile(None, settings)


def test_a_python_codec_is_refused_without_running_it(tmp_path):
    (tmp_path / "codec.py").write_text("raise SystemExit")
    with pytest.raises(InputError, match=r"codec\.py is Python.*--elf"):
        profile(tmp_path / "codec.py")


def test_an_unknown_core_is_refused():
    with pytest.raises(InputError, match="use cortex-m4, cortex-m33, cortex-m0plus"):
        profile(None, core="cortex-m7")


def test_a_missing_tool_gives_the_command_that_installs_it(monkeypatch):
    monkeypatch.setattr(shutil, "which", lambda program: None)
    with pytest.raises(InputError, match=r"install .*arm-none-eabi"):
        profile(None)
    monkeypatch.setattr(importlib.util, "find_spec", lambda module: None)
    with pytest.raises(InputError, match=r"eegtwin\[profile\].*install.*unicorn"):
        profile(None)
