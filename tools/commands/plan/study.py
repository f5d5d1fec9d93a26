"""Prepare recordings and applications for planning, and cross-validate a planner on them.

There are five folds. Each recording counts as one person, and is held out of exactly one fold.
"""

import typing
from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import Executor
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from eegtwin.firmware_model.acquisition.sampler import Sampler
from eegtwin.firmware_model.settings import Method
from eegtwin.host.applications.find import find_applications
from eegtwin.tools.commands.plan.evaluation import Evaluator, TrainedApplication
from eegtwin.tools.commands.plan.planners import Demand, Rates, data_fraction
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

Planner = Callable[[Mapping[str, Demand]], Rates]


class RecordingFold:
    """One fold: each application, with the threshold and method that its training data give.

    `training` flags the training recordings. `fixed` holds the decimation methods that are not open
    to choice, and `ceiling` the highest rates allowed, both by EEG channel.
    """

    def __init__(
        self,
        evaluators: Sequence[Evaluator],
        training: Flags,
        fixed: Mapping[str, Method],
        ceiling: Rates | None,
    ) -> None:
        # An EEG channel has one decimator, so if any channel is shared, all choose one method.
        channels = [channel for one in evaluators for channel in one.channels]
        is_shared = len(set(channels)) < len(channels)
        groups = [evaluators] if is_shared else [[one] for one in evaluators]
        self.applications: dict[str, TrainedApplication] = {}
        for group in groups:
            given = [fixed[name] for one in group for name in one.channels if name in fixed]
            methods = given[:1] or METHODS
            options = [[TrainedApplication(one, training, m) for one in group] for m in methods]
            best = options[0] if given else max(options, key=_curve_area)
            self.applications |= {trained.evaluator.name: trained for trained in best}
        self.demands = {name: Demand(one, ceiling) for name, one in self.applications.items()}


def _curve_area(group: Sequence[TrainedApplication]) -> float:
    """Score a method by the group's fidelity, summed over rates from 1/8 to 1/2."""
    return sum(
        sum(trained.fidelity(dict.fromkeys(trained.channels, rate)) for rate in CURVE_RATES[1:-1])
        for trained in group
    )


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
        self.samplers: list[Sampler] = []
        indices, hashes, notes = [], [], list[str]()
        for design in read_corpus(scenario, recordings, pool):
            shape = design.sampler.clock.rate_hz, design.sampler.codes.shape[1]
            indices.append(
                [channels_for(*pair, design.recording, *shape) for pair in found.items()]
            )
            self.samplers.append(design.sampler)
            hashes.append(str(design.sha256))
            notes += design.notes
            progress(len(indices) / len(recordings))
        if len(recordings) < FOLDS:
            raise InputError(
                f"too little data: five folds need five recordings, not {len(recordings)}. "
                "Give more, each from another person if you can."
            )
        self.notes = list(dict.fromkeys(notes))
        self.evaluators = [
            Evaluator(
                name, application, self.samplers, [each[n] for each in indices], scenario.seed, pool
            )
            for n, (name, application) in enumerate(found.items())
        ]
        # Rank by content, so that the order of the files on the command line changes nothing.
        ranks = np.argsort(np.argsort(hashes))
        shuffled = random_stream(scenario.seed, "folds").permutation(len(recordings))
        self._fold_of = shuffled[ranks] % FOLDS

    @property
    def channels(self) -> tuple[str, ...]:
        """The EEG channels that at least one application reads."""
        return tuple(dict.fromkeys(channel for one in self.evaluators for channel in one.channels))

    def same_method(self, method: Method) -> dict[str, Method]:
        """Return a `fixed` argument that gives every EEG channel this decimation method."""
        return dict.fromkeys(self.channels, method)

    def full_fold(self, fixed: Mapping[str, Method], ceiling: Rates | None = None) -> RecordingFold:
        """Return a fold that trains on all recordings. The final plan is made from it."""
        return RecordingFold(self.evaluators, np.ones(self._fold_of.size, bool), fixed, ceiling)

    def folds(
        self, fixed: Mapping[str, Method], ceiling: Rates | None = None
    ) -> list[RecordingFold]:
        """Return the five folds. `RecordingFold` explains the arguments."""
        trainings = (self._fold_of != number for number in range(FOLDS))
        return [RecordingFold(self.evaluators, flags, fixed, ceiling) for flags in trainings]


def cross_validate(folds: Sequence[RecordingFold], planner: Planner) -> CrossValidation:
    """Make a plan on each fold's training recordings, and test it on the held-out ones."""
    plans = [planner(fold.demands) for fold in folds]
    pooled, worst = {}, {}
    for name in folds[0].applications:
        by_person = [
            agreement
            for fold, plan in zip(folds, plans, strict=True)
            for agreement in fold.applications[name].held_out_agreement(plan)
        ]
        pooled[name] = float(np.concatenate(by_person).mean())
        worst[name] = float(min(agreement.mean() for agreement in by_person))
    rates = {channel: float(np.mean([plan[channel] for plan in plans])) for channel in plans[0]}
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
