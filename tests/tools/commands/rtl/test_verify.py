import importlib.util
import json
import tempfile
from pathlib import Path

import numpy as np
import pytest

from eegtwin.tools.commands.rtl.verify import verify_rtl
from eegtwin.tools.commands.rtl.verify_report import verify_document
from eegtwin.tools.commands.rtl.verify_result import VerifyResult
from eegtwin.traces.base.errors import InputError
from tests.hdl.edits import edited_core, needs_icarus, other_core
from tests.support import eegtwin

SMALLEST = {"FEATURES": 4, "NODES": 3, "ADDRESS_BITS": 6}  # 25 words, and 6 vectors of 5


@pytest.fixture(scope="module")
def eeg(tmp_path_factory):
    """Twenty seconds of two channels."""
    path = tmp_path_factory.mktemp("eeg") / "short.csv"
    microvolts = np.random.default_rng(0).normal(0, 5, (20 * 128, 2)).cumsum(axis=0)
    np.savetxt(path, microvolts, "%.2f", ",", header="O1,O2", comments="")
    return {"eeg": path, "rate_hz": 128}


@pytest.mark.slow
@pytest.mark.toolchain
def test_the_shipped_core_matches_with_every_line_run(eeg, tmp_path, capfd):
    shares = []
    result = verify_rtl(**eeg, out=tmp_path, progress=shares.append)
    assert capfd.readouterr().out == ""
    saved = json.loads((tmp_path / "result.json").read_text())
    assert (saved["mismatches"], saved["first_mismatch"], saved["waveform"]) == (0, None, None)
    assert (saved["line_coverage_percent"], saved["uncovered_lines"]) == (100, [])
    assert saved["decisions"] > saved["segments"] == saved["groups"][0]["decisions"] > 0
    assert 41 <= saved["cycles_per_decision"] <= saved["longest_decision_cycles"]
    assert not any("cycles" in warning for warning in result.warnings)
    passed = {check.name for check in verify_document(result).checks if check.passed}
    assert passed == {group.name for group in result.groups} > {"exponential", "system: recording"}
    assert saved["decisions"] == sum(group["decisions"] for group in saved["groups"])
    assert (saved["parameters"], saved["not_exercised"], saved["unjudged"]) == (SMALLEST, [], [])
    assert saved["feature_parameters"] == {"SAMPLE_BITS": 14, "SEGMENT": 128}
    assert {path.name for path in tmp_path.iterdir()} == {"result.json", "report.html"}
    assert shares == sorted(shares)
    assert shares[-1] == 1


@pytest.mark.slow
@pytest.mark.toolchain
def test_an_edit_that_no_recording_shows_is_caught_with_a_waveform(eeg, tmp_path):
    copy = edited_core(tmp_path, "(node_value_o[37])", "(node_value_o <= 0)")
    (copy / "knob_features.v").unlink()
    tables = copy / "knob_tables.v"
    never = "always @(posedge clk_i) if (write_i && read_i) $display;\nendmodule"
    tables.write_text(tables.read_text().replace("endmodule", never))
    before = sorted(copy.iterdir())

    result = verify_rtl(**eeg, rtl_dir=copy, out=tmp_path / "out")
    failed = {check.name: check for check in verify_document(result).checks if not check.passed}
    assert "recording" not in failed
    first = result.first_mismatch
    assert first.got.path[0] == first.expected.path[0]
    assert first.got != first.expected
    for part in (first.inputs, first.expected, first.got, tmp_path / "out" / "mismatch.vcd"):
        assert str(part) in failed[first.group].message
    assert_shows_one_decision(result)
    assert result.line_coverage_percent < 100
    assert [line.split(":")[0] for line in result.uncovered_lines] == ["knob_tables.v"]
    assert sorted(copy.iterdir()) == before

    assert verify_rtl(**eeg, out=tmp_path / "out").passed
    assert not (tmp_path / "out" / "mismatch.vcd").exists()


@pytest.mark.slow
@needs_icarus
def test_a_core_that_hangs_fails_every_group_on_icarus(eeg, tmp_path, monkeypatch):
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    copy = edited_core(tmp_path, "if (!exp_done_i) state_d", "state_d")
    (copy / "knob_features.v").unlink()
    result = verify_rtl(**eeg, rtl_dir=copy, simulator="icarus")
    assert "no module knob_features" in result.unjudged[0]
    assert (result.line_coverage_percent, result.cycles_per_decision) == (None, None)
    assert result.first_mismatch.got is None
    assert not any(check.passed for check in verify_document(result).checks)
    assert result.groups[0].not_run == result.segments - 1
    assert "result_valid_o" in Path(result.waveform).read_text()


