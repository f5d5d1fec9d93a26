"""Train a two-class support vector machine (SVM) that has only a few support vectors.

Where the classes overlap, libsvm keeps every point of the overlap as a support vector, which makes
thousands. It cannot keep more points than it is given. So it is trained on a few prototypes (points
that stand for many), and the real data is used to pick the best of those SVMs.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy.spatial.distance import cdist
from sklearn.svm import SVC

from eegtwin.firmware_model.knob.cascade import FEATURE_FRACTION_BITS
from eegtwin.traces.base.kernels import Flags, Floats

PAIR_COUNTS = (1, 2, 3, 4, 6, 8, 12, 16, 24, 32)  # the numbers of yes/no prototype pairs to try
GAMMAS = (0.25, 1.0, 4.0)  # each is divided by the data's variance
PENALTIES = (1.0, 30.0)  # libsvm's C, for a prototype of average weight
MIN_ACCURACY_GAIN = 0.004  # a smaller gain is mostly luck in the choice among candidates
TEACHER_POINTS = 1000  # for the full-size SVM that shows where the border is
SCORING_POINTS = 4000


@dataclass(frozen=True, slots=True)
class SmallSvm:
    """A trained libsvm model. It answers yes where its decision value is at least `threshold`."""

    model: SVC
    threshold: float

    @property
    def size(self) -> int:
        """The number of support vectors."""
        return len(self.model.support_)

    def predict(self, points: Floats) -> Flags:
        """Return True for each point whose answer is yes."""
        return np.asarray(self.model.decision_function(points) >= self.threshold)


def fit_small_svm(points: Floats, is_yes: Flags, limit: int, rng: np.random.Generator) -> SmallSvm:
    """Return the smallest SVM, of at most `limit` vectors, that is about as accurate as any."""
    sample = _sample(is_yes, SCORING_POINTS, rng)
    candidates = [
        (_best_threshold(_decision_values(model, points[sample]), is_yes[sample])[1], model)
        for model in _candidates(points[sample], is_yes[sample], limit, rng)
    ]
    enough = max(accuracy for accuracy, _ in candidates) - MIN_ACCURACY_GAIN
    _, model = min(
        (candidate for candidate in candidates if candidate[0] >= enough),
        key=lambda candidate: (len(candidate[1].support_), -candidate[0]),
    )
    # Prototypes say little about where overlapping classes balance, so the data sets the bias.
    return SmallSvm(model, _best_threshold(_decision_values(model, points), is_yes)[0])


def _candidates(
    points: Floats, is_yes: Flags, limit: int, rng: np.random.Generator
) -> Iterator[SVC]:
    """Yield SVMs of many sizes and tunings, each trained on one of two kinds of prototype.

    The first kind is the cluster centres of each class. The second is pairs of points, one on each
    side of the border between the classes.
    """
    variance = max(float(points.var(axis=0).sum()), 2.0**-8)  # keeps gamma within its format
    subset = _sample(is_yes, TEACHER_POINTS, rng)
    teacher = SVC(C=3.0, gamma=1 / variance).fit(points[subset], is_yes[subset])
    border = points[np.argsort(np.abs(_decision_values(teacher, points)))[: len(points) // 5 + 1]]

    for pairs in sorted({min(pairs, limit // 2) for pairs in PAIR_COUNTS}):
        no, no_weights = _clusters(points[~is_yes], pairs, rng)
        yes, yes_weights = _clusters(points[is_yes], pairs, rng)
        centres, weights = _clusters(border, pairs, rng)
        step = 0.5 * np.sqrt(variance) * _gradient_direction(teacher, centres)
        for sides, side_weights in (
            ((no, yes), (no_weights, yes_weights)),
            ((centres - step, centres + step), (weights, weights)),
        ):
            prototypes = _round_to_q4_12(np.vstack(sides))
            answers = np.arange(len(prototypes)) >= len(sides[0])
            for gamma in GAMMAS:
                # A single pair has the same border whatever its penalty.
                for penalty in PENALTIES if pairs > 1 else PENALTIES[:1]:
                    model = SVC(C=penalty, gamma=gamma / variance)
                    yield model.fit(prototypes, answers, np.concatenate(side_weights))


def _sample(is_yes: Flags, size: int, rng: np.random.Generator) -> Flags:
    """Mark about `size` points, with both classes among them however rare one is."""
    chosen = rng.random(len(is_yes)) < size / len(is_yes)
    chosen[[is_yes.argmin(), is_yes.argmax()]] = True
    return chosen


def _clusters(points: Floats, count: int, rng: np.random.Generator) -> tuple[Floats, Floats]:
    """Return up to `count` k-means centres, and their weights, which average 1."""
    centres = rng.choice(points, min(count, len(points)), replace=False)
    for _ in range(8):
        nearest = cdist(points, centres, "sqeuclidean").argmin(axis=1)
        members = (nearest == np.unique(nearest)[:, None]).astype(np.float64)
        sizes = members.sum(axis=1)
        centres = members @ points / sizes[:, None]
    return centres, sizes / sizes.mean()


def _round_to_q4_12(points: Floats) -> Floats:
    """Round to Q4.12 before training, so that storing a support vector loses nothing."""
    scale = 2**FEATURE_FRACTION_BITS
    return np.asarray(np.clip(np.rint(points * scale), -(2**15), 2**15 - 1) / scale)


def _rbf_kernel(model: SVC, points: Floats) -> Floats:
    """Return the radial basis function of each point with each support vector."""
    return np.asarray(np.exp(-model.gamma * cdist(points, model.support_vectors_, "sqeuclidean")))


def _decision_values(model: SVC, points: Floats) -> Floats:
    """Return the model's decision function, several times as fast as libsvm computes it."""
    return np.asarray(_rbf_kernel(model, points) @ model.dual_coef_[0] + model.intercept_[0])


def _gradient_direction(model: SVC, points: Floats) -> Floats:
    """Return the unit vector along which the decision function rises fastest at each point."""
    weights = _rbf_kernel(model, points) * model.dual_coef_[0]
    slopes = weights @ model.support_vectors_ - weights.sum(axis=1, keepdims=True) * points
    return np.asarray(slopes / np.maximum(np.linalg.norm(slopes, axis=1, keepdims=True), 1e-12))


def _best_threshold(values: Floats, is_yes: Flags) -> tuple[float, float]:
    """Return the threshold that classifies most points rightly, and its accuracy."""
    order = np.argsort(values)
    edges = np.concatenate(([values.min() - 1], values[order], [values.max() + 1]))
    correct = is_yes.sum() + np.concatenate(([0], np.cumsum(np.where(is_yes[order], -1, 1))))
    correct[np.diff(edges) < 1e-9] = 0  # no threshold can separate equal values
    cut = correct.argmax()
    return float(edges[cut : cut + 2].mean()), float(correct[cut] / len(values))
