"""Recordings and applications made ready for planning, in five folds split by recording."""

import typing
from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import Executor
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from eegtwin.firmware_model.acquisition.sampler import Sampler
from eegtwin.firmware_model.settings import Method
from eegtwin.host.applications.find import find_applications
from eegtwin.tools.commands.plan.evidence import Evidence, Trial
from eegtwin.tools.commands.plan.sensitivity import Demand, Rates, data_fraction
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


class RecordingFold:
    """What planning may know: each application on the training recordings, by its method.

    `fixed` holds the methods that are not open to choice, by channel.
    """

    def __init__(
        self,
        evidence: Sequence[Evidence],
        training: Flags,
        fixed: Mapping[str, Method],
        ceiling: Rates,
    ) -> None:
        # A channel has one decimator, so applications that share any choose together.
        channels = [channel for one in evidence for channel in one.channels]
        teams = [[one] for one in evidence] if len(set(channels)) == len(channels) else [evidence]
        self.trials: dict[str, Trial] = {}
        for team in teams:
            given = [fixed[channel] for one in team for channel in one.channels if channel in fixed]
            options = [[Trial(one, training, m) for one in team] for m in given[:1] or METHODS]
            best = options[0] if given else max(options, key=lambda trials: sum(map(_area, trials)))
            self.trials |= {trial.evidence.name: trial for trial in best}
        self.demands = {name: Demand(trial, ceiling) for name, trial in self.trials.items()}


def _area(trial: Trial) -> float:
    return sum(trial.fidelity(dict.fromkeys(trial.channels, rate)) for rate in CURVE_RATES[1:-1])


Planner = Callable[[RecordingFold], Rates]


@dataclass(frozen=True, slots=True)
class Verdict:
    """A planner on the recordings that each fold left out."""

    fidelity: dict[str, float]
    worst_person_fidelity: dict[str, float]
    data_fraction: float
    rates: Rates  # the mean over the folds


class PlanningStudy:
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
        numbers, hashes, notes = [], [], list[str]()
        for design in read_corpus(scenario, recordings, pool):
            shape = design.sampler.clock.rate_hz, design.sampler.codes.shape[1]
            numbers.append(
                [channels_for(*pair, design.recording, *shape) for pair in found.items()]
            )
            self.samplers.append(design.sampler)
            hashes.append(str(design.sha256))
            notes += design.notes
            progress(len(numbers) / len(recordings))
        if len(recordings) < FOLDS:
            raise InputError(
                f"too little data: five folds need five recordings, not {len(recordings)}. "
                "Give more, each from another person if you can."
            )
        self.notes = list(dict.fromkeys(notes))
        self.evidence = [
            Evidence(
                name, application, self.samplers, [some[n] for some in numbers], scenario.seed, pool
            )
            for n, (name, application) in enumerate(found.items())
        ]
        # By content, so that the order of the files on the command line changes nothing.
        ranks = np.argsort(np.argsort(hashes))
        self._fold_of = (
            random_stream(scenario.seed, "folds").permutation(len(recordings))[ranks] % FOLDS
        )

    @property
    def channels(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys(channel for one in self.evidence for channel in one.channels))

    def all_by(self, method: Method) -> dict[str, Method]:
        return dict.fromkeys(self.channels, method)

    def whole(self, fixed: Mapping[str, Method], ceiling: Rates | None = None) -> RecordingFold:
        return RecordingFold(self.evidence, np.ones(self._fold_of.size, bool), fixed, ceiling or {})

    def folds(
        self, fixed: Mapping[str, Method], ceiling: Rates | None = None
    ) -> list[RecordingFold]:
        return [
            RecordingFold(self.evidence, self._fold_of != n, fixed, ceiling or {})
            for n in range(FOLDS)
        ]


def cross_validate(folds: Sequence[RecordingFold], planner: Planner) -> Verdict:
    plans = [planner(fold) for fold in folds]
    pooled, worst = {}, {}
    for name in folds[0].trials:
        by_person = [
            agreement
            for fold, plan in zip(folds, plans, strict=True)
            for agreement in fold.trials[name].unseen_agreement(plan)
        ]
        pooled[name] = float(np.concatenate(by_person).mean())
        worst[name] = float(min(agreement.mean() for agreement in by_person))
    rates = {channel: float(np.mean([plan[channel] for plan in plans])) for channel in plans[0]}
    return Verdict(pooled, worst, data_fraction(rates), rates)


def commonest_shares(folds: Sequence[RecordingFold]) -> tuple[dict[str, float], dict[str, float]]:
    """Return the commonest decision's share over all people, and its mean within one person."""
    pooled, within = {}, {}
    for name in folds[0].trials:
        by_person = [some for fold in folds for some in fold.trials[name].unseen_decisions]
        pooled[name] = _commonest_share(np.concatenate(by_person))
        within[name] = float(np.mean([_commonest_share(some) for some in by_person]))
    return pooled, within


def _commonest_share(decisions: Floats) -> float:
    return float(np.unique(decisions, return_counts=True)[1].max() / decisions.size)
