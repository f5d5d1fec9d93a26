"""Figures 7 to 13 of the decimation paper, redrawn from the user's recordings."""

from collections.abc import Sequence
from functools import partial

import numpy as np

from eegtwin.tools.commands.plan.buffer import even_split, most_fidelity
from eegtwin.tools.commands.plan.energy import least_data
from eegtwin.tools.commands.plan.sensitivity import LEVELS, data_fraction, spread
from eegtwin.tools.commands.plan.study import (
    CURVE_RATES,
    METHODS,
    PlanningStudy,
    RecordingFold,
    Verdict,
    cross_validate,
)
from eegtwin.tools.report.page import BLUE, GREY, Axes, Canvas, Plot
from eegtwin.tools.results import Progress, part_of
from eegtwin.traces.base.kernels import Floats

REQUIREMENTS = 0.6, 0.7, 0.8, 0.9, 0.95, 1.0
CAPACITIES = 0.125, 0.18, 0.25, 0.35, 0.5, 0.9
_RANDOM_SPLITS = 5
_BOXED_RATES = 1 / 8, 1 / 4, 3 / 8, 1 / 2, 3 / 4


def energy_plots(
    study: PlanningStudy, whole: RecordingFold, folds: list[RecordingFold], progress: Progress
) -> list[Plot]:
    curves = _fidelity_against_rate(study, whole, part_of(progress, 0, 0.5))
    verdicts = []
    for number, fidelity in enumerate(REQUIREMENTS, 1):
        required = dict.fromkeys(whole.demands, fidelity)
        verdicts.append(cross_validate(folds, partial(_energy_plan, required=required)))
        progress(0.5 + number / len(REQUIREMENTS) / 2)
    return [
        curves,
        Plot(
            "Data and fidelity against the requirement",
            "The paper's Figures 10 and 11, on the recordings that each fold left out.",
            partial(_draw_requirements, whole=whole, verdicts=verdicts),
            height_in=3.2,
        ),
    ]


def buffer_plots(
    study: PlanningStudy, whole: RecordingFold, folds: list[RecordingFold], progress: Progress
) -> list[Plot]:
    curves = _fidelity_against_rate(study, whole, part_of(progress, 0, 0.5))
    names = list(whole.demands)
    # The paper's three weightings: the last application gets 0.2, an equal share, or 0.8.
    weightings = [
        dict.fromkeys(names, (1 - last) / max(len(names) - 1, 1)) | {names[-1]: last}
        for last in ((0.2, 1 / len(names), 0.8) if len(names) > 1 else (1.0,))
    ]
    planned, even = [], []
    for number, capacity in enumerate(CAPACITIES, 1):
        planners = [partial(_buffer_plan, weights=some, capacity=capacity) for some in weightings]
        planned.append([cross_validate(folds, planner) for planner in planners])
        even.append(cross_validate(folds, partial(_even_plan, capacity=capacity)))
        progress(0.5 + number / len(CAPACITIES) / 2)
    return [
        curves,
        Plot(
            "Six capacities under each weighting",
            "The paper's Figure 12 (how the data is shared) and Figure 13 (the weighted fidelity "
            "on the recordings that each fold left out).",
            partial(
                _draw_capacities, whole=whole, weightings=weightings, planned=planned, even=even
            ),
            height_in=5.4,
        ),
    ]


def _energy_plan(fold: RecordingFold, required: dict[str, float]) -> dict[str, float]:
    return least_data(fold.demands, required)


def _buffer_plan(
    fold: RecordingFold, weights: dict[str, float], capacity: float
) -> dict[str, float]:
    return most_fidelity(fold.demands, weights, capacity)


def _even_plan(fold: RecordingFold, capacity: float) -> dict[str, float]:
    return even_split(fold.demands, capacity)


