import shutil
from dataclasses import replace

import numpy as np
import pytest

from eegtwin.firmware_model.knob.cascade import (
    GAMMA,
    GAMMA_SHIFT,
    scale_by_gamma,
    squared_distance,
)
from eegtwin.hdl.benches import cases
from eegtwin.hdl.benches.run import run_top, run_units
from eegtwin.hdl.benches.script import Script
from eegtwin.hdl.core import Sizes, source_files
from eegtwin.hdl.simulator import SimulationTarget
from eegtwin.tools.commands.rtl.core_setup import load_core_setup
from eegtwin.tools.commands.rtl.workload import load_workload
from eegtwin.traces.base.errors import InputError
from tests.hdl.edits import ICARUS_MARKS, edited_core, needs_icarus

SHIPPED = SimulationTarget(source_files(), Sizes(), "verilator")


def assert_all_match(target, batches):
    run = run_top(target, Script(batches))
    assert [one for one in run.outcomes if not (one.matches and one.on_time)][:1] == []
    assert len(run.outcomes) == sum(len(batch.trials) for batch in batches)
    return run


@pytest.mark.slow
@pytest.mark.toolchain
def test_every_module_equals_its_kernel():
    names = "controller multiplier distance gamma cordic_timing weighted_sum tables"
    assert run_units(SHIPPED) == dict.fromkeys([*names.split(), "cordic_on_every_input"], "")


@pytest.mark.slow
@needs_icarus
def test_the_modules_on_icarus_at_other_sizes():
    failures = run_units(
        SimulationTarget(source_files(), Sizes(3, 2, 9), "icarus"), ["controller", "units"]
    )
    assert list(failures.values()) == [""] * 7


@pytest.mark.slow
@pytest.mark.toolchain
def test_ten_thousand_real_segments(data):
    shipped = load_core_setup(None, None)
    loads = [load_workload(shipped, path) for path in sorted(data.glob("epoc/*.csv.gz"))[:3]]
    features = np.concatenate([load.features for load in loads])[:10_000]
    assert len(features) == 10_000
    batch = cases.plain_batch("real", shipped.cascade, shipped.settings, features, Sizes())
    assert len({trial.expected[1] for trial in batch.trials}) == shipped.cascade.categories
    assert_all_match(SHIPPED, [batch])


@pytest.mark.slow
@needs_icarus
@pytest.mark.parametrize(
    "sizes", [Sizes(1, 1, 4), Sizes(4, 1, 4), Sizes(4, 5, 6), Sizes(16, 15, 12)], ids=repr
)
def test_the_corners_at_other_sizes(sizes):
    assert_all_match(
        SimulationTarget(source_files(), sizes, "icarus"), cases.corner_batches(sizes, seed=1)
    )


def test_the_corners_hold_what_they_claim():
    trials = [trial for batch in cases.corner_batches(Sizes()) for trial in batch.trials]
    values = {value for trial in trials for _, value in trial.expected[0]}
    largest = (2**15 - 1) * (2**15 + 64 * (2**15 - 1))
    assert values >= {-1, 0, 1, largest, -(2**15) * (2**15 + 64 * (2**15 - 1))}
    resets = {trial.reset_after_cycles: trial.cycles for trial in trials}
    assert resets.keys() >= set(range(resets[0] + 2))
    for field in ("idle_cycles", "stall_cycles", "waiting_features", "waiting_write"):
        assert any(getattr(trial, field) for trial in trials)


def test_a_seed_fixes_the_cases_and_another_changes_them():
    first, again, other = (cases.corner_batches(Sizes(), seed) for seed in (3, 3, 4))
    assert first == again != other
    whole = [trial.features for trial in cases.exponential_batch(Sizes()).trials]
    parts = [cases.exponential_batch(Sizes(), 4, seed).trials for seed in range(4)]
    assert sorted(trial.features for part in parts for trial in part) == sorted(whole)


