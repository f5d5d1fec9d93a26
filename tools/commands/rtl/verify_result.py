"""The result of `eegtwin rtl verify`."""

from eegtwin.tools.results import Figures, Result


class DecisionFigures(Figures):
    """The outputs of one decision, from the core or from the reference model."""

    path: list[tuple[int, int]]  # each node's index and its value in Q8.30
    category: int
    measurements: int
    bits: int
    error: bool

    def __str__(self) -> str:
        values = ", ".join(f"node {index} = {value}" for index, value in self.path)
        setting = f"category {self.category}, M = {self.measurements}, b = {self.bits}"
        return "an error with " * self.error + setting + f" ({values})" * bool(values)


class DecisionMismatch(Figures):
    """A decision in which the core differed from the reference model, with its inputs."""

    group: str
    inputs: list[int]  # the features, in Q4.12
    reset_after_cycles: int | None  # of the decision before, if that was cut short
    after_racing_write: bool  # a word that it reads was offered in the same cycle as features
    expected: DecisionFigures
    got: DecisionFigures | None
    broken_rule: str | None  # why the core has no result

    def __str__(self) -> str:
        reset = self.reset_after_cycles
        after = "" if reset is None else f", after a reset {reset} cycles into another decision,"
        if self.after_racing_write:
            after = ", after a write that was offered in the same cycle as other features,"
        core = f"the core gave {self.got}" if self.got else f"in the core {self.broken_rule}"
        return f"For the features {self.inputs}{after} the twin gives {self.expected}, but {core}."


class SegmentMismatch(Figures):
    """A segment on which knob_features or knob_system differed from the reference model."""

    group: str
    description: str

    def __str__(self) -> str:
        return self.description


Mismatch = DecisionMismatch | SegmentMismatch


class GroupFigures(Figures):
    """The counts for one group of test cases, such as "recording", "stalls" or "resets"."""

    name: str
    decisions: int
    not_run: int  # after a broken rule
    mismatches: int
    first_mismatch: Mismatch | None


class VerifyResult(Result):
    """What `verify_rtl` returns. `waveform` is the path of the first mismatch's VCD file."""

    simulator: str
    rtl_dir: str | None
    results_only: bool = False
    seed: int = 0
    tables: str = ""  # where the loaded knob came from
    recording: str
    parameters: dict[str, int]
    feature_parameters: dict[str, int] | None = None  # None if the features were not checked
    segments: int
    decisions: int  # in all groups
    mismatches: int
    line_coverage_percent: float | None  # only Verilator counts it
    uncovered_lines: list[str]
    cycles_per_decision: float | None  # the mean on the recording, unless no decision ended
    longest_decision_cycles: int | None
    groups: list[GroupFigures]
    first_mismatch: Mismatch | None
    not_exercised: list[str] = []  # noqa: RUF012 (pydantic copies it)
    waveform: str | None
