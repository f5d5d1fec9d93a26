"""The result of training a knob, with its document and plots."""

from functools import partial

from eegtwin.tools.commands.knob.judge import AtTarget, UnderBounds
from eegtwin.tools.commands.knob.svm import CascadeSummary
from eegtwin.tools.report.document import Document, Table, counted, figure, share
from eegtwin.tools.report.page import BLUE, GREEN, GREY, ORANGE, Canvas, Plot
from eegtwin.tools.results import Figures, Result
from eegtwin.tools.scenario.schema import Scenario


class SvmNodeFigures(Figures):
    name: str
    accuracy: float
    support_vectors: int
    energy_nj: float


class CascadeFigures(Figures):
    """On the training data."""

    nodes: list[SvmNodeFigures]
    accuracy: float
    expected_nj: float
    longest_path_nj: float


class KnobResult(Result):
    training_recordings: list[str]
    unseen_recordings: list[str]
    features_nj: float | None = None  # of one decision, on the CPU
    rei_percent: float
    static_table_rei_percent: float
    accuracy: float
    fixed_point_agreement: float
    bits_saved_percent: float | None
    cascade: CascadeFigures
    least_energy_cascade: CascadeFigures
    scenario: Scenario


def describe_cascade(summary: CascadeSummary) -> CascadeFigures:
    return CascadeFigures.model_validate(summary, from_attributes=True)


def knob_document(result: KnobResult) -> Document:
    cascades = {
        "Equation 13 (used)": result.cascade,
        "Least expected energy": result.least_energy_cascade,
    }
    unseen = [
        ("REI of the knob", figure(result.rei_percent, "%"), "73.49 %"),
        (
            "REI of one static table, with no classifier",
            figure(result.static_table_rei_percent, "%"),
            "",
        ),
        (
            "Bits saved at a 20 % target, against the best fixed (M, b)",
            figure(result.bits_saved_percent, "%"),
            "",
        ),
        ("Right category", share(result.accuracy), ""),
        ("Fixed point agrees with libsvm", share(result.fixed_point_agreement), ""),
    ]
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
    nodes = [
        (node.name, share(node.accuracy), str(node.support_vectors), figure(node.energy_nj))
        for node in result.cascade.nodes
    ]
    return Document(
        title="The knob",
        lead=(
            f"Trained on {counted(len(result.training_recordings), 'recording')} and judged on "
            f"{len(result.unseen_recordings)} more. REI mostly measures how bad 16 bits are, so "
            "read it beside the static table's. The energies are the cascade's alone: the features "
            f"of each decision take {figure(result.features_nj, 'nJ')} more on the CPU, with "
            "assumed cycles."
        ),
        tables=[
            Table("On unseen recordings", ("", "Here", "Published"), unseen, (1, 2)),
            Table(
                "Cascades, in training",
                ("", "Nodes", "Accuracy", "Mean nJ", "Longest path, nJ"),
                totals,
                (2, 3, 4),
            ),
            Table(
                "The nodes in use", ("Node", "Accuracy", "Support vectors", "nJ"), nodes, (1, 2, 3)
            ),
        ],
        warnings=result.warnings,
    )


def knob_plots(bounded: UnderBounds, targets: list[AtTarget], scenario: Scenario) -> list[Plot]:
    return [
        Plot(
            "PRD within an energy bound",
            "The paper's Figures 6 and 7 with l1, as the mean over unseen segments.",
            partial(_draw_bounds, bounded=bounded, price_uj=scenario.radio.energy_per_bit_uj),
            height_in=3.4,
        ),
        Plot(
            "Bits for a PRD target",
            "With learned, on unseen segments, side information included.",
            partial(_draw_targets, targets=targets, segment=scenario.codec.segment),
            height_in=3.4,
        ),
    ]


def _draw_bounds(canvas: Canvas, bounded: UnderBounds, price_uj: float) -> None:
    axes = canvas.subplots()
    for label, prds, colour, style in (
        ("16 bits", bounded.traditional, GREY, ".-"),
        ("the knob", bounded.knob, BLUE, ".-"),
        ("a static table", bounded.static_table, ORANGE, "--"),
        ("the best for each segment", bounded.lower_bound, GREEN, "-"),
    ):
        axes.plot(
            price_uj * bounded.bounds_bits, prds.mean(axis=1), style, color=colour, label=label
        )
    axes.set(xlabel="Energy bound, µJ", ylabel="PRD, %")
    axes.legend()


def _draw_targets(canvas: Canvas, targets: list[AtTarget], segment: int) -> None:
    axes, prds = canvas.subplots(), [one.prd_percent for one in targets]
    axes.plot(
        prds,
        [one.fixed_bits / segment for one in targets],
        "o-",
        color=ORANGE,
        label="the best fixed (M, b)",
    )
    axes.plot(prds, [one.bits / segment for one in targets], "o-", color=BLUE, label="the knob")
    axes.set(xlabel="Mean PRD, %", ylabel="Bits a sample")
    axes.set_ylim(bottom=0)
    axes.legend()
