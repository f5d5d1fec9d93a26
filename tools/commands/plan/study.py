"""Prepare recordings and applications for planning, and cross-validate a planner on them.

There are five folds. Each recording counts as one person, and is held out of exactly one fold.
"""

import itertools
import typing
from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import Executor
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import numpy as np

from eegtwin.firmware_model.settings import Method
from eegtwin.host.applications.find import find_applications
from eegtwin.tools.commands.plan.data_rate import DataMeter
from eegtwin.tools.commands.plan.evaluation import Evaluator, Reduction, TrainedApplication
from eegtwin.tools.commands.plan.planners import Demand, Rates, data_fraction
from eegtwin.tools.commands.plan.qualities import (
    Qualities,
    QualityCurve,
    finest_qualities,
    sample_segments,
)
from eegtwin.tools.results import Progress
from eegtwin.tools.scenario.schema import Scenario
from eegtwin.tools.simulation.corpus import read_corpus
from eegtwin.tools.simulation.fidelity import channels_for
from eegtwin.traces.base.errors import InputError
from eegtwin.traces.base.kernels import Flags, Floats
from eegtwin.traces.base.randomness import random_stream

FOLDS = 5
METHODS: tuple[Method, ...] = typing.get_args(Method)
CURVE_RATES = 1 / 16, 1 / 8, 3 / 16, 1 / 4, 5 / 16, 3 / 8, 1 / 2, 3 / 4

Options = Sequence[tuple[Sequence[Evaluator], Sequence[Reduction]]]
Planner = Callable[[Mapping[str, Demand]], Rates]


class RecordingFold:
    """One fold: each application, with the threshold and method that its training data give.

    `training` flags the training recordings. `options` has an entry for each group of applications
    that must share a method: their evaluators, and the methods to choose from. `ceiling` has the
    highest rates allowed, by EEG channel, and `required` any fidelities that are asked for.
    """

    def __init__(
        self,
        options: Options,
        training: Flags,
        ceiling: Rates | None = None,
        required: Mapping[str, float] | None = None,
    ) -> None:
        self.training = training
        self.applications: dict[str, TrainedApplication] = {}
        for group, methods in options:
            choices = [[TrainedApplication(one, training, m) for one in group] for m in methods]
            best = max(choices, key=partial(_score, required)) if methods[1:] else choices[0]
            self.applications |= {trained.evaluator.name: trained for trained in best}
        self.demands = {name: Demand(one, ceiling) for name, one in self.applications.items()}

    @property
    def curves(self) -> list[QualityCurve]:
        """The curves that were chosen. There are none if the fold decimates."""
        methods = dict.fromkeys(trained.method for trained in self.applications.values())
        return [method for method in methods if isinstance(method, QualityCurve)]


def _score(
    required: Mapping[str, float] | None, group: Sequence[TrainedApplication]
) -> tuple[int, float]:
    """Score a method by the group's fidelity, summed over rates from 1/8 to 1/2, or like levels.

    A band limits the fidelity at any rate. So a `QualityCurve` that meets what is `required` at
    some rate comes before one that never does.
    """

    def meets(rate: float) -> bool:
        return all(
            Demand(one).meets(required[one.evaluator.name], dict.fromkeys(one.channels, rate))
            for one in group
            if required and isinstance(one.method, QualityCurve)
        )

    method, rates = group[0].method, CURVE_RATES[1:-1]
    levels = method.telling_levels(rates) if isinstance(method, QualityCurve) else rates
    area = sum(
        sum(trained.fidelity(dict.fromkeys(trained.channels, level)) for level in levels)
        for trained in group
    )
    return any(map(meets, CURVE_RATES[1:])), area


@dataclass(frozen=True, slots=True)
class FoldPlan:
    """The rates that were planned on one fold's training recordings."""

    fold: RecordingFold
    rates: Rates


@dataclass(frozen=True, slots=True)
class CrossValidation:
    """A planner's results on the recordings that each fold held out.

    The fidelities are by application. `rates` and `data_fraction` are means over the folds' plans.
    """

    fidelity: dict[str, float]
    worst_person_fidelity: dict[str, float]
    data_fraction: float
    rates: Rates


