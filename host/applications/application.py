"""The `Application` class, which defines both the built-in applications and a user's own."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

from numpy.typing import ArrayLike

from eegtwin.traces.base.errors import InputError
from eegtwin.traces.base.kernels import Floats

STEP_S = 10


@dataclass(frozen=True, kw_only=True)
class Application:
    """A program that analyses EEG, and makes a decision every 10 s.

    The signal is cut into pieces of equal length, called epochs, and your function gives each a
    score. A decision says whether the latest scores are above a threshold, below it, or undecided,
    by a t-test. Name the object in a scenario's `applications`, as FILE.py:OBJECT.

    Attributes:
        channels: The names of the EEG channels that it reads.
        score: Your function, `score(epochs_uv, rate_hz)`. It gets an array of [epoch, channel,
            sample] in µV, which it must not change. It returns one score for each epoch, or a row
            of scores for each. It may be called from several threads.
        epoch_s: The length of an epoch in seconds, as a multiple of 10.
        epochs: How many of the latest epochs each decision uses.
        highest_hz: The highest frequency that the score uses, or 0 if that is not known. A plan may
            then drop the frequencies above it.
        lowest_hz: The same for the lowest frequency. It needs `highest_hz`.
    """

    channels: Sequence[str]
    score: Callable[[Floats, float], ArrayLike]
    epoch_s: int = 30
    epochs: int = 1
    highest_hz: float = 0.0
    lowest_hz: float = 0.0

    def __post_init__(self) -> None:
        if isinstance(self.channels, str) or not self.channels:
            raise InputError('an Application needs a list of channels, such as ["O1", "O2"]')
        has_whole_epochs = isinstance(self.epochs, int) and self.epochs >= 1
        if not has_whole_epochs or self.epoch_s < STEP_S or self.epoch_s % STEP_S:
            raise InputError(
                "an Application needs epochs to be a whole number of 1 or more, and epoch_s to "
                f"be a multiple of {STEP_S}"
            )
        if self.lowest_hz and not 0 < self.lowest_hz <= self.highest_hz:
            raise InputError("an Application's lowest_hz needs a highest_hz that is not below it")

    @property
    def window_s(self) -> int:
        """The length of the signal that one decision is based on."""
        return self.epoch_s * self.epochs
