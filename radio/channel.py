"""The radio channels. Each is an endless loss trace that depends only on time and the seed.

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

PROBES_PER_S = 128  # the packets a second by which the paper counts loss

# Published in the paper.
LOSSY_SECONDS = 0.0605  # the share of seconds that lose any packet
LIGHT_LOSS = 0.2  # a second that loses less than this fraction is "light"
LIGHT_SHARE = 0.8  # the share of lossy seconds that are light
LOST_PACKET_SHARE = 0.0118  # the share of all packets that are lost
CONNECTION_S = (16, 21 * 60)  # the shortest and the longest connection in the kitchen
OUTAGE_PER_CONNECTION = 2  # time out of reach, divided by time in reach

# Assumed: the paper gives no shapes and no burst length.
_MEAN_BURST_S = 2.0
_STRATA = 16

_PIECE_S = HOUR_S


def open_channel(settings: ChannelSettings, seed: int) -> Iterator[LossTrace]:
    """Return the radio channel as consecutive pieces of a loss trace, which never run out."""
    if settings.kind == "clean":
        return iter([LossTrace(np.array([0, NEVER_NS]), np.array([True]), np.array([0.0]))])
    if settings.kind == "trace":
        return _repeated(read_loss_trace(Path(settings.trace or "")))
    return _indoor_channel(seed, with_outages=settings.kind == "kitchen")


def _repeated(trace: LossTrace) -> Iterator[LossTrace]:
    """Yield pieces that replay `trace` again and again."""
    # The kernels stop at the end of each piece, so one piece holds many repeats of a short trace.
    repeats = max(1, min(_PIECE_S * SECOND_NS // trace.end_ns, 100_000 // trace.connected.size))
    starts_ns = (np.arange(repeats)[:, None] * trace.end_ns + trace.edges_ns[:-1]).ravel()
    edges_ns = np.append(starts_ns, repeats * trace.end_ns)
    piece = LossTrace.merged(
        edges_ns, np.tile(trace.connected, repeats), np.tile(trace.lost_fraction, repeats)
    )
    for offset_ns in itertools.count(0, piece.end_ns):
        yield LossTrace(piece.edges_ns + offset_ns, piece.connected, piece.lost_fraction)


def _indoor_channel(seed: int, *, with_outages: bool) -> Iterator[LossTrace]:
    """Yield the `office` radio channel an hour at a time, or with outages the `kitchen` one."""
    bursts = random_stream(seed, "bursts")
    reach = _seconds_in_reach(seed) if with_outages else itertools.repeat(True)
    probabilities = _lost_count_probabilities()
    for start_s in itertools.count(0, _PIECE_S):
        lost = bursts.choice(probabilities.size, _PIECE_S, p=probabilities) * _lossy_seconds(bursts)
        yield LossTrace.merged(
            (start_s + np.arange(_PIECE_S + 1)) * SECOND_NS,
            np.fromiter(reach, bool, _PIECE_S),
            lost / PROBES_PER_S,
        )


def _lossy_seconds(rng: np.random.Generator) -> Integers:
    """Return 1 for each second of a piece that is in a burst of loss, and 0 for the others.

    The seconds follow a two-state Markov chain.
    """
    mean_s = np.array([_MEAN_BURST_S * (1 / LOSSY_SECONDS - 1), _MEAN_BURST_S])
    states = (np.arange(_PIECE_S // 4) + (rng.random() < LOSSY_SECONDS)) % 2
    return np.resize(np.repeat(states, rng.geometric(1 / mean_s[states])), _PIECE_S)


@functools.cache
def _lost_count_probabilities() -> Floats:
    """Return the probability that a lossy second loses 0, 1, ... 128 packets.

    Among light seconds, the probability of losing n packets falls as 1/n. For the published totals
    to hold, heavy seconds must then lose three quarters of their packets on average. They get the
    exponential distribution that has this mean.
    """
    counts = np.arange(PROBES_PER_S + 1)
    is_heavy = counts >= LIGHT_LOSS * PROBES_PER_S
    light = np.where((counts > 0) & ~is_heavy, 1 / np.maximum(counts, 1), 0)
    light *= LIGHT_SHARE / light.sum()
    heavy = np.exp(np.linspace(0, 0.1, 1001)[:, None] * counts) * is_heavy
    shapes = light + (1 - LIGHT_SHARE) * heavy / heavy.sum(axis=1, keepdims=True)
    best: Floats = shapes[
        abs(shapes @ counts / PROBES_PER_S - LOST_PACKET_SHARE / LOSSY_SECONDS).argmin()
    ]
    return best


def _seconds_in_reach(seed: int) -> Iterator[bool]:
    """Yield, for each second, whether the headset is in reach.

    Connections and outages alternate, starting with a connection. Their lengths are log-uniform.
    """
    rng = random_stream(seed, "reach")
    shortest_s, longest_s = CONNECTION_S
    while True:
        # Stratified sampling, so that a single day already has the published share of outages.
        quantiles = [(rng.permutation(_STRATA) + rng.random(_STRATA)) / _STRATA for _ in range(2)]
        for connection_s, outage_s in (
            shortest_s * (longest_s / shortest_s) ** np.array(quantiles).T
        ):
            yield from itertools.repeat(True, round(connection_s))
            yield from itertools.repeat(False, round(OUTAGE_PER_CONNECTION * outage_s))
