"""The bench of `--results-only`, on cores that have nothing in common with the shipped one."""

import functools

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from eegtwin.firmware_model.knob.cascade import Cascade
from eegtwin.hdl.benches.cases import plain_node
from eegtwin.hdl.benches.result_cases import exponential_batches, result_batches, tuned
from eegtwin.hdl.benches.run import run_top
from eegtwin.hdl.benches.script import Script
from eegtwin.hdl.core import Sizes, source_files
from eegtwin.hdl.simulator import SimulationTarget
from tests.hdl.edits import edited_core, needs_icarus, other_core

SIZES = Sizes(4, 3, 6)


@functools.cache
def batches_for(sizes):
    return [*result_batches(sizes), *exponential_batches(sizes, every=64)]


def outcomes(folder, groups, sizes=SIZES, count=None):
    batches = [batch for batch in batches_for(sizes) if batch.group in groups][:count]
    script = Script(batches, stop_at_mismatch=True, results_only=True, timeout_cycles=10_000)
    return run_top(SimulationTarget(source_files(folder), sizes, "icarus"), script).outcomes


@pytest.mark.slow
@needs_icarus
@pytest.mark.parametrize("name", ["pipelined", "combinational"])
def test_a_right_core_passes_whatever_its_timing(tmp_path, name):
    groups = {"stalls", "ties", "broken tables", "resets", "random knobs"}
    run = outcomes(other_core(tmp_path, name), groups)
    assert [one for one in run if not one.matches] == []
    assert {one.group for one in run} == groups


@pytest.mark.slow
@needs_icarus
@pytest.mark.parametrize("sizes", [Sizes(3, 1, 4), Sizes(4, 5, 6)], ids=repr)
def test_the_cases_fit_the_smallest_rams(sizes):
    groups = {"stalls", "broken tables", "resets", "random knobs", "values next to zero"}
    run = outcomes(None, groups, sizes, count=300)
    assert [one for one in run if not one.matches] == []
    assert {one.group for one in run} == groups


POP, VALID = "if (result_valid_o && result_ready_i)", "head != tail &&"
# The core, the edit, the group of cases that must show it, and the rule that it breaks, if any.
FAULTS = {
    "overflow": ("pipelined", "37, DEPTH = 128", "3, DEPTH = 48", "stalls", "did not hold"),
    "missing": ("pipelined", "tail + 1", "tail + (now % 97 != 0)", "stalls", ""),
    "repeated": ("pipelined", POP, f"{POP[:-1]} && now % 97 != 0)", "stalls", ""),
    "reordered": ("pipelined", "queue[head %", "queue[(head ^ (head / 2 == 20)) %", "stalls", ""),
    "deaf to ready": ("pipelined", POP, "if (result_valid_o)", "stalls", "did not hold"),
    "not flushed by reset": ("pipelined", "if (rst_i)", "if (now < 5)", "resets", ""),
    "extra at the end": (
        "pipelined", VALID, f"head == 6 && now % 64 == 0 || {VALID}", "ties", "no features"
    ),
    "last one missing": ("pipelined", VALID, f"{VALID} head != 5 &&", "ties", "no result came"),
    "one bit high": ("pipelined", "+ signed16", "+ 1 + signed16", "values next to zero", ""),
    "not rounded": ("pipelined", "+ 4)) + 1) >> 1", "+ 4))) >> 1", "exponential", ""),
    "tie": ("slow", "value < 0", "value <= 0", "ties", ""),
    "valid waits for ready": (
        "slow", "== OFFER;", "== OFFER && result_ready_i;", "broken tables", "no result came"
    ),
    "never taken": ("slow", "= state == TAKE", "= 0", "ties", "no features"),
    "lost in a stall": ("combinational", "o = result_ready_i", "o = 1", "stalls", "did not hold"),
}  # fmt: skip


@pytest.mark.slow
@needs_icarus
@pytest.mark.parametrize(("name", "old", "new", "group", "rule"), FAULTS.values(), ids=FAULTS)
def test_a_planted_fault_is_caught(tmp_path, name, old, new, group, rule):
    last = outcomes(other_core(tmp_path, name, old, new), {group})[-1]
    assert not last.matches
    assert rule in last.observed.broken_rule


@pytest.mark.slow
@needs_icarus
def test_an_error_of_one_bit_in_one_exponential_of_seventy_is_caught(tmp_path):
    copy = edited_core(tmp_path, "25'd32779", "25'd32763")
    assert not outcomes(copy, {"exponential"})[-1].matches


WORDS = st.integers(-(2**15), 2**15 - 1)


@given(
    st.lists(st.tuples(st.integers(-9000, 9000), WORDS), min_size=1, max_size=8),
    st.integers(6, 20),
    st.sampled_from([0, -1]),
)
def test_a_tuned_node_is_as_near_zero_as_its_kernels_allow(vectors, shift, value):
    def value_of(node):
        return Cascade.parse({"nodes": [node.model_dump()]}).decision_values(origin)[0, 0]

    origin, places = np.zeros((1, 1), np.int16), [[place] for place, _ in vectors]
    node = plain_node(places, [weight for _, weight in vectors], gamma_shift=shift)
    kernels = [value_of(plain_node([place], [1], gamma_shift=shift)) for place in places]
    step = np.gcd.reduce([*kernels, 2**15])
    assert value_of(tuned(node, origin[0], value)) == value * step
