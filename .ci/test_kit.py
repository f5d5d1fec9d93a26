"""The kit of `rtl export`, on a machine that has only cocotb and Icarus."""

import shutil
from xml.etree import ElementTree

import pytest

from eegtwin import tools

# Each but the wrapper's is an error in the last bit of some value.
FAULTS = {
    "core": ("knob_cordic.v", " + {15'd0, halved[0]}", "", "core_at_the_extremes"),
    "features": ("knob_features.v", "HALF : total_q", "0 : total_q", "features_of_each_segment"),
    "wrapper": ("knob_apb.v", "= category;", "= category & 4'd1;", "bus_takes_samples"),
    "tables": ("tables.hex", "\n04c4\n", "\n04c5\n", "tables_are_those_of_the_vectors"),
}


@pytest.fixture(scope="module")
def exported(shell, venv, data, tmp_path_factory):
    folder = tmp_path_factory.mktemp("kit")
    tools.export_rtl(folder, eeg=data / "epoc/signal-77.csv.gz")
    shell("pip install --quiet cocotb", folder, venv=venv)
    shell("python -c 'import eegtwin' || python -c 'import numpy'", folder, venv=venv, status=1)
    return folder


@pytest.fixture
def kit(exported, tmp_path):
    return shutil.copytree(exported, tmp_path / "kit")


def failures(kit):
    """Return each test's name, and whether it failed."""
    cases = ElementTree.parse(kit / "results.xml").iter("testcase")
    return {case.get("name"): case.find("failure") is not None for case in cases}


def test_the_kit_passes(shell, venv, kit):
    shell("make", kit, venv=venv)
    assert list(failures(kit).values()) == [False] * 9


@pytest.mark.parametrize(("name", "old", "new", "test"), FAULTS.values(), ids=FAULTS)
def test_a_planted_fault_fails_make(shell, venv, kit, name, old, new, test):
    text = (kit / name).read_text()
    assert text.count(old) == 1
    (kit / name).write_text(text.replace(old, new))
    shell("make", kit, venv=venv, env={"COCOTB_MAX_FAILURES": 1}, status=2)
    assert next(one for one, failed in failures(kit).items() if failed).startswith(test)
