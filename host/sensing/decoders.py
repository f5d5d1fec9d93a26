"""Rebuild segments of EEG from their quantised compressed-sensing measurements.

There are two decoders. `l1` is basis pursuit on a wavelet basis. `learned` is the best linear
estimate under a prior: the share of a segment's energy that each cosine (DCT) coefficient had in
other people's recordings. A "centred" segment is one with its mean subtracted.
"""

import functools
import math
from collections.abc import Mapping, Sequence

import numpy as np

from eegtwin.firmware_model.codecs.sensing import SensingMatrix, sensing_matrix
from eegtwin.firmware_model.settings import SensingDecoder
from eegtwin.host.sensing.basis_pursuit import BasisPursuit
from eegtwin.traces.base.kernels import Floats

WAVELET = "db4"
_LOUD_LOG2_RMS = 3  # log2 of an RMS, in codes, from which rounding no longer matters
_CACHE_SIZE = 32

Priors = Mapping[int, Sequence[float]]


@functools.cache
def wavelet_basis(length: int) -> Floats:
    """Return the orthonormal wavelet basis, with one basis function in each row."""
    import pywt

    return np.asarray(np.hstack(pywt.wavedec(np.eye(length), WAVELET, "periodization")).T)


@functools.cache
def cosine_basis(length: int) -> Floats:
    """Return the orthonormal DCT-II basis, with one basis function in each row."""
    basis = np.cos(np.pi * np.outer(np.arange(length), np.arange(length) + 0.5) / length)
    return np.asarray(basis / np.linalg.norm(basis, axis=1, keepdims=True))


def wavelet_theta(matrix: SensingMatrix, count: int) -> Floats:
    """Return the matrix from a segment's wavelet coefficients to its first `count` measurements."""
    return np.asarray(sensing_matrix(matrix)[:count] @ wavelet_basis(matrix.segment).T)


def rounding_lengths(steps: Floats, count: int) -> Floats:
    """Return the expected ‖error‖₂ of `count` measurements, for each quantiser step in `steps`.

    Each rounding error is taken to be uniform within one step.
    """
    return steps * math.sqrt(count / 12)


def learn_prior(centred: Floats) -> list[float]:
    """Return each DCT coefficient's mean share of the energy of these centred segments.

    Every segment has the same weight, whatever its amplitude.
    """
    energies = np.square(centred @ cosine_basis(centred.shape[1]).T)
    shares = np.mean(energies / energies.sum(axis=1, keepdims=True), axis=0)
    return [float(f"{max(share, 1e-12):.4g}") for share in shares]


class Reconstructor:
    """A decoder of either kind, which caches its solvers for the settings that it has seen.

    `priors` has the result of `learn_prior` for each segment length. Only `learned` uses it.
    """

    def __init__(self, kind: SensingDecoder, priors: Priors) -> None:
        self._kind, self._priors = kind, priors
        self._solver = functools.lru_cache(_CACHE_SIZE)(self._make_solver)
        self._estimator = functools.lru_cache(_CACHE_SIZE)(self._make_estimator)

    def rebuild(self, matrix: SensingMatrix, bits: int, values: Floats, steps: Floats) -> Floats:
        """Return the centred segments for `values`, which is [segment, measurement].

        The measurements were quantised to `bits` bits, and `steps` has each segment's step size.
        """
        count = values.shape[1]
        if self._kind == "learned":
            return self._estimate(matrix, bits, values)
        coefficients = self._solver(matrix, count).solve(values, rounding_lengths(steps, count))
        return np.asarray(coefficients @ wavelet_basis(matrix.segment))

    def _estimate(self, matrix: SensingMatrix, bits: int, values: Floats) -> Floats:
        """Apply the `learned` decoder, with one estimator for each octave of amplitude.

        In a low-amplitude segment, the ADC's rounding is a larger share than the prior allows for.
        """
        energies = np.square(values).mean(axis=1) / np.square(sensing_matrix(matrix)[0]).mean()
        octaves = np.log2(np.maximum(energies / matrix.segment, 2.0**-4)) / 2
        loudness = np.minimum(octaves.round(), _LOUD_LOG2_RMS)
        segments = np.empty((len(values), matrix.segment))
        for level in np.unique(loudness):
            at_level = loudness == level
            segments[at_level] = values[at_level] @ self._estimator(
                matrix, values.shape[1], bits, level
            )
        return segments

    def _make_solver(self, matrix: SensingMatrix, count: int) -> BasisPursuit:
        return BasisPursuit(wavelet_theta(matrix, count))

    def _make_estimator(
        self, matrix: SensingMatrix, count: int, bits: int, loudness: float
    ) -> Floats:
        basis, variances = cosine_basis(matrix.segment), np.array(self._priors[matrix.segment])
        if loudness < _LOUD_LOG2_RMS:  # each code is rounded, and so is their mean
            rounding = 4.0**-loudness / 12
            variances += rounding / matrix.segment
            variances[0] += rounding
        theta = sensing_matrix(matrix)[:count] @ basis.T
        covariance = (theta * variances) @ theta.T
        # The range follows the largest measurement, so noise is a fixed share of their variance.
        peak_squared = max(2 * math.log(count) - 0.5, 1.0)
        noise = peak_squared / (3 * 4**bits) * np.trace(covariance) / count
        return np.asarray(
            np.linalg.solve(covariance + noise * np.eye(count), theta * variances) @ basis
        )