class PlanningStudy:
    """The recordings that a plan is made from, with an `Evaluator` for each application.

    `notes` collects warnings for the result.
    """

    def __init__(
        self,
        scenario: Scenario,
        recordings: Sequence[str | Path],
        applications: Sequence[str],
        pool: Executor,
        progress: Progress,
    ) -> None:
        found = find_applications(applications)
        designs, indices, notes = [], [], list[str]()
        for design in read_corpus(scenario, recordings, pool):
            shape = design.sampler.clock.rate_hz, design.sampler.codes.shape[1]
            indices.append(
                [channels_for(*pair, design.recording, *shape) for pair in found.items()]
            )
            designs.append(design)
            notes += design.notes
            progress(len(indices) / len(recordings))
        if len(recordings) < FOLDS:
            raise InputError(
                "too little data: five-fold cross-validation needs five recordings, not "
                f"{len(recordings)}. Give more, each from another person if you can."
            )
        self.notes, self.meter = list(dict.fromkeys(notes)), DataMeter(designs, pool)
        self.samplers = [design.sampler for design in designs]
        self.evaluators = [
            Evaluator(
                name, application, self.samplers, [each[n] for each in indices], scenario.seed, pool
            )
            for n, (name, application) in enumerate(found.items())
        ]
        # Rank by content, so that the order of the files on the command line changes nothing.
        ranks = np.argsort(np.argsort([str(design.sha256) for design in designs]))
        shuffled = random_stream(scenario.seed, "folds").permutation(len(recordings))
        self._fold_of = shuffled[ranks] % FOLDS

    @property
    def channels(self) -> tuple[str, ...]:
        """The EEG channels that at least one application reads."""
        return _channels(self.evaluators)

    def same_method(self, method: Method) -> dict[str, Method]:
        """Return a `fixed` argument that gives every EEG channel this decimation method."""
        return dict.fromkeys(self.channels, method)

    def decimators(self, fixed: Mapping[str, Method]) -> Options:
        """Return the decimators to choose from. `fixed` has any that are given, by EEG channel."""
        groups = self._groups()
        # An EEG channel has one decimator, so if any channel is shared, all choose one method.
        if len(groups) < len(self.evaluators):
            groups = [self.evaluators]
        return [
            (group, [fixed[name] for name in _channels(group) if name in fixed][:1] or METHODS)
            for group in groups
        ]

    def curves(self, segment: int, full_bits: float, given: Qualities) -> Options:
        """Return the curves of `transform` to choose from. A `given` quality leaves one."""
        sampler, options = self.samplers[0], []
        segments = {
            name: sample_segments(one.signals(name), segment)
            for one in self.evaluators
            for name in one.channels
        }
        for group in self._groups():
            names, applications = _channels(group), [one.application for one in group]
            ways = finest_qualities(applications, sampler, segment)
            starts = [dict.fromkeys(names, quality) for quality in ways]
            is_given = bool(known := [given[name] for name in names if name in given])
            if is_given:  # applications that share a channel share a curve
                starts = [{name: given.get(name, known[0]) for name in names}]
            curves = [
                QualityCurve(start, segments, sampler, full_bits, is_given=is_given)
                for start in starts
            ]
            options.append((group, curves))
        return options

    def _groups(self) -> list[list[Evaluator]]:
        """Return the applications in groups, so that no two groups read the same EEG channel."""
        groups: list[list[Evaluator]] = []
        for one in self.evaluators:
            linked = [group for group in groups if {*one.channels} & {*_channels(group)}]
            groups = [group for group in groups if group not in linked]
            groups.append([*itertools.chain(*linked), one])
        return groups

    def full_fold(
        self,
        options: Options,
        ceiling: Rates | None = None,
        required: Mapping[str, float] | None = None,
    ) -> RecordingFold:
        """Return a fold that trains on all recordings. The final plan is made from it."""
        return RecordingFold(options, np.ones(self._fold_of.size, bool), ceiling, required)

    def folds(
        self,
        options: Options,
        ceiling: Rates | None = None,
        required: Mapping[str, float] | None = None,
    ) -> list[RecordingFold]:
        """Return the five folds. `RecordingFold` explains the arguments."""
        trainings = (self._fold_of != number for number in range(FOLDS))
        return [RecordingFold(options, flags, ceiling, required) for flags in trainings]


def _channels(group: Sequence[Evaluator]) -> tuple[str, ...]:
    return tuple(dict.fromkeys(channel for one in group for channel in one.channels))


def cross_validate(folds: Sequence[RecordingFold], planner: Planner) -> CrossValidation:
    """Make a plan on each fold's training recordings, and test it on the held-out ones."""
    return validate([FoldPlan(fold, planner(fold.demands)) for fold in folds])


def validate(plans: Sequence[FoldPlan]) -> CrossValidation:
    """Test each fold's plan on the recordings that it held out."""
    pooled, worst = {}, {}
    for name in plans[0].fold.applications:
        by_person = [
            agreement
            for plan in plans
            for agreement in plan.fold.applications[name].held_out_agreement(plan.rates)
        ]
        pooled[name] = float(np.concatenate(by_person).mean())
        worst[name] = float(min(agreement.mean() for agreement in by_person))
    rates = {name: float(np.mean([plan.rates[name] for plan in plans])) for name in plans[0].rates}
    return CrossValidation(pooled, worst, data_fraction(rates), rates)


def commonest_shares(folds: Sequence[RecordingFold]) -> tuple[dict[str, float], dict[str, float]]:
    """Return the share of each application's most common decision, in two ways.

    The first is over all people together. The second is the mean of each person's own share.
    """
    pooled, within = {}, {}
    for name in folds[0].applications:
        by_person = [each for fold in folds for each in fold.applications[name].held_out_decisions]
        pooled[name] = _commonest_share(np.concatenate(by_person))
        within[name] = float(np.mean([_commonest_share(each) for each in by_person]))
    return pooled, within


def _commonest_share(decisions: Floats) -> float:
    return float(np.unique(decisions, return_counts=True)[1].max() / decisions.size)
