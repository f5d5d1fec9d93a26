"""The series of `hil --stress`: short cases that take a board's data path into its corners.

Each group of cases aims at one part of the firmware. All are drawn from the scenario's seed. Most
frames are short, because a real board gets them over a UART of about 11 kB/s.
"""

import bisect
import itertools
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from numpy.random import Generator

from eegtwin.firmware_model.acquisition.decimation import FILTER_REACH, FULL_RATE, choose_positions
from eegtwin.firmware_model.codecs.lossless import LosslessScratch, encode_lossless
from eegtwin.firmware_model.codecs.sensing import SEGMENTS
from eegtwin.firmware_model.frames.envelope import CRC_BYTES, HEADER_BYTES, MAX_BODY_BYTES
from eegtwin.firmware_model.frames.framer import decimation_key
from eegtwin.firmware_model.frames.sample_frame import FIXED_HEADER_BYTES, MAX_ROWS
from eegtwin.tools.hil.board import scripts, segment_stress, stimuli
from eegtwin.tools.hil.board.corners import SEQUENCE_NUMBERS
from eegtwin.tools.hil.board.stimuli import stimulus
from eegtwin.tools.hil.board.stress_case import StressCase
from eegtwin.traces.base.kernels import Codes
from eegtwin.traces.base.randomness import random_stream

CODECS = "raw", "lossless"
SEGMENT_CODECS = "transform", "cs", "adaptive-cs"

_WIDTHS = range(2, 25)
_LARGEST_BODY = 8, 2977, 22  # channels, rows and bits whose body may take exactly 65,535 bytes
_FILTER_LOBES = 4  # of its sinc, on each side
_OVERHEAD_BYTES = HEADER_BYTES + FIXED_HEADER_BYTES + CRC_BYTES  # of a frame with no rates
_LARGEST_BUFFER_BYTES = 256 * 1024  # that the series fills


@dataclass(frozen=True, slots=True, kw_only=True)
class Abilities:
    """The codecs and decimators that a board has, and the largest buffer."""

    codecs: Sequence[str]  # of CODECS
    segment_codecs: Sequence[str] = ()
    methods: Sequence[str]
    buffer_bytes: int


