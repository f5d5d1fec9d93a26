"""The knob's kernels against math.exp, and against themselves in unbounded integers."""

import math
import random

import numpy as np
import pytest

from eegtwin.firmware_model.knob import cordic
from eegtwin.firmware_model.knob.cascade import Cascade
from eegtwin.traces.base.errors import InputError

LOW, HIGH = -32768, 32767


def plain_exp(x):
    halvings, angle = divmod(x * 256, 726817)
    value = 1266152
    for shift in sorted([*range(1, 15), 4, 13]):
        sign = 1 if angle >= 0 else -1
        value -= sign * (value // 2**shift)
        angle -= sign * round(math.atanh(2**-shift) * 2**20)
    return (value + 16 * 2**halvings) // (32 * 2**halvings)


def plain_value(node, x):
    total = node.bias * 2**15
    for vector, coefficient in zip(node.support_vectors, node.coefficients, strict=True):
        distance = sum((a - b) ** 2 for a, b in zip(x, vector, strict=True))
        # The kernel saturates the distance too, which must change nothing.
        total += coefficient * plain_exp(
            min(distance // 2**node.gamma_shift * node.gamma // 2**15, 65535)
        )
    return total


def plain_decision(cascade, x):
    path = [cascade.nodes[0]]
    while (child := path[-1].left if plain_value(path[-1], x) < 0 else path[-1].right) < 0:
        path.append(cascade.nodes[-child])
    return [child, len(path), sum(len(node.coefficients) for node in path)]


def node(**changes):
    return {
        "support_vectors": [[4096, -1], [0, 2]],
        "coefficients": [HIGH, LOW],
        "bias": -3,
        "gamma": 0x8000,
        "gamma_shift": 12,
        "left": 0,
        "right": 1,
    } | changes


def test_the_exponential_is_exact_and_within_its_bound_on_every_input():
    results = [cordic.exp_negative(x) for x in range(65536)]
    assert results == [plain_exp(x) for x in range(65536)]
    errors = np.array(results) / 2**15 - np.exp(-np.arange(65536) / 4096)
    assert np.abs(errors).max() <= 3 / 2**15
    assert (max(results), results[-1]) == (HIGH, 0)


@pytest.mark.parametrize("seed", range(12))
def test_random_cascades_equal_unbounded_integers(seed):
    rng = random.Random(seed)
    width = rng.choice([1, 3, 8, 16])

    def words(count):
        return [rng.choice([LOW, HIGH, 0, rng.randint(LOW, HIGH)]) for _ in range(count)]

    nodes = [
        node(
            support_vectors=[words(width) for _ in range(count)],
            coefficients=words(count),
            bias=rng.randint(-50, 50),
            gamma=rng.choice([0x8000, 0xFFFF, rng.randint(0x8000, 0xFFFF)]),
            gamma_shift=rng.choice([0, 31, *range(14, 23)]),
            left=left,
            right=right,
        )
        for count, left, right in [(5, -2, -1), (2, 4, -3), (7, 1, 3), (1, 2, 0)]
    ]
    cascade = Cascade.parse({"nodes": nodes})
    rows = [words(width) for _ in range(30)] + nodes[0]["support_vectors"]
    features = np.array(rows, np.int16)
    assert cascade.decision_values(features).tolist() == [
        [plain_value(each, x) for each in cascade.nodes] for x in rows
    ]
    assert np.transpose(cascade.classify(features)).tolist() == [
        plain_decision(cascade, x) for x in rows
    ]


@pytest.mark.parametrize("weight", [LOW, HIGH])
@pytest.mark.parametrize("gamma_shift", [0, 20, 31])
def test_the_largest_node_fits_its_accumulator(weight, gamma_shift):
    largest = node(support_vectors=[[LOW] * 16] * 64, coefficients=[weight] * 64, bias=weight)
    cascade = Cascade.parse({"nodes": [largest | {"gamma": 0xFFFF, "gamma_shift": gamma_shift}]})
    rows = [[LOW] * 16, [HIGH] * 16]
    values = cascade.decision_values(np.array(rows, np.int16))[:, 0]
    assert values.tolist() == [plain_value(cascade.nodes[0], x) for x in rows]
    assert np.abs(values).max() < 2**37


@pytest.mark.parametrize(("bias", "category"), [(-1, 0), (0, 1)])
def test_a_decision_value_of_zero_goes_right(bias, category):
    cascade = Cascade.parse({"nodes": [node(coefficients=[0, 0], bias=bias)]})
    assert cascade.classify(np.zeros((1, 2), np.int16)).categories == [category]


@pytest.mark.parametrize(
    ("nodes", "complaint"),
    [
        ([], "at least 1"),
        ([node(bias=HIGH + 1)], "bias"),
        ([node(bias=1.0)], "bias"),
        ([node(coefficients=[0, LOW - 1])], "coefficients"),
        ([node(coefficients=[0])], "1 coefficients"),
        ([node(gamma=0x7FFF)], "gamma"),
        ([node(gamma=0x10000)], "gamma"),
        ([node(gamma_shift=-1)], "gamma_shift"),
        ([node(gamma_shift=32)], "gamma_shift"),
        ([node(support_vectors=[[0, 0], [0, HIGH + 1]])], "support_vectors"),
        ([node(support_vectors=[[], []])], "at least 1"),
        ([node(support_vectors=[[0] * 17] * 2)], "at most 16"),
        ([node(support_vectors=[[0]] * 65, coefficients=[0] * 65)], "at most 64"),
        ([node(support_vectors=[[0, 0], [0]])], "differ in length"),
        ([node(right=-1), node(support_vectors=[[0], [0]], left=2)], "differ in length"),
        ([node(right=2)], "children"),
        ([node(right=0)], "children"),
        ([node(right=-1)], "children"),
        ([node(), node(left=2, right=-1)], "leads back"),
        ([node(), node(left=2, right=-2), node(left=3, right=-1)], "leads back"),
    ],
)
def test_a_damaged_cascade_is_refused(nodes, complaint):
    with pytest.raises(InputError, match=complaint):
        Cascade.parse({"nodes": nodes})


@pytest.mark.parametrize(
    "features", [np.zeros((1, 3), np.int16), np.zeros((1, 2)), np.zeros(2, np.int16)]
)
def test_features_of_another_kind_are_refused(features):
    with pytest.raises(InputError, match="rows of 2 features"):
        Cascade.parse({"nodes": [node()]}).classify(features)


def test_memory_images_hold_twos_complement_words():
    cascade = Cascade.parse({"nodes": [node(right=-1), node(left=2)]})
    images = {name: text.splitlines() for name, text in cascade.memory_images().items()}
    assert all(lines[0].startswith("// ") for lines in images.values())
    assert {name: lines[1:] for name, lines in images.items()} == {
        "nodes.hex": ["0000 0002 8000 000c fffd 0000 ffff", "0002 0002 8000 000c fffd 0002 0001"],
        "vectors.hex": ["1000 ffff 7fff", "0000 0002 8000"] * 2,
    }
