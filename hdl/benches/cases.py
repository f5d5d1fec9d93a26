"""Test cases for the bench of knob_top: a given knob on given features, and seeded corner cases."""

import itertools
import math
from collections.abc import Iterator, Sequence
from dataclasses import astuple

import numpy as np
from numpy.typing import ArrayLike

from eegtwin.firmware_model.knob.cascade import (
    BIAS,
    LEFT,
    MAX_SUPPORT_VECTORS,
    RIGHT,
    WORD_MAX,
    Cascade,
    SvmNode,
    Words,
)
from eegtwin.hdl.benches.script import Batch, ScriptedDecision, Write
from eegtwin.hdl.core import NODE_WORDS, Sizes, expected_decisions, feature_beats, table_words
from eegtwin.traces.base.kernels import Integers
from eegtwin.traces.base.randomness import random_stream

LOW, HIGH = -(2**15), 2**15 - 1
UNIT_GAMMA = 2**15


def plain_batch(
    group: str, cascade: Cascade, settings: Integers, features: Words, sizes: Sizes
) -> Batch:
    """Return a batch that loads a knob and makes a decision on each row, with no stall."""
    work = cascade.classify(features)
    rows = zip(
        feature_beats(features),
        map(astuple, expected_decisions(cascade, settings, features)),
        sizes.cycles(work.nodes, work.support_vectors).tolist(),
        strict=True,
    )
    words = table_words(cascade, settings, sizes).tolist()
    writes = [Write(address, word) for address, word in enumerate(words)]
    return Batch(group, writes, [ScriptedDecision(*row) for row in rows])


def corner_batches(sizes: Sizes, seed: int = 0) -> list[Batch]:
    """Return the cases that need no recording, with those quickest to find a fault first."""
    cases = _CaseGenerator(sizes, random_stream(seed, "rtl cases"))
    return [
        *cases.stalls(),
        *cases.ties(),
        *cases.broken_tables(),
        *cases.resets(),
        *cases.extremes(),
        *cases.random_knobs(),
    ]


def exponential_batch(sizes: Sizes, every: int = 1) -> Batch:
    """Return a batch that puts all 65,536 arguments through the exponential, 64 per decision.

    Each support vector adds its index to the argument, and two other features make up the rest.
    With `every` above 1, only one decision in that many is kept.
    """
    shift, count = 10, min(MAX_SUPPORT_VECTORS, sizes.max_vectors)
    vectors, rows = np.zeros((count, 3), np.int64), []
    vectors[:, 0] = np.ceil(np.sqrt(np.arange(count) << shift))
    for argument in range(0, WORD_MAX, count * every):
        root = math.isqrt(argument << shift)
        rows.append((0, root, math.ceil(math.sqrt((argument << shift) - root**2))))
    # Unequal weights, so that two errors do not cancel.
    weights = random_stream(0, "rtl weights").integers(1, HIGH, count)
    cascade = Cascade(nodes=(_node(vectors, weights, gamma_shift=shift),))
    return plain_batch("exponential", cascade, np.ones((2, 2), np.int64), _words(rows), sizes)


def _words(values: ArrayLike) -> Words:
    return np.asarray(np.clip(np.asarray(values), LOW, HIGH), np.int16)


def _node(vectors: ArrayLike, coefficients: ArrayLike, **others: int) -> SvmNode:
    defaults = {"bias": 0, "gamma": UNIT_GAMMA, "gamma_shift": 12, "left": 0, "right": 1}
    return SvmNode(
        support_vectors=_words(vectors).tolist(),
        coefficients=_words(coefficients).tolist(),
        **defaults | others,
    )