@pytest.mark.slow
@pytest.mark.toolchain
def test_a_slow_core_with_no_trace_ports_passes_on_its_results(eeg, tmp_path):
    second = tmp_path / "second.csv"
    second.write_bytes(eeg["eeg"].read_bytes())
    words = ["rtl", "verify", "--rtl-dir", other_core(tmp_path, "slow"), "--rate-hz", "128"]
    words += ["--eeg", eeg["eeg"], second, "--json"]
    refusal = eegtwin(*words)
    assert (refusal.returncode, "--results-only" in refusal.stderr) == (2, True)

    done = eegtwin(*words, "--results-only", "--seed", "7", "--junit", tmp_path / "rtl.xml")
    result = json.loads(done.stdout)
    assert (done.returncode, result["mismatches"], result["seed"]) == (0, 0, 7)
    assert result["segments"] == 2 * 2 * 20
    assert result["cycles_per_decision"] > 1200
    assert any("15 in 16 of the exponential" in line for line in result["not_exercised"])
    assert "did not check the nodes' values" in (tmp_path / "rtl.xml").read_text()


@pytest.mark.slow
@needs_icarus
def test_a_hang_under_results_only_names_the_limit_and_keeps_its_waveform_short(eeg, tmp_path):
    folder = other_core(tmp_path, "pipelined", "head != tail &&", "1'b0 &&")
    options = {"simulator": "icarus", "results_only": True, "timeout_cycles": 30_000}
    result = verify_rtl(**eeg, **options, rtl_dir=folder, out=tmp_path / "out")
    assert result.first_mismatch.broken_rule.endswith("in 30,000 cycles (--timeout-cycles)")
    assert not any(check.passed for check in result.checks)
    assert 20_000 < Path(result.waveform).read_text().count("\n#") / 2 < 21_000


@pytest.mark.slow
@pytest.mark.toolchain
def test_a_fault_in_the_features_fails_with_a_core_of_ones_own(eeg, tmp_path):
    folder = edited_core(tmp_path, "HALF : total_q", "0 : total_q")
    for path in [folder / "knob_top.v", *other_core(tmp_path, "slow").iterdir()]:
        path.unlink() if path.suffix == ".v" else path.rename(folder / path.name)
    result = verify_rtl(**eeg, rtl_dir=folder, results_only=True, out=tmp_path / "out")
    failed = [group.name for group in result.groups if group.mismatches]
    assert failed[0] == result.first_mismatch.group == "features: extremes"
    assert result.mismatches > 0
    assert "sample_i" in Path(result.waveform).read_text()
    assert VerifyResult.model_validate_json((tmp_path / "out/result.json").read_text()) == result


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"seed": -1}, "--seed cannot be -1"),
        ({"timeout_cycles": 5}, "only for --results-only"),
        ({"timeout_cycles": 0, "results_only": True}, "cannot be 0"),
    ],
)
def test_bad_options_are_refused(options, message):
    with pytest.raises(InputError, match=message):
        verify_rtl(**options)


def assert_shows_one_decision(result):
    text = Path(result.waveform).read_text()
    times_ps = [int(line[1:]) for line in text.splitlines() if line.startswith("#")]
    assert "node_value_o" in text
    assert times_ps[0] > 0
    assert 41 <= (times_ps[-1] - times_ps[0]) / 10_000 < 500


@pytest.mark.parametrize(("module", "simulator"), [("cocotb", None), ("verilator", "verilator")])
def test_a_missing_extra_gives_the_command_that_installs_it(monkeypatch, module, simulator):
    find = importlib.util.find_spec
    monkeypatch.setenv("PATH", "")
    monkeypatch.setattr(
        importlib.util, "find_spec", lambda name, *rest: None if name == module else find(name)
    )
    with pytest.raises(InputError, match=rf"{module} is not installed.*eegtwin\[rtl\]"):
        verify_rtl(simulator=simulator)


def test_an_unknown_simulator_is_refused():
    with pytest.raises(InputError, match="use verilator or icarus"):
        verify_rtl(simulator="questa")
