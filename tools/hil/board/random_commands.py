"""A long stream of random commands, on which two builds of the firmware can be compared.

It needs no model, so it can be far longer than the stress series, and can break the rules too.
"""

import struct
from collections.abc import Iterator

import numpy as np
from numpy.random import Generator

from eegtwin.firmware_model.acquisition.decimation import FULL_RATE
from eegtwin.firmware_model.frames.envelope import wrap
from eegtwin.host.board.protocol import (
    CONFIGURATION,
    INJECTION,
    RULE,
    Command,
    parameter_bodies,
    row_bytes,
)
from eegtwin.tools.hil.board import segment_stress
from eegtwin.tools.hil.board.stimuli import any_size, stimulus
from eegtwin.tools.hil.board.stress import SEGMENT_CODECS
from eegtwin.tools.scenario.hardware import check_hardware
from eegtwin.tools.scenario.load import load_scenario
from eegtwin.traces.base.randomness import random_stream

_BYTES_PER_INJECTION = 4000  # which fit a command of the host port
_SEGMENT_ROWS = 128
_CASES_PER_ROUND = 200
_EDGES = -(2**31), -(2**15) - 1, -1, 0, 9, 17, 32, 65, 129, 513, 10_001, 2**15, 2**16, 2**31 - 1


def random_commands(seed: int, cases: int) -> bytes:
    """Return the commands of so many cases, each with its own settings, signal and link."""
    rng = random_stream(seed, "random commands")
    commands = [command for _ in range(cases) for command in _case(rng)]
    commands += segment_commands(rng, cases // _CASES_PER_ROUND)
    return b"".join(wrap(kind, 0, body) for kind, body in commands)


def segment_commands(rng: Generator, rounds: int) -> Iterator[tuple[Command, bytes]]:
    """Yield fresh draws of the stress cases of the lossy codecs, some with a wrong parameter."""
    parts = check_hardware(load_scenario())[0]
    groups = segment_stress.transform_cases, segment_stress.sensing_cases, segment_stress.knob_cases
    for stress_case in (one for group in groups * rounds for one in group(rng, SEGMENT_CODECS)):
        config = stress_case.as_case("random", parts).config
        words, place = list(config.parameters), int(any_size(rng, len(config.parameters), 0.5))
        if rng.random() < 0.35:
            words[place] = int(rng.choice([words[place] + 1, words[place] - 1, *_EDGES]))
        elif rng.random() < 0.05:
            words = words[: place + 1]
        yield Command.CONFIGURE, config.body()
        for body in parameter_bodies(words, _BYTES_PER_INJECTION):
            yield Command.PARAMETERS, body
        rows = row_bytes(stress_case.codes, config.bits)
        for start in range(0, len(rows), _SEGMENT_ROWS):
            head = INJECTION.pack(start, start + _SEGMENT_ROWS >= len(rows))
            yield Command.INJECT, head + rows[start : start + _SEGMENT_ROWS].tobytes()
            yield from ((Command.DECISIONS, b""), (Command.GRANT, b"\xff\xff"))


def _case(rng: Generator) -> Iterator[tuple[Command, bytes]]:
    channels, frame_rows = int(any_size(rng, 24, 1)), int(any_size(rng, 700, 1))
    is_long = rng.random() < 0.002  # so that counts and offsets pass 16 bits
    if is_long:
        channels = frame_rows = int(rng.integers(1, 3))
    elif rng.random() < 0.02:
        channels, frame_rows = int(any_size(rng, 600, 1)), int(any_size(rng, 4097, 1))
        frame_rows = min(frame_rows, 250_000 // channels)
    bits, codec = int(rng.choice([24, int(rng.integers(2, 25))])), int(rng.random() < 0.85)
    rates = [
        FULL_RATE,
        FULL_RATE,
        0,
        int(any_size(rng, FULL_RATE, 1)),
        *rng.integers(FULL_RATE, size=2),
    ]
    rules = np.array(
        [rng.choice(rates[: rng.integers(1, 7)], channels), rng.integers(3, size=channels)]
    )
    settings = np.array([frame_rows, channels, bits, codec])
    if rng.random() < 0.1:  # a value at or beyond the end of its range
        place, values = int(rng.integers(4)), [0, 1, 2, 25]
        settings[place] = rng.choice([*values, 4096, 4097] if place == 0 else values)
        rules[:, 0] = rng.choice([FULL_RATE, FULL_RATE, FULL_RATE + 1]), rng.integers(4)
    buffer_bytes = int(any_size(rng, 20 * (26 + frame_rows * channels * bits / 8), 15))
    frames = 3 if frame_rows * channels > 200 else 30
    if is_long:
        frames, buffer_bytes = 150_000, int(rng.integers(300_000))
    body = CONFIGURATION.pack(*settings, rng.integers(2**32), buffer_bytes, rng.integers(2))
    yield Command.CONFIGURE, body + b"".join(RULE.pack(*rule) for rule in rules.T[: settings[1]])

    rows = row_bytes(
        stimulus(rng, channels, int(rng.integers(frames * frame_rows)) + 1, bits), bits
    )
    start, max_rows = 0, max(min(2 * frame_rows, _BYTES_PER_INJECTION // rows[0].size), 1)
    link_share, grants = rng.choice([0, 0.3]), rng.choice([2, 3, 9])
    while start < len(rows):
        stop = start + int(rng.integers(max_rows)) + 1
        yield Command.INJECT, INJECTION.pack(start, stop >= len(rows)) + rows[start:stop].tobytes()
        start = stop
        if rng.random() < link_share:
            yield Command.LINK, bytes([rng.random() < 0.6])
        for _ in range(rng.integers(grants)):
            yield Command.GRANT, struct.pack(">H", int(any_size(rng, 0xFFFF)))
    yield Command.LINK, b"\1"
    yield from [(Command.GRANT, b"\xff\xff")] * 4
    yield Command.COUNTERS, b""
