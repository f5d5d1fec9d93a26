"""`eegtwin plan energy` and `eegtwin plan buffer` as Python calls."""

import contextlib
import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from eegtwin.firmware_model.codecs.table import CODECS
from eegtwin.firmware_model.settings import Method
from eegtwin.host.applications.find import short_name
from eegtwin.tools.commands.plan import configuration
from eegtwin.tools.commands.plan.buffer import even_split, most_fidelity, weighted_fidelity
from eegtwin.tools.commands.plan.energy import least_data
from eegtwin.tools.commands.plan.result import Baseline, BufferPlan, EnergyPlan, plan_document
from eegtwin.tools.commands.plan.sensitivity import LOWEST_RATE, Rates, data_fraction
from eegtwin.tools.commands.plan.study import (
    METHODS,
    Planner,
    PlanningStudy,
    RecordingFold,
    Verdict,
    commonest_shares,
    cross_validate,
)
from eegtwin.tools.report.out_folder import OutFolder, claim
from eegtwin.tools.report.page import Plot, write_result
from eegtwin.tools.results import Progress, part_of, quietly
from eegtwin.tools.scenario.files import input_files
from eegtwin.tools.scenario.schema import Scenario, packet_format_name
from eegtwin.tools.scenario.write import write_portable
from eegtwin.tools.simulation.corpus import workers
from eegtwin.traces.base.errors import InputError

_PLAN_FILE = "scenario.toml"
_MEANINGFUL_SHARE = 0.8
_NOTABLE_GAP = 0.01


def plan_energy(
    scenario: Scenario,
    recordings: Sequence[str | Path],
    required: Mapping[str, float],
    *,
    method: Method | None = None,
    out: str | Path | None = None,
    progress: Progress = quietly,
) -> EnergyPlan:
    """Find the least data that gives each application its `required` fidelity on other people.

    Without `method`, each application gets its best. With `out`, that folder gets `scenario.toml`.
    """
    for name, fidelity in required.items():
        if not 0 < fidelity <= 1:
            raise InputError(
                f"a fidelity of {fidelity:g} for {name} cannot be met: it is a share of "
                f"decisions, above 0 and at most 1. Write --app {name}=0.9 for 90 %."
            )
    folder = claim(out, "plan energy", [*recordings, *input_files(scenario)], [_PLAN_FILE])
    by_name = {short_name(name): fidelity for name, fidelity in required.items()}

    def planner(fold: RecordingFold) -> Rates:
        return least_data(fold.demands, by_name)

    with _planning(scenario, recordings, list(required), method, progress) as job:
        rates, verdict = job.solve(planner)
        paper = cross_validate(job.study.folds(job.study.all_by("random")), planner)
        decimation = configuration.decimation_table(job.whole, rates)
        shortfalls = [
            f"On unseen recordings {name} reached {verdict.fidelity[name]:.3f}, short of "
            f"{fidelity:g}. Give more recordings, or ask for more than you need."
            for name, fidelity in by_name.items()
            if verdict.fidelity[name] < fidelity
        ]
        if data_fraction(rates) == 1:
            shortfalls.append("Only the full rate meets this requirement, so nothing is decimated.")
        plan = EnergyPlan(
            **job.common(rates, verdict, shortfalls, decimation=decimation),
            required_fidelity=by_name,
            random_dropping=Baseline(data_fraction=paper.data_fraction, fidelity=paper.fidelity),
        )
        if folder:
            from eegtwin.tools.commands.plan.plots import energy_plots

            _write(folder, plan, energy_plots(job.study, job.whole, job.folds, job.last))
    return plan


def plan_buffer(
    scenario: Scenario,
    recordings: Sequence[str | Path],
    weights: Mapping[str, float],
    *,
    capacity: float | None = None,
    outage_s: float | None = None,
    method: Method | None = None,
    out: str | Path | None = None,
    progress: Progress = quietly,
) -> BufferPlan:
    """Share a `capacity`, or the scenario's buffer over `outage_s`, for the most weighted fidelity.

    The planned scenario has link-aware firmware. It keeps any rates that `scenario` has for a
    good link, and stays below them. Otherwise it uses this plan there too.
    """
    _check_buffer_request(weights, capacity, outage_s)
    folder = claim(out, "plan buffer", [*recordings, *input_files(scenario)], [_PLAN_FILE])
    by_name = {short_name(name): weight / sum(weights.values()) for name, weight in weights.items()}
    with _planning(
        scenario, recordings, list(weights), method, progress, keeps_good_link=True
    ) as job:
        whole, folds = job.whole, job.folds
        share = capacity or configuration.capacity_for_outage(
            scenario, recordings[0], whole, outage_s or 0
        )

        def planner(fold: RecordingFold) -> Rates:
            return most_fidelity(fold.demands, by_name, share)

        def evenly(fold: RecordingFold) -> Rates:
            return even_split(fold.demands, share)

        def unseen(verdict: Verdict) -> float:
            return sum(by_name[name] * fidelity for name, fidelity in verdict.fidelity.items())

        def in_training(some: Planner) -> float:
            return float(np.mean([weighted_fidelity(f.demands, by_name, some(f)) for f in folds]))

        rates, verdict = job.solve(planner)
        decimation = configuration.decimation_table(whole, rates | job.good_link)
        even = unseen(cross_validate(folds, evenly))
        doubt = "On unseen recordings the even split did better. More recordings make a surer plan."
        link_aware = configuration.link_aware_table(whole, by_name, share, rates)
        plan = BufferPlan(
            **job.common(
                rates,
                verdict,
                [doubt] * (unseen(verdict) < even - _NOTABLE_GAP),
                decimation=decimation,
                link_aware=link_aware,
            ),
            capacity=share,
            weights=by_name,
            weighted_fidelity=unseen(verdict),
            even_split_fidelity=even,
            training_weighted_fidelity=in_training(planner),
            training_even_split_fidelity=in_training(evenly),
        )
        if folder:
            from eegtwin.tools.commands.plan.plots import buffer_plots

            _write(folder, plan, buffer_plots(job.study, whole, folds, job.last))
    return plan


