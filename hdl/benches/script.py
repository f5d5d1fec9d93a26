"""The data that passes to and from the bench of knob_top: a script, and what was observed.

The simulator's Python imports this file, so it does not import the kernels, which load slowly.
"""

from collections.abc import Sequence
from typing import NamedTuple

SCRIPT_FILE = "script.pickle"
OBSERVED_FILE = "observed.jsonl"
WAVEFORM_FILE = "waveform.vcd"  # knob_bench.v names it too

# For the bench that watches only the results.
MAX_IN_FLIGHT = 64  # the most decisions that it lets a core hold
RESET_CYCLES = 8  # enough for a reset that is itself pipelined
TIMEOUT_CYCLES = 1_000_000

# The fields of `hdl.core.Decision`, as a plain tuple.
DecisionFields = tuple[tuple[tuple[int, int], ...], int, int, int, bool]


def decision_fields(path: Sequence[tuple[int, int]], word: int) -> DecisionFields:
    """Return a decision from its nodes' values, and the result's ports as the benches join them."""
    return tuple(path), (word >> 15) & 15, (word >> 5) & 1023, word & 31, (word >> 19) == 1


class Write(NamedTuple):
    """One word to write into the core's RAM."""

    address: int
    word: int
    idle_cycles: int = 0  # before it is offered


class ScriptedDecision(NamedTuple):
    """One test case, or "trial": a decision, its expected result, and how the bench disturbs it.

    cycles: how many clock cycles the shipped core takes.
    idle_cycles: the wait before the features are offered.
    stall_cycles: how long the result is refused. With 0, ready is high before valid.
    reset_after_cycles: first start another decision, and reset the core this many cycles into it.
    waiting_features: the next trial's features, offered while the core is busy with this one.
    waiting_write: this word's inverse is offered while the core is busy; the word is then restored.
    racing_write: this word is first corrupted, then rewritten in the same cycle as other features.
    fills_pipeline: the stall lasts until a core that overlaps its decisions can take no more.
    """

    features: int
    expected: DecisionFields
    cycles: int
    idle_cycles: int = 0
    stall_cycles: int = 0
    reset_after_cycles: int | None = None
    waiting_features: int | None = None
    waiting_write: Write | None = None
    racing_write: Write | None = None
    fills_pipeline: bool = False


class Batch(NamedTuple):
    """Words to load into the RAM, and the trials that follow. Results are reported by `group`."""

    group: str
    writes: Sequence[Write]
    trials: Sequence[ScriptedDecision]


class Script(NamedTuple):
    """Everything that the bench does in one run.

    `record` is the index of a batch and of a trial in it. The bench records a waveform of that
    trial, and then stops. With `results_only`, nodes and cycles are not watched, and the core has
    hung after `timeout_cycles` in which no beat moves.
    """

    batches: Sequence[Batch]
    stop_at_mismatch: bool = False
    record: tuple[int, int] | None = None
    results_only: bool = False
    timeout_cycles: int = TIMEOUT_CYCLES

    def matches(self, trial: ScriptedDecision, observed: "ObservedDecision") -> bool:
        """Return whether the outputs that this script watches equal the reference model's."""
        first = int(self.results_only)
        return observed.decision is not None and observed.decision[first:] == trial.expected[first:]


class ObservedDecision(NamedTuple):
    """What the core did in one trial, which `batch` and `trial` give by index.

    If the core broke a rule of its ports, or the simulator stopped, `broken_rule` says so and there
    is no `decision`. The rest of the trial's group is then skipped.
    """

    batch: int
    trial: int
    decision: DecisionFields | None
    cycles: int = 0
    broken_rule: str = ""
