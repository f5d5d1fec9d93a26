"""What the tests of the benches share."""

import shutil
from pathlib import Path

import pytest

from eegtwin.hdl.core import SHIPPED_RTL

ICARUS_MARKS = (
    pytest.mark.toolchain,
    pytest.mark.skipif(not shutil.which("iverilog"), reason="Icarus is not installed"),
)


def needs_icarus(test):
    for mark in ICARUS_MARKS:
        test = mark(test)
    return test


def edited_core(folder, old, new):
    """Return a copy of the sources, in a path with a space, with one piece of text replaced."""
    copy = shutil.copytree(SHIPPED_RTL, folder / "my core")
    [path] = [path for path in copy.glob("*.v") if old in path.read_text()]
    path.write_text(path.read_text().replace(old, new))
    return copy


def other_core(folder, name, old="", new=""):
    """Return a folder with one of the cores in other_cores/, with one piece of text replaced."""
    cores, copy = Path(__file__).with_name("other_cores"), folder / name
    names = {f"{name}.sv": "knob_top.sv", "decide.svh": "decide.svh", "ports.svh": "ports.svh"}
    texts = {target: (cores / source).read_text() for source, target in names.items()}
    assert not old or "".join(texts.values()).count(old) == 1
    copy.mkdir()
    for target, text in texts.items():
        (copy / target).write_text(text.replace(old, new))
    return copy


def core_without_features(folder):
    """Return a copy of the sources as the first release exported them: the core alone."""
    added = shutil.ignore_patterns("knob_features*", "knob_system.v")
    return shutil.copytree(SHIPPED_RTL, folder / "core alone", ignore=added)