def _check_buffer_request(
    weights: Mapping[str, float], capacity: float | None, outage_s: float | None
) -> None:
    if (capacity is None) == (outage_s is None):
        raise InputError(
            "give either --capacity FRACTION, or --outage-s S for the scenario's buffer"
        )
    if capacity is not None and not LOWEST_RATE <= capacity <= 1:
        raise InputError(
            f"--capacity {capacity:g} is not possible: it is a share of the data, from 1/128 to 1"
        )
    if outage_s is not None and not 0 < outage_s < math.inf:
        raise InputError(f"--outage-s {outage_s:g} is not possible; give a time above 0")
    if weights and not (min(weights.values()) >= 0 and 0 < sum(weights.values()) < math.inf):
        raise InputError("the weights after --app must be 0 or more, and not all 0")


@dataclass(frozen=True, slots=True)
class _Job:
    scenario: Scenario
    recordings: Sequence[str | Path]
    applications: list[str]
    study: PlanningStudy
    whole: RecordingFold
    folds: list[RecordingFold]
    good_link: Rates
    progress: Progress

    @property
    def last(self) -> Progress:
        return part_of(self.progress, 0.7, 1)

    def solve(self, planner: Planner) -> tuple[Rates, Verdict]:
        rates = planner(self.whole)
        self.progress(0.55)
        verdict = cross_validate(self.folds, planner)
        self.progress(0.65)
        return rates, verdict

    def common(
        self, rates: Rates, verdict: Verdict, warnings: list[str], **tables: Mapping[str, Any]
    ) -> dict[str, Any]:
        """Return the fields that both plans have."""
        whole, first = self.whole, self.recordings[0]
        shares, within_person = commonest_shares(self.folds)
        planned = configuration.planned_scenario(self.scenario, self.applications, whole, **tables)
        only_read = configuration.decimation_table(whole, dict.fromkeys(rates, 1.0))
        hollow = [
            f"{100 * share:.0f} % of {name}'s decisions are alike, so its fidelity means little."
            for name, share in shares.items()
            if share > _MEANINGFUL_SHARE
        ]
        return {
            "recordings": len(self.recordings),
            "rates": rates,
            "data_fraction": data_fraction(rates),
            "fold_data_fraction": verdict.data_fraction,
            "methods": {name: trial.method for name, trial in whole.trials.items()},
            "channels": {name: list(trial.channels) for name, trial in whole.trials.items()},
            "sensitivity": {name: demand.sensitivity for name, demand in whole.demands.items()},
            "fidelity": verdict.fidelity,
            "worst_person_fidelity": verdict.worst_person_fidelity,
            "commonest_share": shares,
            "within_person_commonest_share": within_person,
            "battery_life_h": configuration.battery_life_h(planned, first),
            "full_rate_battery_life_h": configuration.battery_life_h(
                planned, first, decimation={}, link_aware={}
            ),
            "read_channels_battery_life_h": configuration.battery_life_h(
                planned, first, decimation=only_read, link_aware={}
            ),
            "scenario": planned,
            "warnings": [*self.study.notes, *warnings, *hollow],
        }


@contextlib.contextmanager
def _planning(
    scenario: Scenario,
    recordings: Sequence[str | Path],
    applications: list[str],
    method: Method | None,
    progress: Progress,
    *,
    keeps_good_link: bool = False,
) -> Iterator[_Job]:
    if not applications:
        raise InputError("name at least one application, as in --app mci=0.9")
    if method not in (None, *METHODS):
        raise InputError(f"--method {method} is not known; use one of {', '.join(METHODS)}")
    if packet_format_name(scenario) != "frames":
        raise InputError(
            "the epoc radio sends every sample, so it has no plan; set radio.kind = ble"
        )
    if CODECS[scenario.codec.kind].segment_class:
        raise InputError(f"codec.kind = {scenario.codec.kind} cannot decimate; use raw or lossless")
    with workers() as pool:
        study = PlanningStudy(scenario, recordings, applications, pool, part_of(progress, 0, 0.25))
        good_link, kept = (
            configuration.good_link_plan(scenario, study) if keeps_good_link else ({}, {})
        )
        whole = study.whole(fixed := study.all_by(method) if method else kept, good_link)
        study.notes += configuration.departures(scenario, applications, whole, kept)
        progress(0.4)
        folds = study.folds(fixed, good_link)
        yield _Job(scenario, recordings, applications, study, whole, folds, good_link, progress)


def _write(out: OutFolder, plan: EnergyPlan | BufferPlan, plots: list[Plot]) -> None:
    files = {_PLAN_FILE: lambda path: write_portable(path, plan.scenario, out.path)}
    write_result(out, plan, plan_document(plan), plots, files)
