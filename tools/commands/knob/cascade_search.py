"""Find the best cascade of two-way classifiers (Wang and others, sections 3.3 and 3.4).

A node splits a group of categories in two. The complete tree has a node for every possible split. A
cascade is a set of those nodes that leads to each single category. It is stored as a tuple, with
each node before its children.

Categories count from 0 in the code, and from 1 in names, as in the paper.
"""

import functools
import itertools
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from eegtwin.traces.base.errors import InputError

MAX_CATEGORIES = 6  # 301 nodes to train; seven would have 966

Group = tuple[int, ...]  # categories, in rising order


class Split(NamedTuple):
    """The two groups of categories that a node tells apart."""

    left: Group
    right: Group

    @property
    def parent(self) -> Group:
        """All the categories that reach this node."""
        return tuple(sorted(self.left + self.right))

    @property
    def name(self) -> str:
        """The split as the paper writes it, such as `2|134`."""
        return "|".join("".join(str(category + 1) for category in side) for side in self)


@dataclass(frozen=True, slots=True, kw_only=True)
class RatedNode:
    """A trained node: its split, its accuracy, and the energy of one pass through it."""

    split: Split
    accuracy: float  # 0 to 1, on the categories that it splits
    energy_nj: float
    support_vectors: int = 0

    @property
    def name(self) -> str:
        """The name of the node's split."""
        return self.split.name

    @property
    def density(self) -> float:
        """The accuracy density: accuracy divided by energy, in per cent per nJ (Equation 11)."""
        return 100 * self.accuracy / self.energy_nj


Nodes = tuple[RatedNode, ...]


def complete_tree(categories: int) -> list[Split]:
    """Return every way to split every group of two or more categories."""
    if not 2 <= categories <= MAX_CATEGORIES:
        raise InputError(f"a cascade takes 2 to {MAX_CATEGORIES} categories, not {categories}")
    return [
        split
        for size in range(categories, 1, -1)
        for group in itertools.combinations(range(categories), size)
        for split in _splits(group)
    ]


def _splits(group: Group) -> Iterator[Split]:
    for size in range(1, len(group) // 2 + 1):
        for left in itertools.combinations(group, size):
            right = tuple(category for category in group if category not in left)
            if size < len(right) or left < right:  # equal halves come up twice
                yield Split(left, right)


def best_by_accuracy_density(tree: Sequence[RatedNode]) -> Nodes:
    """Return the cascade with the largest sum of accuracy densities: Equation 13."""
    return _best(tree, lambda node: node.density)


def best_by_expected_energy(tree: Sequence[RatedNode], shares: Sequence[float]) -> Nodes:
    """Return the cascade with the lowest mean energy, given each category's share of segments."""
    # Equal energies are common. The tiny weight on accuracy only breaks those ties.
    return _best(tree, lambda node: 1e-9 * node.accuracy - expected_nj([node], shares))


def _best(tree: Sequence[RatedNode], gain: Callable[[RatedNode], float]) -> Nodes:
    """Return the cascade with the largest sum of `gain`, by dynamic programming over groups."""

    @functools.cache
    def below(group: Group) -> Nodes:
        cascades = (
            (node, *below(node.split.left), *below(node.split.right))
            for node in tree
            if node.split.parent == group
        )
        return max(cascades, key=lambda cascade: sum(map(gain, cascade)), default=())

    return below(max((node.split.parent for node in tree), key=len))


def expected_nj(cascade: Sequence[RatedNode], shares: Sequence[float]) -> float:
    """Return a decision's mean energy, if every segment takes its own category's path."""
    return sum(node.energy_nj * sum(shares[c] for c in node.split.parent) for node in cascade)


def longest_path_nj(cascade: Sequence[RatedNode]) -> float:
    """Return the energy of the most expensive decision that the cascade can make."""
    return max(
        sum(node.energy_nj for node in cascade if category in node.split.parent)
        for category in cascade[0].split.parent
    )
