"""The tool that plants faults in the firmware tells caught, missed and harmless edits apart."""

import pytest

from eegtwin.firmware_model.c.build import SOURCES
from eegtwin.tools.hil.board import faults


def fault(text):
    [found] = [one for one in faults.all_faults() if str(one).endswith(text)]
    return found


def test_every_file_of_the_data_path_gets_edits_of_one_line():
    edits = faults.all_faults()
    outside = {"board.c", "receiver.c"}
    assert {one.file for one in edits if one.file.endswith(".c")} == {
        path.name for path in SOURCES.glob("*.c")
    } - outside
    for one in edits:
        assert one.edited != (SOURCES / one.file).read_text().split("\n")[one.line - 1]


@pytest.mark.slow
@pytest.mark.long
def test_the_score_leaves_out_only_what_does_not_build_or_has_no_effect(
    monkeypatch, capsys, tmp_path
):
    chosen = [
        fault("#define ESCAPE 15"),
        fault("return first <= second ? first : second;"),
        fault("if (channel->rate > FULL_RATE && channel->method > METHOD_FILTERED)"),
        fault("== -2 ? 0 : -1];"),
    ]
    monkeypatch.setattr(faults, "all_faults", lambda: chosen)
    monkeypatch.setattr(faults, "_RANDOM_CASES", 500)
    assert faults.run_mutation_test(count=9, seed=0, jobs=1, scratch=tmp_path) == 1
    printed = capsys.readouterr().out
    assert f"caught by frames: {chosen[0]}" in printed
    assert f"no effect found: {chosen[1]}" in printed
    assert f"missed: {chosen[2]}" in printed
    assert "1 of 3 edits were caught" in printed
    assert "Of the 2 edits that change what the firmware does, 1 were caught" in printed
