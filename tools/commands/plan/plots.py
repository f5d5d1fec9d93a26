"""The plots of `eegtwin plan`: the paper's Figures 7 to 13 on the user's data."""

import itertools
from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np

from eegtwin.tools.commands.plan import planners
from eegtwin.tools.commands.plan.evaluation import TrainedApplication
from eegtwin.tools.commands.plan.job import Candidate, PlanningJob
from eegtwin.tools.commands.plan.planners import LEVELS, data_fraction, split_rate
from eegtwin.tools.commands.plan.qualities import QualityCurve
from eegtwin.tools.commands.plan.report import band_text
from eegtwin.tools.commands.plan.study import (
    CURVE_RATES,
    METHODS,
    CrossValidation,
    PlanningStudy,
    RecordingFold,
    cross_validate,
)
from eegtwin.tools.report.document import share
from eegtwin.tools.report.flat import is_flat
from eegtwin.tools.report.page import BLUE, GREY, Axes, Canvas, Plot, is_narrow, side_by_side
from eegtwin.tools.results import Progress, part_of
from eegtwin.traces.base.kernels import Floats

_REQUIREMENTS = 0.6, 0.7, 0.8, 0.9, 0.95, 1.0
_CAPACITIES = 0.125, 0.18, 0.25, 0.35, 0.5, 0.9
_RANDOM_SPLITS = 5
_BOXED_RATES = 1 / 8, 1 / 4, 3 / 8, 1 / 2, 3 / 4


def energy_plots(job: PlanningJob, progress: Progress) -> list[Plot]:
    """Return an energy plan's plots. This cross-validates a plan for each of six requirements."""
    full_fold, folds = job.chosen.final.fold, job.candidates[job.chosen.codec].folds
    curves = _fidelity_curves(job, part_of(progress, 0, 0.5))
    names, validations = list(full_fold.demands), []
    for number, fidelity in enumerate(_REQUIREMENTS, 1):
        required = dict.fromkeys(names, fidelity)
        if full_fold.curves:  # the best band depends on the requirement
            folds = job.study.folds(job.chosen.options, required=required)
        planner = partial(planners.minimise_data, required=required)
        validations.append(cross_validate(folds, planner))
        progress(0.5 + number / len(_REQUIREMENTS) / 2)
    title = "Data and fidelity against the requirement"
    if all(one.rates == validations[0].rates for one in validations):
        return [*curves, Plot(title, "Every requirement from 60 to 100 % needs the same data.")]
    caption = "Measured on the test recordings of each fold, as in the paper's Figures 10 and 11."
    draw = partial(_draw_requirements, fold=full_fold, validations=validations)
    return [*curves, Plot(title, caption, draw, height_in=3.2)]


def buffer_plots(job: PlanningJob, progress: Progress) -> list[Plot]:
    """Return a buffer plan's plots. This cross-validates a plan for each capacity and weighting."""
    full_fold, folds = job.chosen.final.fold, job.candidates[job.chosen.codec].folds
    curves = _fidelity_curves(job, part_of(progress, 0, 0.5))
    names = list(full_fold.demands)
    # The paper's three weightings: the last application gets 0.2, an equal share, or 0.8.
    weightings = [
        dict.fromkeys(names, (1 - last) / max(len(names) - 1, 1)) | {names[-1]: last}
        for last in ((0.2, 1 / len(names), 0.8) if len(names) > 1 else (1.0,))
    ]
    plans, even = [], []
    for number, capacity in enumerate(_CAPACITIES, 1):
        planner = partial(planners.maximise_fidelity, capacity=capacity)
        plans.append([cross_validate(folds, partial(planner, weights=w)) for w in weightings])
        even.append(cross_validate(folds, partial(planners.even_split, capacity=capacity)))
        progress(0.5 + number / len(_CAPACITIES) / 2)
    caption = (
        "The paper's Figure 12 (how the data is shared) and Figure 13 (the weighted fidelity "
        "on the recordings that each fold left out)."
    )
    draw = partial(_draw_capacities, fold=full_fold, weightings=weightings, plans=plans, even=even)
    return [*curves, Plot("Six capacities under each weighting", caption, draw, height_in=5.4)]