class _CaseGenerator:
    """Makes the batches of each group of corner cases, for a core of these sizes."""

    def __init__(self, sizes: Sizes, random: np.random.Generator) -> None:
        self._sizes, self._random = sizes, random
        self._ram_vectors = sizes.max_vectors
        self._max_per_node = min(MAX_SUPPORT_VECTORS, self._ram_vectors)
        self._nodes = min(sizes.nodes, self._ram_vectors)  # each needs a support vector
        self._even_per_node = min(MAX_SUPPORT_VECTORS, self._ram_vectors // self._nodes)

    def random_knobs(self) -> Iterator[Batch]:
        """Random trees with random support vectors, and then one that fills the RAM."""
        for _ in range(16):
            nodes = self._random_int(1, self._nodes)
            counts = [self._random_int(1, min(6, self._even_per_node)) for _ in range(nodes)]
            yield self._batch("random knobs", *self._random_knob(counts, 12))
        # The fullest knob, along its longest path, reaches the highest address bit.
        rows = min(self._ram_vectors, MAX_SUPPORT_VECTORS * self._nodes)
        full = [len(share) for share in np.array_split(range(rows), self._nodes)]
        yield self._batch("random knobs", *self._random_knob(full, 2, chain=True))

    def stalls(self) -> Iterator[Batch]:
        """Random waits on every port, and inputs that are offered while the core is busy."""
        for _ in range(4):
            counts = [min(2, self._even_per_node)] * self._nodes
            batch = self._batch("stalls", *self._random_knob(counts, 16))
            writes = [write._replace(idle_cycles=self._pause()) for write in batch.writes]
            bias = batch.writes[self._sizes.nodes_at + BIAS]
            trials: list[ScriptedDecision] = []
            for trial in batch.trials:
                trial = trial._replace(stall_cycles=self._pause())
                if trials and not trials[-1].waiting_write and self._random_int(0, 1):
                    trials[-1] = trials[-1]._replace(waiting_features=trial.features)
                else:
                    trial = trial._replace(idle_cycles=self._pause())
                if not self._random_int(0, 2):
                    trial = trial._replace(waiting_write=bias)
                trials.append(trial)
            trials[0] = trials[0]._replace(racing_write=bias)
            yield Batch(batch.group, writes, trials)

    def resets(self) -> Iterator[Batch]:
        """Reset at every cycle of a decision of two nodes, and while its result waits."""
        counts = [min(2, self._even_per_node), 1][: self._nodes]
        cycles = int(self._sizes.cycles(np.array(len(counts)), np.array(sum(counts)))) + 3
        batch = self._batch("resets", *self._random_knob(counts, cycles, chain=True))
        bias = batch.writes[self._sizes.nodes_at + BIAS]  # every decision uses this word
        trials = [
            trial._replace(reset_after_cycles=offset, idle_cycles=self._pause(), waiting_write=bias)
            for offset, trial in enumerate(batch.trials)
        ]
        yield batch._replace(trials=trials)

    def ties(self) -> Iterator[Batch]:
        """Decision values of −1, 0 and 1: at this distance the kernel's value is one bit."""
        features = [[round(math.sqrt(15 * math.log(2)) * 2**12)], [HIGH]]
        for coefficient in (-1, 0, 1):
            yield self._batch("ties", [_node([[0]], [coefficient])], features)

    def extremes(self) -> Iterator[Batch]:
        """The largest and smallest words, every gamma shift, and both sides of each saturation."""
        width, group = self._sizes.features, "extremes"
        corners = [LOW, LOW + 1, -1, 0, 1, HIGH - 1, HIGH]
        ends = [[LOW] * width, [HIGH] * width]
        for end, bias in itertools.product((LOW, HIGH), repeat=2):
            count = self._max_per_node
            yield self._batch(group, [_node(ends[:1] * count, [end] * count, bias=bias)], ends[:1])
        for shift in range(32):
            vectors = [*ends, self._random.choice(corners, width).tolist()][: self._ram_vectors]
            gamma = (UNIT_GAMMA, WORD_MAX)[shift % 2]
            coefficients = self._random.permutation([LOW, HIGH, -1][: len(vectors)])
            bias = int(self._random.choice(corners))
            node = _node(vectors, coefficients, bias=bias, gamma=gamma, gamma_shift=shift)
            # Either side of where the distance saturates, and of where its product does.
            steps = [math.isqrt(1 << (shift + bit)) + past for bit in (15, 16) for past in (-1, 1)]
            near = [[LOW + step] + [LOW] * (width - 1) for step in steps]
            mixed = self._random.choice(corners, width).tolist()
            yield self._batch(group, [node], [*ends, mixed, *near])
        # A distance with one bit set shows a saturation that overlooks that bit.
        single = [
            [LOW + (1 << bit)] * n + [LOW] * (width - n)
            for bit in range(16)
            for n in (1, 2, 4, 8, 16)
            if n <= width
        ]
        for shift in (0, 1):
            yield self._batch(group, [_node(ends[:1], [HIGH], gamma_shift=shift)], single)

    def broken_tables(self) -> Iterator[Batch]:
        """Children that are neither a category nor a later node end the decision with an error."""
        sizes, group = self._sizes, "broken tables"
        whole = self._batch(group, *self._random_knob([1] * self._nodes, 1, chain=True))
        yield whole
        trial = whole.trials[0]
        for index in sorted({0, min(2, self._nodes - 1), self._nodes - 1}):
            # With one high bit wrong, the low bits of these still name a category or a node.
            aliases = [
                word for bit in range(4, 16) for word in (1 << bit, (-index - 1) ^ (1 << bit))
            ]
            children = [sizes.nodes + 1, -sizes.nodes, *range(-index, 0), *aliases]
            path = trial.expected[0][: index + 1]
            failing = trial._replace(
                expected=(path, 0, 0, 0, True),
                cycles=int(sizes.cycles(np.array(index + 1), np.array(index + 1))),
            )
            address = sizes.nodes_at + NODE_WORDS * index + (LEFT if path[-1][1] < 0 else RIGHT)
            for child in children:
                stalled = failing._replace(stall_cycles=self._pause())
                yield Batch(group, [Write(address, child & WORD_MAX)], [stalled])
            yield Batch(group, [whole.writes[address]], [trial])

    def _random_knob(
        self, counts: Sequence[int], rows: int, *, chain: bool = False
    ) -> tuple[list[SvmNode], Integers]:
        """Return nodes with these counts of vectors, and `rows` of features near those vectors.

        With `chain`, every decision passes through every node.
        """
        random, spread_bits = self._random, self._random_int(5, 14)
        centre = random.integers(LOW, HIGH, self._sizes.features)

        def near(count: int) -> Integers:
            return centre + random.integers(-(2**spread_bits), 2**spread_bits, (count, len(centre)))

        free = [(0, "left"), (0, "right")]
        children: list[dict[str, int]] = [{} for _ in counts]
        for index in range(1, len(counts)):
            parent, side = free.pop(-self._random_int(1, 2 if chain else len(free)))
            children[parent][side] = -index
            free += [(index, "left"), (index, "right")]
        for (parent, side), category in zip(free, random.permutation(len(free)), strict=True):
            children[parent][side] = int(category)

        nodes = []
        for count, child in zip(counts, children, strict=True):
            coefficients, bias = random.integers(LOW, HIGH, count), self._random_int(-2000, 2000)
            if chain:
                sign = -1 if child["left"] < 0 else 1
                coefficients, bias = sign * abs(coefficients), sign * (abs(bias) + 1)
            shift = max(0, 2 * spread_bits + len(centre).bit_length() - self._random_int(12, 15))
            gamma = self._random_int(UNIT_GAMMA, WORD_MAX)
            nodes.append(
                _node(near(count), coefficients, bias=bias, gamma=gamma, gamma_shift=shift, **child)
            )
        return nodes, near(rows)

    def _batch(self, group: str, nodes: Sequence[SvmNode], features: ArrayLike) -> Batch:
        settings = self._random.integers(0, (1024, 32), (len(nodes) + 1, 2))
        cascade = Cascade(nodes=tuple(nodes))
        return plain_batch(group, cascade, settings, _words(features), self._sizes)

    def _random_int(self, low: int, high: int) -> int:
        return int(self._random.integers(low, high + 1))

    def _pause(self) -> int:
        return int(self._random.choice([0, 0, 0, 1, 1, 2, 3, 40], p=[0.14] * 7 + [0.02]))
