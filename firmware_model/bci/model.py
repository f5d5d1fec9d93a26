"""A trained BCI model as plain data, and its file."""

from itertools import combinations
from typing import Literal, Self

import numpy as np
from numpy.typing import NDArray
from pydantic import Field, model_validator

from eegtwin.firmware_model.bci.features import FEATURE_NAMES
from eegtwin.traces.base.kernels import Integers
from eegtwin.traces.base.model_file import ModelFile
from eegtwin.traces.base.settings import Settings

MAX_CLASSES = 16


class SvmModel(Settings):
    """A support vector machine (SVM) for two classes, with a radial basis function (RBF) kernel.

    An output above zero is a vote for the later of its two classes.
    """

    support_vectors: tuple[tuple[float, ...], ...] = Field(min_length=1)
    coefficients: tuple[float, ...]
    bias: float


class ModelStep(Settings):
    """One of a model's classifiers, with the features that it needs and their scaling.

    `threshold_percent` is its tolerance: the accuracy that training could give up for cheaper
    features. A feature is named by its EEG channel and its kind, as in `O1:alpha`.
    """

    threshold_percent: float = Field(ge=0)
    features: tuple[str, ...] = Field(min_length=1)
    balanced_accuracy: float = Field(ge=0, le=1)  # from nested cross-validation
    means: tuple[float, ...]
    scales: tuple[float, ...]
    gamma: float = Field(gt=0)
    machines: tuple[SvmModel, ...]  # for each pair of classes: (0, 1), (0, 2), ... (1, 2), ...

    @property
    def support_vectors(self) -> int:
        """The number of support vectors in all the SVMs together."""
        return sum(len(machine.coefficients) for machine in self.machines)

    def places(self, channels: tuple[str, ...]) -> list[tuple[int, int]]:
        """Return, for each feature, its index in `channels` and its index in `FEATURE_NAMES`."""
        pairs = (name.rpartition(":")[::2] for name in self.features)
        return [(channels.index(channel), FEATURE_NAMES.index(name)) for channel, name in pairs]

    def classify(self, features: NDArray[np.float32], classes: int) -> Integers:
        """Return the class with the most votes for each row of `features`, the earlier on a tie."""
        scaled = (features - np.array(self.means, np.float32)) / np.array(self.scales, np.float32)
        votes = np.zeros((len(features), classes), np.int64)
        for machine, pair in zip(self.machines, combinations(range(classes), 2), strict=True):
            vectors = np.array(machine.support_vectors, np.float32)
            distances = np.zeros((len(scaled), len(vectors)), np.float32)
            for feature, support in zip(scaled.T, vectors.T, strict=True):
                distances += np.subtract.outer(feature, support) ** 2
            rbf = np.exp(-np.float32(self.gamma) * distances)
            values = (rbf * np.array(machine.coefficients, np.float32)).sum(axis=1)
            votes[np.arange(len(votes)), np.where(values + machine.bias > 0, pair[1], pair[0])] += 1
        return np.asarray(votes.argmax(axis=1))


class BciModel(ModelFile):
    """A trained model as its file holds it: one classifier, or step, for each tolerance."""

    NOUN = "BCI model"
    FILE_NAME = "model.json"
    WRITER = "eegtwin bci select"

    kind: Literal["eegtwin bci model"] = "eegtwin bci model"
    recordings: tuple[str, ...]  # that it was trained on
    rate_hz: int = Field(ge=1)
    channels: tuple[str, ...] = Field(min_length=1)  # the EEG channels it could choose from
    common_average: bool
    classes: tuple[str, ...] = Field(min_length=2, max_length=MAX_CLASSES)
    cues: tuple[str, ...]  # the labels of the marks that start a trial; none for a lasting state
    interval_s: float = Field(gt=0)  # from trial to trial
    threshold_percent: float  # the step to use, unless a scenario says otherwise
    steps: tuple[ModelStep, ...] = Field(min_length=1)  # by rising tolerance; 0 is greedy search

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.threshold_percent not in [step.threshold_percent for step in self.steps]:
            raise ValueError("threshold_percent is not that of any of the steps")
        for step in self.steps:
            step.places(self.channels)
            vectors = [vector for one in step.machines for vector in one.support_vectors]
            if (
                len({len(one) for one in (step.features, step.means, step.scales, *vectors)}) > 1
                or len(step.machines) != len(list(combinations(self.classes, 2)))
                or any(len(one.coefficients) != len(one.support_vectors) for one in step.machines)
                or min(step.scales) <= 0
            ):
                raise ValueError(f"the step for {step.threshold_percent:g} % is inconsistent")
        return self
