"""The groups of `hil --stress` for `transform`, `cs` and the knob.

Each takes a random stream and the codecs that the board has. A case's rate is its rows in a frame,
so term k of a spectrum lies at k / 2 Hz, and one code is 1 µV.
"""

import itertools
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial

import numpy as np
from numpy.random import Generator

from eegtwin.firmware_model.acquisition.decimation import FULL_RATE
from eegtwin.firmware_model.codecs import sensing
from eegtwin.firmware_model.knob.cascade import Cascade, SvmNode
from eegtwin.firmware_model.knob.features import segment_features
from eegtwin.firmware_model.settings import MAX_BITS
from eegtwin.tools.hil.board import scripts, stimuli
from eegtwin.tools.hil.board.stimuli import any_size, stimulus
from eegtwin.tools.hil.board.stress_case import GivenKnob, Limits, StressCase
from eegtwin.traces.base.kernels import Codes, Floats

_SHORT, _LONG = sensing.SEGMENTS
_WIDTHS = range(2, MAX_BITS + 1)
_SHAPES = *stimuli.SHAPES, stimuli.faint, stimuli.impulse
# The RMS, in codes, from which the reference firmware computes a spectrum in 64 bits.
_WIDE_RMS = {_SHORT: 23_170, _LONG: 5_793}


def transform_cases(rng: Generator, codecs: Sequence[str]) -> Iterator[StressCase]:
    """The transform, the search for a step and the arithmetic coder, at any limits and bands."""
    if "transform" not in codecs:
        return
    case = partial(StressCase, codec="transform")
    for bits, length in itertools.product(_WIDTHS, sensing.SEGMENTS):
        channels = 8 if length == _SHORT else 2
        codes = stimulus(rng, channels, _any_rows(rng, length), bits, _SHAPES)
        limits = [_any_limits(rng, length, bits, bits % 2 == 0) for _ in range(channels)]
        rules = _some_off(rng, channels)
        yield case(codes=codes, bits=bits, frame_rows=length, limits=limits, rules=rules)
    # Small signals are cheap to send, and give the ties and the retries at which rounding matters.
    for bits in (4, 7, 8, 8, 8, 8):
        codes = stimulus(rng, 12, 4 * _SHORT, bits, (stimuli.faint, stimuli.drift, stimuli.noise))
        limits = [_any_limits(rng, _SHORT, 3, has_band=bits == 7) for _ in codes]
        yield case(codes=codes, bits=bits, frame_rows=_SHORT, limits=limits)
    # Last segments so short that their spectrum takes about as many bits as their codes.
    for rows in range(1, 13):
        codes = stimulus(rng, 16, rows, 8, (stimuli.noise, stimuli.steps, stimuli.faint))
        limits = [Limits(any_size(rng, 100, 10)) for _ in codes]
        yield case(codes=codes, bits=8, frame_rows=_SHORT, limits=limits)
    # The largest sums and levels, and those around the most that 32 bits hold.
    for length in sensing.SEGMENTS:
        finest, shapes = Limits(0.01, 1 / 16), (stimuli.rails, stimuli.impulse, stimuli.tones)
        for limit in (finest, Limits(0.01), Limits(100)):
            codes = np.hstack([stimulus(rng, 1, length, MAX_BITS, (one,)) for one in shapes])
            yield case(codes=codes, bits=MAX_BITS, frame_rows=length, limits=[limit])
        for scale in (0.99, 1.01, 1.4, 2, 2.8, 4):
            codes = _of_rms(rng, length, scale * _WIDE_RMS[length])
            limit = Limits(float(rng.choice([1, 50, 90])))
            yield case(codes=codes, bits=MAX_BITS, frame_rows=length, limits=[limit])
    # Beside a limit, a PRD of 100 % allows these an error of one code.
    limits = [Limits(100, 4), Limits(100, 1 / 16), Limits(100, 0.4), Limits(99.99, 4), Limits(100)]
    codes = stimulus(rng, len(limits), 4 * _SHORT, 8, (stimuli.faint,))
    yield case(codes=codes, bits=8, frame_rows=_SHORT, limits=limits)
    # Nothing shortens noise, so these frames are as long as the settings allow.
    for channels in (1, 3, 4):
        codes = stimulus(rng, channels, 4 * _SHORT, 3, (stimuli.full_noise,))
        script = partial(scripts.come_and_go, seed=int(rng.integers(2**32)))
        limits = [Limits(0.01)] * channels
        yield case(
            codes=codes, bits=3, frame_rows=_SHORT, limits=limits, buffer_bytes=450, script=script
        )