def smallest_case(codec: str, method: str | None = None) -> StressCase:
    """Return a case that any board takes if it has this codec, and this method of decimation."""
    if codec == "adaptive-cs":
        return segment_stress.smallest_knob_case()
    return StressCase(
        codes=np.zeros((1, 1), np.int32),
        bits=8,
        codec=codec,
        frame_rows=1 if codec in CODECS else min(SEGMENTS),
        rules=[(method, FULL_RATE // 2)] if method else [],
        buffer_bytes=0,
    )


def stress_series(seed: int, board: Abilities) -> dict[str, list[StressCase]]:
    """Return the cases for a board, by the name of their group."""
    return {
        name: [
            replace(case, buffer_bytes=min(case.buffer_bytes, board.buffer_bytes))
            for case in group(random_stream(seed, f"stress {name}"), board)
        ]
        for name, group in _GROUPS.items()
    }


def _widths(rng: Generator, board: Abilities) -> Iterator[StressCase]:
    """Each codec at each width of the ADC, with one EEG channel of every shape."""
    for bits, codec in itertools.product(_WIDTHS, board.codecs):
        rows = int(rng.integers(24, 48) if codec == "lossless" else rng.integers(8, 12))
        shapes = rng.permutation(len(stimuli.SHAPES))
        codes = np.vstack([stimulus(rng, 1, rows, bits, (stimuli.SHAPES[one],)) for one in shapes])
        yield StressCase(codes=codes, bits=bits, codec=codec, frame_rows=rows)


def _signals(rng: Generator, board: Abilities) -> Iterator[StressCase]:
    """The predictor and the Rice coder, on frames of mixed shapes and frames of a single shape."""
    if "lossless" not in board.codecs:
        return
    for number in range(60):
        bits = int(rng.choice([24, 24, 16, rng.choice(_WIDTHS)]))
        channels, rows = int(rng.integers(1, 9)), int(rng.integers(12, 70))
        shapes = (
            stimuli.SHAPES if number % 2 else (stimuli.SHAPES[number // 2 % len(stimuli.SHAPES)],)
        )
        codes = np.hstack([stimulus(rng, channels, rows, bits, shapes) for _ in range(3)])
        yield StressCase(codes=codes, bits=bits, codec="lossless", frame_rows=rows)
    # Signals of a few codes give the zeros, ties and halves at which rounding matters.
    for channels, rows, size in (
        (6, 20, 1),
        (3, 40, 1),
        (8, 12, 1),
        (24, 6, 4),
        (24, 9, 3),
        (16, 16, 2),
    ):
        shape = channels, 40 * rows
        shared = rng.integers(-1, 2, shape[1]) * (rng.random(shape[1]) < 0.4)
        own = rng.integers(-size, size + 1, shape) * (rng.random(shape) < 0.5)
        faint = 128 + rng.integers(4, size=(channels, 1)) * shared + own
        yield StressCase(codes=faint.astype(np.int32), bits=8, codec="lossless", frame_rows=rows)
    for rows in (30, 70):
        codes = np.hstack([stimulus(rng, 1, rows, 24, (stimuli.burst,)) for _ in range(30)])
        yield StressCase(codes=codes, bits=24, codec="lossless", frame_rows=rows)
    for rows in (24, 29):
        codes = _near_raw_length(rng, rows)
        yield StressCase(codes=codes, bits=8, codec="lossless", frame_rows=rows)


def _near_raw_length(rng: Generator, rows: int) -> Codes:
    """Return frames that lossless makes as long as raw does, or a few bits longer or shorter."""
    walks = (np.cumsum(rng.integers(-40, 41, (1000, 1, rows)), axis=2) % 256).astype(np.int32)
    counts, aligned, scratch = np.array([rows]), np.zeros(1, np.bool_), LosslessScratch.new(rows)
    data = np.zeros(8 * rows + 64, np.uint8)
    lengths = [encode_lossless(one, counts, aligned, 8, scratch, data, 0) for one in walks]
    excess = np.array(lengths) - 8 * rows
    return np.hstack([walks[np.abs(excess - wanted).argmin()] for wanted in range(-9, 10)])


def _frame_sizes(rng: Generator, board: Abilities) -> Iterator[StressCase]:
    """Frames around the predictor's order and the limits of the header, and a short last frame."""
    quiet = stimuli.flat, stimuli.drift, stimuli.spikes
    for rows, codec in itertools.product((*range(1, 12), 16, 17, 18, 19), board.codecs):
        codes = stimulus(rng, 6, 2 * rows + int(rng.integers(rows)), 20, quiet)
        yield StressCase(codes=codes, bits=20, codec=codec, frame_rows=rows)
    codec = board.codecs[-1]
    for channels, rows, bits in ((2, 255, 16), (2, 257, 12), (260, 10, 8)):
        codes = stimulus(rng, channels, rows + 3, bits, quiet)
        yield StressCase(codes=codes, bits=bits, codec=codec, frame_rows=rows)
    # The longest frame at full swing gives the largest sums.
    swing = np.tile([0, 2**24 - 1], (2, MAX_ROWS // 2)).astype(np.int32)
    yield StressCase(codes=swing, bits=24, codec=codec, frame_rows=MAX_ROWS)
    for shape in (stimuli.noise, stimuli.tones):  # the predictor's sums pass 32 bits
        codes = stimulus(rng, 4, 1300, 16, (shape,))
        yield StressCase(codes=codes, bits=16, codec=codec, frame_rows=1300)
    # More samples in a frame than 16 bits count, and more bytes than 15 do.
    yield StressCase(
        codes=stimulus(rng, 17, MAX_ROWS + 1, 4, (stimuli.full_noise,)),
        bits=4,
        codec=board.codecs[0],
        frame_rows=MAX_ROWS,
        buffer_bytes=_OVERHEAD_BYTES + 17 * MAX_ROWS // 2,
        script=scripts.push_out,
    )


def _decimators(rng: Generator, board: Abilities) -> Iterator[StressCase]:
    """Every method at any rate, beside others and beside EEG channels that are off or keep all."""
    if not board.methods:
        return
    for number in range(60):
        bits, channels = int(rng.choice([8, 16, 24, rng.choice(_WIDTHS)])), int(rng.integers(1, 8))
        frame_rows = int(rng.choice([*rng.integers((1, 20), (10, 70)), FILTER_REACH]))
        rows = int(rng.integers(1, 3 * frame_rows + FILTER_REACH))
        # With few rates to draw from, neighbours often share one, which the header and codec use.
        rates = [rng.choice([0, 1, FULL_RATE - 1, FULL_RATE]), *_any_rates(rng, 2), FULL_RATE]
        methods = board.methods if number % 2 else [board.methods[number // 2 % len(board.methods)]]
        rules = [(str(rng.choice(methods)), int(rng.choice(rates))) for _ in range(channels)]
        yield StressCase(
            codes=stimulus(rng, channels, rows, bits),
            bits=bits,
            codec=board.codecs[-1 if number % 5 else 0],
            frame_rows=frame_rows,
            rules=rules,
            seed=_new_seed(rng),
        )
    for method in board.methods:  # more EEG channels than 8 bits count
        yield StressCase(
            codes=stimulus(rng, 260, 6, 8),
            bits=8,
            codec=board.codecs[0],
            frame_rows=6,
            rules=[(method, FULL_RATE // 2)] * 260,
        )
    yield StressCase(  # each keeps more samples than 8 bits count
        codes=stimulus(rng, len(board.methods), 400, 10),
        bits=10,
        codec=board.codecs[-1],
        frame_rows=400,
        rules=[(method, int(rng.integers(25_000, FULL_RATE))) for method in board.methods],
    )
    if "random" in board.methods:
        seed, rows = _new_seed(rng), 5
        rates = [_lowest_phase(seed, channel, rows) + channel % 2 for channel in range(4)]
        yield StressCase(
            codes=stimulus(rng, len(rates), rows, 8),
            bits=8,
            codec=board.codecs[0],
            frame_rows=rows,
            rules=[("random", rate) for rate in rates],
            seed=seed,
        )


def _longest_frames(rng: Generator, board: Abilities) -> Iterator[StressCase]:
    """Frames as long as their settings allow: noise, with almost all kept and each rate stated."""
    method = "random" if "random" in board.methods else next(iter(board.methods), None)
    small = [(2, 3, 7), (9, 3, 7), *((1, 1, bits) for bits in range(2, 10))]
    for channels, rows, bits in (*small, _LARGEST_BODY):
        is_small = (channels, rows, bits) in small
        yield StressCase(
            codes=stimulus(
                rng, channels, rows * (20 if is_small else 1), bits, (stimuli.full_noise,)
            ),
            bits=bits,
            codec=board.codecs[-1],
            frame_rows=rows,
            rules=[(method, FULL_RATE - 1 + n % 2) for n in range(channels)] if method else [],
            buffer_bytes=4096 if is_small else 2 * MAX_BODY_BYTES,
            script=partial(scripts.come_and_go, seed=_new_seed(rng))
            if is_small
            else scripts.send_after_outage,
        )


def _lowest_phase(seed: int, channel: int, rows: int) -> int:
    """Return the highest rate at which random decimation keeps none of the first rows."""
    key, positions = decimation_key(seed), np.zeros(rows, np.int32)

    def kept_at(rate: int) -> int:
        return choose_positions(True, key, channel, rate, 0, rows, positions)

    return bisect.bisect_right(range(FULL_RATE), 0, key=kept_at) - 1


def _any_rates(rng: Generator, count: int) -> list[int]:
    """Draw rates, of which half are whole sixteenths. At those a phase can equal the rate."""
    sixteenths = rng.integers(1, 16, count) * (FULL_RATE // 16)
    return list(np.where(rng.random(count) < 0.5, sixteenths, rng.integers(1, FULL_RATE, count)))


def _filters(rng: Generator, board: Abilities) -> Iterator[StressCase]:
    """Low-pass filters of every width. On noise, one wrong tap changes the first output."""
    if "filtered" not in board.methods:
        return
    # A filter of a high rate is short, so more can be tried. It also shows a small error best.
    starts = np.array([*range(0, FULL_RATE // 2, 16), *range(FULL_RATE // 2, FULL_RATE, 8)])
    for rates in (starts + rng.integers(1, 8, starts.size)).reshape(-1, 24).tolist():
        rows = min(_FILTER_LOBES * FULL_RATE // rates[0], FILTER_REACH + 1)
        yield StressCase(
            codes=rng.integers(2**16, size=(len(rates), rows), dtype=np.int32),
            bits=16,
            codec=board.codecs[0],
            frame_rows=rows,
            rules=[("filtered", rate) for rate in rates],
        )
    for bits in (2, 8, 24):  # a step from rail to rail rings beyond the ADC's range
        yield StressCase(
            codes=stimulus(rng, 4, 120, bits, (stimuli.rails,)),
            bits=bits,
            codec=board.codecs[0],
            frame_rows=40,
            rules=[("filtered", rate) for rate in _any_rates(rng, 4)],
        )


def _buffer(rng: Generator, board: Abilities) -> Iterator[StressCase]:
    """Outages and overflow, in buffers that hold no frame, exactly some, or a byte more or less."""
    rows = 3
    length = _OVERHEAD_BYTES + rows  # lossless cannot shorten such a frame either
    sizes = [0, *(frames * length + more for frames in (1, 2, 3) for more in (-1, 0, 1))]
    for drops_oldest in (True, False):
        for size in sizes:
            # With a byte to spare, the ring wraps at the next byte of a frame on each turn.
            frames = 160 if size == sizes[-1] else 36
            for script in (scripts.each_fill, partial(scripts.come_and_go, seed=_new_seed(rng))):
                yield StressCase(
                    codes=stimulus(rng, 1, frames * rows, 8, (stimuli.full_noise,)),
                    bits=8,
                    codec=board.codecs[0],
                    frame_rows=rows,
                    buffer_bytes=size,
                    drops_oldest=drops_oldest,
                    script=script,
                )
        # Frames of a few lengths, so that any of them may fill the buffer exactly.
        for size in (34, 68, 69, 103) if "random" in board.methods else ():
            yield StressCase(
                codes=stimulus(rng, 1, 70 * rows, 8, (stimuli.full_noise,)),
                bits=8,
                codec=board.codecs[0],
                frame_rows=rows,
                rules=[("random", FULL_RATE // 2)],
                seed=_new_seed(rng),
                buffer_bytes=size,
                drops_oldest=drops_oldest,
                script=scripts.each_fill,
            )
        # Frames of many lengths, so that one may push out several, or be longer than the buffer.
        for frame_rows, size in ((24, 48), (24, 100), (60, 170), (300, 700)):
            pieces = [stimulus(rng, 1, frame_rows, 8) for _ in range(50 if size < 500 else 16)]
            yield StressCase(
                codes=np.hstack(pieces),
                bits=8,
                codec=board.codecs[-1],
                frame_rows=frame_rows,
                buffer_bytes=size,
                drops_oldest=drops_oldest,
                script=partial(scripts.come_and_go, seed=_new_seed(rng)),
            )


def _long_run(rng: Generator, board: Abilities) -> Iterator[StressCase]:
    """Frames of one row, until the sequence number wraps. They fill the whole buffer many times."""
    size = min(board.buffer_bytes, _LARGEST_BUFFER_BYTES)
    frames_to_fill = size // _OVERHEAD_BYTES + 100
    for rows, drops_oldest in ((SEQUENCE_NUMBERS + frames_to_fill, True), (frames_to_fill, False)):
        yield StressCase(
            codes=stimulus(rng, 1, rows, 8, (stimuli.full_noise,)),
            bits=8,
            codec=board.codecs[0],
            frame_rows=1,
            # This is the one decimator for which a row's number matters beyond 16 bits.
            rules=[("random", FULL_RATE // 2)] if "random" in board.methods else [],
            buffer_bytes=size,
            drops_oldest=drops_oldest,
            script=scripts.long_outages if drops_oldest else scripts.fill_and_interrupt,
        )


def _protocol(rng: Generator, board: Abilities) -> Iterator[StressCase]:
    """Commands that the board must refuse, and damaged ones, in the middle of a run."""
    codes, script = stimulus(rng, 1, 12, 12), scripts.break_the_rules
    yield StressCase(codes=codes, bits=12, codec=board.codecs[0], frame_rows=4, script=script)
    for codec in board.segment_codecs:
        yield replace(smallest_case(codec), script=scripts.misplace_parameters)


def _new_seed(rng: Generator) -> int:
    return int(rng.integers(2**32))


_GROUPS: dict[str, Callable[[Generator, Abilities], Iterator[StressCase]]] = {
    "widths": _widths,
    "signals": _signals,
    "frame sizes": _frame_sizes,
    "decimators": _decimators,
    "longest frames": _longest_frames,
    "filters": _filters,
    "transform": lambda rng, board: segment_stress.transform_cases(rng, board.segment_codecs),
    "cs": lambda rng, board: segment_stress.sensing_cases(rng, board.segment_codecs),
    "knob": lambda rng, board: segment_stress.knob_cases(rng, board.segment_codecs),
    "buffer": _buffer,
    "long run": _long_run,
    "protocol": _protocol,
}
