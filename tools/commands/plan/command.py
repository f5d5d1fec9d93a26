"""`eegtwin plan energy` and `eegtwin plan buffer` as Python calls."""

import math
from collections.abc import Iterator, Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from eegtwin.firmware_model.settings import Method
from eegtwin.host.applications.find import short_name
from eegtwin.tools.commands.plan import configuration, planners
from eegtwin.tools.commands.plan.job import CodecChoice, PlanningJob
from eegtwin.tools.commands.plan.planners import MIN_RATE, data_fraction
from eegtwin.tools.commands.plan.plots import buffer_plots, energy_plots
from eegtwin.tools.commands.plan.report import plan_document
from eegtwin.tools.commands.plan.result import Baseline, BufferPlan, EnergyPlan
from eegtwin.tools.commands.plan.study import (
    FoldPlan,
    Planner,
    RecordingFold,
    validate,
)
from eegtwin.tools.report.out_folder import OutFolder, claim
from eegtwin.tools.report.page import Plot, write_result
from eegtwin.tools.results import Progress, part_of, quietly
from eegtwin.tools.scenario.files import input_files
from eegtwin.tools.scenario.schema import Scenario
from eegtwin.tools.scenario.write import write_portable
from eegtwin.tools.simulation.corpus import thread_pool
from eegtwin.traces.base.errors import InputError

_PLAN_FILE = "scenario.toml"
_NOTABLE_GAP = 0.01  # in weighted fidelity
_NEARLY = 0.9  # of an outage


def plan_energy(
    scenario: Scenario,
    recordings: Sequence[str | Path],
    required: Mapping[str, float],
    *,
    method: Method | None = None,
    codec: CodecChoice | None = None,
    out: str | Path | None = None,
    progress: Progress = quietly,
) -> EnergyPlan:
    """Find the least data to send that keeps each application's decisions right.

    An application is a program that analyses EEG. Its fidelity is the fraction of its decisions
    that are the same as on the full data. The fidelity is tested on recordings that were not used
    for planning.

    Args:
        scenario: The design, from `load_scenario`.
        recordings: At least five EEG files, if possible each from a different person.
        required: The fidelity that each application must keep, from 0 to 1, such as `{"mci": 0.9}`.
        method: The decimation method for all applications: "random", "even" or "filtered". Default:
            the one that suits each application best.
        codec: How to reduce the data. "lossless" sends fewer samples, "transform" uses lossy
            compression, and "auto" takes the one that needs fewer bits. Default: the scenario's
            codec.
        out: A folder for the planned `scenario.toml`, `result.json` and `report.html`.
        progress: Called now and then with the fraction of the work that is done, from 0 to 1.

    Returns:
        The planned rate or quality of each EEG channel, with the fidelity and battery life it
        gives.
    """
    for name, fidelity in required.items():
        if not 0 < fidelity <= 1:
            raise InputError(
                f"a fidelity of {fidelity:g} for {name} cannot be met: it is a share of "
                f"decisions, above 0 and at most 1. Write --app {name}=0.9 for 90 %."
            )
    folder = claim(out, "plan energy", [*recordings, *input_files(scenario)], [_PLAN_FILE])
    by_name = {short_name(name): fidelity for name, fidelity in required.items()}
    planner = partial(planners.minimise_data, required=by_name)
    with thread_pool() as pool:
        job = PlanningJob(
            scenario, recordings, [*required], pool, progress, method=method, codec=codec
        )

        def is_met(plan: FoldPlan) -> bool:
            return all(plan.fold.demands[n].meets(need, plan.rates) for n, need in by_name.items())

        def cost(plan: FoldPlan) -> tuple[bool, float]:
            return not is_met(plan), job.data_rate(plan, plan.fold.training).bits_per_sample

        job.solve(lambda _: planner, cost, by_name)
        final = job.chosen.final
        shortfalls = [
            f"On unseen recordings {name} reached {reached:.3f}, short of "
            f"{by_name[name]:g}. Give more recordings, or ask for more than you need."
            for name, reached in job.chosen.validation.fidelity.items()
            if reached < by_name[name]
        ]
        if not is_met(final):
            shortfalls.append(
                "transform cannot meet this requirement with fewer bits than lossless needs. "
                "Give --codec auto, or ask for less."
            )
        elif data_fraction(final.rates) == 1 and not final.fold.curves:
            shortfalls.append("Only the full rate meets this requirement, so nothing is decimated.")
        if scenario.link_aware.rates or scenario.link_aware.error_factors:
            shortfalls.append(
                "The scenario's link-aware steps were not made for this plan. To make new ones, "
                "give the planned scenario to `plan buffer`."
            )

        def tables_of(plan: FoldPlan) -> dict[str, Any]:
            return configuration.plan_tables(job.scenario, plan.fold, plan.rates)

        plan = EnergyPlan(
            **job.result_fields(shortfalls, tables_of),
            required_fidelity=by_name,
            random_dropping=_random_dropping(job, planner),
        )
        if folder:
            _write(folder, plan, energy_plots(job, part_of(progress, 0.7, 1)))
    return plan