def _fidelity_against_rate(study: PlanningStudy, whole: RecordingFold, progress: Progress) -> Plot:
    rng = np.random.default_rng(0)
    by_method = [study.whole(study.all_by(method)) for method in METHODS]
    curves, boxes = {}, {}
    for number, (name, demand) in enumerate(whole.demands.items(), 1):
        oracle = demand.oracle
        curves[name] = np.array(
            [
                [fold.trials[name].fidelity(dict.fromkeys(oracle.channels, r)) for r in CURVE_RATES]
                for fold in by_method
            ]
        )
        splits = rng.uniform(0.2, 1, (_RANDOM_SPLITS, len(oracle.channels))).tolist()
        weights = [dict(zip(oracle.channels, split, strict=True)) for split in splits]
        boxes[name] = np.array(
            [[oracle.fidelity(spread(r, w)) for r in _BOXED_RATES] for w in weights]
        )
        progress(number / len(whole.demands))
    if len(curves) > 1:
        for table in (curves, boxes):
            table["all, weighted equally"] = np.mean(list(table.values()), axis=0)
    return Plot(
        "Fidelity against rate",
        "The paper's Figures 7 to 9, on all recordings. Lines give every channel the same rate. "
        f"Boxes share it out in {_RANDOM_SPLITS} random ways, by the plan's method.",
        partial(_draw_curves, curves=curves, boxes=boxes),
        height_in=3.3,
    )


def _draw_curves(canvas: Canvas, curves: dict[str, Floats], boxes: dict[str, Floats]) -> None:
    panels = canvas.subplots(1, len(curves), sharey=True, squeeze=False)[0]
    grey = {"color": GREY}
    for axes, name in zip(panels, curves, strict=True):
        axes.boxplot(
            boxes[name],
            positions=_BOXED_RATES,
            widths=0.04,
            whis=(0, 100),
            manage_ticks=False,
            **{f"{part}props": grey for part in ("box", "whisker", "cap", "median")},
        )
        for method, fidelities in zip(METHODS, curves[name], strict=True):
            axes.plot(CURVE_RATES, fidelities, ".-", label=method)
        axes.set(title=name, xlabel="Mean rate", xlim=(0, 0.8), ylim=(0, 1.02))
    panels[0].set_ylabel("Fidelity")
    panels[0].legend(loc="lower right")


def _mean_rate(verdict: Verdict, channels: Sequence[str]) -> float:
    return data_fraction({channel: verdict.rates[channel] for channel in channels})


def _draw_requirements(canvas: Canvas, whole: RecordingFold, verdicts: list[Verdict]) -> None:
    data, reached = canvas.subplots(1, 2, sharex=True)
    reached.plot(REQUIREMENTS, REQUIREMENTS, "--", color=GREY, linewidth=1)
    for name, trial in whole.trials.items():
        rates = [_mean_rate(verdict, trial.channels) for verdict in verdicts]
        data.plot(REQUIREMENTS, rates, "o-", label=name)
        reached.plot(REQUIREMENTS, [verdict.fidelity[name] for verdict in verdicts], "o-")
    data.set(xlabel="Required fidelity", ylabel="Mean rate", ylim=(0, LEVELS[-1] + 0.03))
    reached.set(xlabel="Required fidelity", ylabel="Fidelity reached")
    data.legend()


def _draw_capacities(
    canvas: Canvas,
    whole: RecordingFold,
    weightings: list[dict[str, float]],
    planned: list[list[Verdict]],
    even: list[Verdict],
) -> None:
    panels = canvas.subplots(2, len(weightings), sharex=True, sharey="row", squeeze=False)
    places = np.arange(len(CAPACITIES))
    for column, weights in enumerate(weightings):
        shares, fidelity = panels[:, column]
        verdicts = [row[column] for row in planned]
        _draw_shares(shares, whole, verdicts)
        shares.set_title(", ".join(f"{name} {weight:.2g}" for name, weight in weights.items()))
        for label, some, colour in (("plan", verdicts, BLUE), ("even split", even, GREY)):
            totals = [sum(weights[name] * v.fidelity[name] for name in weights) for v in some]
            fidelity.plot(places, totals, "o-", color=colour, label=label)
        fidelity.set_xticks(places, [f"{100 * capacity:g}" for capacity in CAPACITIES])
        fidelity.set_xlabel("Capacity, %")
    for axes, label in zip(panels[:, 0], ("Mean rate", "Weighted fidelity"), strict=True):
        axes.set_ylabel(label)
        axes.legend()


def _draw_shares(axes: Axes, whole: RecordingFold, verdicts: list[Verdict]) -> None:
    width = 0.8 / len(whole.trials)
    for number, (name, trial) in enumerate(whole.trials.items()):
        places = np.arange(len(verdicts)) - 0.4 + (number + 0.5) * width
        axes.bar(places, [_mean_rate(v, trial.channels) for v in verdicts], width, label=name)
