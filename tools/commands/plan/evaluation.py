"""Measure an application's fidelity on the recordings, at any rates.

The samples go through the headset's own decimators or codec, and the receiver's own interpolator or
decoder. Each set of rates is evaluated once, on all recordings, and the result serves every fold
and threshold.
"""

import functools
import itertools
from collections.abc import Mapping, Sequence
from concurrent.futures import Executor

import numpy as np

from eegtwin.firmware_model.acquisition import decimation
from eegtwin.firmware_model.acquisition.sampler import Sampler
from eegtwin.firmware_model.frames.framer import decimation_key
from eegtwin.firmware_model.settings import Method
from eegtwin.host.applications.application import Application
from eegtwin.host.applications.decisions import Scorer, confidence_interval, decide
from eegtwin.host.interpolator import Interpolator
from eegtwin.host.rows import Origin, Rows
from eegtwin.tools.commands.plan.planners import round_down_to_level
from eegtwin.tools.commands.plan.qualities import QualityCurve, decoded_codes
from eegtwin.tools.simulation.fidelity import full_scores, median_score
from eegtwin.traces.base.kernels import Codes, Flags, Floats

Reduction = Method | QualityCurve  # how a rate below 1 is reached: by a decimator or `transform`

_CACHED_SAMPLES = 40_000_000


def received_codes(sampler: Sampler, channel: int, rate: float, method: Method, key: int) -> Codes:
    """Return one EEG channel as the receiver rebuilds it after decimation, if no packet is lost.

    `key` seeds the random decimator.
    """
    signal, rows = sampler.codes[channel], sampler.codes.shape[1]
    if rate == 1:
        return np.asarray(signal)
    positions, code = np.empty(rows, np.int32), decimation.rate_code(rate)
    count = decimation.choose_positions(method == "random", key, channel, code, 0, rows, positions)
    positions, samples = positions[:count], np.empty(count, np.int32)
    padded = np.pad(signal, decimation.FILTER_REACH, mode="edge")
    taps, is_filtered = np.empty(decimation.FILTER_REACH + 1, np.int64), method == "filtered"
    decimation.take_samples(padded, positions, code, is_filtered, sampler.bits, taps, samples)
    arrived = Rows.empty(1, rows)
    arrived.index[:] = np.arange(rows)
    arrived.codes[:] = 1 << (sampler.bits - 1)
    arrived.origins[:] = Origin.SKIPPED
    arrived.codes[0, positions], arrived.origins[0, positions] = samples, Origin.SENT
    return np.asarray(Interpolator(1, sampler.clock.rate_hz, sampler.bits).finish(arrived).codes[0])


def curve_level(rates: Sequence[float]) -> float:
    """Return the level of a `QualityCurve` whose EEG channels are given these rates."""
    return round_down_to_level(sum(rates) / len(rates))


