"""The report of `eegtwin plan`: its tables, and the paper's Figures 7 to 13 on the user's data."""

from collections.abc import Sequence
from functools import partial

import numpy as np

from eegtwin.tools.commands.plan import planners
from eegtwin.tools.commands.plan.planners import LEVELS, data_fraction, split_rate
from eegtwin.tools.commands.plan.result import BufferPlan, EnergyPlan
from eegtwin.tools.commands.plan.study import (
    CURVE_RATES,
    METHODS,
    CrossValidation,
    PlanningStudy,
    RecordingFold,
    cross_validate,
)
from eegtwin.tools.commands.run.report import NOT_DIAGNOSES
from eegtwin.tools.report.document import Document, Table, counted, figure, share
from eegtwin.tools.report.page import BLUE, GREY, Axes, Canvas, Plot
from eegtwin.tools.results import Progress, part_of
from eegtwin.tools.scenario.write import scenario_toml
from eegtwin.traces.base.kernels import Floats

_REQUIREMENTS = 0.6, 0.7, 0.8, 0.9, 0.95, 1.0
_CAPACITIES = 0.125, 0.18, 0.25, 0.35, 0.5, 0.9
_RANDOM_SPLITS = 5
_BOXED_RATES = 1 / 8, 1 / 4, 3 / 8, 1 / 2, 3 / 4


def plan_document(plan: EnergyPlan | BufferPlan) -> Document:
    """Return the report's text and tables, for the terminal and for report.html."""
    headlines = [
        ("Data", share(plan.data_fraction)),
        ("Battery life", figure(plan.battery_life_h, "h")),
    ]
    lives = [
        ("This plan", figure(plan.battery_life_h, "h")),
        ("The channels read, at full rate", figure(plan.read_channels_battery_life_h, "h")),
        ("All channels at full rate", figure(plan.full_rate_battery_life_h, "h")),
    ]
    if isinstance(plan, EnergyPlan):
        title, asked, asked_label = "Energy plan", plan.required_fidelity, "Required"
        ours = plan.fold_data_fraction, plan.fidelity
        paper = plan.random_dropping.data_fraction, plan.random_dropping.fidelity
        rows = [
            (name, share(data), *map(share, fidelity.values()))
            for name, (data, fidelity) in (("This plan", ours), ("Dropping at random", paper))
        ]
        header = ["Mean of the folds", "Data", *plan.fidelity]
        comparison = Table("Beside the paper's method", header, rows, range(1, len(header)))
    else:
        title = f"Buffer plan for {share(plan.capacity)} of the data"
        asked, asked_label = plan.weights, "Weight"
        headlines.append(("Weighted fidelity", share(plan.weighted_fidelity)))
        planned = plan.weighted_fidelity, plan.training_weighted_fidelity
        even = plan.even_split_fidelity, plan.training_even_split_fidelity
        rows = [("This plan", *map(share, planned)), ("The even split", *map(share, even))]
        comparison = Table("Weighted fidelity", ("", "Unseen", "Training"), rows, (1, 2))
    applications = [
        (
            name,
            plan.methods[name],
            share(data_fraction({channel: plan.rates[channel] for channel in plan.channels[name]})),
            *map(share, (asked[name], fidelity, plan.worst_person_fidelity.get(name))),
        )
        for name, fidelity in plan.fidelity.items()
    ]
    no_data = [
        (name, share(pooled), share(plan.within_person_commonest_share.get(name)))
        for name, pooled in plan.commonest_share.items()
    ]
    channels = [
        (channel, name, figure(plan.rates[channel]), share(sensitivity))
        for name, shares in plan.sensitivity.items()
        for channel, sensitivity in shares.items()
    ]
    return Document(
        title=title,
        lead=(
            f"Planned on {counted(plan.recordings, 'recording')}. Each fidelity is from recordings "
            "that its fold never saw. People differ widely, so another group can score well below "
            f"it. The applications are {NOT_DIAGNOSES}."
        ),
        headlines=headlines,
        tables=[
            Table(
                "Applications",
                ("Name", "Method", "Data", asked_label, "Fidelity", "Worst person"),
                applications,
                numeric=range(2, 6),
            ),
            Table(
                "Fidelity with no data, by always giving the commonest decision",
                ("Name", "Of all people", "Each person's own"),
                no_data,
                numeric=(1, 2),
            ),
            Table("Rates", ("Channel", "Read by", "Rate", "Sensitivity"), channels, (2, 3)),
            comparison,
            Table("Battery life, on the first recording", (), lives, numeric=(1,)),
        ],
        warnings=plan.warnings,
        scenario_toml=scenario_toml(plan.scenario),
    )


