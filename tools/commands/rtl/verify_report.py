"""The report of `eegtwin rtl verify`: its checks, tables and plots."""

from collections import Counter
from collections.abc import Sequence
from functools import partial

from eegtwin.hdl.core import describe_parameters
from eegtwin.tools.commands.rtl.verify_result import GroupFigures, Mismatch, VerifyResult
from eegtwin.tools.report.document import Document, Table, counted, figure
from eegtwin.tools.report.flat import is_flat
from eegtwin.tools.report.page import BLUE, GREEN, GREY, RED, Canvas, Plot
from eegtwin.tools.results import Check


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
