"""A cheap score of every candidate, so that the SVM need only try the promising ones."""

import numpy as np

from eegtwin.tools.commands.bci.svm import Features, scaling_of
from eegtwin.traces.base.kernels import Floats, Integers

_CLIP = 3.0  # standard deviations; least squares would follow the artefacts


class Screen:
    """Class-balanced least squares on each feature and its square.

    The square lets through a feature whose spread, and not whose mean, tells the classes apart.
    """

    def __init__(self, features: Features, labels: Integers) -> None:
        clipped = np.clip(scaling_of(features).apply(features), -_CLIP, _CLIP).astype(np.float64)
        self._weights = np.bincount(labels)[labels, None] ** -0.5
        self._terms = np.stack([clipped, clipped**2]) * self._weights  # [power, trial, column]
        self._energies = (self._terms**2).sum(axis=1)
        self._targets = np.eye(labels.max() + 1)[labels] * self._weights

    def gains(self, chosen: list[int]) -> Floats:
        """Return how much of the labels each column explains that the chosen ones do not."""
        known = np.hstack([self._weights, *self._terms[:, :, chosen]])
        basis, sizes, _ = np.linalg.svd(known, full_matrices=False)
        basis = basis[:, sizes > 1e-9 * sizes[0]]
        unexplained = self._targets - basis @ (basis.T @ self._targets)
        products = np.hstack([unexplained, basis]).T @ self._terms
        along_labels, along_known = np.split(products**2, [unexplained.shape[1]], axis=1)
        new = np.maximum(self._energies - along_known.sum(axis=1), 1e-9)
        gains: Floats = (along_labels.sum(axis=1) / new).sum(axis=0)
        gains[chosen] = -np.inf
        return gains
