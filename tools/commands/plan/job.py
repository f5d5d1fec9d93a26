"""The steps that both plans share: read the recordings, plan with each codec, and choose one."""

import typing
from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import Executor
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal

from eegtwin.firmware_model.settings import Method
from eegtwin.tools.commands.plan import configuration, plan_warnings
from eegtwin.tools.commands.plan.data_rate import DataRate
from eegtwin.tools.commands.plan.planners import LEVELS, Rates, data_fraction
from eegtwin.tools.commands.plan.qualities import QualityCurve
from eegtwin.tools.commands.plan.result import CodecPlan
from eegtwin.tools.commands.plan.study import (
    METHODS,
    CrossValidation,
    FoldPlan,
    Options,
    Planner,
    PlanningStudy,
    RecordingFold,
    commonest_shares,
    validate,
)
from eegtwin.tools.results import Progress, part_of
from eegtwin.tools.scenario.load import load_scenario
from eegtwin.tools.scenario.schema import Scenario, packet_format_name
from eegtwin.traces.base.errors import InputError
from eegtwin.traces.base.kernels import Flags

CodecChoice = Literal["auto", "lossless", "transform"]

_CODEC_CHOICES = typing.get_args(CodecChoice)
_PLANNED_KINDS = "raw", "lossless", "transform"
_DEFAULT_SEGMENT = 512  # it needs fewer bits than 128, and a quarter of the envelopes


@dataclass(frozen=True, slots=True)
class Candidate:
    """One codec's plans: the `final` one from all recordings, and one from each fold."""

    codec: str
    options: Options
    final: FoldPlan
    by_fold: list[FoldPlan]

    @property
    def folds(self) -> list[RecordingFold]:
        """The five folds."""
        return [plan.fold for plan in self.by_fold]

    @property
    def validation(self) -> CrossValidation:
        """The results of the folds' plans on the recordings that they held out."""
        return validate(self.by_fold)