def test_the_sweep_through_the_ports_reaches_every_argument():
    sizes = Sizes(features=3)
    batch = cases.exponential_batch(sizes)
    words = np.array([write.word for write in batch.writes])
    gamma, shift = words[sizes.nodes_at :][[GAMMA, GAMMA_SHIFT]]
    vectors = words[sizes.vectors_at :].astype(np.int16).reshape(-1, 4)
    rows = [np.frombuffer(bytearray(t.features.to_bytes(6, "little")), "<i2") for t in batch.trials]
    reached = [scale_by_gamma(squared_distance(x, v), gamma, shift) for x in rows for v in vectors]
    assert reached == list(range(2**16))


@pytest.mark.slow
@needs_icarus
@pytest.mark.parametrize(
    ("old", "new", "fault"),
    [
        ("if (!exp_done_i) state_d", "state_d", "no result came"),
        ("rst_i ? IDLE : state_d", "state_d", "X or Z"),
        ("{index_q, word_i[14:0]}", "{19{result_ready_i}}", "did not hold"),
        ("!rst_i && state_q == IDLE", "state_q == IDLE", "high in reset"),
        ("write_ready_o = features_ready_o", "write_ready_o = !rst_i", "a write was taken"),
        ("assign weight_o", "always @(posedge add_i) $finish; assign weight_o", "stopped"),
        ("assign weight_o", "always @(posedge add_i) while (add_i); assign weight_o", "still"),
    ],
)
def test_a_broken_rule_is_reported(tmp_path, old, new, fault):
    sources = source_files(edited_core(tmp_path, old, new))
    target = SimulationTarget(sources, Sizes(), "icarus", timeout_s=3 if fault == "still" else 30)
    group = "resets" if "reset" in fault else "stalls"
    batches = [b for b in cases.corner_batches(Sizes()) if b.group == group]
    assert any(
        fault in one.observed.broken_rule for one in run_top(target, Script(batches)).outcomes
    )


@pytest.mark.slow
@needs_icarus
@pytest.mark.parametrize(
    ("group", "condition"),
    [("stalls", "write_ready_o && !features_valid_i"), ("resets", "(write_ready_o || rst_i)")],
)
def test_a_write_that_is_lost_or_taken_in_reset_is_caught(tmp_path, group, condition):
    copy = edited_core(tmp_path, "write_valid_i && write_ready_o", f"write_valid_i && {condition}")
    batches = [b for b in cases.corner_batches(Sizes()) if b.group == group]
    script = Script(batches, stop_at_mismatch=True)
    assert (
        not run_top(SimulationTarget(source_files(copy), Sizes(), "icarus"), script)
        .outcomes[-1]
        .matches
    )


@pytest.mark.slow
@needs_icarus
def test_a_copy_may_take_features_before_a_write(tmp_path):
    ready = "write_ready_o = features_ready_o"
    copy = edited_core(tmp_path, ready, f"{ready} && !features_valid_i")
    batches = [b for b in cases.corner_batches(Sizes()) if b.group == "stalls"]
    assert_all_match(SimulationTarget(source_files(copy), Sizes(), "icarus"), batches)


@pytest.mark.parametrize("simulator", ["verilator", pytest.param("icarus", marks=ICARUS_MARKS)])
@pytest.mark.parametrize(
    ("old", "new", "said"),
    [
        ("assign weight_o =", "assign weight_o = =", r"my core.*knob_sum\.v:\d+.*syntax error"),
        ("module knob_top", "module my_top", "Keep the ports and parameters of knob_top"),
    ],
)
def test_verilog_that_does_not_compile_is_bad_input(tmp_path, simulator, old, new, said):
    target = SimulationTarget(source_files(edited_core(tmp_path, old, new)), Sizes(), simulator)
    with pytest.raises(InputError, match=said):
        run_top(target, Script([]))


@pytest.mark.parametrize(("simulator", "program"), [("verilator", "g++"), ("icarus", "iverilog")])
def test_a_missing_tool_gives_the_command_that_installs_it(monkeypatch, simulator, program):
    monkeypatch.setattr(shutil, "which", lambda name: None)
    with pytest.raises(InputError) as refusal:
        run_top(replace(SHIPPED, simulator=simulator), Script([]))
    assert str(refusal.value).startswith(f"{program} is not installed. Run: ")
