"""The data that passes to and from the bench of knob_features and knob_system.

The simulator's Python imports this file, so it does not import the kernels, which load slowly.
"""

from collections.abc import Sequence
from typing import NamedTuple

# The units of features_bench.v. Those after these two are knob_features at each of OTHER_SIZES.
SYSTEM_UNIT, FEATURES_UNIT = 0, 1
OTHER_SIZES = (2, 128), (8, 512), (24, 512)  # SAMPLE_BITS and SEGMENT

BEAT_BYTES = 4
CODE_BITS = 24


class ScriptedSegment(NamedTuple):
    """One segment, and the output that it must give.

    beats: a little-endian word for each sample: the cycles to wait before it, above its code.
    expected: features_o, or the system's error, category, M and b in one word.
    stall_cycles: how long the output is refused. With 0, ready is high before valid.
    """

    beats: bytes
    expected: int
    stall_cycles: int = 0


class Stream(NamedTuple):
    """Segments that one unit gets after a reset. None waits for the output of the one before.

    words: the tables, which are written first.
    abandoned: these beats are then offered, and the unit is reset after `reset_after_cycles`.
    """

    group: str
    unit: int
    segments: Sequence[ScriptedSegment]
    words: Sequence[int] = ()
    abandoned: bytes = b""
    reset_after_cycles: int = 0


class FeatureScript(NamedTuple):
    """Everything that the bench does in one run.

    timeout_cycles: the unit has hung if no beat moves for this long.
    checks_reset: whether a reset of one cycle must do, with every valid and ready low in it.
    record: the index of a stream and of a segment in it. The bench records a waveform of that
        segment, and then stops.
    """

    streams: Sequence[Stream]
    timeout_cycles: int
    checks_reset: bool = True
    stop_at_mismatch: bool = False
    record: tuple[int, int] | None = None


class ObservedSegment(NamedTuple):
    """A unit's output for one segment, which `stream` and `segment` give by index.

    If the unit broke a rule of its ports, or the simulator stopped, `broken_rule` says so and there
    is no `output`. The rest of the group is then skipped.
    """

    stream: int
    segment: int
    output: int | None
    broken_rule: str = ""
