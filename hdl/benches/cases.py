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

KnobCase = tuple[Sequence[SvmNode], ArrayLike]  # a knob's nodes, and rows of features for it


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
    cases = CaseGenerator(sizes, seed)
    return [
        *cases.stalls(),
        *cases.ties(),
        *cases.broken_tables(),
        *cases.resets(),
        *cases.extremes(),
        *cases.random_knobs(),
    ]


def exponential_batch(sizes: Sizes, every: int = 1, seed: int = 0) -> Batch:
    """Return the batch of `exponential_knob`."""
    return CaseGenerator(sizes, seed).batch("exponential", *exponential_knob(sizes, every, seed))


def exponential_knob(sizes: Sizes, every: int, seed: int) -> KnobCase:
    """Return a node and features that put all 65,536 arguments through the exponential.

    Each support vector adds its index to the argument, and two other features make up the rest.
    With `every` above 1, only one decision in that many is kept, and `seed` says which.
    """
    shift, count = 10, min(MAX_SUPPORT_VECTORS, sizes.max_vectors)
    vectors, rows = np.zeros((count, 3), np.int64), []
    vectors[:, 0] = np.ceil(np.sqrt(np.arange(count) << shift))
    for argument in range(count * (seed % every), WORD_MAX + 1, count * every):
        root = math.isqrt(argument << shift)
        rows.append((0, root, math.ceil(math.sqrt((argument << shift) - root**2))))
    # Unequal weights, so that two errors do not cancel.
    weights = random_stream(seed, "rtl weights").integers(1, HIGH, count)
    return [plain_node(vectors, weights, gamma_shift=shift)], rows


def clipped_words(values: ArrayLike) -> Words:
    """Return the values as 16-bit words, saturated."""
    return np.asarray(np.clip(np.asarray(values), LOW, HIGH), np.int16)


def plain_node(vectors: ArrayLike, coefficients: ArrayLike, **others: int) -> SvmNode:
    """Return a node between two categories, with no bias and a gamma of 1, but for `others`."""
    defaults = {"bias": 0, "gamma": UNIT_GAMMA, "gamma_shift": 12, "left": 0, "right": 1}
    return SvmNode(
        support_vectors=clipped_words(vectors).tolist(),
        coefficients=clipped_words(coefficients).tolist(),
        **defaults | others,
    )


