"""The `Application` class, which defines both the built-in applications and a user's own."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

from numpy.typing import ArrayLike

from eegtwin.traces.base.errors import InputError
from eegtwin.traces.base.kernels import Floats

STEP_S = 10


@dataclass(frozen=True, kw_only=True)
class Application:
    """An analysis of EEG that makes a decision every 10 s.

    The signal of the EEG `channels` is cut into epochs of `epoch_s` seconds, and each epoch is
    scored. A decision is a t-test of the scores of the last `epochs` epochs against a threshold.
    `lowest_hz` and `highest_hz` bound the frequencies that the score uses, if they are known. A
    plan may then drop the others.

    `score(epochs_uv, rate_hz)` takes [epoch, channel, sample] in µV, which it must not change, and
    gives one score for each epoch, or a row of them. It may be called from several threads.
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
                f"an Application needs whole epochs from 1, and epoch_s in steps of {STEP_S}"
            )
        if self.lowest_hz and not 0 < self.lowest_hz <= self.highest_hz:
            raise InputError("an Application's lowest_hz needs a highest_hz that is not below it")

    @property
    def window_s(self) -> int:
        """The length of the signal that one decision is based on."""
        return self.epoch_s * self.epochs