def _random_dropping(job: PlanningJob, planner: Planner) -> Baseline:
    """Cross-validate the planner with the paper's method."""
    folds = job.study.folds(job.study.decimators(job.study.same_method("random")))
    plans = [FoldPlan(fold, planner(fold.demands)) for fold in folds]
    found, bits = validate(plans), job.held_out_bits(plans)
    return Baseline(
        data_fraction=found.data_fraction, bits_per_sample=bits, fidelity=found.fidelity
    )


def plan_buffer(
    scenario: Scenario,
    recordings: Sequence[str | Path],
    weights: Mapping[str, float],
    *,
    capacity: float | None = None,
    outage_s: float | None = None,
    method: Method | None = None,
    codec: CodecChoice | None = None,
    out: str | Path | None = None,
    progress: Progress = quietly,
) -> BufferPlan:
    """Choose which data to keep when a buffer must last through a long outage.

    The plan has the highest weighted fidelity. An application's fidelity is the fraction of its
    decisions that are the same as on the full data.

    The planned scenario uses link-aware firmware. If `scenario` already has rates or qualities for
    a good link, they are kept, and the plan stays below them. Otherwise the plan applies on a good
    link too.

    Args:
        scenario: The design, from `load_scenario`.
        recordings: At least five EEG files, if possible each from a different person.
        weights: How much each application matters, such as `{"mci": 0.8, "depression": 0.2}`.
        capacity: The fraction of the full data that there is room for. Give this or `outage_s`.
        outage_s: The length of the outage that the scenario's buffer must last through.
        method: The decimation method for all applications: "random", "even" or "filtered". Default:
            the one that suits each application best.
        codec: How to reduce the data. "lossless" sends fewer samples, and "transform" uses lossy
            compression. "auto" takes the one with the better weighted fidelity, unless the scenario
            already uses one of them for a good link. Default: the scenario's codec.
        out: A folder for the planned `scenario.toml`, `result.json` and `report.html`.
        progress: Called now and then with the fraction of the work that is done, from 0 to 1.

    Returns:
        The planned rate or quality of each EEG channel, with the fidelity it gives.
    """
    _check_buffer_request(weights, capacity, outage_s)
    folder = claim(out, "plan buffer", [*recordings, *input_files(scenario)], [_PLAN_FILE])
    by_name = {short_name(name): weight / sum(weights.values()) for name, weight in weights.items()}
    with thread_pool() as pool:
        job = PlanningJob(
            *(scenario, recordings, [*weights], pool, progress),
            method=method,
            codec=codec,
            keeps_good_link=True,
        )
        shares: dict[bool, float] = {}  # the capacity with `transform`, and without it

        def share_of(fold: RecordingFold) -> float:
            if bool(fold.curves) not in shares:
                shares[bool(fold.curves)] = capacity or configuration.capacity_for_outage(
                    job.scenario, job.study, fold, outage_s or 0
                )
            return shares[bool(fold.curves)]

        def new_planner(fold: RecordingFold) -> Planner:
            return partial(planners.maximise_fidelity, weights=by_name, capacity=share_of(fold))

        def in_training(plan: FoldPlan) -> float:
            return planners.weighted_fidelity(plan.fold.demands, by_name, plan.rates)

        def held_out(plans: list[FoldPlan]) -> float:
            fidelities = validate(plans).fidelity
            return sum(by_name[name] * fidelity for name, fidelity in fidelities.items())

        def tables_of(plan: FoldPlan) -> dict[str, Any]:
            fold, rates = plan.fold, plan.rates
            good = rates | job.good_link.levels(fold)
            link_aware = configuration.link_aware_table(fold, by_name, share_of(fold), rates, good)
            link_aware |= scenario.link_aware.model_dump(
                include={"target_life_h"}, exclude_none=True
            )
            return configuration.plan_tables(job.scenario, fold, good) | {"link_aware": link_aware}

        job.solve(new_planner, lambda plan: -in_training(plan))
        planned = job.chosen.by_fold
        even = [FoldPlan(f, planners.even_split(f.demands, share_of(f))) for f in job.chosen.folds]
        doubt = (
            "On unseen recordings, an even split did better than this plan. More recordings make "
            "a plan more reliable."
        )
        warnings = [doubt] if held_out(planned) < held_out(even) - _NOTABLE_GAP else []
        warnings += _outage_warnings(job, outage_s) if outage_s else ()
        plan = BufferPlan(
            **job.result_fields(warnings, tables_of),
            capacity=share_of(job.chosen.final.fold),
            weights=by_name,
            weighted_fidelity=held_out(planned),
            even_split_fidelity=held_out(even),
            training_weighted_fidelity=float(np.mean([*map(in_training, planned)])),
            training_even_split_fidelity=float(np.mean([*map(in_training, even)])),
        )
        if folder:
            _write(folder, plan, buffer_plots(job, part_of(progress, 0.7, 1)))
    return plan


