"""The report of `eegtwin bci select`: its tables, and a plot of accuracy against cost."""

from functools import partial

from eegtwin.tools.commands.bci.result import CostPoint, Optimistic, Placement, SelectionResult
from eegtwin.tools.report.document import Document, Table, counted, figure, share
from eegtwin.tools.report.page import BLUE, GREY, ORANGE, Axes, Canvas, Plot, is_narrow
from eegtwin.tools.scenario.title import design_title


def selection_document(result: SelectionResult) -> Document:
    """Return the report's text and tables, for the terminal and for report.html."""
    greedy, aware = result.greedy, result.cost_aware
    tolerance = f"{aware.threshold_percent:g} % tolerance"
    trials = ", ".join(f"{count:,} of class {name}" for name, count in result.trials.items())
    searches = [
        (
            name,
            f"{share(point.balanced_accuracy)} ± {100 * point.spread:.1f}",
            f"{point.flops:,}",
            ", ".join(point.features),
        )
        for name, point in (("Greedy", greedy), (tolerance, aware))
    ]
    protocols = [
        _protocol_row("Nested cross-validation", result),
        _protocol_row("As in the paper (optimistic)", result.optimistic),
        ("Published, on Go/NoGo at 2 %", "88.3 %", "86.8 %", "61.6 %"),
    ]
    return Document(
        title=f"BCI features by accuracy and cost: {design_title(result.scenario)}",
        lead=(
            f"Trials: {trials}, on {counted(len(result.channels), 'channel')}. The greedy search "
            "picks features for accuracy alone. With a tolerance, the search gives up some "
            "accuracy for cheaper features. Accuracy is the mean over the classes, from "
            f"{len(greedy.fold_accuracies)} nested folds split by {result.split_by}. Guessing "
            f"would give {share(result.chance)}. The method is from Ahmadi, Dehzangi and Jafari's "
            "paper."
        ),
        headlines=[
            (
                f"FLOPs saved at {aware.threshold_percent:g} % tolerance",
                figure(result.flops_cut_percent, "%"),
            ),
            ("Saved, mean over folds", figure(result.mean_fold_flops_cut_percent, "%")),
            ("Accuracy at that tolerance", share(aware.balanced_accuracy)),
            ("Accuracy, greedy", share(greedy.balanced_accuracy)),
        ],
        tables=[
            Table(
                "The features that each search chose",
                ("", "Accuracy ± spread", "FLOPs", "Features"),
                searches,
                (1, 2),
            ),
            Table(
                "Accuracy by test method",
                ("", "Greedy", tolerance, "FLOPs saved"),
                protocols,
                (1, 2, 3),
            ),
            _curve_table(result.curve),
            _placement_table(result.placements),
        ],
        warnings=result.warnings,
    )


def _protocol_row(name: str, found: SelectionResult | Optimistic) -> tuple[str, ...]:
    accuracies = (share(choice.balanced_accuracy) for choice in (found.greedy, found.cost_aware))
    return (name, *accuracies, figure(found.flops_cut_percent, "%"))


def _curve_table(curve: list[CostPoint]) -> Table:
    header = (
        "Tolerance",
        "Accuracy",
        "95 % interval",
        "Features",
        "Mean in folds",
        "Pre-processing",
        "SVM",
    )
    rows = [
        (
            f"{point.threshold_percent:g} %",
            share(point.balanced_accuracy),
            " to ".join(f"{100 * end:.1f}" for end in point.interval),
            f"{point.flops:,.0f}",
            f"{point.mean_fold_flops:,.0f}",
            f"{point.chain_flops:,.0f}",
            f"{point.svm_flops:,.0f}",
        )
        for point in curve
    ]
    return Table(
        "Accuracy, and FLOPs per decision, at each tolerance", header, rows, range(len(header))
    )


def _placement_table(placements: list[Placement]) -> Table:
    rows = [
        (
            one.name + (f", to last {figure(one.target_life_h, 'h')}" if one.target_life_h else ""),
            ", then ".join(map(str, one.channels_on)),
            figure(one.battery_life_h, "h"),
            share(one.balanced_accuracy),
        )
        for one in placements
    ]
    header = "", "Channels on", "Battery life", "Nested accuracy"
    return Table("Classifying on the headset or on the host", header, rows, (1, 2, 3))


def cost_plot(result: SelectionResult) -> Plot:
    """Plot the accuracy at each tolerance against the cost of its features."""
    return Plot(
        "Accuracy against cost",
        "The paper's Figure 4. Each point is one tolerance, at the mean cost of its folds' "
        "features, with a 95 % interval over the folds.",
        partial(_draw_curve, result=result),
        height_in=3.8,
    )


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
    axes.set(xlabel="FLOPs of the features, per decision", ylabel="Balanced accuracy")
    axes.set_xlim(left=0)
    axes.margins(y=0.12)
    _label_tolerances(axes, curve, labels_across=6 if is_narrow(canvas) else 16)
    canvas.legend(loc="outside upper center", ncols=3)


def _label_tolerances(axes: Axes, curve: list[CostPoint], labels_across: int) -> None:
    """Write each point's tolerance above it. Points that lie close together share a label."""
    min_gap = axes.get_xlim()[1] / labels_across
    clusters: list[list[CostPoint]] = []
    for point in curve:
        if not clusters or point.mean_fold_flops - clusters[-1][-1].mean_fold_flops > min_gap:
            clusters.append([])
        clusters[-1].append(point)
    for cluster in clusters:
        text = ", ".join(f"{point.threshold_percent:g}" for point in cluster) + " %"
        middle = (cluster[0].mean_fold_flops + cluster[-1].mean_fold_flops) / 2
        top = max(point.interval[1] for point in cluster)
        axes.annotate(
            text, (middle, top), xytext=(0, 3), textcoords="offset points", ha="center", color=BLUE
        )
