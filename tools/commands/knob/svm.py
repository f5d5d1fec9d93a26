"""Train an SVM for every node of the complete tree, choose a cascade, and make it fixed point."""

import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from eegtwin.firmware_model.knob import cascade as fixed_point
from eegtwin.firmware_model.knob.cascade import MAX_FEATURES, Cascade, SvmNode, Words
from eegtwin.tools.commands.knob import cascade_search
from eegtwin.tools.commands.knob.cascade_search import Nodes, RatedNode, Split
from eegtwin.tools.commands.knob.small_svm import SmallSvm, fit_small_svm
from eegtwin.traces.base.errors import InputError
from eegtwin.traces.base.kernels import Floats, Integers


@dataclass(frozen=True, slots=True, kw_only=True)
class CascadeSummary:
    """A cascade's nodes, with its accuracy and the energy of its decisions."""

    nodes: Nodes
    accuracy: float  # 0 to 1, of the whole cascade on the training data
    density: float  # Equation 12's sum, in per cent per nJ
    expected_nj: float
    longest_path_nj: float


@dataclass(frozen=True, slots=True, kw_only=True)
class TrainedCascade:
    """The result of training: the best cascade by each of two measures, and every node's SVM.

    The headset uses the one that is best by accuracy density, as the paper does.
    """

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
    """Train a cascade to predict `labels`, which count from 0, from `features`.

    `features` is int16 in Q4.12, with a row for each segment. A node costs `node_nj`, plus
    `support_vector_nj` for each vector. No path of any cascade costs more than `budget_nj`.
    """
    shares = _shares(features, labels)
    splits = cascade_search.complete_tree(len(shares))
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
            expected_nj=cascade_search.expected_nj(nodes, shares),
            longest_path_nj=cascade_search.longest_path_nj(nodes),
        )

    chosen = cascade_search.best_by_accuracy_density(tree)
    return TrainedCascade(
        cascade=_fixed_cascade(chosen, machines),
        by_accuracy_density=summarise(chosen),
        by_expected_energy=summarise(cascade_search.best_by_expected_energy(tree, shares)),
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
    """Return how many support vectors a node may have, if a path has up to `depth` nodes."""
    if not (node_nj >= 0 and support_vector_nj > 0):
        raise InputError(
            f"a node costs {node_nj:g} nJ and a support vector {support_vector_nj:g} nJ; "
            "the first must be 0 or more, and the second more than 0"
        )
    # The 1e-9 keeps rounding from refusing a budget that fits exactly.
    affordable = (budget_nj / depth - node_nj) / support_vector_nj + 1e-9
    if not affordable >= 2:
        min_nj = depth * (node_nj + 2 * support_vector_nj)
        raise InputError(
            f"a budget of {budget_nj:g} nJ cannot pay for {depth} nodes of two support vectors; "
            f"allow at least {min_nj:.12g} nJ, or use fewer categories"
        )
    return int(min(affordable, fixed_point.MAX_SUPPORT_VECTORS))


def _points(features: Words) -> Floats:
    return features.astype(np.float64) / (1 << fixed_point.FEATURE_FRACTION_BITS)


def _predict(nodes: Nodes, machines: Mapping[Split, SmallSvm], points: Floats) -> Integers:
    # Track the lowest category that each point can still reach. At a leaf, that is its answer.
    lowest = np.zeros(len(points), np.int64)
    for split in (node.split for node in nodes):
        here = lowest == split.parent[0]
        if here.any():
            goes_right = machines[split].predict(points[here])
            lowest[here] = np.where(goes_right, split.right[0], split.left[0])
    return lowest


def _fixed_cascade(nodes: Nodes, machines: Mapping[Split, SmallSvm]) -> Cascade:
    splits = [node.split for node in nodes]
    # A child is coded as minus its node's index, or as its category if it is a leaf.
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
    gamma = round(math.ldexp(model.gamma, fixed_point.GAMMA_FRACTION_BITS - exponent))
    vectors = np.rint(model.support_vectors_ * 2**fixed_point.FEATURE_FRACTION_BITS).astype(int)
    return SvmNode(
        support_vectors=vectors.tolist(),
        coefficients=tuple(coefficients),
        bias=bias,
        gamma=min(gamma, fixed_point.WORD_MAX),
        gamma_shift=fixed_point.UNIT_GAMMA_SHIFT - exponent,
        left=left,
        right=right,
    )
