"""Recordings and applications made ready for planning, in five folds split by recording."""

import typing
from collections.abc import Callable, Sequence
from concurrent.futures import Executor
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from eegtwin.firmware_model.sampler import Sampler
from eegtwin.firmware_model.settings import Method
from eegtwin.host.applications.find import find_applications
from eegtwin.tools.planning.evidence import Evidence, Trial
from eegtwin.tools.planning.sensitivity import Demand, Rates, data_fraction
from eegtwin.tools.results import Progress
from eegtwin.tools.scenario.load import load_scenario
from eegtwin.tools.scenario.schema import Scenario
from eegtwin.tools.simulation.design import prepare
from eegtwin.tools.simulation.fidelity import channels_for
from eegtwin.traces.errors import InputError
from eegtwin.traces.kernels import Flags
from eegtwin.traces.randomness import random_stream

FOLDS = 5
METHODS: tuple[Method, ...] = typing.get_args(Method)
CURVE_RATES = 1 / 16, 1 / 8, 3 / 16, 1 / 4, 5 / 16, 3 / 8, 1 / 2, 3 / 4
UNDECIMATED: dict[str, object] = {
    "decimation": {},
    "link_aware": {},
    "applications": [],
    "require": {},
}


class Fold:
    """What planning may know: each application on the training recordings, by its method."""

    def __init__(
        self, evidence: Sequence[Evidence], training: Flags, method: Method | None
    ) -> None:
        trials = {
            m: [Trial(one, training, m) for one in evidence]
            for m in ([method] if method else METHODS)
        }
        # A channel has one decimator, so applications that share any choose together.
        channels = [channel for one in evidence for channel in one.channels]
        numbers = range(len(evidence))
        teams = [[n] for n in numbers] if len(set(channels)) == len(channels) else [list(numbers)]
        self.trials: dict[str, Trial] = {}
        for team in teams:
            best = method or max(METHODS, key=lambda m: sum(_area(trials[m][n]) for n in team))
            self.trials |= {evidence[n].name: trials[best][n] for n in team}
        self.demands = {name: Demand(trial) for name, trial in self.trials.items()}


def _area(trial: Trial) -> float:
    return sum(trial.fidelity(dict.fromkeys(trial.channels, rate)) for rate in CURVE_RATES[1:-1])


Planner = Callable[[Fold], Rates]


@dataclass(frozen=True, slots=True)
class Verdict:
    """A planner on the recordings that each fold left out."""

    fidelity: dict[str, float]
    data_fraction: float
    rates: Rates  # the mean over the folds


class Study:
    def __init__(
        self,
        scenario: Scenario,
        recordings: Sequence[str | Path],
        applications: Sequence[str],
        pool: Executor,
        progress: Progress,
    ) -> None:
        found = find_applications(applications)

        def read(path: str | Path) -> tuple[Sampler, list[list[int]], str | None, tuple[str, ...]]:
            design = prepare(load_scenario(scenario, {**UNDECIMATED, "recording.path": path}))
            sampler = design.sampler
            shape = sampler.clock.rate_hz, sampler.codes.shape[1]
            numbers = [channels_for(*pair, design.recording, *shape) for pair in found.items()]
            return sampler, numbers, design.sha256, design.notes

        self.samplers: list[Sampler] = []
        hashes: dict[str | None, str | Path] = {}
        numbers, notes = [], list[str]()
        for path, (sampler, some, sha256, said) in zip(
            recordings, pool.map(read, recordings), strict=True
        ):
            if sha256 in hashes:
                raise InputError(
                    f"{path} is the same recording as {hashes[sha256]}, so a fold would be tested "
                    "on what it was trained on; name it once"
                )
            hashes[sha256] = path
            self.samplers.append(sampler)
            numbers.append(some)
            notes += said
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
        ranks = np.argsort(np.argsort([str(sha256) for sha256 in hashes]))
        self._fold_of = (
            random_stream(scenario.seed, "folds").permutation(len(recordings))[ranks] % FOLDS
        )

    def whole(self, method: Method | None) -> Fold:
        return Fold(self.evidence, np.ones(self._fold_of.size, bool), method)

    def folds(self, method: Method | None) -> list[Fold]:
        return [Fold(self.evidence, self._fold_of != fold, method) for fold in range(FOLDS)]


def cross_validate(folds: Sequence[Fold], planner: Planner) -> Verdict:
    plans = [planner(fold) for fold in folds]
    fidelity = {
        name: float(
            np.concatenate(
                [
                    fold.trials[name].unseen_agreement(plan)
                    for fold, plan in zip(folds, plans, strict=True)
                ]
            ).mean()
        )
        for name in folds[0].trials
    }
    rates = {channel: float(np.mean([plan[channel] for plan in plans])) for channel in plans[0]}
    return Verdict(fidelity, data_fraction(rates), rates)


def commonest_shares(folds: Sequence[Fold]) -> dict[str, float]:
    shares = {}
    for name in folds[0].trials:
        decisions = np.concatenate([fold.trials[name].unseen_decisions for fold in folds])
        shares[name] = float(np.unique(decisions, return_counts=True)[1].max() / decisions.size)
    return shares
