import itertools

import pytest

from eegtwin.hdl import faults
from eegtwin.hdl.core import source_files
from eegtwin.hdl.faults import mutations
from tests.hdl.edits import needs_icarus


def test_mutations_change_code_and_never_a_comment(tmp_path):
    source = tmp_path / "one.v"
    source.write_text("// a + b\nif (!a) y = b[3] + 4'd2;  // c - d\n")
    assert {str(one) for one in mutations(source)} == {
        "one.v:2: if (!a) y = b[3] - 4'd2;",
        "one.v:2: if (a) y = b[3] + 4'd2;",
        "one.v:2: if (!a) y = b[3] + 4'd3;",
        "one.v:2: if (!a) y = b[2] + 4'd2;",
        "one.v:2: if (1'b1 ? 1'b1 : !a) y = b[3] + 4'd2;",
        "one.v:2: if (1'b1 ? 1'b0 : !a) y = b[3] + 4'd2;",
    }


def test_every_file_has_mutations():
    assert all(any(mutations(source)) for source in source_files())


@pytest.mark.slow
@needs_icarus
def test_a_handful_of_faults_are_caught():
    for fault in itertools.islice(faults.draw_faults(seed=0), 4):
        with faults.faulty_sources(fault) as sources:
            assert faults.first_failing_bench(sources), fault


@needs_icarus
@pytest.mark.parametrize(("survivors", "status"), [(1, 0), (2, 1)])
def test_fewer_than_95_percent_caught_fails(monkeypatch, capsys, survivors, status):
    failures = iter([None] * (1 + survivors) + ["a bench"] * 20)  # the first is the intact core's
    monkeypatch.setattr(faults, "first_failing_bench", lambda sources: next(failures))
    monkeypatch.setattr(faults, "proof_of_no_effect", lambda fault: None)
    assert faults.main(["--count", "20", "--jobs", "1"]) == status
    assert capsys.readouterr().out.count("survivor: knob_") == survivors


def test_benches_that_fail_on_the_intact_core_prove_nothing(monkeypatch, capsys):
    monkeypatch.setattr(faults, "first_failing_bench", lambda sources: "a bench")
    assert faults.main([]) == 1
    assert "no fault planted" in capsys.readouterr().out


@pytest.mark.toolchain
@pytest.mark.parametrize(("edit", "harmless"), [("NODES[14:0]", True), ("<= NODES[15:0];", False)])
def test_only_an_edit_with_no_effect_is_excused(edit, harmless):
    [controller] = [path for path in source_files() if path.stem == "knob_controller"]
    [fault] = [one for one in mutations(controller) if edit in str(one) and "is_node" in str(one)]
    assert bool(faults.proof_of_no_effect(fault)) == harmless
