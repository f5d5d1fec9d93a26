"""The search for a cascade against the paper and brute force, and its training on made-up data."""

import numpy as np
import pytest

from eegtwin.firmware_model.knob.cascade import Cascade
from eegtwin.tools.commands.knob.cascade_search import (
    RatedNode,
    best_by_accuracy_density,
    best_by_expected_energy,
    complete_tree,
    expected_nj,
    longest_path_nj,
)
from eegtwin.tools.commands.knob.svm import train_cascade
from eegtwin.traces.base.errors import InputError

COSTS = {"node_nj": 0.5, "support_vector_nj": 1.0, "budget_nj": 26.0, "seed": 0}


def every_cascade(tree, group):
    if len(group) == 1:
        return [()]
    return [
        (node, *left, *right)
        for node in tree
        if node.split.parent == group
        for left in every_cascade(tree, node.split.left)
        for right in every_cascade(tree, node.split.right)
    ]


def random_tree(categories, rng, energies_nj=(5, 100)):
    return [
        RatedNode(split=split, accuracy=rng.uniform(0.5, 1), energy_nj=rng.uniform(*energies_nj))
        for split in complete_tree(categories)
    ]


def q4_12(points):
    return np.clip(points * 4096, -32768, 32767).astype(np.int16)


def overlapping(count, seed):
    """Four classes in order along a bent line. A full SVM gets about 73 % of them."""
    rng = np.random.default_rng(seed)
    place = rng.normal(size=count)
    points = np.outer(place, [1, 0.8, 0.5, 0.3]) + rng.normal(0, 0.4, (count, 4))
    points[:, 1] += 0.5 * place**2
    return q4_12(points), np.digitize(place + rng.normal(0, 0.1, count), [-0.67, 0, 0.67])


@pytest.fixture(scope="module")
def trained():
    return train_cascade(*overlapping(3000, 1), **COSTS)


@pytest.mark.parametrize(
    ("categories", "nodes", "cascades"), [(2, 1, 1), (3, 6, 3), (4, 25, 15), (6, 301, 945)]
)
def test_the_tree_is_complete(categories, nodes, cascades):
    tree = random_tree(categories, np.random.default_rng(0))
    assert len(tree) == len({node.name for node in tree}) == nodes
    assert len(every_cascade(tree, tuple(range(categories)))) == cascades


def test_table_2_is_found_among_22_worse_nodes():
    table = {"2|134": (0.8667, 62.45), "1|34": (1.0, 76.67), "3|4": (1.0, 48.76)}
    tree = [
        RatedNode(split=node.split, accuracy=table[node.name][0], energy_nj=table[node.name][1])
        if node.name in table
        else node
        for node in random_tree(4, np.random.default_rng(0), energies_nj=(77, 90))
    ]
    best = best_by_accuracy_density(tree)
    assert [node.name for node in best] == list(table)
    assert sum(node.density for node in best) == pytest.approx(4.74, abs=0.005)
    assert longest_path_nj(best) == pytest.approx(187.88)
    assert expected_nj(best, [0.1, 0.2, 0.3, 0.4]) == pytest.approx(
        62.45 + 0.8 * 76.67 + 0.7 * 48.76
    )


@pytest.mark.parametrize("categories", range(2, 7))
@pytest.mark.parametrize("seed", range(5))
def test_both_searches_equal_exhaustive_search(categories, seed):
    rng = np.random.default_rng(seed)
    tree, shares = random_tree(categories, rng), rng.dirichlet(np.ones(categories))
    cascades = every_cascade(tree, tuple(range(categories)))
    densest = max(cascades, key=lambda nodes: sum(n.accuracy / n.energy_nj for n in nodes))
    cheapest = min(cascades, key=lambda nodes: expected_nj(nodes, shares))
    assert best_by_accuracy_density(tree) == densest
    assert best_by_expected_energy(tree, shares) == cheapest


@pytest.mark.slow
def test_fixed_point_agrees_with_libsvm_on_unseen_points(trained):
    features, labels = overlapping(10_000, 2)
    categories = trained.cascade.classify(features).categories
    assert np.mean(categories == trained.predict(features)) >= 0.998
    assert np.mean(categories == labels) >= 0.7


def test_the_summary_describes_the_cascade(trained):
    features, labels = overlapping(3000, 1)
    decided, summary = trained.cascade.classify(features), trained.by_accuracy_density
    spent_nj = 0.5 * decided.nodes + decided.support_vectors
    assert spent_nj.max() == summary.longest_path_nj
    assert spent_nj.mean() == pytest.approx(summary.expected_nj, rel=0.1)
    assert np.mean(decided.categories == labels) == pytest.approx(summary.accuracy, abs=0.002)
    assert trained.by_expected_energy.expected_nj <= summary.expected_nj
    assert trained.by_expected_energy.density <= summary.density


def test_a_cascade_survives_json(trained):
    assert Cascade.model_validate_json(trained.cascade.model_dump_json()) == trained.cascade


def test_no_node_takes_more_than_its_part_of_the_budget(trained):
    assert max(0.5 + machine.size for machine in trained.machines.values()) <= 26 / 3


def test_vectors_are_spent_only_where_they_gain():
    points = np.random.default_rng(0).normal(size=(2000, 2))

    def root(labels):
        return train_cascade(q4_12(points), labels.astype(int), **COSTS).by_accuracy_density.nodes[
            0
        ]

    line, cross = root(points[:, 0] > 0), root(np.prod(points, axis=1) > 0)
    assert line.support_vectors == 2 < cross.support_vectors
    assert min(line.accuracy, cross.accuracy) > 0.95


def test_one_seed_gives_one_cascade():
    features, labels = overlapping(300, 3)
    first, second = (train_cascade(features, labels // 2, **COSTS).cascade for _ in range(2))
    assert first == second


@pytest.mark.parametrize("rows", [[[0], [0], [0]], [[-32768], [32767], [0]]])
def test_one_segment_a_category_is_enough_to_train(rows):
    features = np.array(rows, np.int16)
    result = train_cascade(features, np.arange(3), **COSTS)
    assert (
        result.cascade.classify(features).categories.tolist() == result.predict(features).tolist()
    )


@pytest.mark.parametrize(
    ("labels", "changes", "complaint"),
    [
        ([0, 1, 2, 3], {"budget_nj": 7.4}, r"at least 7\.5 nJ"),
        ([0, 1], {"support_vector_nj": 0}, "more than 0"),
        ([0, 1, 3], {}, "category 3 has none"),
        ([0, 0], {}, "category 2 has none"),
        ([0, -1], {}, "a label of 0 or more"),
        (range(7), {}, "2 to 6 categories"),
    ],
)
def test_impossible_training_is_refused(labels, changes, complaint):
    with pytest.raises(InputError, match=complaint):
        train_cascade(np.zeros((len(labels), 2), np.int16), np.array(labels), **COSTS | changes)