def _fidelity_curves(job: PlanningJob, progress: Progress) -> list[Plot]:
    """Return a plot for each codec that was tried."""
    return [
        _fidelity_against_bits(one)
        if one.final.fold.curves
        else _fidelity_against_rate(job.study, one.final.fold, progress)
        for one in job.candidates.values()
    ]


def _fidelity_against_bits(candidate: Candidate) -> Plot:
    fold = candidate.final.fold
    levels = fold.curves[0].telling_levels(CURVE_RATES[:-1])
    lines: dict[str, dict[str, Floats]] = {name: {} for name in fold.applications}
    for group, curves in candidate.options:
        for evaluator, curve in itertools.product(group, curves):
            assert isinstance(curve, QualityCurve)
            trained, quality = TrainedApplication(evaluator, fold.training, curve), curve.finest
            first = quality[evaluator.channels[0]]
            label = f"{'µV' if first.max_error_uv else 'PRD'}, {band_text(first.band_hz)}"
            rates = (dict.fromkeys(curve.channels, level) for level in levels)
            bits = curve.full_bits * np.minimum(levels, curve.top_level)
            lines[evaluator.name][label] = np.array([bits, [*map(trained.fidelity, rates)]])
    title = "Fidelity against bits, with transform"
    if is_flat(found := np.hstack([one[1] for app in lines.values() for one in app.values()])):
        return Plot(title, f"The fidelity is {share(found[0])} at every quality.")
    return Plot(
        title,
        "On all recordings. Each line has one band, and a limit on the PRD or on the error in µV.",
        partial(_draw_bits, lines=lines),
        height_in=3.3,
    )


def _draw_bits(canvas: Canvas, lines: dict[str, dict[str, Floats]]) -> None:
    panels = side_by_side(canvas, len(lines), sharey=True)
    for axes, (name, by_label) in zip(panels, lines.items(), strict=True):
        for number, (label, (bits, fidelities)) in enumerate(by_label.items()):
            style = ".-" if label.startswith("µV") else ".--"
            axes.plot(bits, fidelities, style, color=f"C{number // 2}", label=label)
        axes.set(title=name, xlabel="Bits per sample", xlim=(0, None), ylim=(0, 1.02))
        axes.set_ylabel("Fidelity")
        axes.legend(loc="lower right")


def _fidelity_against_rate(study: PlanningStudy, fold: RecordingFold, progress: Progress) -> Plot:
    rng = np.random.default_rng(0)
    by_method = [study.full_fold(study.decimators(study.same_method(method))) for method in METHODS]
    curves, boxes = {}, {}
    for number, (name, demand) in enumerate(fold.demands.items(), 1):
        model = demand.model
        even_rates = [dict.fromkeys(model.channels, rate) for rate in CURVE_RATES]
        trained = [one.applications[name] for one in by_method]
        curves[name] = np.array([[one.fidelity(rates) for rates in even_rates] for one in trained])
        splits = rng.uniform(0.2, 1, (_RANDOM_SPLITS, len(model.channels))).tolist()
        weights = [dict(zip(model.channels, split, strict=True)) for split in splits]
        boxes[name] = np.array(
            [[model.fidelity(split_rate(r, w)) for r in _BOXED_RATES] for w in weights]
        )
        progress(number / len(fold.demands))
    if is_flat(found := np.hstack([one.ravel() for one in (*curves.values(), *boxes.values())])):
        return Plot("Fidelity against rate", f"The fidelity is {share(found[0])} at every rate.")
    if len(curves) > 1:
        for table in (curves, boxes):
            table["all, weighted equally"] = np.mean(list(table.values()), axis=0)
    return Plot(
        "Fidelity against rate",
        "The paper's Figures 7 to 9, on all recordings. Lines give every channel the same rate. "
        f"Boxes show {_RANDOM_SPLITS} random ways to divide the same mean rate among the "
        "channels, with the plan's method.",
        partial(_draw_curves, curves=curves, boxes=boxes),
        height_in=3.3,
    )