class PlanningJob:
    """A plan in the making. `solve` sets `candidates`, by codec, and the `chosen` one.

    With `keeps_good_link`, the scenario's own decimation rates or qualities limit the plan. Its
    methods are kept too, unless `method` is given.
    """

    candidates: dict[str, Candidate]
    chosen: Candidate

    def __init__(
        self,
        scenario: Scenario,
        recordings: Sequence[str | Path],
        applications: list[str],
        pool: Executor,
        progress: Progress,
        *,
        method: Method | None,
        codec: CodecChoice | None,
        keeps_good_link: bool = False,
    ) -> None:
        _check_request(scenario, applications, method, codec)
        self._given, self.recordings, self._applications = scenario, recordings, applications
        self._progress, self._method = progress, method
        # Every plan starts from this scenario, whose codec can decimate.
        self.scenario = scenario
        if codec or scenario.codec.kind == "transform":
            self.scenario = configuration.with_lossless(scenario)
        reading = part_of(progress, 0, 0.25)
        self.study = PlanningStudy(self.scenario, recordings, applications, pool, reading)
        self.good_link = configuration.GoodLink()
        if keeps_good_link:
            self.good_link = configuration.good_link_plan(scenario, self.study)
        self._codecs = self._codecs_to_try(codec)
        self.study.notes += configuration.dropped_applications(scenario, applications)

    def _codecs_to_try(self, codec: CodecChoice | None) -> list[str]:
        """Return the codecs to plan with, and drop a good link's plan that they cannot keep."""
        own = self._given.codec.kind
        if not (self.good_link.rates or self.good_link.qualities):
            return ["lossless", "transform"] if codec == "auto" else [codec or own]
        kept = "transform" if self.good_link.qualities else "lossless"
        if codec not in (None, "auto", kept):
            self.good_link = configuration.GoodLink()
            self.study.notes.append(
                f"The scenario's plan for a good link is for {own}, so it is not kept. "
                f"Run `plan energy --codec {codec}` first."
            )
            return [codec]
        return [kept if codec else own]

    def solve(
        self,
        new_planner: Callable[[RecordingFold], Planner],
        cost: Callable[[FoldPlan], Any],
        required: Mapping[str, float] | None = None,
    ) -> None:
        """Plan with each codec, and choose the one whose plan has the lowest `cost`.

        Each fold makes that choice too, on its own training recordings. `new_planner` is given a
        codec's fold of all recordings. A codec that cannot hold an outage is left out.
        """
        self.candidates, refusals = {}, {}
        for number, codec in enumerate(self._codecs):
            options, ceiling = self._options(codec)
            full_fold = self.study.full_fold(options, ceiling, required)
            try:
                planner, plans = new_planner(full_fold), []
            except configuration.OutageTooLongError as error:
                refusals[codec] = error
                continue
            for fold in [full_fold, *self.study.folds(options, ceiling, required)]:
                plans.append(FoldPlan(fold, planner(fold.demands)))
                self._progress(0.3 + 0.35 * (number + len(plans) / 6) / len(self._codecs))
            self.candidates[codec] = Candidate(codec, options, plans[0], plans[1:])
        if not (candidates := list(self.candidates.values())):
            raise refusals[self._codecs[-1]]
        self.study.notes += (
            f"No plan with {codec} fits an outage this long into the buffer." for codec in refusals
        )
        best = candidates[0]
        if candidates[1:]:
            best = min(candidates, key=lambda one: cost(one.final))
            by_fold = zip(*(one.by_fold for one in candidates), strict=True)
            best = Candidate(
                best.codec, best.options, best.final, [min(p, key=cost) for p in by_fold]
            )
        self.chosen = best

    def _options(self, codec: str) -> tuple[Options, Rates]:
        """Return the methods that a plan with this codec may use, and its highest rates."""
        study, good_link = self.study, self.good_link
        if codec != "transform":
            fixed = study.same_method(self._method) if self._method else good_link.methods
            return study.decimators(fixed), good_link.rates
        is_given = "segment" in self._given.codec.model_fields_set or good_link.qualities
        segment = self._given.codec.segment if is_given else _DEFAULT_SEGMENT
        if segment < _DEFAULT_SEGMENT and not good_link.qualities:
            study.notes.append(
                f"transform keeps the scenario's codec.segment = {segment}. "
                f"With --set codec.segment={_DEFAULT_SEGMENT} it needs fewer bits, and more time."
            )
        full_bits = study.meter.measure(self.only_read_channels).bits_per_sample
        options = study.curves(segment, full_bits, good_link.qualities)
        ceiling = {
            name: next((level for level in LEVELS if level >= curve.top_level), 1.0)
            for _, curves in options
            for curve in curves
            if isinstance(curve, QualityCurve) and curve.is_given
            for name in curve.channels
        }
        return options, ceiling

    @property
    def only_read_channels(self) -> Scenario:
        """The scenario with the EEG channels that are read at the full rate, and the others off."""
        table = configuration.full_rate_table(self.study.channels)
        return load_scenario(self.scenario, {"decimation": table, "link_aware": {}})

    def data_rate(self, plan: FoldPlan, recordings: Flags | None = None) -> DataRate:
        """Return what a plan sends of the recordings that are flagged, or else of all."""
        tables = configuration.plan_tables(self.scenario, plan.fold, plan.rates)
        return self.study.meter.measure(load_scenario(self.scenario, tables), recordings)

    def held_out_bits(self, plans: Sequence[FoldPlan]) -> float:
        """Return the bits a sample that these plans need on the recordings that they held out."""
        rates = [self.data_rate(plan, ~plan.fold.training) for plan in plans]
        return sum(rates, DataRate()).bits_per_sample

    def _life_h(self, scenario: Scenario, **tables: Mapping[str, Any]) -> float:
        return configuration.budget(scenario, self.recordings[0], **tables).battery_life_h

    def _figures(self, candidate: Candidate, life_h: float) -> CodecPlan:
        validation = candidate.validation
        return CodecPlan(
            bits_per_sample=self.data_rate(candidate.final).bits_per_sample,
            fold_bits_per_sample=self.held_out_bits(candidate.by_fold),
            fidelity=validation.fidelity,
            worst_person_fidelity=validation.worst_person_fidelity,
            battery_life_h=life_h,
        )

    def result_fields(
        self, warnings: list[str], tables_of: Callable[[FoldPlan], Mapping[str, Any]]
    ) -> dict[str, Any]:
        """Return the fields that both plans have. `tables_of` gives a plan's scenario tables."""
        chosen, fold, rates = self.chosen, self.chosen.final.fold, self.chosen.final.rates
        thresholds = {name: trained.threshold for name, trained in fold.applications.items()}
        settings = {"applications": self._applications, "thresholds": thresholds}
        planned = load_scenario(self.scenario, {**settings, **tables_of(chosen.final)})
        as_planned = configuration.budget(planned, self.recordings[0])
        life_h = as_planned.battery_life_h
        codecs = {
            name: self._figures(
                one,
                life_h
                if name == chosen.codec
                else self._life_h(self.scenario, **tables_of(one.final)),
            )
            for name, one in self.candidates.items()
        }
        qualities = configuration.planned_qualities(fold, rates)
        lossless_h = self._life_h(self.only_read_channels)
        shares, within_person = commonest_shares(chosen.folds)
        return {
            **self._figures(chosen, life_h).model_dump(),
            "recordings": len(self.recordings),
            "codec": chosen.codec,
            "codecs": codecs,
            "frame_bits_per_sample": self.data_rate(chosen.final).frame_bits_per_sample,
            "rates": dict.fromkeys(rates, 1.0) if fold.curves else rates,
            "qualities": qualities,
            "data_fraction": data_fraction(rates),
            "fold_data_fraction": chosen.validation.data_fraction,
            "methods": {name: str(one.method) for name, one in fold.applications.items()},
            "channels": {
                name: [*one.evaluator.channels] for name, one in fold.applications.items()
            },
            "sensitivity": {name: demand.sensitivity for name, demand in fold.demands.items()},
            "commonest_share": shares,
            "within_person_commonest_share": within_person,
            "full_rate_battery_life_h": self._life_h(self.scenario, decimation={}, link_aware={}),
            "read_channels_battery_life_h": lossless_h,
            "scenario": planned,
            "warnings": [
                *(problem.message for problem in as_planned.problems),
                *plan_warnings.scenario_warnings(as_planned),
                *self.study.notes,
                *configuration.changed_methods(fold, self.good_link.methods),
                *warnings,
                *plan_warnings.longer_life_warnings(codecs, chosen.codec, lossless_h),
                *plan_warnings.one_sided_warnings(shares),
                *plan_warnings.unlimited_error_warnings(qualities),
            ],
        }


def _check_request(
    scenario: Scenario, applications: list[str], method: Method | None, codec: CodecChoice | None
) -> None:
    if not applications:
        raise InputError("name at least one application, as in --app mci=0.9")
    if method not in (None, *METHODS):
        raise InputError(f"--method {method} is not known; use one of {', '.join(METHODS)}")
    if codec not in (None, *_CODEC_CHOICES):
        raise InputError(f"--codec {codec} is not known; use one of {', '.join(_CODEC_CHOICES)}")
    if method and (codec or scenario.codec.kind) == "transform":
        raise InputError(
            "--method names a decimator, and transform has none; leave it out, or give --codec auto"
        )
    if scenario.packet.format:
        raise InputError(
            "the packets of a packet.format have no decimation plan; leave that key out"
        )
    if packet_format_name(scenario) != "frames":
        raise InputError(
            "the epoc radio sends every sample, so it has no plan; set radio.kind = ble"
        )
    if not codec and scenario.codec.kind not in _PLANNED_KINDS:
        raise InputError(
            f"codec.kind = {scenario.codec.kind} cannot decimate, and has no plan of its own; "
            "use raw, lossless or transform, or give --codec auto"
        )
