"""The report of `eegtwin knob train`: its tables, and plots of PRD against energy and bits."""

from functools import partial

from eegtwin.tools.commands.knob.evaluation import BoundComparison, TargetComparison
from eegtwin.tools.commands.knob.result import KnobResult
from eegtwin.tools.report.document import Document, Table, counted, figure, share
from eegtwin.tools.report.page import BLUE, GREEN, GREY, ORANGE, Canvas, Plot
from eegtwin.tools.scenario.schema import Scenario
from eegtwin.tools.scenario.title import design_title


def knob_document(result: KnobResult) -> Document:
    """Return the report's text and tables, for the terminal and for report.html."""
    cascades = {
        "By the paper's Equation 13 (in use)": result.cascade,
        "Least expected energy": result.least_energy_cascade,
    }
    static_rei, saved = result.static_table_rei_percent, result.bits_saved_percent
    unseen = [
        ("REI of the knob", figure(result.rei_percent, "%"), "73.49 %"),
        ("REI of a static table, with no classifier", figure(static_rei, "%"), ""),
        (
            "Bits saved at a PRD of 20 %, compared with the best fixed (M, b)",
            figure(saved, "%"),
            "",
        ),
        ("Segments put in the right category", share(result.accuracy), ""),
        ("Fixed-point decisions that match libsvm's", share(result.fixed_point_agreement), ""),
    ]
    totals_header = "", "Nodes", "Accuracy", "Mean nJ", "Longest path, nJ"
    totals = [
        (
            name,
            ", ".join(node.name for node in one.nodes),
            share(one.accuracy),
            figure(one.expected_nj),
            figure(one.longest_path_nj),
        )
        for name, one in cascades.items()
    ]
    nodes_header = "Node", "Accuracy", "Support vectors", "nJ"
    nodes = [
        (node.name, share(node.accuracy), str(node.support_vectors), figure(node.energy_nj))
        for node in result.cascade.nodes
    ]
    return Document(
        title=f"The knob: {design_title(result.scenario)}",
        lead=(
            f"Trained on {counted(len(result.training_recordings), 'recording')} and tested on "
            f"{len(result.unseen_recordings)} more. REI is the score of Wang and others' paper: "
            "the share of the possible drop in PRD that is achieved, starting from 16 bits per "
            "value. It mostly shows how poor 16 bits are, so compare it with the static table's "
            "REI. The energies are for the cascade (the tree of classifiers) alone. Computing the "
            f"features takes another {figure(result.features_nj, 'nJ')} per decision on the CPU, "
            "from the cycle counts in codec.cycles."
        ),
        tables=[
            Table("On the test recordings", ("", "Here", "Published"), unseen, (1, 2)),
            Table("Cascades, on the training recordings", totals_header, totals, (2, 3, 4)),
            Table(
                "The classifiers (nodes) in use: 12|34 tells categories 1 and 2 from 3 and 4",
                nodes_header,
                nodes,
                (1, 2, 3),
            ),
        ],
        warnings=result.warnings,
    )


def knob_plots(
    bounded: BoundComparison, targets: list[TargetComparison], scenario: Scenario
) -> list[Plot]:
    """Plot the PRD under each energy bound, and the bits that each PRD target takes."""
    return [
        Plot(
            "PRD within an energy bound",
            "The mean over the test segments, with the l1 decoder, as in the paper's Figures 6 "
            "and 7.",
            partial(_draw_bounds, bounded=bounded, price_uj=scenario.radio.energy_per_bit_uj),
            height_in=3.4,
        ),
        Plot(
            "Bits for a PRD target",
            "On the test segments, with the learned decoder. The bits include each segment's side "
            "information.",
            partial(_draw_targets, targets=targets, segment=scenario.codec.segment),
            height_in=3.4,
        ),
    ]


def _draw_bounds(canvas: Canvas, bounded: BoundComparison, price_uj: float) -> None:
    axes, bounds_uj = canvas.subplots(), price_uj * bounded.bounds_bits
    for label, prds, colour, style in (
        ("16 bits", bounded.traditional, GREY, ".-"),
        ("the knob", bounded.knob, BLUE, ".-"),
        ("a static table", bounded.static_table, ORANGE, "--"),
        ("the best for each segment", bounded.lower_bound, GREEN, "-"),
    ):
        axes.plot(bounds_uj, prds.mean(axis=1), style, color=colour, label=label)
    axes.set(xlabel="Energy bound, µJ", ylabel="PRD, %")
    axes.legend()


def _draw_targets(canvas: Canvas, targets: list[TargetComparison], segment: int) -> None:
    axes, prds = canvas.subplots(), [one.prd_percent for one in targets]
    fixed_bits = [one.fixed_bits / segment for one in targets]
    axes.plot(prds, fixed_bits, "o-", color=ORANGE, label="the best fixed (M, b)")
    axes.plot(prds, [one.bits / segment for one in targets], "o-", color=BLUE, label="the knob")
    axes.set(xlabel="Mean PRD, %", ylabel="Bits per sample")
    axes.set_ylim(bottom=0)
    axes.legend()
