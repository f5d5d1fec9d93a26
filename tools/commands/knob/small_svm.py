"""A binary RBF-SVM with a handful of support vectors.

Where classes overlap, libsvm keeps every point in the overlap: thousands. It cannot keep more than
it is shown, so it is shown a few prototypes, and all the rest of the data judges the result.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy.spatial.distance import cdist
from sklearn.svm import SVC

from eegtwin.firmware_model.knob.cascade import FEATURE_FRACTION_BITS
from eegtwin.traces.base.kernels import Flags, Floats

PAIRS = (1, 2, 3, 4, 6, 8, 12, 16, 24, 32)
GAMMAS = (0.25, 1.0, 4.0)  # over the data's variance
PENALTIES = (1.0, 30.0)  # libsvm's C, for a prototype of average weight
WORTHWHILE_ACCURACY = 0.004  # a smaller gain is mostly luck in the choice among candidates
TEACHER_POINTS = 1000
JUDGING_POINTS = 4000


@dataclass(frozen=True, slots=True)
class SmallSvm:
    """libsvm's model, and the value of its decision function from which the answer is yes."""

    model: SVC
    threshold: float

    @property
    def size(self) -> int:
        return len(self.model.support_)

    def predict(self, points: Floats) -> Flags:
        return np.asarray(self.model.decision_function(points) >= self.threshold)


def fit_small_svm(points: Floats, wanted: Flags, limit: int, rng: np.random.Generator) -> SmallSvm:
    """Return the smallest SVM, of at most `limit` vectors, that is about as accurate as any."""
    sample = _sample(wanted, JUDGING_POINTS, rng)
    candidates = [
        (_best_threshold(_values(model, points[sample]), wanted[sample])[1], model)
        for model in _candidates(points[sample], wanted[sample], limit, rng)
    ]
    enough = max(accuracy for accuracy, _ in candidates) - WORTHWHILE_ACCURACY
    _, model = min(
        (candidate for candidate in candidates if candidate[0] >= enough),
        key=lambda candidate: (len(candidate[1].support_), -candidate[0]),
    )
    # Prototypes say little about where overlapping classes balance, so the data sets the bias.
    return SmallSvm(model, _best_threshold(_values(model, points), wanted)[0])


def _candidates(
    points: Floats, wanted: Flags, limit: int, rng: np.random.Generator
) -> Iterator[SVC]:
    """Yield SVMs on two kinds of prototype: the classes' clusters, and pairs astride the border."""
    variance = max(float(points.var(axis=0).sum()), 2.0**-8)  # keeps gamma within its format
    lesson = _sample(wanted, TEACHER_POINTS, rng)
    teacher = SVC(C=3.0, gamma=1 / variance).fit(points[lesson], wanted[lesson])
    border = points[np.argsort(np.abs(_values(teacher, points)))[: len(points) // 5 + 1]]

    for pairs in sorted({min(pairs, limit // 2) for pairs in PAIRS}):
        no, no_weights = _clusters(points[~wanted], pairs, rng)
        yes, yes_weights = _clusters(points[wanted], pairs, rng)
        centres, weights = _clusters(border, pairs, rng)
        step = 0.5 * np.sqrt(variance) * _uphill(teacher, centres)
        for sides, side_weights in (
            ((no, yes), (no_weights, yes_weights)),
            ((centres - step, centres + step), (weights, weights)),
        ):
            prototypes = _representable(np.vstack(sides))
            answers = np.arange(len(prototypes)) >= len(sides[0])
            for gamma in GAMMAS:
                # A single pair has the same border whatever its penalty.
                for penalty in PENALTIES if pairs > 1 else PENALTIES[:1]:
                    model = SVC(C=penalty, gamma=gamma / variance)
                    yield model.fit(prototypes, answers, np.concatenate(side_weights))


def _sample(wanted: Flags, size: int, rng: np.random.Generator) -> Flags:
    """Mark about `size` points, with both classes among them however rare one is."""
    chosen = rng.random(len(wanted)) < size / len(wanted)
    chosen[[wanted.argmin(), wanted.argmax()]] = True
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


def _representable(points: Floats) -> Floats:
    """Round to Q4.12 before training, so that storing a support vector loses nothing."""
    scale = 2**FEATURE_FRACTION_BITS
    return np.asarray(np.clip(np.rint(points * scale), -(2**15), 2**15 - 1) / scale)


def _closeness(model: SVC, points: Floats) -> Floats:
    return np.asarray(np.exp(-model.gamma * cdist(points, model.support_vectors_, "sqeuclidean")))


def _values(model: SVC, points: Floats) -> Floats:
    """The model's decision function, several times as fast as libsvm computes it."""
    return np.asarray(_closeness(model, points) @ model.dual_coef_[0] + model.intercept_[0])


def _uphill(model: SVC, points: Floats) -> Floats:
    """Return the unit vector along which the decision function rises fastest at each point."""
    pulls = _closeness(model, points) * model.dual_coef_[0]
    slopes = pulls @ model.support_vectors_ - pulls.sum(axis=1, keepdims=True) * points
    return np.asarray(slopes / np.maximum(np.linalg.norm(slopes, axis=1, keepdims=True), 1e-12))


def _best_threshold(values: Floats, wanted: Flags) -> tuple[float, float]:
    """Return the threshold that classifies most points rightly, and its accuracy."""
    order = np.argsort(values)
    edges = np.concatenate(([values.min() - 1], values[order], [values.max() + 1]))
    right = wanted.sum() + np.concatenate(([0], np.cumsum(np.where(wanted[order], -1, 1))))
    right[np.diff(edges) < 1e-9] = 0  # no threshold parts equal values
    cut = right.argmax()
    return float(edges[cut : cut + 2].mean()), float(right[cut] / len(values))
