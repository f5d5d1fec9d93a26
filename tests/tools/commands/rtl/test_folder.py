"""`--rtl-dir` checks what is in the folder: its sources, its parameters and its tables."""

import json
import re
import shutil
from functools import partial

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from eegtwin import tools
from eegtwin.firmware_model.knob.model import SHIPPED, load_knob
from eegtwin.hdl.core import Sizes, source_files, table_words
from eegtwin.hdl.tables_file import read_tables
from eegtwin.tools.commands.rtl.core_setup import load_core_setup
from eegtwin.traces import InputError
from tests.hdl.energy.toy_cells import TOY


@pytest.fixture(scope="module")
def exported(tmp_path_factory):
    folder = tmp_path_factory.mktemp("kit")
    tools.export_rtl(folder)
    return folder


@pytest.fixture
def export(exported, tmp_path):
    return shutil.copytree(exported, tmp_path / "rtl")


@pytest.fixture
def verify(tmp_path):
    microvolts = np.random.default_rng(0).normal(0, 5, 10 * 128).cumsum()
    np.savetxt(tmp_path / "short.csv", microvolts, "%.2f", header="O1", comments="")
    return partial(tools.verify_rtl, eeg=tmp_path / "short.csv", rate_hz=128)


@pytest.fixture
def other_knob(tmp_path):
    knob = json.loads(load_knob(None).to_json())
    knob["cascade"]["nodes"][0]["bias"] += 1000
    (tmp_path / "knob.json").write_text(json.dumps(knob))
    return tmp_path / "knob.json"


def edit(path, pattern, new):
    text, count = re.subn(pattern, new, path.read_text(), count=1)
    assert count
    path.write_text(text)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "pattern", "new", "message"),
    [
        ("tables.hex", r"(?s).*", "garbage", "does not hold a knob"),
        ("tables.hex", r"(?s).*", "0000\n" * 200, "does not hold a knob"),
        ("tables.hex", r"\w{4}\n$", "", "beyond the last word"),
        ("tables.hex", r"\w{4}\n$", "1234\n", "have changed"),
        ("knob_top.v", r"(integer NODES *= )\d+", r"\g<1>1", "NODES = 1"),
        ("knob_top.v", r"(integer ADDRESS_BITS *= )\d+", r"\g<1>5", "ADDRESS_BITS = 5"),
    ],
)
def test_every_command_refuses_a_spoilt_export(export, tmp_path, name, pattern, new, message):
    edit(export / name, pattern, new)
    (tmp_path / "toy.lib").write_text(TOY)
    energy = partial(tools.rtl_energy, tmp_path / "toy.lib")
    for check in (tools.verify_rtl, tools.prove_rtl, tools.synthesise_rtl, energy):
        with pytest.raises(InputError, match=message):
            check(rtl_dir=export)


def test_a_folder_as_the_first_release_exported_it_is_taken_at_its_own_sizes(tmp_path):
    for path in source_files():
        if not path.stem.startswith(("knob_features", "knob_system")):
            shutil.copy(path, tmp_path)
    shipped, sizes = load_core_setup(None, None), Sizes(4, 5, 11)
    words = [f"{word:04x}" for word in table_words(shipped.cascade, shipped.settings, sizes)]
    header = "// A word a line from address 0, for FEATURES = 4, NODES = 5, ADDRESS_BITS = 11"
    (tmp_path / "tables.hex").write_text("\n".join([header, *words]))
    for knob in (None, SHIPPED):
        core = load_core_setup(knob, tmp_path)
        assert (len(words), core.sizes, core.notes, core.has_features) == (71, sizes, (), False)


@pytest.mark.parametrize(
    ("name", "parameter"), [("knob_system.v", "NODES"), ("knob_apb.v", "SAMPLE_BITS")]
)
def test_a_default_that_the_benches_would_override_gets_a_warning(export, name, parameter):
    edit(export / name, rf"(integer {parameter} *= )\d+", r"\g<1>12")
    core = load_core_setup(None, export)
    assert core.notes == core.unjudged
    assert f"{name} has {parameter} = 12" in core.notes[0]


def test_too_few_nodes_are_refused_without_tables_too(export):
    (export / "tables.hex").unlink()
    edit(export / "knob_top.v", r"(integer NODES *= )\d+", r"\g<1>1")
    with pytest.raises(InputError, match="too small for the shipped knob"):
        tools.verify_rtl(rtl_dir=export)


@pytest.mark.slow
@pytest.mark.toolchain
def test_the_folders_own_knob_is_verified_under_a_systemverilog_top(verify, other_knob, tmp_path):
    folder = tmp_path / "mine"
    tools.export_rtl(folder, knob=other_knob)
    (folder / "knob_features.v").unlink()
    (folder / "knob_top.v").rename(folder / "knob_top.sv")
    result = verify(rtl_dir=folder)
    assert result.passed
    assert result.tables == f"{folder / 'tables.hex'}, which is not the shipped knob"


@pytest.mark.slow
@pytest.mark.toolchain
def test_a_named_knob_takes_the_place_of_the_tables_and_that_is_said(verify, export, other_knob):
    (export / "tables.hex").write_text("garbage")
    (export / "knob_features.v").unlink()
    result = verify(rtl_dir=export, knob=other_knob)
    assert (result.passed, result.tables) == (True, f"the knob {other_knob}")
    assert any("tables.hex" in text and "not checked" in text for text in result.unjudged)


def test_naming_the_exported_knob_does_not_excuse_its_damaged_tables(other_knob, tmp_path):
    tools.export_rtl(tmp_path / "mine", knob=other_knob)
    edit(tmp_path / "mine/tables.hex", r"\w{4}\n$", "1234\n")
    with pytest.raises(InputError, match="have changed"):
        tools.verify_rtl(rtl_dir=tmp_path / "mine", knob=other_knob)


@pytest.mark.toolchain
def test_unknown_tables_without_a_crc_get_a_warning(export):
    edit(export / "tables.hex", r"; CRC-32 \w+", "")
    assert tools.prove_rtl(rtl_dir=export).warnings == []
    edit(export / "tables.hex", r"\w{4}\n$", "1234\n")
    assert "has no CRC" in tools.prove_rtl(rtl_dir=export).warnings[0]


def test_tables_read_back_as_their_knob_or_are_refused(export):
    path = export / "tables.hex"
    assert read_tables(path, Sizes()).cascade == load_knob(None).cascade
    words = [int(word, 16) for word in path.read_text().splitlines()[1:]]

    @given(st.integers(0, len(words) - 1), st.integers(0, 0xFFFF))
    def with_one_word_changed(address, word):
        changed = [*words[:address], word, *words[address + 1 :]]
        path.write_text("\n".join(f"{one:x}" for one in changed))
        try:
            again = table_words(*read_tables(path, Sizes(4, 3, 6))).tolist()
        except InputError:
            return
        assert again + [0] * (len(changed) - len(again)) == changed

    with_one_word_changed()
