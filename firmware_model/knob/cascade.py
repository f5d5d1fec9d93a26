"""The knob's classifier, in fixed point: its data, its kernels and its memory images.

The classifier is a cascade: a binary tree in which each node is a support vector machine (SVM) with
a radial basis function (RBF), and each leaf is a category of segment.

Every stored value is one 16-bit word and every product is of two such words, so one multiplier is
enough. Qm.n is signed, with the sign counted in m; UQm.n is unsigned. The kernels do not check
array bounds, so `Cascade` rejects any data that would make them read out of range.
"""

from collections.abc import Callable
from typing import Annotated, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray
from pydantic import Field, model_validator

from eegtwin.firmware_model.knob.cordic import OUTPUT_FRACTION_BITS, exp_negative
from eegtwin.traces.base.errors import InputError
from eegtwin.traces.base.kernels import Integers, kernel
from eegtwin.traces.base.settings import Settings

FEATURE_FRACTION_BITS = 12
GAMMA_FRACTION_BITS = 15
UNIT_GAMMA_SHIFT = 12  # takes a distance's 24 fraction bits to the exponential's 12
WORD_MAX = 0xFFFF

MAX_FEATURES = 16
MAX_SUPPORT_VECTORS = 64  # in one node
MAX_NODES = 15

# The columns of the node table.
FIRST, COUNT, GAMMA, GAMMA_SHIFT, BIAS, LEFT, RIGHT = range(7)

Words = NDArray[np.int16]
Word = Annotated[int, Field(strict=True, ge=-(2**15), lt=2**15)]
Vector = Annotated[tuple[Word, ...], Field(min_length=1, max_length=MAX_FEATURES)]


class Classification(NamedTuple):
    """Each segment's category, from 0, and how many nodes and support vectors were evaluated."""

    categories: Integers
    nodes: Integers
    support_vectors: Integers


class SvmNode(Settings):
    """One node of the cascade: an SVM that chooses between two children.

    A child c is category c if it is 0 or more, and otherwise node −c.
    """

    support_vectors: tuple[Vector, ...] = Field(
        min_length=1, max_length=MAX_SUPPORT_VECTORS, description="Q4.12"
    )
    coefficients: tuple[Word, ...] = Field(description="Q1.15, one for each support vector")
    bias: Word = Field(description="Q1.15")
    # With a mantissa under 1, a saturated distance would not give a kernel value of zero.
    gamma: int = Field(strict=True, ge=2**15, le=WORD_MAX, description="The mantissa, UQ1.15")
    gamma_shift: int = Field(strict=True, ge=0, le=31, description="12 minus the exponent of gamma")
    left: Word = Field(description="The child for a negative decision value")
    right: Word = Field(description="The child for any other")

    @model_validator(mode="after")
    def _check_coefficients(self) -> Self:
        if len(self.coefficients) != len(self.support_vectors):
            raise ValueError(
                f"a node has {len(self.support_vectors)} support vectors but "
                f"{len(self.coefficients)} coefficients; train the knob again"
            )
        return self


