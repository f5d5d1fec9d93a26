"""What the top bench is told to do, and what it saw.

The simulator's Python imports this, so it stays clear of the kernels, which are slow to load.
"""

from collections.abc import Sequence
from typing import NamedTuple

SCRIPT_FILE = "script.pickle"
SEEN_FILE = "seen.jsonl"
WAVEFORM_FILE = "waveform.vcd"  # knob_bench.v names it too

# The fields of a `Decision`.
Shown = tuple[tuple[tuple[int, int], ...], int, int, int, bool]


class Write(NamedTuple):
    address: int
    word: int
    idle_cycles: int = 0  # before it is offered


class ScriptedDecision(NamedTuple):
    """One decision, and how the bench disturbs it."""

    features: int
    expected: Shown
    cycles: int  # that the shipped core takes
    idle_cycles: int = 0  # before the features are offered
    stall_cycles: int = 0  # for which the result is refused; with none, ready does not wait
    reset_after_cycles: int | None = None  # of another decision, which is begun first
    waiting_features: int | None = None  # the next trial's, offered while this one is in hand
    waiting_write: Write | None = None  # a word whose inverse is offered likewise, then put back
    racing_write: Write | None = None  # a word that is spoilt, then put back beside other features


class Batch(NamedTuple):
    """Words to load, and the decisions that follow."""

    group: str
    writes: Sequence[Write]
    trials: Sequence[ScriptedDecision]


class Script(NamedTuple):
    batches: Sequence[Batch]
    stop_at_mismatch: bool = False
    record: tuple[int, int] | None = None  # the batch and trial to leave a waveform of, and stop


class ObservedDecision(NamedTuple):
    """A trial's outcome. After a `fault`, a broken rule, the rest of its group is left out."""

    batch: int
    trial: int
    shown: Shown | None
    cycles: int = 0
    fault: str = ""
