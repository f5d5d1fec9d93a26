"""Test cases that show a fault in the results alone, for a core whose nodes cannot be watched.

A small error in a node's value changes the result only if that value is next to zero. So most of
these cases tune a node until its value is exactly 0, and then −1. An error either way then sends
one of the two decisions to the wrong child.
"""

import math
from collections.abc import Iterable, Iterator

import numpy as np

from eegtwin.firmware_model.knob.cascade import (
    Cascade,
    SvmNode,
    Words,
    scale_by_gamma,
    squared_distance,
)
from eegtwin.firmware_model.knob.cordic import OUTPUT_FRACTION_BITS, exp_negative
from eegtwin.hdl.benches.cases import (
    HIGH,
    LOW,
    CaseGenerator,
    KnobCase,
    clipped_words,
    exponential_knob,
    plain_node,
)
from eegtwin.hdl.benches.script import MAX_IN_FLIGHT, Batch
from eegtwin.hdl.core import Sizes, expected_decisions

_BIAS_STEP = 1 << OUTPUT_FRACTION_BITS  # what one bit of the bias adds to a node's value


def result_batches(sizes: Sizes, seed: int = 0) -> list[Batch]:
    """Return the cases that need no recording and no trace ports, for a core of any latency."""
    cases = _ResultCases(sizes, seed)
    return [
        *cases.streams(),
        *cases.ties(),
        *cases.broken_tables(),
        *cases.resets_in_flight(),
        *cases.extremes(),
        *cases.random_knobs(),
        *only_changes(
            cases.next_to_zero("values next to zero", [*cases.extreme_knobs(), *cases.few_rows()])
        ),
    ]


def exponential_batches(sizes: Sizes, every: int = 1, seed: int = 0) -> list[Batch]:
    """Return `exponential_knob` with its value next to zero, on each of its rows of features."""
    knob = exponential_knob(sizes, every, seed)
    return list(only_changes(_ResultCases(sizes, seed).next_to_zero("exponential", [knob])))


def only_changes(batches: Iterable[Batch]) -> Iterator[Batch]:
    """Leave out each write of a word that the batches before have left in the RAM."""
    loaded: dict[int, int] = {}
    for batch in batches:
        changes = [one for one in batch.writes if loaded.get(one.address) != one.word]
        loaded |= {one.address: one.word for one in changes}
        yield batch._replace(writes=changes)


def tuned(node: SvmNode, row: Words, value: int) -> SvmNode:
    """Return the node with a bias and coefficients that give these features this value, 0 or −1.

    If every kernel value is even, the result is only the nearest possible, with the same sign.
    """
    distances = (squared_distance(row, np.array(one, np.int16)) for one in node.support_vectors)
    kernels = [exp_negative(scale_by_gamma(one, node.gamma, node.gamma_shift)) for one in distances]
    # The bias cancels all but the low 15 bits of the sum. One coefficient has to set those.
    steps = [math.gcd(kernel, _BIAS_STEP) for kernel in kernels]
    step = min(steps)
    finest = steps.index(step)
    inverse = pow(kernels[finest] // step, -1, _BIAS_STEP // step)
    divisor = 1
    while True:
        weights = [int(one / divisor) for one in node.coefficients]
        gap = (value - int(np.dot(weights, kernels))) % _BIAS_STEP
        change = inverse * (gap // step if value < 0 else -(-gap // step))
        weights[finest] = (weights[finest] + change) % _BIAS_STEP + LOW * (weights[finest] < 0)
        bias = value - (int(np.dot(weights, kernels)) >> OUTPUT_FRACTION_BITS)
        if LOW <= bias <= HIGH:
            return node.model_copy(update={"coefficients": tuple(weights), "bias": bias})
        divisor *= 2


class _ResultCases(CaseGenerator):
    """Adds the groups that take the place of watching the nodes and counting the cycles."""

    def streams(self) -> Iterator[Batch]:
        """Unlike results in flight together: at full rate, under stalls, and with a full pipe."""
        for pauses_input, pauses_output in ((False, False), (True, True), (False, True)):
            batch = self.batch("stalls", *self._sorting_knob(MAX_IN_FLIGHT * 3 // 2))
            trials = [
                trial._replace(
                    idle_cycles=self.pause() * pauses_input,
                    stall_cycles=self.pause() * pauses_output,
                )
                for trial in batch.trials
            ]
            if pauses_output:
                trials[4] = trials[4]._replace(stall_cycles=1, fills_pipeline=True)
            writes = [write._replace(idle_cycles=self.pause()) for write in batch.writes]
            yield Batch(batch.group, writes, trials)

    def resets_in_flight(self) -> Iterator[Batch]:
        """Reset at every cycle of the longest decision, and while its result waits."""
        cycles = int(self.sizes.cycles(np.array(self.nodes), np.array(self.nodes))) + 3
        batch = self.batch("resets", *self._sorting_knob(1 + cycles))
        trials = [one._replace(reset_after_cycles=at) for at, one in enumerate(batch.trials[1:])]
        yield batch._replace(trials=[batch.trials[0], *trials])

    def few_rows(self) -> Iterator[KnobCase]:
        """Many random knobs, each on a row or two."""
        for _ in range(4):
            for nodes, rows in self.random_trees():
                yield nodes, np.asarray(rows)[:2]

    def next_to_zero(self, group: str, knobs: Iterable[KnobCase]) -> Iterator[Batch]:
        """For each row of features, tune a node on its path to 0 and then to −1."""
        for nodes, features in knobs:
            cascade, rows = Cascade(nodes=tuple(nodes)), clipped_words(features)
            settings = self.settings(len(nodes))
            for row, decision in zip(
                rows, expected_decisions(cascade, settings, rows), strict=True
            ):
                index, _ = decision.path[self.random.integers(len(decision.path))]
                for value in (0, -1):
                    edited = [*nodes[:index], tuned(nodes[index], row, value), *nodes[index + 1 :]]
                    yield self.batch(group, edited, row[None], settings)

    def _sorting_knob(self, rows: int) -> KnobCase:
        """Return a chain of nodes, and features that leave it at random places.

        So neighbouring decisions differ in their results, and in how long they take.
        """
        places = self.random.integers(LOW, HIGH, (self.nodes + 1, self.sizes.features))
        places[:, 0] = self.random.permutation(np.linspace(LOW, HIGH, len(places)).round())
        children = [*range(-1, -self.nodes, -1), self.nodes]
        nodes = [
            plain_node([place], [HIGH], bias=LOW // 2, gamma_shift=4, left=child, right=category)
            for category, (place, child) in enumerate(zip(places, children, strict=False))
        ]
        return nodes, places[self.random.integers(len(places), size=rows)]
