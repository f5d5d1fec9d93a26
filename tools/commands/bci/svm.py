"""The class-balanced RBF-SVM, its scaling, and its form as plain data."""

from collections.abc import Iterator
from itertools import combinations
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from sklearn import config_context
from sklearn.svm import SVC

from eegtwin.firmware_model.bci.model import SvmModel
from eegtwin.traces.base.kernels import Floats, Integers

Features = NDArray[np.float32]  # [trial, column]

_QUARTILES_APART = 1.349  # of a normal distribution, in standard deviations
_LEAST_SCALE = 1e-4  # below this a feature holds only rounding


class Tuning(NamedTuple):
    """C and gamma, in a form that carries over to other numbers of trials and features."""

    c_times_trials: float
    gamma_times_features: float


GRID = tuple(Tuning(c, gamma) for c in (100.0, 500.0, 2500.0) for gamma in (0.1, 0.4, 1.6))


class Scaling(NamedTuple):
    centres: Features
    scales: Features

    def apply(self, features: Features) -> Features:
        return (features - self.centres) / self.scales


def scaling_of(features: Features) -> Scaling:
    """Go by the median and quartiles, which an artefact of thousands of µV does not move."""
    low, centres, high = np.percentile(features, (25, 50, 75), axis=0).astype(np.float32)
    scales = (high - low) / np.float32(_QUARTILES_APART)
    return Scaling(centres, np.where(scales > _LEAST_SCALE, scales, np.float32(1)))


def fit(scaled: Features, labels: Integers, tuning: Tuning) -> SVC:
    """Every class from 0 to the highest must be among the labels."""
    gamma = tuning.gamma_times_features / scaled.shape[1]
    return _untrained(labels, tuning).set_params(gamma=gamma).fit(scaled, labels)


def fit_and_predict(
    scaled: Features, labels: Integers, unseen: Features, tuning: Tuning
) -> Integers:
    """As `fit` and then `predict`, for small sets: NumPy's kernel makes it much quicker."""
    gamma = tuning.gamma_times_features / scaled.shape[1]
    with config_context(assume_finite=True, skip_parameter_validation=True):
        svm = _untrained(labels, tuning, "precomputed").fit(_rbf(scaled, scaled, gamma), labels)
    closeness = _rbf(unseen, scaled[svm.support_], gamma)
    votes = np.zeros((len(unseen), len(svm.classes_)), int)
    for early, late, weights, bias in _pairs(svm):
        wins = closeness @ weights.astype(np.float32) + bias > 0
        votes[:, late] += wins
        votes[:, early] += ~wins
    return np.asarray(votes.argmax(axis=1))


def machines_of(svm: SVC) -> tuple[SvmModel, ...]:
    return tuple(
        SvmModel(
            support_vectors=tuple(map(_short, svm.support_vectors_[weights != 0])),
            coefficients=_short(weights[weights != 0]),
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
    # Rounding may lift an artefact's above zero, and denormal results would be slow.
    return np.exp(exponents.clip(-30, 0, out=exponents), out=exponents)


def _pairs(svm: SVC) -> Iterator[tuple[int, int, Floats, float]]:
    """Give two classes, with the weights of all support vectors and the bias for the later."""
    owners = np.repeat(svm.classes_, svm.n_support_)
    # libsvm's values are positive for the earlier class; scikit-learn turns them round for two.
    sign = 1 if len(svm.classes_) == 2 else -1
    for (early, late), bias in zip(combinations(svm.classes_, 2), svm.intercept_, strict=True):
        weights = (owners == early) * svm.dual_coef_[late - 1]
        weights += (owners == late) * svm.dual_coef_[early]
        yield early, late, sign * weights, float(sign * bias)


def _short(values: Floats) -> tuple[float, ...]:
    """Keep the digits that the headset's float32 holds, which halves the model's file."""
    return tuple(float(str(value)) for value in values.astype(np.float32))


def balanced_accuracy(labels: Integers, predicted: Integers) -> float:
    """Return the mean recall of the classes that occur."""
    counts = np.bincount(labels)
    hits = np.bincount(labels, predicted == labels)
    return float(np.mean(hits[counts > 0] / counts[counts > 0]))