def _draw_curves(canvas: Canvas, curves: dict[str, Floats], boxes: dict[str, Floats]) -> None:
    panels = side_by_side(canvas, len(curves), sharey=True)
    grey: Any = {"color": GREY}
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
        axes.set_ylabel("Fidelity")
    panels[0].legend(loc="lower right")


def _data_label(fold: RecordingFold) -> str:
    return "Share of lossless bits" if fold.curves else "Mean rate"


def _mean_rate(validation: CrossValidation, channels: Sequence[str]) -> float:
    return data_fraction({channel: validation.rates[channel] for channel in channels})


def _draw_requirements(
    canvas: Canvas, fold: RecordingFold, validations: list[CrossValidation]
) -> None:
    data, reached = side_by_side(canvas, 2, sharex=True)
    reached.plot(_REQUIREMENTS, _REQUIREMENTS, "--", color=GREY, linewidth=1)
    for name, trained in fold.applications.items():
        rates = [_mean_rate(validation, trained.channels) for validation in validations]
        data.plot(_REQUIREMENTS, rates, "o-", label=name)
        reached.plot(_REQUIREMENTS, [validation.fidelity[name] for validation in validations], "o-")
    data.set(xlabel="Required fidelity", ylabel=_data_label(fold), ylim=(0, LEVELS[-1] + 0.03))
    reached.set(xlabel="Required fidelity", ylabel="Fidelity reached")
    data.legend()


def _draw_capacities(
    canvas: Canvas,
    fold: RecordingFold,
    weightings: list[dict[str, float]],
    plans: list[list[CrossValidation]],
    even: list[CrossValidation],
) -> None:
    """Draw a column for each weighting. `plans` is indexed by capacity, then by weighting."""
    if is_narrow(canvas):  # the columns go one below the other
        canvas.set_figheight(0.75 * canvas.get_figheight() * len(weightings))
        panels = canvas.subplots(2 * len(weightings), sharex=True).reshape(-1, 2).T
    else:
        panels = canvas.subplots(2, len(weightings), sharex=True, sharey="row", squeeze=False)
    places = np.arange(len(_CAPACITIES))
    for column, weights in enumerate(weightings):
        shares, fidelity = panels[:, column]
        validations = [row[column] for row in plans]
        _draw_shares(shares, fold, validations)
        shares.set_title(", ".join(f"{name} {weight:.2g}" for name, weight in weights.items()))
        lines = ("plan", validations, "o-", BLUE), ("even split", even, ".--", GREY)
        for label, series, style, colour in lines:  # they may coincide
            totals = [sum(weights[name] * v.fidelity[name] for name in weights) for v in series]
            fidelity.plot(places, totals, style, color=colour, label=label)
        fidelity.set_xticks(places, [f"{100 * capacity:g}" for capacity in _CAPACITIES])
        fidelity.set(xlabel="Capacity, %", ylabel="Weighted fidelity")
        fidelity.tick_params(labelbottom=True)
        shares.set_ylabel(_data_label(fold))
    for axes in panels[:, 0]:
        axes.legend()


def _draw_shares(axes: Axes, fold: RecordingFold, validations: list[CrossValidation]) -> None:
    width = 0.8 / len(fold.applications)
    for number, (name, trained) in enumerate(fold.applications.items()):
        places = np.arange(len(validations)) - 0.4 + (number + 0.5) * width
        axes.bar(places, [_mean_rate(v, trained.channels) for v in validations], width, label=name)
    axes.margins(y=0.3)  # room for the legend