class CaseGenerator:
    """Makes the batches of each group of corner cases, for a core of these sizes."""

    def __init__(self, sizes: Sizes, seed: int) -> None:
        self.sizes, self.random = sizes, random_stream(seed, "rtl cases")
        self._ram_vectors = sizes.max_vectors
        self._max_per_node = min(MAX_SUPPORT_VECTORS, self._ram_vectors)
        self.nodes = min(sizes.nodes, self._ram_vectors)  # each needs a support vector
        self._even_per_node = min(MAX_SUPPORT_VECTORS, self._ram_vectors // self.nodes)

    def random_knobs(self) -> Iterator[Batch]:
        """The batches of `random_trees`."""
        return (self.batch("random knobs", *knob) for knob in self.random_trees())

    def random_trees(self) -> Iterator[KnobCase]:
        """Random trees with random support vectors, and then one that fills the RAM."""
        for _ in range(16):
            nodes = self._random_int(1, self.nodes)
            most = min(6, self._ram_vectors // nodes)
            yield self._random_knob([self._random_int(1, most) for _ in range(nodes)], 12)
        # The fullest knob, along its longest path, reaches the highest address bit.
        rows = min(self._ram_vectors, MAX_SUPPORT_VECTORS * self.nodes)
        full = [len(share) for share in np.array_split(range(rows), self.nodes)]
        yield self._random_knob(full, 2, chain=True)

    def stalls(self) -> Iterator[Batch]:
        """Random waits on every port, and inputs that are offered while the core is busy."""
        for _ in range(4):
            counts = [min(2, self._even_per_node)] * self.nodes
            batch = self.batch("stalls", *self._random_knob(counts, 16))
            writes = [write._replace(idle_cycles=self.pause()) for write in batch.writes]
            bias = batch.writes[self.sizes.nodes_at + BIAS]
            trials: list[ScriptedDecision] = []
            for trial in batch.trials:
                trial = trial._replace(stall_cycles=self.pause())
                if trials and not trials[-1].waiting_write and self._random_int(0, 1):
                    trials[-1] = trials[-1]._replace(waiting_features=trial.features)
                else:
                    trial = trial._replace(idle_cycles=self.pause())
                if not self._random_int(0, 2):
                    trial = trial._replace(waiting_write=bias)
                trials.append(trial)
            trials[0] = trials[0]._replace(racing_write=bias)
            yield Batch(batch.group, writes, trials)

    def resets(self) -> Iterator[Batch]:
        """Reset at every cycle of a decision of two nodes, and while its result waits."""
        counts = [min(2, self._even_per_node), 1][: self.nodes]
        cycles = int(self.sizes.cycles(np.array(len(counts)), np.array(sum(counts)))) + 3
        batch = self.batch("resets", *self._random_knob(counts, cycles, chain=True))
        bias = batch.writes[self.sizes.nodes_at + BIAS]  # every decision uses this word
        trials = [
            trial._replace(reset_after_cycles=offset, idle_cycles=self.pause(), waiting_write=bias)
            for offset, trial in enumerate(batch.trials)
        ]
        yield batch._replace(trials=trials)

    def ties(self) -> Iterator[Batch]:
        """Decision values of −1, 0 and 1: at this distance the kernel's value is one bit."""
        features = [[round(math.sqrt(15 * math.log(2)) * 2**12)], [HIGH]]
        for coefficient in (-1, 0, 1):
            yield self.batch("ties", [plain_node([[0]], [coefficient])], features)

    def extremes(self) -> Iterator[Batch]:
        """The batches of `extreme_knobs`."""
        return (self.batch("extremes", *knob) for knob in self.extreme_knobs())

    def extreme_knobs(self) -> Iterator[KnobCase]:
        """The largest and smallest words, every gamma shift, and both sides of each saturation."""
        width = self.sizes.features
        corners = [LOW, LOW + 1, -1, 0, 1, HIGH - 1, HIGH]
        ends = [[LOW] * width, [HIGH] * width]
        for end, bias in itertools.product((LOW, HIGH), repeat=2):
            count = self._max_per_node
            yield [plain_node(ends[:1] * count, [end] * count, bias=bias)], ends[:1]
        for shift in range(32):
            vectors = [*ends, self.random.choice(corners, width).tolist()][: self._ram_vectors]
            gamma = (UNIT_GAMMA, WORD_MAX)[shift % 2]
            coefficients = self.random.permutation([LOW, HIGH, -1][: len(vectors)])
            bias = int(self.random.choice(corners))
            node = plain_node(vectors, coefficients, bias=bias, gamma=gamma, gamma_shift=shift)
            # Either side of where the distance saturates, and of where its product does.
            steps = [math.isqrt(1 << (shift + bit)) + past for bit in (15, 16) for past in (-1, 1)]
            near = [[LOW + step] + [LOW] * (width - 1) for step in steps]
            mixed = self.random.choice(corners, width).tolist()
            yield [node], [*ends, mixed, *near]
        # A distance with one bit set shows a saturation that overlooks that bit.
        single = [
            [LOW + (1 << bit)] * n + [LOW] * (width - n)
            for bit in range(16)
            for n in (1, 2, 4, 8, 16)
            if n <= width
        ]
        for shift in (0, 1):
            yield [plain_node(ends[:1], [HIGH], gamma_shift=shift)], single

    def broken_tables(self) -> Iterator[Batch]:
        """Children that are neither a category nor a later node end the decision with an error."""
        sizes, group = self.sizes, "broken tables"
        whole = self.batch(group, *self._random_knob([1] * self.nodes, 1, chain=True))
        yield whole
        trial = whole.trials[0]
        for index in sorted({0, min(2, self.nodes - 1), self.nodes - 1}):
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
                stalled = failing._replace(stall_cycles=self.pause())
                yield Batch(group, [Write(address, child & WORD_MAX)], [stalled])
            yield Batch(group, [whole.writes[address]], [trial])

    def _random_knob(self, counts: Sequence[int], rows: int, *, chain: bool = False) -> KnobCase:
        """Return nodes with these counts of vectors, and `rows` of features near those vectors.

        With `chain`, every decision passes through every node.
        """
        random, spread_bits = self.random, self._random_int(5, 14)
        centre = random.integers(LOW, HIGH, self.sizes.features)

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
                plain_node(
                    near(count), coefficients, bias=bias, gamma=gamma, gamma_shift=shift, **child
                )
            )
        return nodes, near(rows)

    def batch(
        self,
        group: str,
        nodes: Sequence[SvmNode],
        features: ArrayLike,
        settings: Integers | None = None,
    ) -> Batch:
        """Return a batch of this knob on these features, by default with random M and b."""
        settings = self.settings(len(nodes)) if settings is None else settings
        cascade = Cascade(nodes=tuple(nodes))
        return plain_batch(group, cascade, settings, clipped_words(features), self.sizes)

    def settings(self, nodes: int) -> Integers:
        """Return a random M and b, of every bit that the ports have, for each category."""
        return self.random.integers(0, (1024, 32), (nodes + 1, 2))

    def _random_int(self, low: int, high: int) -> int:
        return int(self.random.integers(low, high + 1))

    def pause(self) -> int:
        """Return a random wait in cycles: mostly none or a few, and now and then a long one."""
        return int(self.random.choice([0, 0, 0, 1, 1, 2, 3, 40], p=[0.14] * 7 + [0.02]))