def energy_plots(
    study: PlanningStudy, full_fold: RecordingFold, folds: list[RecordingFold], progress: Progress
) -> list[Plot]:
    """Return an energy plan's plots. This cross-validates a plan for each of six requirements."""
    curves = _fidelity_against_rate(study, full_fold, part_of(progress, 0, 0.5))
    names, validations = list(full_fold.demands), []
    for number, fidelity in enumerate(_REQUIREMENTS, 1):
        planner = partial(planners.minimise_data, required=dict.fromkeys(names, fidelity))
        validations.append(cross_validate(folds, planner))
        progress(0.5 + number / len(_REQUIREMENTS) / 2)
    caption = "The paper's Figures 10 and 11, on the recordings that each fold left out."
    draw = partial(_draw_requirements, fold=full_fold, validations=validations)
    return [curves, Plot("Data and fidelity against the requirement", caption, draw, height_in=3.2)]


def buffer_plots(
    study: PlanningStudy, full_fold: RecordingFold, folds: list[RecordingFold], progress: Progress
) -> list[Plot]:
    """Return a buffer plan's plots. This cross-validates a plan for each capacity and weighting."""
    curves = _fidelity_against_rate(study, full_fold, part_of(progress, 0, 0.5))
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
    return [curves, Plot("Six capacities under each weighting", caption, draw, height_in=5.4)]


def _fidelity_against_rate(study: PlanningStudy, fold: RecordingFold, progress: Progress) -> Plot:
    rng = np.random.default_rng(0)
    by_method = [study.full_fold(study.same_method(method)) for method in METHODS]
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


def _mean_rate(validation: CrossValidation, channels: Sequence[str]) -> float:
    return data_fraction({channel: validation.rates[channel] for channel in channels})


def _draw_requirements(
    canvas: Canvas, fold: RecordingFold, validations: list[CrossValidation]
) -> None:
    data, reached = canvas.subplots(1, 2, sharex=True)
    reached.plot(_REQUIREMENTS, _REQUIREMENTS, "--", color=GREY, linewidth=1)
    for name, trained in fold.applications.items():
        rates = [_mean_rate(validation, trained.channels) for validation in validations]
        data.plot(_REQUIREMENTS, rates, "o-", label=name)
        reached.plot(_REQUIREMENTS, [validation.fidelity[name] for validation in validations], "o-")
    data.set(xlabel="Required fidelity", ylabel="Mean rate", ylim=(0, LEVELS[-1] + 0.03))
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
    panels = canvas.subplots(2, len(weightings), sharex=True, sharey="row", squeeze=False)
    places = np.arange(len(_CAPACITIES))
    for column, weights in enumerate(weightings):
        shares, fidelity = panels[:, column]
        validations = [row[column] for row in plans]
        _draw_shares(shares, fold, validations)
        shares.set_title(", ".join(f"{name} {weight:.2g}" for name, weight in weights.items()))
        for label, series, colour in (("plan", validations, BLUE), ("even split", even, GREY)):
            totals = [sum(weights[name] * v.fidelity[name] for name in weights) for v in series]
            fidelity.plot(places, totals, "o-", color=colour, label=label)
        fidelity.set_xticks(places, [f"{100 * capacity:g}" for capacity in _CAPACITIES])
        fidelity.set_xlabel("Capacity, %")
    for axes, label in zip(panels[:, 0], ("Mean rate", "Weighted fidelity"), strict=True):
        axes.set_ylabel(label)
        axes.legend()


def _draw_shares(axes: Axes, fold: RecordingFold, validations: list[CrossValidation]) -> None:
    width = 0.8 / len(fold.applications)
    for number, (name, trained) in enumerate(fold.applications.items()):
        places = np.arange(len(validations)) - 0.4 + (number + 0.5) * width
        axes.bar(places, [_mean_rate(v, trained.channels) for v in validations], width, label=name)
