"""The result of choosing BCI features, with its document and plots."""

from functools import partial

from eegtwin.tools.commands.bci.headset import Placement, placement_table
from eegtwin.tools.report.document import Document, Table, counted, figure, share
from eegtwin.tools.report.page import BLUE, GREY, ORANGE, Axes, Canvas, Plot
from eegtwin.tools.results import Figures, Result
from eegtwin.tools.scenario.schema import Scenario


class Choice(Figures):
    features: list[str]
    flops: int  # of the features, by the paper's Table I
    balanced_accuracy: float


class CostPoint(Choice):
    """One tolerance. The features are chosen from all trials; the accuracy is nested."""

    threshold_percent: float
    fold_accuracies: list[float]
    spread: float  # their standard deviation
    interval: tuple[float, float]  # 95 %, by Student's t over the folds
    mean_fold_flops: float  # each fold makes its own choice
    support_vectors: int
    svm_flops: int
    chain_flops: int


class Optimistic(Figures):
    """The paper's protocol: shuffled folds, scored on those that chose the features."""

    greedy: Choice
    cost_aware: Choice
    flops_cut_percent: float


class SelectionResult(Result):
    recordings: list[str]
    channels: list[str]
    sample_rate_hz: int
    common_average: bool
    trials: dict[str, int]  # of each class
    split_by: str
    chance: float
    greedy: CostPoint
    cost_aware: CostPoint
    flops_cut_percent: float
    mean_fold_flops_cut_percent: float
    optimistic: Optimistic
    curve: list[CostPoint]
    placements: list[Placement]
    scenario: Scenario


def selection_document(result: SelectionResult) -> Document:
    greedy, aware, optimistic = result.greedy, result.cost_aware, result.optimistic
    tolerant = f"{aware.threshold_percent:g} % tolerance"
    trials = ", ".join(f"{count:,} of class {name}" for name, count in result.trials.items())
    searches = [
        (
            name,
            f"{share(point.balanced_accuracy)} ± {100 * point.spread:.1f}",
            f"{point.flops:,}",
            ", ".join(point.features),
        )
        for name, point in (("Greedy", greedy), (tolerant, aware))
    ]
    protocols = [
        _compared("Nested", greedy, aware, result.flops_cut_percent),
        _compared(
            "The paper's, optimistic",
            optimistic.greedy,
            optimistic.cost_aware,
            optimistic.flops_cut_percent,
        ),
        ("Published, on Go/NoGo at 2 %", "88.3 %", "86.8 %", "61.6 %"),
    ]
    return Document(
        title="BCI features by accuracy and cost",
        lead=(
            f"Trials: {trials}, on {counted(len(result.channels), 'channel')}. Accuracy is "
            f"balanced, from {len(greedy.fold_accuracies)} nested folds split by "
            f"{result.split_by}. Chance is {share(result.chance)}."
        ),
        headlines=[
            (f"FLOPs cut at {aware.threshold_percent:g} %", figure(result.flops_cut_percent, "%")),
            ("Cut, as a mean over folds", figure(result.mean_fold_flops_cut_percent, "%")),
            ("Accuracy with it", share(aware.balanced_accuracy)),
            ("Accuracy, greedy", share(greedy.balanced_accuracy)),
        ],
        tables=[
            Table("The searches", ("", "Accuracy ± spread", "FLOPs", "Features"), searches, (1, 2)),
            Table("By protocol", ("", "Greedy", tolerant, "FLOPs cut"), protocols, (1, 2, 3)),
            _curve_table(result.curve),
            placement_table(result.placements),
        ],
        warnings=result.warnings,
    )


def _compared(name: str, greedy: Choice, aware: Choice, cut_percent: float) -> tuple[str, ...]:
    accuracies = (share(choice.balanced_accuracy) for choice in (greedy, aware))
    return (name, *accuracies, figure(cut_percent, "%"))


def _curve_table(curve: list[CostPoint]) -> Table:
    header = ("Tolerance", "Accuracy", "95 % interval", "Features", "Mean in folds", "Chain", "SVM")
    rows = [
        (
            f"{point.threshold_percent:g} %",
            share(point.balanced_accuracy),
            " to ".join(f"{100 * end:.1f}" for end in point.interval),
            *(
                f"{flops:,.0f}"
                for flops in (
                    point.flops,
                    point.mean_fold_flops,
                    point.chain_flops,
                    point.svm_flops,
                )
            ),
        )
        for point in curve
    ]
    return Table("The cost curve, with FLOPs a decision", header, rows, range(len(header)))


def selection_plots(result: SelectionResult) -> list[Plot]:
    return [
        Plot(
            "Accuracy against cost",
            "The paper's Figure 4. Each point is one tolerance, at the mean cost of its folds' "
            "features, with a 95 % interval over the folds.",
            partial(_draw_curve, result=result),
            height_in=3.8,
        )
    ]


def _draw_curve(canvas: Canvas, result: SelectionResult) -> None:
    axes = canvas.subplots()
    curve = sorted(result.curve, key=lambda point: point.mean_fold_flops)
    flops = [point.mean_fold_flops for point in curve]
    lows, highs = zip(*(point.interval for point in curve), strict=True)
    axes.vlines(flops, lows, highs, color=BLUE, alpha=0.45)
    axes.plot(flops, [point.balanced_accuracy for point in curve], "o-", color=BLUE, label="nested")
    paper = (result.optimistic.greedy, result.optimistic.cost_aware)
    axes.plot(
        [choice.flops for choice in paper],
        [choice.balanced_accuracy for choice in paper],
        "D",
        color=ORANGE,
        label=f"the paper's optimistic protocol, 0 and {result.cost_aware.threshold_percent:g} %",
    )
    axes.axhline(result.chance, color=GREY, linestyle="--", label="chance")
    axes.set(xlabel="FLOPs of the features, a decision", ylabel="Balanced accuracy")
    axes.set_xlim(left=0)
    axes.margins(y=0.12)
    _name_tolerances(axes, curve)
    canvas.legend(loc="outside upper center", ncols=3)


def _name_tolerances(axes: Axes, curve: list[CostPoint]) -> None:
    """Points too close for a label each share one."""
    room = axes.get_xlim()[1] / 16
    clusters: list[list[CostPoint]] = []
    for point in curve:
        if not clusters or point.mean_fold_flops - clusters[-1][-1].mean_fold_flops > room:
            clusters.append([])
        clusters[-1].append(point)
    for cluster in clusters:
        axes.annotate(
            ", ".join(f"{point.threshold_percent:g}" for point in cluster) + " %",
            (
                (cluster[0].mean_fold_flops + cluster[-1].mean_fold_flops) / 2,
                max(point.interval[1] for point in cluster),
            ),
            xytext=(0, 3),
            textcoords="offset points",
            ha="center",
            color=BLUE,
        )
