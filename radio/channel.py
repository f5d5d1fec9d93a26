"""Channels: endless loss traces that depend on time and seed alone.

`office` and `kitchen` follow section III-A of Ren, Qi, Zhou and Wang, "Exploiting the Data
Sensitivity of Neurometric Fidelity for Optimizing EEG Sensing".
"""

import functools
import itertools
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from eegtwin.radio.settings import ChannelSettings
from eegtwin.traces.base.kernels import Floats, Integers
from eegtwin.traces.base.randomness import random_stream
from eegtwin.traces.base.units import HOUR_S, NEVER_NS, SECOND_NS
from eegtwin.traces.loss import LossTrace, read_loss_trace

PROBES_PER_S = 128

# Published.
LOSSY_SECONDS = 0.0605
LIGHT_LOSS = 0.2
LIGHT_SHARE = 0.8
LOST = 0.0118
CONNECTION_S = (16, 21 * 60)
OUTAGE_PER_CONNECTION = 2

# Assumed: the paper gives no shapes and no burst length.
_MEAN_BURST_S = 2.0
_STRATA = 16

_PIECE_S = HOUR_S


def open_channel(settings: ChannelSettings, seed: int) -> Iterator[LossTrace]:
    """Return the channel as pieces that follow each other for ever."""
    if settings.kind == "clean":
        return iter([LossTrace(np.array([0, NEVER_NS]), np.array([True]), np.array([0.0]))])
    if settings.kind == "trace":
        return _repeated(read_loss_trace(Path(settings.trace or "")))
    return _indoors(seed, with_outages=settings.kind == "kitchen")


def _repeated(trace: LossTrace) -> Iterator[LossTrace]:
    # Several repeats to a piece, or a short trace would stop the kernels all the time.
    repeats = max(1, min(_PIECE_S * SECOND_NS // trace.end_ns, 100_000 // trace.connected.size))
    starts_ns = (np.arange(repeats)[:, None] * trace.end_ns + trace.edges_ns[:-1]).ravel()
    edges_ns = np.append(starts_ns, repeats * trace.end_ns)
    piece = LossTrace.merged(
        edges_ns, np.tile(trace.connected, repeats), np.tile(trace.lost_fraction, repeats)
    )
    for offset_ns in itertools.count(0, piece.end_ns):
        yield LossTrace(piece.edges_ns + offset_ns, piece.connected, piece.lost_fraction)


def _indoors(seed: int, *, with_outages: bool) -> Iterator[LossTrace]:
    bursts = random_stream(seed, "bursts")
    reach = _seconds_in_reach(seed) if with_outages else itertools.repeat(True)
    chances = _lost_count_chances()
    for start_s in itertools.count(0, _PIECE_S):
        lost = bursts.choice(chances.size, _PIECE_S, p=chances) * _lossy_seconds(bursts)
        yield LossTrace.merged(
            (start_s + np.arange(_PIECE_S + 1)) * SECOND_NS,
            np.fromiter(reach, bool, _PIECE_S),
            lost / PROBES_PER_S,
        )


def _lossy_seconds(rng: np.random.Generator) -> Integers:
    """Return a piece of a two-state Markov chain: 1 in a burst, 0 between bursts."""
    mean_s = np.array([_MEAN_BURST_S * (1 / LOSSY_SECONDS - 1), _MEAN_BURST_S])
    states = (np.arange(_PIECE_S // 4) + (rng.random() < LOSSY_SECONDS)) % 2
    return np.resize(np.repeat(states, rng.geometric(1 / mean_s[states])), _PIECE_S)


@functools.cache
def _lost_count_chances() -> Floats:
    """Return the chance that a lossy second loses 0, 1, ... 128 packets.

    Light seconds fall off as 1/n. For the published totals to hold, heavy ones must then lose
    three quarters on average, so theirs is the exponential shape that has that mean.
    """
    counts = np.arange(PROBES_PER_S + 1)
    is_heavy = counts >= LIGHT_LOSS * PROBES_PER_S
    light = np.where((counts > 0) & ~is_heavy, 1 / np.maximum(counts, 1), 0)
    light *= LIGHT_SHARE / light.sum()
    heavy = np.exp(np.linspace(0, 0.1, 1001)[:, None] * counts) * is_heavy
    shapes = light + (1 - LIGHT_SHARE) * heavy / heavy.sum(axis=1, keepdims=True)
    best: Floats = shapes[abs(shapes @ counts / PROBES_PER_S - LOST / LOSSY_SECONDS).argmin()]
    return best


def _seconds_in_reach(seed: int) -> Iterator[bool]:
    """Alternate log-uniform connections and outages, starting in reach."""
    rng = random_stream(seed, "reach")
    shortest_s, longest_s = CONNECTION_S
    while True:
        # One length from each stratum, so that a day already holds the published share.
        quantiles = [(rng.permutation(_STRATA) + rng.random(_STRATA)) / _STRATA for _ in range(2)]
        for connection_s, away_s in shortest_s * (longest_s / shortest_s) ** np.array(quantiles).T:
            yield from itertools.repeat(True, round(connection_s))
            yield from itertools.repeat(False, round(OUTAGE_PER_CONNECTION * away_s))