def _outage_warnings(job: PlanningJob, outage_s: float) -> Iterator[str]:
    """Yield a warning if a recording needs clearly more bits than the one that set the capacity."""
    kib_per_s = [
        configuration.buffered_kib_per_s(job.scenario, job.study, job.chosen.final, number)
        for number in range(len(job.recordings))
    ]
    held_s = job.scenario.buffer.size_kib / max(kib_per_s)
    if held_s < _NEARLY * outage_s:
        name = Path(job.recordings[int(np.argmax(kib_per_s))]).name
        yield (
            f"With {name} this plan fills the buffer in {held_s:.0f} s, and the firmware then "
            "lowers the quality further. The capacity is calculated from the first recording. To "
            f"cover {outage_s:g} s of this recording, name it first, or plan for a longer outage."
        )


def _check_buffer_request(
    weights: Mapping[str, float], capacity: float | None, outage_s: float | None
) -> None:
    if (capacity is None) == (outage_s is None):
        raise InputError(
            "give either --capacity FRACTION, or --outage-s S for the scenario's buffer"
        )
    if capacity is not None and not MIN_RATE <= capacity <= 1:
        raise InputError(
            f"--capacity {capacity:g} is out of range: it is a share of the data, from 1/128 to 1"
        )
    if outage_s is not None and not 0 < outage_s < math.inf:
        raise InputError(f"--outage-s {outage_s:g} is out of range; give a time above 0")
    if weights and not (min(weights.values()) >= 0 and 0 < sum(weights.values()) < math.inf):
        raise InputError("the weights after --app must be 0 or more, and not all 0")


def _write(out: OutFolder, plan: EnergyPlan | BufferPlan, plots: list[Plot]) -> None:
    """Write the result, the report and the planned scenario."""
    files = {_PLAN_FILE: lambda path: write_portable(path, plan.scenario, out.path)}
    write_result(out, plan, plan_document(plan), plots, files)