class Evaluator:
    """A cache of one application's results on every recording, by method and rates.

    `samplers` has one entry for each recording, and `indices` gives the indices of the
    application's EEG channels in each. `scores` holds each recording's scores at the full rate.
    `recording_of` gives the number of the recording that each decision belongs to.
    """

    def __init__(
        self,
        name: str,
        application: Application,
        samplers: Sequence[Sampler],
        indices: Sequence[list[int]],
        seed: int,
        pool: Executor,
    ) -> None:
        self.name, self.application = name, application
        self.channels = tuple(samplers[0].channels[number] for number in indices[0])
        self._samplers, self._indices = samplers, indices
        self._key, self._pool = decimation_key(seed), pool
        self.scores = [
            full_scores(application, *pair) for pair in zip(samplers, indices, strict=True)
        ]
        self.recording_of = np.repeat(np.arange(len(samplers)), [*map(len, self.scores)])
        self._intervals: dict[tuple[Reduction, tuple[float, ...]], Floats] = {}
        longest = max(sampler.codes.shape[1] for sampler in samplers)
        self._received = functools.lru_cache(_CACHED_SAMPLES // longest)(self._receive)

    def intervals(self, method: Reduction, rates: tuple[float, ...]) -> Floats:
        """Return the confidence interval of every decision, one recording after another.

        `rates` is in the order of `channels`. A `QualityCurve` takes one, which is its level.
        """
        if (method, rates) not in self._intervals:
            evaluate = functools.partial(self._evaluate, method, rates)
            pieces = self._pool.map(evaluate, range(len(self._samplers)))
            self._intervals[method, rates] = np.hstack(list(pieces))
        return self._intervals[method, rates]

    def signals(self, channel: str) -> list[Codes]:
        """Return one of the application's EEG channels in each recording."""
        number, pairs = (
            self.channels.index(channel),
            zip(self._samplers, self._indices, strict=True),
        )
        return [sampler.codes[indices[number]] for sampler, indices in pairs]

    def _evaluate(self, method: Reduction, rates: tuple[float, ...], recording: int) -> Floats:
        sampler, indices = self._samplers[recording], self._indices[recording]
        if isinstance(method, QualityCurve):
            qualities = method.qualities(rates[0])
            codes = [
                decoded_codes(sampler, index, qualities[name], method.segment)
                for name, index in zip(self.channels, indices, strict=True)
            ]
        else:
            pairs = zip(indices, rates, strict=True)
            codes = [self._received(recording, *pair, method) for pair in pairs]
        scorer = Scorer(self.application, sampler.clock.rate_hz)
        return confidence_interval(scorer.feed(sampler.microvolts(np.array(codes), indices)))

    def _receive(self, recording: int, channel: int, rate: float, method: Method) -> Codes:
        return received_codes(self._samplers[recording], channel, rate, method, self._key)


class TrainedApplication:
    """One application in one fold, with one decimator or `QualityCurve`. It is a `FidelityModel`.

    `training` has a flag for each recording. The decision threshold is the median score of the
    training recordings. The other recordings are held out, to test a plan.

    A curve has one level for all its EEG channels, so `channels` may have another application's.
    """

    def __init__(self, evaluator: Evaluator, training: Flags, method: Reduction) -> None:
        self.evaluator, self.method = evaluator, method
        self.channels = (method if isinstance(method, QualityCurve) else evaluator).channels
        training_scores = list(itertools.compress(evaluator.scores, training))
        self.threshold = median_score(evaluator.name, training_scores)
        full_intervals = confidence_interval(np.vstack(evaluator.scores))
        self._full_decisions = decide(full_intervals, self.threshold)
        is_due = ~np.isnan(self._full_decisions)
        self._is_training = is_due & training[evaluator.recording_of]
        self._is_held_out = is_due & ~training[evaluator.recording_of]
        # A search asks for the same few sets of rates thousands of times.
        self._agreement = functools.cache(self._compare)
        self._fidelity = functools.cache(lambda own: self._agreement(own)[self._is_training].mean())
        self._error = functools.cache(self._compute_error)

    def fidelity(self, rates: Mapping[str, float]) -> float:
        """Return the share of the training recordings' decisions that these rates do not change."""
        return float(self._fidelity(self._own_rates(rates)))

    def standard_error(self, rates: Mapping[str, float], reference: Mapping[str, float]) -> float:
        """Return the standard error of the gain in fidelity over `reference`.

        People differ far more than one person's decisions do, so each recording counts as one
        observation.
        """
        # At level 1 a curve still changes decisions, but a reference of 1 means the full data.
        is_full = all(reference[channel] == 1 for channel in self.channels)
        return self._error(self._own_rates(rates), None if is_full else self._own_rates(reference))

    def held_out_agreement(self, rates: Mapping[str, float]) -> list[Flags]:
        """Return, for each held-out recording, which decisions these rates do not change."""
        agreement = self._agreement(self._own_rates(rates))
        return [agreement[mask] for mask in self._held_out_by_recording()]

    @property
    def held_out_decisions(self) -> list[Floats]:
        """Each held-out recording's decisions on the full data."""
        return [self._full_decisions[mask] for mask in self._held_out_by_recording()]

    def _held_out_by_recording(self) -> list[Flags]:
        recording_of, held_out = self.evaluator.recording_of, self._is_held_out
        return [held_out & (recording_of == number) for number in np.unique(recording_of[held_out])]

    def _own_rates(self, rates: Mapping[str, float]) -> tuple[float, ...]:
        own = tuple([rates[channel] for channel in self.channels])
        return (curve_level(own),) if isinstance(self.method, QualityCurve) else own

    def _compare(self, rates: tuple[float, ...]) -> Flags:
        decisions = decide(self.evaluator.intervals(self.method, rates), self.threshold)
        return np.asarray(decisions == self._full_decisions)

    def _compute_error(
        self, rates: tuple[float, ...], reference: tuple[float, ...] | None
    ) -> float:
        before = 1 if reference is None else self._agreement(reference)
        all_gains = self._agreement(rates).astype(float) - before
        gains, person = all_gains[self._is_training], self.evaluator.recording_of[self._is_training]
        excess, people = np.bincount(person, gains - gains.mean()), np.unique(person).size
        return float(np.sqrt(excess @ excess * people / max(people - 1, 1)) / gains.size)
