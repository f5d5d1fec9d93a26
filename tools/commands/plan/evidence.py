"""An application's decisions on every recording at any rates, and the folds that judge them.

The samples go through the headset's own decimators and the receiver's own filler. Each set of
rates is evaluated once, on all recordings, and then serves every fold and threshold.
"""

import functools
from collections.abc import Mapping, Sequence
from concurrent.futures import Executor

import numpy as np

from eegtwin.firmware_model.acquisition.decimation import (
    FILTER_REACH,
    choose_positions,
    rate_code,
    take_samples,
)
from eegtwin.firmware_model.acquisition.sampler import Sampler
from eegtwin.firmware_model.frames.framer import decimation_key
from eegtwin.firmware_model.settings import Method
from eegtwin.host.applications.application import Application
from eegtwin.host.applications.decisions import Scorer, confidence_interval, decide
from eegtwin.host.interpolator import Interpolator
from eegtwin.host.rows import Origin, Rows
from eegtwin.tools.simulation.fidelity import full_scores, median_score
from eegtwin.traces.base.kernels import Codes, Flags, Floats

_CACHED_SAMPLES = 40_000_000


def received_codes(sampler: Sampler, channel: int, rate: float, method: Method, key: int) -> Codes:
    """Return one channel as the receiver rebuilds it after a clean link."""
    signal, rows = sampler.codes[channel], sampler.codes.shape[1]
    if rate == 1:
        return np.asarray(signal)
    positions = np.empty(rows, np.int32)
    count = choose_positions(method == "random", key, channel, rate_code(rate), 0, rows, positions)
    positions, samples = positions[:count], np.empty(count, np.int32)
    padded, taps = np.pad(signal, FILTER_REACH, mode="edge"), np.empty(FILTER_REACH + 1, np.int64)
    take_samples(
        padded, positions, rate_code(rate), method == "filtered", sampler.bits, taps, samples
    )
    arrived = Rows.empty(1, rows)
    arrived.index[:] = np.arange(rows)
    arrived.codes[:] = 1 << (sampler.bits - 1)
    arrived.origins[:] = Origin.SKIPPED
    arrived.codes[0, positions], arrived.origins[0, positions] = samples, Origin.SENT
    return np.asarray(Interpolator(1, sampler.clock.rate_hz, sampler.bits).finish(arrived).codes[0])


class Evidence:
    """`numbers` holds, for each recording, the numbers of the application's channels."""

    def __init__(
        self,
        name: str,
        application: Application,
        samplers: Sequence[Sampler],
        numbers: Sequence[list[int]],
        seed: int,
        pool: Executor,
    ) -> None:
        self.name = name
        self.channels = tuple(samplers[0].channels[number] for number in numbers[0])
        self._application, self._samplers, self._numbers = application, samplers, numbers
        self._key, self._pool = decimation_key(seed), pool
        self.scores = [
            full_scores(application, *pair) for pair in zip(samplers, numbers, strict=True)
        ]
        self.owners = np.repeat(np.arange(len(samplers)), [len(some) for some in self.scores])
        self._intervals: dict[tuple[Method, tuple[float, ...]], Floats] = {}
        longest = max(sampler.codes.shape[1] for sampler in samplers)
        self._received = functools.lru_cache(_CACHED_SAMPLES // longest)(self._receive)

    def intervals(self, method: Method, rates: tuple[float, ...]) -> Floats:
        """Return the confidence intervals behind all decisions, recording after recording."""
        if (method, rates) not in self._intervals:
            evaluate = functools.partial(self._evaluate, method, rates)
            pieces = self._pool.map(evaluate, range(len(self._samplers)))
            self._intervals[method, rates] = np.hstack(list(pieces))
        return self._intervals[method, rates]

    def _evaluate(self, method: Method, rates: tuple[float, ...], recording: int) -> Floats:
        sampler, numbers = self._samplers[recording], self._numbers[recording]
        codes = [
            self._received(recording, *pair, method) for pair in zip(numbers, rates, strict=True)
        ]
        scorer = Scorer(self._application, sampler.clock.rate_hz)
        return confidence_interval(scorer.feed(sampler.microvolts(np.array(codes), numbers)))

    def _receive(self, recording: int, channel: int, rate: float, method: Method) -> Codes:
        return received_codes(self._samplers[recording], channel, rate, method, self._key)


class Trial:
    """One application with one method, whose threshold comes from the `training` recordings."""

    def __init__(self, evidence: Evidence, training: Flags, method: Method) -> None:
        self.evidence, self.method, self.channels = evidence, method, evidence.channels
        self.threshold = median_score(
            evidence.name,
            [some for some, is_in in zip(evidence.scores, training, strict=True) if is_in],
        )
        self._full = decide(confidence_interval(np.vstack(evidence.scores)), self.threshold)
        is_due = ~np.isnan(self._full)
        self._seen = is_due & training[evidence.owners]
        self._unseen = is_due & ~training[evidence.owners]
        # A search asks for the same few sets of rates thousands of times.
        self._agreement = functools.cache(self._compare)
        self._fidelity = functools.cache(lambda mine: self._agreement(mine)[self._seen].mean())
        self._error = functools.cache(self._spread)

    def fidelity(self, rates: Mapping[str, float]) -> float:
        return float(self._fidelity(self._mine(rates)))

    def standard_error(self, rates: Mapping[str, float], beside: Mapping[str, float]) -> float:
        return self._error(self._mine(rates), self._mine(beside))

    def unseen_agreement(self, rates: Mapping[str, float]) -> list[Flags]:
        """Say of each decision whether it holds at these rates, for each recording left out."""
        agreement = self._agreement(self._mine(rates))
        return [agreement[own] for own in self._unseen_by_recording()]

    @property
    def unseen_decisions(self) -> list[Floats]:
        return [self._full[own] for own in self._unseen_by_recording()]

    def _unseen_by_recording(self) -> list[Flags]:
        owners = self.evidence.owners
        return [self._unseen & (owners == one) for one in np.unique(owners[self._unseen])]

    def _mine(self, rates: Mapping[str, float]) -> tuple[float, ...]:
        return tuple([rates[channel] for channel in self.channels])

    def _compare(self, rates: tuple[float, ...]) -> Flags:
        decisions = decide(self.evidence.intervals(self.method, rates), self.threshold)
        return np.asarray(decisions == self._full)

    def _spread(self, rates: tuple[float, ...], beside: tuple[float, ...]) -> float:
        """People differ far more than one person's decisions do, so each counts as one draw."""
        gains = (self._agreement(rates).astype(float) - self._agreement(beside))[self._seen]
        owners = self.evidence.owners[self._seen]
        excess, people = np.bincount(owners, gains - gains.mean()), np.unique(owners).size
        return float(np.sqrt(excess @ excess * people / max(people - 1, 1)) / gains.size)