def sensing_cases(rng: Generator, codecs: Sequence[str]) -> Iterator[StressCase]:
    """Both matrices at each width of the ADC and of the quantiser, from one measurement to all."""
    if "cs" not in codecs:
        return
    case = partial(StressCase, codec="cs")
    for number, (bits, gaussian) in enumerate(itertools.product(_WIDTHS, (False, True))):
        length = _LONG if number % 3 == 0 else _SHORT
        channels = 4 if length == _SHORT else 1
        yield case(
            codes=stimulus(rng, channels, _any_rows(rng, length), bits, _SHAPES),
            bits=bits,
            frame_rows=length,
            setting=(int(any_size(rng, 64, 1)), number % sensing.MAX_BITS + 1),
            gaussian=gaussian,
            rules=_some_off(rng, channels),
            seed=int(rng.integers(2**32)),
        )
    for length, gaussian in itertools.product(sensing.SEGMENTS, (False, True)):
        for bits, shape in ((MAX_BITS, stimuli.rails), (2, stimuli.full_noise)):
            yield case(
                codes=stimulus(rng, 1, length, bits, (shape,)),
                bits=bits,
                frame_rows=length,
                setting=(length, sensing.MAX_BITS),
                gaussian=gaussian,
                script=scripts.send_after_outage,
            )
    # One small measurement tries each of the lowest ranges.
    codes = stimulus(rng, 12, 4 * _SHORT, 4, (stimuli.faint, stimuli.impulse))
    yield case(codes=codes, bits=4, frame_rows=_SHORT, setting=(1, 5))


