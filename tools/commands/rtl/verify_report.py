"""The result of `eegtwin rtl verify`, and its report."""

from collections import Counter
from collections.abc import Sequence
from functools import partial

from eegtwin.hdl.core import describe_parameters
from eegtwin.tools.report.document import Document, Table, counted, figure
from eegtwin.tools.report.flat import is_flat
from eegtwin.tools.report.page import BLUE, GREEN, GREY, RED, Canvas, Plot
from eegtwin.tools.results import Check, Figures, Result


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


def verify_document(result: VerifyResult) -> Document:
    """Return the report's text and tables."""
    groups = [
        (group.name, f"{group.decisions:,}", f"{group.mismatches:,}") for group in result.groups
    ]
    uncovered = [(line,) for line in result.uncovered_lines]
    left_out = [(line,) for line in result.not_exercised]
    coverage = result.line_coverage_percent
    compared = "Only the results are" if result.results_only else "Every node's value is"
    sizes = describe_parameters(result.parameters, result.feature_parameters)
    return Document(
        title="The knob's Verilog core compared with the twin",
        lead=(
            f"{f'The core in {result.rtl_dir}' if result.rtl_dir else 'The shipped core'} on "
            f"{result.simulator.title()}, with {counted(result.segments, 'segment')} of "
            f"{result.recording} and then the cases of seed {result.seed}. {compared} compared. "
            f"It ran at {sizes}, loaded with {result.tables}."
        ),
        headlines=[
            ("Decisions", f"{result.decisions:,}"),
            ("Mismatches", f"{result.mismatches:,}"),
            ("Line coverage", "not counted" if coverage is None else figure(coverage, "%", 4)),
            ("Cycles per decision", figure(result.cycles_per_decision)),
        ],
        tables=[
            Table("Groups of tests", ("", "Decisions", "Mismatches"), groups, (1, 2)),
            *([Table("Lines that were not fully covered", (), uncovered)] if uncovered else []),
            *([Table("Not exercised", (), left_out)] if left_out else []),
        ],
        warnings=result.warnings,
        checks=result.checks,
        lists_passed=False,
    )


def check_group(group: GroupFigures, first: Mismatch | None, waveform: str | None) -> Check:
    """Return a group's check. Only the group with the run's `first` mismatch names `waveform`."""
    sentences = [f"{group.mismatches:,} of {counted(group.decisions, 'decision')} differed."]
    if group.first_mismatch:
        sentences.append(str(group.first_mismatch))
    if group.not_run:
        sentences.append(f"{group.not_run:,} more could not be run.")
    if waveform and group.first_mismatch == first:
        sentences.append(f"Waveform: {waveform}")
    passed = not group.mismatches and not group.not_run
    return Check(name=group.name, passed=passed, message=" ".join(sentences))


def verify_plots(result: VerifyResult, cycles: Sequence[int]) -> list[Plot]:
    """Return the report's plots. `cycles` has the length of each decision on the recording."""
    caption = "On the recording, from the transfer of the features to the result."
    lengths = Plot("Cycles of a decision", caption, partial(_draw_cycles, cycles=cycles))
    if is_flat(cycles):
        each = (
            f"Each decision on the recording took {cycles[0]:,}."
            if cycles
            else "No decision was made."
        )
        lengths = Plot(lengths.title, each)
    return [
        Plot(
            "Decisions in each group",
            "A mismatch is any difference in a checked output, or a violation of the handshake.",
            partial(_draw_groups, groups=result.groups),
            height_in=1 + 0.22 * len(result.groups),
        ),
        lengths,
    ]


def _draw_groups(canvas: Canvas, groups: Sequence[GroupFigures]) -> None:
    axes, names = canvas.subplots(), [group.name for group in groups]
    left = [0] * len(groups)
    for label, colour, counts in (
        ("match", GREEN, [group.decisions - group.mismatches for group in groups]),
        ("mismatch", RED, [group.mismatches for group in groups]),
        ("not run", GREY, [group.not_run for group in groups]),
    ):
        axes.barh(names, counts, left=left, color=colour, label=label)
        left = [before + count for before, count in zip(left, counts, strict=True)]
    axes.set(xlabel="Decisions", xlim=(0, 1.05 * max(left)))
    axes.invert_yaxis()
    canvas.legend(ncols=3, loc="outside upper right")


def _draw_cycles(canvas: Canvas, cycles: Sequence[int]) -> None:
    axes, counts = canvas.subplots(), Counter(cycles)
    axes.vlines(list(counts), 0, list(counts.values()), color=BLUE, linewidth=6)
    axes.set(xlabel="Clock cycles", ylabel="Segments", xlim=(0, None), ylim=(0, None))
