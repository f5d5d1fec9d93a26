"""Test cases for the bench of knob_features and knob_system: recordings, and seeded corners."""

from collections.abc import Callable, Iterator, Sequence
from functools import partial

import numpy as np

from eegtwin.firmware_model.knob.cascade import Cascade, SvmNode
from eegtwin.firmware_model.knob.features import LAGS, segment_features
from eegtwin.hdl.benches.cases import UNIT_GAMMA
from eegtwin.hdl.benches.feature_script import (
    CODE_BITS,
    FEATURES_UNIT,
    OTHER_SIZES,
    SYSTEM_UNIT,
    ScriptedSegment,
    Stream,
)
from eegtwin.hdl.core import feature_beats, features_cycles, fit_features, table_words
from eegtwin.hdl.tables_file import Tables
from eegtwin.traces.base.kernels import Codes, Integers
from eegtwin.traces.base.randomness import random_stream

_Expect = Callable[[Codes], list[int]]


def extreme_segments(sample_bits: int, segment: int, seed: int = 0) -> Codes:
    """Return segments that fill the sums, empty them, and lie at the logarithm's corners."""
    top, time = 2**sample_bits - 1, np.arange(segment)
    rng = random_stream(seed, "rtl extreme segments")
    middle = rng.integers(top)
    shapes = [
        *(np.full(segment, level) for level in (0, top)),
        *(top * (time // lag % 2) for lag in LAGS),
        # The first sample is as far from the mean as it can be, on each side.
        *(top * step for step in (time == 0, time > 0, time == segment - 1, time < segment // 2)),
        # The least energy there is, and means just below, at and above a half.
        *(middle + (rng.permutation(time) < ones) for ones in (1, *segment // 2 + np.r_[-1:2])),
        # Ramps and slow waves have a first feature near its lower limit, or beyond it.
        time * top / (segment - 1),
        top - time,
        *(top * np.sin(np.pi * turns * time / segment) ** 2 for turns in (0.5, 0.7)),
        # Sums on both sides of 2^13, from which the logarithm drops their lowest bits.
        *(height * (time == place) for height in (63, 64, 90, 91) for place in (0, 20)),
        top * rng.integers(2, size=segment),
    ]
    return _as_codes([*shapes, *_random_segments(sample_bits, segment, 12, rng)], sample_bits)


def _random_segments(sample_bits: int, segment: int, count: int, rng: np.random.Generator) -> Codes:
    """Return noise of every strength and roughness, about any level."""
    noise = rng.normal(size=(count, segment))
    shapes = noise + np.cumsum(noise, axis=1) * 2 ** rng.uniform(-6, 3, (count, 1))
    sizes = 2 ** rng.uniform(-1, sample_bits - 1, (count, 1)) / shapes.std(axis=1, keepdims=True)
    return _as_codes([*rng.integers(2**sample_bits, size=(count, 1)) + shapes * sizes], sample_bits)


def _as_codes(shapes: Sequence[np.ndarray], sample_bits: int) -> Codes:
    return np.asarray(np.rint(np.array(shapes, float)).clip(0, 2**sample_bits - 1), np.int32)


def expected_features(segments: Codes) -> list[int]:
    """Return the kernel's features for each segment, as the value of `features_o`."""
    return feature_beats(segment_features(segments))


def feature_streams(segments: Codes, sample_bits: int, seed: int) -> list[Stream]:
    """Return the cases of knob_features: corners at this width, then the recording's `segments`."""
    cases = _Cases("features", FEATURES_UNIT, expected_features, sample_bits, segments, seed)
    last = features_cycles(cases.length)
    # In each slot of the first rounds and of the last, at random between, and with an offer made.
    resets = [
        *range(1, 7),
        *cases.rng.integers(7, last, 3).tolist(),
        *range(last - 36, last + 3, 3),
    ]
    return [cases.extremes(), cases.stalls(), *cases.resets(resets), *cases.recording()]


def other_size_streams(seed: int, every: int = 1) -> list[Stream]:
    """Return the extremes of knob_features at each of `OTHER_SIZES`, or one in `every` of them."""
    streams = []
    for unit, (sample_bits, length) in enumerate(OTHER_SIZES, FEATURES_UNIT + 1):
        segments = extreme_segments(sample_bits, length, seed)[every - 1 :: every]
        group = f"features: {length} samples of {sample_bits} bits"
        streams.append(Stream(group, unit, _scripted(segments, expected_features(segments))))
    return streams


def system_streams(tables: Tables, segments: Codes, sample_bits: int, seed: int) -> list[Stream]:
    """Return the cases of knob_system, loaded with `tables`."""
    cascade, settings, sizes = tables
    expect = partial(_expected_results, cascade, settings)
    cases = _Cases("system", SYSTEM_UNIT, expect, sample_bits, segments, seed)
    last = features_cycles(cases.length)
    # In mid-segment, as the features move, and with a decision and a further segment in progress.
    resets = [int(cases.rng.integers(1, last)), last, last + 1, last + 20, 2 * last + 20]
    streams = [cases.stalls(), *cases.resets(resets), cases.extremes(), *cases.recording()]
    words = table_words(cascade, settings, sizes).tolist()
    # Each group loads the tables once, so they must outlast its resets.
    streams = [
        stream._replace(words=words) if not before or before.group != stream.group else stream
        for before, stream in zip([None, *streams], streams, strict=False)
    ]
    extremes = extreme_segments(sample_bits, cases.length, seed)
    return [*(_exact_features(row[None], tables) for row in extremes[::5]), *streams]


def _exact_features(segment: Codes, tables: Tables) -> Stream:
    """Return one segment, with a knob that gives category 1 only if the core gets all its features.

    A real knob seldom changes its category for a wrong bit between the two modules.
    """
    [features] = fit_features(segment_features(segment), tables.sizes.features).tolist()
    # The kernel's value is 32767 at the support vector, and at most 32759 anywhere else.
    node = SvmNode(
        support_vectors=(tuple(features),),
        coefficients=(32767,),
        bias=-32762,
        gamma=UNIT_GAMMA,
        gamma_shift=0,
        left=0,
        right=1,
    )
    cascade, settings = Cascade(nodes=(node,)), tables.settings[:2]
    scripted = _scripted(segment, _expected_results(cascade, settings, segment))
    words = table_words(cascade, settings, tables.sizes).tolist()
    return Stream("system: exact features", SYSTEM_UNIT, scripted, words)


def _expected_results(cascade: Cascade, settings: Integers, segments: Codes) -> list[int]:
    features = fit_features(segment_features(segments), cascade.features)
    categories = cascade.classify(features).categories
    counts, bits = settings[categories].T
    return [int(word) for word in (categories << 15) | (counts << 5) | bits]


class _Cases:
    """Makes the groups of cases for one unit. `expect` gives its output for each segment."""

    def __init__(
        self, name: str, unit: int, expect: _Expect, sample_bits: int, recorded: Codes, seed: int
    ) -> None:
        self._name, self._unit, self._expect, self._recorded = name, unit, expect, recorded
        self._sample_bits, self._seed = sample_bits, seed
        self.length, self.rng = recorded.shape[1], random_stream(seed, f"rtl {name}")

    def recording(self) -> Iterator[Stream]:
        if len(self._recorded):
            yield self._stream("recording", self._recorded)

    def extremes(self) -> Stream:
        return self._stream(
            "extremes", extreme_segments(self._sample_bits, self.length, self._seed)
        )

    def stalls(self) -> Stream:
        """Pause before samples and refuse outputs, once for so long that everything backs up."""
        stall_cycles = [
            0,
            1,
            2,
            3 * features_cycles(self.length),
            0,
            *self.rng.integers(20, size=3),
        ]
        segments = self._random(len(stall_cycles))
        idle_cycles = self.rng.integers(12, size=segments.shape)
        idle_cycles *= self.rng.random(segments.shape) < 0.3
        idle_cycles[::2, 0] = 100  # the unit is left with nothing in progress
        scripted = _scripted(segments | (idle_cycles << CODE_BITS), self._expect(segments))
        stalled = zip(scripted, stall_cycles, strict=True)
        return Stream(
            f"{self._name}: stalls",
            self._unit,
            [segment._replace(stall_cycles=int(cycles)) for segment, cycles in stalled],
        )

    def resets(self, after_cycles: Sequence[int]) -> Iterator[Stream]:
        for cycles in after_cycles:
            yield self._stream("resets", self._random(1))._replace(
                abandoned=_beats(self._random(3)), reset_after_cycles=cycles
            )

    def _random(self, count: int) -> Codes:
        return _random_segments(self._sample_bits, self.length, count, self.rng)

    def _stream(self, group: str, segments: Codes) -> Stream:
        scripted = _scripted(segments, self._expect(segments))
        return Stream(f"{self._name}: {group}", self._unit, scripted)


def _scripted(beats: Codes, expected: Sequence[int]) -> list[ScriptedSegment]:
    return [ScriptedSegment(_beats(row), one) for row, one in zip(beats, expected, strict=True)]


def _beats(words: Codes) -> bytes:
    return words.astype("<u4").tobytes()
