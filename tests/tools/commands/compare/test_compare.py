"""Designs side by side: a shared seed, odd names and saved results."""

import pytest

from eegtwin.tools import compare, load_scenario, run
from eegtwin.tools.commands.compare.report import comparison_document
from tests.support import eegtwin_json


@pytest.mark.slow
def test_compared_designs_meet_the_first_ones_channel(tmp_path):
    kitchen = {"channel.kind": "kitchen", "duration_s": 2000, "radio.kind": "per-bit"}
    first = load_scenario(None, kitchen | {"seed": 4})
    run(load_scenario(None, kitchen | {"seed": 9, "codec.kind": "raw"}), out=tmp_path)
    one, other = (
        design.result for design in compare([first, tmp_path], out=tmp_path / "c").designs
    )
    assert one == run(first)
    assert other.link.connected_fraction == pytest.approx(one.link.connected_fraction, abs=1e-4)
    assert other.bits_per_sample == 14


def test_a_comparison_draws_any_name_and_shows_what_is_not_set(tmp_path):
    design = tmp_path / "caf\udce9\n.toml"  # as a name that is not UTF-8 arrives
    design.write_text("battery.capacity_mah = 50")
    result = compare([design, "default"], settings={"duration_s": 3}, out=tmp_path / "out")
    assert comparison_document(result).tables[-1].rows == [
        ["battery.capacity_mah", "50.0", "not set"]
    ]


@pytest.mark.slow
def test_a_saved_result_is_compared_as_saved_even_without_its_recording(tmp_path):
    (tmp_path / "x.csv").write_text("O1\n" + "".join(f"{row % 9}\n" for row in range(300)))
    saved = eegtwin_json("run", "--eeg", "x.csv", "--rate-hz", 128, "--out", "a", cwd=tmp_path)
    (tmp_path / "x.csv").unlink()
    result = eegtwin_json("compare", "a/result.json", "epoc", cwd=tmp_path)
    assert result["designs"][0]["result"] == saved
    assert any("different recordings" in warning for warning in result["warnings"])