class Cascade(Settings):
    """A binary tree of SVMs with each category at one leaf."""

    nodes: tuple[SvmNode, ...] = Field(
        min_length=1, max_length=MAX_NODES, description="The root first, parents before children"
    )

    @model_validator(mode="after")
    def _check_vectors(self) -> Self:
        lengths = {len(vector) for node in self.nodes for vector in node.support_vectors}
        if len(lengths) > 1:
            raise ValueError(
                f"the support vectors differ in length: {sorted(lengths)}; train the knob again"
            )
        return self

    @model_validator(mode="after")
    def _check_tree(self) -> Self:
        for index, node in enumerate(self.nodes):
            for child in (node.left, node.right):
                if 0 < -child <= index:
                    raise ValueError(
                        f"node {index} leads back to node {-child}, so a decision might never "
                        "end; train the knob again"
                    )
        children = sorted(child for node in self.nodes for child in (node.left, node.right))
        expected = list(range(1 - len(self.nodes), self.categories))
        if children != expected:
            raise ValueError(
                f"the nodes' children are {children} but must be {expected}: each category, and "
                "each node after the first, once; train the knob again"
            )
        return self

    @property
    def features(self) -> int:
        """The number of features that the cascade takes for each segment."""
        return len(self.nodes[0].support_vectors[0])

    @property
    def categories(self) -> int:
        """The number of categories, which is the number of leaves of the tree."""
        return len(self.nodes) + 1

    def classify(self, features: Words) -> Classification:
        """Classify each row of `features`, which is int16 [segment, feature] in Q4.12."""
        return self.classifier()(features)

    def classifier(self) -> Callable[[Words], Classification]:
        """Return a function like `classify` that builds the tables only once, for repeated use."""
        tables = self.tables()

        def classify(features: Words) -> Classification:
            result = Classification(*np.empty((3, len(features)), np.int64))
            classify_rows(self._checked(features), *tables, *result)
            return result

        return classify

    def decision_values(self, features: Words) -> Integers:
        """Return every node's value as [segment, node] in Q8.30, even off the segment's path."""
        features = self._checked(features)
        values = np.empty((len(features), len(self.nodes)), np.int64)
        evaluate_rows(features, *self.tables(), values)
        return values

    def tables(self) -> tuple[Integers, Words]:
        """Return the node table and the vector table, laid out as in `memory_images`."""
        nodes = []
        vectors: list[tuple[int, ...]] = []
        for node in self.nodes:
            span = (len(vectors), len(node.support_vectors))
            nodes.append((*span, node.gamma, node.gamma_shift, node.bias, node.left, node.right))
            for vector, coefficient in zip(node.support_vectors, node.coefficients, strict=True):
                vectors.append((*vector, coefficient))
        return np.array(nodes, np.int64), np.array(vectors, np.int16)

    def memory_images(self) -> dict[str, str]:
        """Return both tables as text for Verilog's `$readmemh`, keyed by file name."""
        nodes, vectors = self.tables()
        return {
            "nodes.hex": _image(
                nodes,
                "first vector, vector count, gamma UQ1.15, gamma shift, bias Q1.15, left, right "
                "(a child c is category c, or node -c if negative)",
            ),
            "vectors.hex": _image(vectors, f"{self.features} components Q4.12, coefficient Q1.15"),
        }

    def _checked(self, features: Words) -> Words:
        if features.dtype != np.int16 or features.shape[1:] != (self.features,):
            raise InputError(
                f"the cascade takes int16 rows of {self.features} features, not {features.dtype} "
                f"of shape {features.shape}; use the features that it was trained on"
            )
        return np.ascontiguousarray(features)


def _image(table: Integers | Words, layout: str) -> str:
    rows = (" ".join(f"{int(word) & WORD_MAX:04x}" for word in row) for row in table)
    header = f"// {len(table)} rows of {table.shape[1]} 16-bit words: {layout}"
    return "\n".join((header, *rows, ""))


@kernel
def squared_distance(x: Words, vector: Words) -> int:
    """Return |x − vector|² in UQ12.24, exactly, over the Q4.12 components of x."""
    total = 0
    for i in range(x.size):
        delta = np.int64(x[i]) - np.int64(vector[i])  # 17 bits, but its magnitude fits in 16
        total += int(delta * delta)
    return total


@kernel
def scale_by_gamma(distance: int, gamma: int, gamma_shift: int) -> int:
    """Return gamma × distance in UQ4.12. It saturates just under 16, where exp(−x) is 0."""
    narrowed = min(distance >> gamma_shift, WORD_MAX)
    return min((narrowed * gamma) >> GAMMA_FRACTION_BITS, WORD_MAX)


@kernel
def decision_value(x: Words, node: Integers, vectors: Words) -> int:
    """Return bias + Σ coefficient × exp(−gamma |x − vector|²) in Q8.30, for one node."""
    total = int(node[BIAS]) << OUTPUT_FRACTION_BITS
    for row in range(node[FIRST], node[FIRST] + node[COUNT]):
        distance = squared_distance(x, vectors[row])
        closeness = exp_negative(scale_by_gamma(distance, node[GAMMA], node[GAMMA_SHIFT]))
        total += int(np.int64(vectors[row, x.size]) * closeness)
    return total


@kernel
def evaluate_rows(features: Words, nodes: Integers, vectors: Words, values: Integers) -> None:
    """Fill `values[segment, node]` with every node's decision value."""
    for k in range(len(features)):
        for index in range(len(nodes)):
            values[k, index] = decision_value(features[k], nodes[index], vectors)


@kernel
def classify_rows(
    features: Words,
    nodes: Integers,
    vectors: Words,
    categories: Integers,
    nodes_used: Integers,
    vectors_used: Integers,
) -> None:
    """Walk the tree for each row of `features`, and fill the last three arrays with the results."""
    for k in range(len(features)):
        nodes_used[k] = vectors_used[k] = child = 0
        while nodes_used[k] == 0 or child < 0:
            node = nodes[-child]
            nodes_used[k] += 1
            vectors_used[k] += node[COUNT]
            child = node[LEFT] if decision_value(features[k], node, vectors) < 0 else node[RIGHT]
        categories[k] = child