def knob_cases(rng: Generator, codecs: Sequence[str]) -> Iterator[StressCase]:
    """The features at each width of the ADC, and random cascades of 2 to 8 categories."""
    if "adaptive-cs" not in codecs:
        return
    for number, (bits, length) in enumerate(itertools.product(_WIDTHS, sensing.SEGMENTS)):
        channels = 6 if length == _SHORT else 1
        codes = stimulus(rng, channels, _any_rows(rng, length) + length // 2, bits, _SHAPES)
        categories = number % (sensing.MAX_SETTINGS - 1) + 2
        settings = rng.integers((1, 1), (9, sensing.MAX_BITS + 1), (categories, 2))
        seen = segment_features(np.ascontiguousarray(codes[:, :_SHORT]))
        yield StressCase(
            codes=codes,
            bits=bits,
            codec="adaptive-cs",
            frame_rows=length,
            knob=GivenKnob(_any_cascade(rng, categories, seen.tolist()), settings),
            gaussian=bool(rng.integers(2)),
            rules=_some_off(rng, channels),
            seed=int(rng.integers(2**32)),
        )
    # The most support vectors, with the largest values. And values of exactly zero.
    codes = stimulus(rng, 2, _SHORT, 8, (stimuli.flat,))
    base = replace(smallest_knob_case(), codes=codes, bits=8)
    for coefficient, bias, place in ((-(2**15), -(2**15), -(2**14)), (2**15 - 1, 0, 2**15 - 1)):
        node = _node([(place,) * 4] * 64, [coefficient] * 64, bias, 2**16 - 1, 0, (0, 1))
        yield replace(base, knob=GivenKnob(Cascade(nodes=(node,)), np.array([[1, 1], [2, 2]])))


def smallest_knob_case() -> StressCase:
    """Return a case that any board takes if it has the knob."""
    cascade = Cascade(nodes=(_node([(0,) * 4], [1], 0, 2**15, 0, (0, 1)),))
    return StressCase(
        codes=np.zeros((1, 1), np.int32),
        bits=8,
        codec="adaptive-cs",
        frame_rows=_SHORT,
        knob=GivenKnob(cascade, np.ones((2, 2), np.int64)),
        buffer_bytes=0,
    )


def _any_rows(rng: Generator, length: int) -> int:
    """Draw the rows of a run: one segment, or one and a short one."""
    return length + int(rng.choice([0, 1, length - 1, any_size(rng, length, 2)]))


def _some_off(rng: Generator, channels: int) -> list[tuple[str, int]]:
    """Return rules that turn a few EEG channels off."""
    is_on = (rng.random(channels) < 0.9) | (channels == 1)
    return [("even", FULL_RATE * int(one)) for one in is_on]


def _any_limits(rng: Generator, length: int, bits: int, has_band: bool) -> Limits:
    prd_percent = float(rng.choice([0.01, 100, *(any_size(rng, 100, 0.5) for _ in range(6))]))
    max_error = any_size(rng, min(2**bits / 4, 1e6), 1 / 16) if rng.random() < 0.3 else None
    last = int(rng.choice([length - 1, length - 2, length // 2, *rng.integers(2, length, size=2)]))
    first = int(rng.choice([0, 0, 1, 2, last, int(rng.integers(last))]))
    return Limits(prd_percent, max_error, (first, last) if has_band else None)


def _of_rms(rng: Generator, length: int, rms: float) -> Codes:
    """Return a segment whose energy is in one sample, and then one whose energy is in one term."""
    shapes: list[Floats] = [
        np.eye(1, length, int(rng.integers(length)))[0],
        np.cos(np.pi * (np.arange(length) + 0.5) * int(rng.integers(1, length)) / length),
    ]
    scaled = [(one - one.mean()) * rms / one.std() for one in shapes]
    return np.array([2 ** (MAX_BITS - 1) + np.hstack(scaled)]).astype(np.int32)


def _any_cascade(rng: Generator, categories: int, seen: list[list[int]]) -> Cascade:
    """Draw a tree whose support vectors lie at any distance from features that were `seen`."""
    places = [(0, 0), (0, 1)]  # a node and a side that have no child yet
    children = np.zeros((categories - 1, 2), np.int64)
    for node in range(1, categories - 1):
        children[places.pop(rng.integers(len(places)))] = -node
        places += [(node, 0), (node, 1)]
    for place, category in zip(places, rng.permutation(categories), strict=True):
        children[place] = category
    nodes = []
    for left, right in children.tolist():
        count, reach = int(rng.integers(1, 5)), any_size(rng, 2**15, 16)
        vectors = rng.choice(seen, count) + rng.normal(0, reach, (count, 4))
        words = vectors.clip(-(2**15), 2**15 - 1).astype(np.int64).tolist()
        # This shift makes the exponential's argument about 1 at that reach.
        shift = int(np.clip(2 * np.log2(reach) - 10 + rng.integers(-3, 4), 0, 31))
        coefficients = rng.integers(-(2**15), 2**15, count).tolist()
        bias, gamma = int(rng.integers(-3000, 3000)), int(rng.integers(2**15, 2**16))
        nodes.append(_node([*map(tuple, words)], coefficients, bias, gamma, shift, (left, right)))
    return Cascade(nodes=tuple(nodes))


def _node(
    vectors: list[tuple[int, ...]],
    coefficients: list[int],
    bias: int,
    gamma: int,
    shift: int,
    children: tuple[int, int],
) -> SvmNode:
    return SvmNode(
        support_vectors=tuple(vectors),
        coefficients=tuple(coefficients),
        bias=bias,
        gamma=gamma,
        gamma_shift=shift,
        left=children[0],
        right=children[1],
    )
