"""Train an SVM for every node of the complete tree, choose a cascade, and put it in fixed point."""

import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from eegtwin.firmware_model.knob.cascade import (
    FEATURE_FRACTION_BITS,
    GAMMA_FRACTION_BITS,
    MAX_FEATURES,
    MAX_SUPPORT_VECTORS,
    UNIT_GAMMA_SHIFT,
    WORD_MAX,
    Cascade,
    SvmNode,
    Words,
)
from eegtwin.tools.commands.knob.cascade_search import (
    Nodes,
    RatedNode,
    Split,
    best_by_accuracy_density,
    best_by_expected_energy,
    complete_tree,
    expected_nj,
    longest_path_nj,
)
from eegtwin.tools.commands.knob.small_svm import SmallSvm, fit_small_svm
from eegtwin.traces.base.errors import InputError
from eegtwin.traces.base.kernels import Floats, Integers


@dataclass(frozen=True, slots=True, kw_only=True)
class CascadeSummary:
    nodes: Nodes
    accuracy: float  # 0 to 1, of the whole cascade on the training data
    density: float  # Equation 12's sum, in per cent per nJ
    expected_nj: float
    longest_path_nj: float


@dataclass(frozen=True, slots=True, kw_only=True)
class TrainedCascade:
    cascade: Cascade  # `by_accuracy_density` in fixed point
    by_accuracy_density: CascadeSummary
    by_expected_energy: CascadeSummary
    machines: Mapping[Split, SmallSvm]

    def predict(self, features: Words) -> Integers:
        """Return the categories that `cascade` would give in libsvm's floating point."""
        return _predict(self.by_accuracy_density.nodes, self.machines, _points(features))


def train_cascade(
    features: Words,
    labels: Integers,
    *,
    node_nj: float,
    support_vector_nj: float,
    budget_nj: float,
    seed: int,
) -> TrainedCascade:
    """Learn `labels`, which count from 0, from int16 [K, F] `features` in Q4.12.

    A node costs `node_nj`, plus `support_vector_nj` for each vector. No path of any cascade costs
    more than `budget_nj`.
    """
    shares = _shares(features, labels)
    splits = complete_tree(len(shares))
    limit = _vector_limit(len(shares) - 1, node_nj, support_vector_nj, budget_nj)
    points = _points(features)

    machines, tree = {}, []
    for split, rng in zip(splits, np.random.default_rng(seed).spawn(len(splits)), strict=True):
        reaching = np.isin(labels, split.parent)
        goes_right = np.isin(labels[reaching], split.right)
        machine = machines[split] = fit_small_svm(points[reaching], goes_right, limit, rng)
        tree.append(
            RatedNode(
                split=split,
                accuracy=float(np.mean(machine.predict(points[reaching]) == goes_right)),
                energy_nj=node_nj + machine.size * support_vector_nj,
                support_vectors=machine.size,
            )
        )

    def summarise(nodes: Nodes) -> CascadeSummary:
        return CascadeSummary(
            nodes=nodes,
            accuracy=float(np.mean(_predict(nodes, machines, points) == labels)),
            density=sum(node.density for node in nodes),
            expected_nj=expected_nj(nodes, shares),
            longest_path_nj=longest_path_nj(nodes),
        )

    chosen = best_by_accuracy_density(tree)
    return TrainedCascade(
        cascade=_fixed_cascade(chosen, machines),
        by_accuracy_density=summarise(chosen),
        by_expected_energy=summarise(best_by_expected_energy(tree, shares)),
        machines=machines,
    )


def _shares(features: Words, labels: Integers) -> list[float]:
    """Check the training data, and return each category's share of it."""
    if (
        features.dtype != np.int16
        or features.ndim != 2
        or not 1 <= features.shape[1] <= MAX_FEATURES
        or labels.shape != features.shape[:1]
        or np.any(labels < 0)
    ):
        raise InputError(
            f"cannot train on {features.dtype} features of shape {features.shape} with labels of "
            f"shape {labels.shape}; give int16 rows of 1 to {MAX_FEATURES} features, and a label "
            "of 0 or more for each"
        )
    counts = np.bincount(labels, minlength=2)
    if not counts.all():
        raise InputError(
            f"category {counts.argmin() + 1} has none of the {len(labels)} training segments; "
            "train on more varied recordings, or use fewer categories"
        )
    return [int(count) / len(labels) for count in counts]


def _vector_limit(depth: int, node_nj: float, support_vector_nj: float, budget_nj: float) -> int:
    """Return how many vectors each of `depth` nodes in a row may have."""
    if not (node_nj >= 0 and support_vector_nj > 0):
        raise InputError(
            f"a node costs {node_nj:g} nJ and a support vector {support_vector_nj:g} nJ; "
            "the first must be 0 or more, and the second more than 0"
        )
    # The allowance keeps rounding from refusing a budget that fits exactly.
    affordable = (budget_nj / depth - node_nj) / support_vector_nj + 1e-9
    if not affordable >= 2:
        least_nj = depth * (node_nj + 2 * support_vector_nj)
        raise InputError(
            f"a budget of {budget_nj:g} nJ cannot pay for {depth} nodes of two support vectors; "
            f"allow at least {least_nj:.12g} nJ, or use fewer categories"
        )
    return int(min(affordable, MAX_SUPPORT_VECTORS))


def _points(features: Words) -> Floats:
    return features.astype(np.float64) / (1 << FEATURE_FRACTION_BITS)


def _predict(nodes: Nodes, machines: Mapping[Split, SmallSvm], points: Floats) -> Integers:
    # A point goes by the lowest category still open to it, which at a leaf is its answer.
    lowest = np.zeros(len(points), np.int64)
    for split in (node.split for node in nodes):
        here = lowest == split.parent[0]
        if here.any():
            goes_right = machines[split].predict(points[here])
            lowest[here] = np.where(goes_right, split.right[0], split.left[0])
    return lowest


def _fixed_cascade(nodes: Nodes, machines: Mapping[Split, SmallSvm]) -> Cascade:
    splits = [node.split for node in nodes]
    codes = {split.parent: -index for index, split in enumerate(splits)}
    codes |= {(category,): category for category in splits[0].parent}
    return Cascade(
        nodes=tuple(
            _fixed_node(machines[split], codes[split.left], codes[split.right]) for split in splits
        )
    )


def _fixed_node(machine: SmallSvm, left: int, right: int) -> SvmNode:
    model = machine.model
    weights = np.append(model.dual_coef_[0], model.intercept_[0] - machine.threshold)
    # Only the sum's sign matters, so the weights may grow until they fill their words.
    *coefficients, bias = np.rint(weights / np.abs(weights).max() * 32767).astype(int).tolist()
    exponent = math.floor(math.log2(model.gamma))
    vectors = np.rint(model.support_vectors_ * 2**FEATURE_FRACTION_BITS).astype(int)
    return SvmNode(
        support_vectors=vectors.tolist(),
        coefficients=tuple(coefficients),
        bias=bias,
        gamma=min(round(math.ldexp(model.gamma, GAMMA_FRACTION_BITS - exponent)), WORD_MAX),
        gamma_shift=UNIT_GAMMA_SHIFT - exponent,
        left=left,
        right=right,
    )
