"""Signals that real EEG seldom has, and on which integer arithmetic tends to go wrong."""

from collections.abc import Callable

import numpy as np
from numpy.random import Generator

from eegtwin.traces.base.kernels import Codes, Floats

# A shape is given the number of rows and the highest code. It returns codes, not yet rounded.
Shape = Callable[[Generator, int, int], Floats]


def any_size(rng: Generator, largest: float, smallest: float = 0.3) -> float:
    """Draw a size for which each count of binary digits is as likely as any other."""
    return float(np.exp(rng.uniform(np.log(smallest), np.log(max(largest, smallest)))))


def flat(rng: Generator, rows: int, top: int) -> Floats:
    """One value: a rail, or any other."""
    return np.full(rows, float(rng.choice([0, top, int(rng.integers(top + 1))])))


def rails(rng: Generator, rows: int, top: int) -> Floats:
    """A square wave from rail to rail."""
    half_period = rng.choice([1, 1, 2, int(rng.integers(3, 40))])
    return np.where((np.arange(rows) + rng.integers(2)) // half_period % 2, float(top), 0.0)


def steps(rng: Generator, rows: int, top: int) -> Floats:
    """A level that now and then jumps to any other."""
    return rng.uniform(0, top, rows + 1)[np.cumsum(rng.random(rows) < 0.08)]


def full_noise(rng: Generator, rows: int, top: int) -> Floats:
    """Any code at any time, which no codec can shorten."""
    return rng.integers(top + 1, size=rows).astype(float)


def noise(rng: Generator, rows: int, top: int) -> Floats:
    """White noise of any strength."""
    return top / 2 + rng.normal(0, any_size(rng, top / 4), rows)


def spikes(rng: Generator, rows: int, top: int) -> Floats:
    """A random walk with jumps of 4 to 60 times its usual step.

    Their Rice codes are the longest there are, on both sides of the escape.
    """
    step = any_size(rng, top / 100)
    jumps = (rng.random(rows) < 0.07) * np.exp(rng.uniform(np.log(4), np.log(60), rows))
    signs = rng.choice([-1, 1], rows)
    return np.asarray(top / 2 + np.cumsum(step * signs * (rng.random(rows) + jumps)))


def tones(rng: Generator, rows: int, top: int) -> Floats:
    """One to four sines, which drive the predictor's coefficients to their limits."""
    count = int(rng.integers(1, 5))
    radians_per_row = [
        rng.choice([any_size(rng, 3, 0.02), rng.uniform(0, np.pi)]) for _ in range(count)
    ]
    waves = np.sin(np.outer(radians_per_row, np.arange(rows)) + rng.uniform(0, 7, (count, 1)))
    size = rng.choice([top / 2, any_size(rng, top / 2)])
    return np.asarray(top / 2 + size * waves.mean(axis=0))


def burst(rng: Generator, rows: int, top: int) -> Floats:
    """Tones that fade in and out. The predictor's fit is then near singular, so errors grow."""
    envelope = np.hanning(rows) ** int(rng.integers(1, 4))
    return top / 2 + (tones(rng, rows, top) - top / 2) * envelope


def drift(rng: Generator, rows: int, top: int) -> Floats:
    """A random walk on a slope, as from an electrode that settles."""
    slope = int(rng.integers(-1, 2)) * any_size(rng, top / rows)
    return top / 2 + np.cumsum(slope + rng.normal(0, any_size(rng, top / 50, 0.05), rows))


def faint(rng: Generator, rows: int, top: int) -> Floats:
    """One value, from which some samples differ by a code."""
    differs = rng.random(rows) < rng.random() ** 2
    return np.asarray(flat(rng, rows, top) + rng.choice([-1, 1], rows) * differs)


def impulse(rng: Generator, rows: int, top: int) -> Floats:
    """One sample at a rail, and all others at the other rail."""
    return np.where((np.arange(rows) == rng.integers(rows)) ^ (rng.random() < 0.5), float(top), 0.0)


SHAPES: tuple[Shape, ...] = (
    flat,
    rails,
    steps,
    full_noise,
    noise,
    spikes,
    spikes,
    tones,
    burst,
    drift,
)


def stimulus(
    rng: Generator, channels: int, rows: int, bits: int, shapes: tuple[Shape, ...] = SHAPES
) -> Codes:
    """Return codes as [channel, row], in shapes drawn from `shapes`.

    About a third of the EEG channels follow one or two earlier ones, as neighbouring electrodes do.
    """
    top, signals = 2**bits - 1, list[Floats]()
    for _ in range(channels):
        signal = shapes[rng.integers(len(shapes))](rng, rows, top)
        if signals and rng.random() < 0.35:
            shared = np.mean(signals[-int(rng.integers(1, 3)) :], axis=0) - top / 2
            own = rng.choice([0, 0.02]) * (signal - top / 2)
            signal = top / 2 + rng.choice([1, rng.uniform(-0.5, 2.5)]) * shared + own
        signals.append(np.clip(signal, 0, top))
    return np.rint(signals).astype(np.int32)
