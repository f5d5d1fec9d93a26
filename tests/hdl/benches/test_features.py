"""knob_features and knob_system against the kernels, and the bench against broken copies."""

import numpy as np
import pytest

from eegtwin.hdl.benches import feature_run
from eegtwin.hdl.benches.feature_cases import feature_streams, other_size_streams
from eegtwin.hdl.benches.feature_run import feature_script, run_feature_benches, run_streams
from eegtwin.hdl.core import SYSTEM_MODULE, Sizes, source_files
from eegtwin.hdl.simulator import SimulationTarget
from eegtwin.hdl.tables_file import Tables
from eegtwin.hdl.verilator import verilate
from eegtwin.tools.commands.rtl.core_setup import load_core_setup
from eegtwin.tools.commands.rtl.workload import load_workload
from eegtwin.traces import InputError
from tests.hdl.edits import edited_core, needs_icarus

NO_SEGMENTS = np.empty((0, 128), np.int32)

# It stores the segment, takes a sample in every cycle but only once valid is high, ignores reset
# on its ready, and then feeds the shipped circuit.
BUFFERED = """
module knob_features #(parameter SAMPLE_BITS = 14, SEGMENT = 128) (
    input clk_i, rst_i, sample_valid_i, features_ready_i, input [SAMPLE_BITS-1:0] sample_i,
    output sample_ready_o, features_valid_o, output [63:0] features_o);
    reg [SAMPLE_BITS-1:0] fifo [0:511];
    reg [8:0] in_q, out_q;
    wire ready;
    assign sample_ready_o = sample_valid_i && in_q + 9'd1 != out_q;
    always @(posedge clk_i) begin
        if (sample_ready_o) fifo[in_q] <= sample_i;
        in_q <= rst_i ? 0 : in_q + sample_ready_o;
        out_q <= rst_i ? 0 : out_q + (ready && in_q != out_q);
    end
    shipped #(SAMPLE_BITS, SEGMENT) inner (clk_i, rst_i, in_q != out_q, ready, fifo[out_q],
        features_valid_o, features_ready_i, features_o);
endmodule
module shipped #("""


def run_group(folder, group, results_only=False):
    core = load_core_setup(None, None)
    target, script = feature_script(
        SimulationTarget(source_files(folder), core.sizes, "icarus"),
        Tables(core.cascade, core.settings, core.sizes),
        NO_SEGMENTS,
        14,
        results_only=results_only,
    )
    streams = [stream for stream in script.streams if stream.group == group]
    [result] = run_streams(target, script._replace(streams=streams, stop_at_mismatch=True)).groups
    return result


@pytest.mark.slow
@pytest.mark.toolchain
def test_ten_thousand_real_segments_and_every_line(data):
    core = load_core_setup(None, None)
    segments = load_workload(core, sorted(data.glob("epoc/*.csv.gz"))[:3]).segments[:10_000]
    run = run_feature_benches(
        SimulationTarget(core.sources, core.sizes, "verilator"),
        Tables(core.cascade, core.settings, core.sizes),
        segments,
        sample_bits=14,
    )
    assert [group for group in run.groups if group.mismatches or group.not_run] == []
    checked = {group.name: group.checked for group in run.groups}
    assert (checked["features: recording"], checked["system: recording"]) == (10_000, 500)
    lines = run.coverages[0].covered
    ran = [ran for (file, _), ran in lines.items() if file.startswith("knob_features")]
    assert len(ran) > 20
    assert all(ran)


@pytest.mark.parametrize(
    ("old", "new", "group", "message"),
    [
        ("(above >>> 1)", "(above / 2)", "features: extremes", "the Verilog gave the features"),
        ("(offering && features_ready_i)", "offering", "features: stalls", "did not hold"),
        ("= !rst_i && wanting", "= wanting", "features: resets", "was high in reset"),
        ("sample_valid_i : !offering", "sample_valid_i : 0", "features: stalls", "no sample was"),
        ("= !rst_i && offering", "= 1'b0", "features: extremes", "no output came in"),
        ("!sampling && closing == OFFER", "closing == OFFER", "features: stalls", "came before"),
        ("tail = starting ? 0 :", "tail =", "features: extremes", "X or Z in the output"),
        ("wire [63:0] features;", "wire [62:0] features;", "system: exact features", "category 0"),
    ],
)
@pytest.mark.slow
@needs_icarus
def test_a_fault_is_caught_and_named(tmp_path, old, new, group, message):
    assert message in run_group(edited_core(tmp_path, old, new), group).first_mismatch


@pytest.mark.parametrize("group", ["features: stalls", "system: resets"])
@pytest.mark.slow
@needs_icarus
def test_another_implementation_passes_on_its_results(tmp_path, group):
    copy = edited_core(tmp_path, "module knob_features #(", BUFFERED)
    result = run_group(copy, group, results_only=True)
    assert (result.first_mismatch, result.not_run) == ("", 0)


@pytest.mark.parametrize("results_only", [False, True])
@pytest.mark.slow
@needs_icarus
def test_only_results_only_allows_a_reset_that_takes_several_cycles(tmp_path, results_only):
    start = "always @(posedge clk_i) begin\n        if (rst_i ||"
    slow = "reg was_q; always @(posedge clk_i) begin was_q <= rst_i; if (rst_i && was_q ||"
    result = run_group(edited_core(tmp_path, start, slow), "system: resets", results_only)
    assert (result.mismatches == 0) == results_only


@needs_icarus
def test_a_renamed_port_is_blamed_on_its_own_module(tmp_path):
    copy = edited_core(tmp_path, "module knob_features #(", BUFFERED.replace("sample_i", "code_i"))
    with pytest.raises(InputError, match="Keep the ports and parameters of knob_features"):
        run_group(copy, "features: stalls")


@pytest.mark.slow
@needs_icarus
def test_a_mismatch_comes_with_its_waveform(tmp_path, monkeypatch):
    monkeypatch.setattr(feature_run.cases, "system_streams", lambda *_: [])
    core, copy = load_core_setup(None, None), edited_core(tmp_path, "flat_q || value", "value")
    target = SimulationTarget(source_files(copy), core.sizes, "icarus")
    tables = Tables(core.cascade, core.settings, core.sizes)
    run = run_feature_benches(target, tables, NO_SEGMENTS, sample_bits=14, results_only=True)
    assert "[-16384, -16384, -16384, -16384], but" in run.groups[0].first_mismatch
    assert b"ring_q" in run.waveform


def test_the_seed_varies_the_cases():
    for streams in (lambda seed: feature_streams(NO_SEGMENTS, 14, seed), other_size_streams):
        assert streams(1) == streams(1)
        assert all(one != other for one, other in zip(streams(1), streams(2), strict=True))


@pytest.mark.parametrize(
    ("bits", "length", "sizes"),
    [(2, 512, Sizes(1, 1, 7)), (14, 128, Sizes()), (24, 512, Sizes(16))],
)
def test_the_system_is_clean_under_every_warning(bits, length, sizes):
    options = ["--lint-only", "-Wall", "--quiet", f"-GSAMPLE_BITS={bits}", f"-GSEGMENT={length}"]
    done = verilate(options, SYSTEM_MODULE, source_files(), sizes)
    assert not done.returncode, done.stdout
