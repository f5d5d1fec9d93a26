"""A support vector machine (SVM) with a radial basis function (RBF) kernel.

Every class has the same weight, however many trials it has. This module scales the features, trains
the SVM and converts it to the plain data of `model.json`.
"""

from collections.abc import Iterator
from itertools import combinations
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from sklearn import config_context
from sklearn.svm import SVC

from eegtwin.firmware_model.bci.model import SvmModel
from eegtwin.traces.base.kernels import Floats, Integers

Features = NDArray[np.float32]  # [trial, column]; a column is one feature of one EEG channel

_NORMAL_IQR = 1.349  # a normal distribution's interquartile range, in standard deviations
_MIN_SCALE = 1e-4  # below this a feature holds only rounding noise


class Tuning(NamedTuple):
    """The SVM's C and gamma, scaled so that they suit any number of trials and features."""

    c_times_trials: float
    gamma_times_features: float


GRID = tuple(Tuning(c, gamma) for c in (100.0, 500.0, 2500.0) for gamma in (0.1, 0.4, 1.6))


class Scaling(NamedTuple):
    """The offset and the divisor of each column, which bring all features to a similar range."""

    centres: Features
    scales: Features

    def apply(self, features: Features) -> Features:
        """Return the features, centred and scaled."""
        return (features - self.centres) / self.scales


def scaling_of(features: Features) -> Scaling:
    """Return a scaling by median and quartiles, which a large artefact does not shift."""
    low, centres, high = np.percentile(features, (25, 50, 75), axis=0).astype(np.float32)
    scales = (high - low) / np.float32(_NORMAL_IQR)
    return Scaling(centres, np.where(scales > _MIN_SCALE, scales, np.float32(1)))


def fit(scaled: Features, labels: Integers, tuning: Tuning) -> SVC:
    """Train an SVM on scaled features. Every class from 0 to the highest must be in `labels`."""
    gamma = tuning.gamma_times_features / scaled.shape[1]
    return _untrained(labels, tuning).set_params(gamma=gamma).fit(scaled, labels)


def fit_and_predict(
    scaled: Features, labels: Integers, unseen: Features, tuning: Tuning
) -> Integers:
    """Train as `fit` does, and return the predicted class of each row of `unseen`.

    The RBF kernel is computed with NumPy, which is much quicker than libsvm for small sets.
    """
    gamma = tuning.gamma_times_features / scaled.shape[1]
    with config_context(assume_finite=True, skip_parameter_validation=True):
        svm = _untrained(labels, tuning, "precomputed").fit(_rbf(scaled, scaled, gamma), labels)
    kernel = _rbf(unseen, scaled[svm.support_], gamma)
    votes = np.zeros((len(unseen), len(svm.classes_)), int)
    for first, second, weights, bias in _pairs(svm):
        wins = kernel @ weights.astype(np.float32) + bias > 0
        votes[:, second] += wins
        votes[:, first] += ~wins
    return np.asarray(votes.argmax(axis=1))


def machines_of(svm: SVC) -> tuple[SvmModel, ...]:
    """Return a trained SVM as plain data: one two-class machine for each pair of classes."""
    return tuple(
        SvmModel(
            support_vectors=tuple(map(_float32_digits, svm.support_vectors_[weights != 0])),
            coefficients=_float32_digits(weights[weights != 0]),
            bias=bias,
        )
        for _, _, weights, bias in _pairs(svm)
    )


def _untrained(labels: Integers, tuning: Tuning, kernel: str = "rbf") -> SVC:
    counts = np.bincount(labels)
    return SVC(
        C=tuning.c_times_trials / len(labels),
        kernel=kernel,
        class_weight=dict(enumerate(len(labels) / (len(counts) * counts))),
        random_state=0,  # unused, but the default draws from NumPy's global stream
    )


def _rbf(left: Features, right: Features, gamma: float) -> Features:
    exponents = (2 * gamma * left) @ right.T
    exponents -= gamma * (left**2).sum(axis=1)[:, None]
    exponents -= gamma * (right**2).sum(axis=1)
    # Rounding may push an artefact's exponent above 0. Far below 0 come slow denormal floats.
    return np.exp(exponents.clip(-30, 0, out=exponents), out=exponents)


def _pairs(svm: SVC) -> Iterator[tuple[int, int, Floats, float]]:
    """Yield each pair of classes, with its weights for all the support vectors and its bias.

    A positive decision value is a vote for the second class.
    """
    vector_classes = np.repeat(svm.classes_, svm.n_support_)
    # libsvm's values are positive for the first class. With two classes, scikit-learn negates them.
    sign = 1 if len(svm.classes_) == 2 else -1
    for (first, second), bias in zip(combinations(svm.classes_, 2), svm.intercept_, strict=True):
        weights = (vector_classes == first) * svm.dual_coef_[second - 1]
        weights += (vector_classes == second) * svm.dual_coef_[first]
        yield first, second, sign * weights, float(sign * bias)


def _float32_digits(values: Floats) -> tuple[float, ...]:
    """Keep only the digits that the headset's float32 holds, which halves the model's file."""
    return tuple(float(str(value)) for value in values.astype(np.float32))


def balanced_accuracy(labels: Integers, predicted: Integers) -> float:
    """Return the fraction of each class's trials predicted rightly, as a mean over the classes."""
    counts = np.bincount(labels)
    hits = np.bincount(labels, predicted == labels)
    return float(np.mean(hits[counts > 0] / counts[counts > 0]))
