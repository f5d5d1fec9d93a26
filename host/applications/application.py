"""What an application is."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

from numpy.typing import ArrayLike

from eegtwin.traces.base.errors import InputError
from eegtwin.traces.base.kernels import Floats

STEP_S = 10


@dataclass(frozen=True, kw_only=True)
class Application:
    """Every 10 s, a t-test of the scores of the last `epochs` epochs against a threshold.

    `score(epochs_uv, rate_hz)` takes [epoch, channel, sample] in µV, which it must not change, and
    gives one score for each epoch, or a row of them. It may be called from several threads.
    """

    channels: Sequence[str]
    score: Callable[[Floats, float], ArrayLike]
    epoch_s: int = 30
    epochs: int = 1
    highest_hz: float = 0.0  # that it looks at

    def __post_init__(self) -> None:
        if isinstance(self.channels, str) or not self.channels:
            raise InputError('an Application needs a list of channels, such as ["O1", "O2"]')
        if (
            not isinstance(self.epochs, int)
            or self.epochs < 1
            or self.epoch_s < STEP_S
            or self.epoch_s % STEP_S
        ):
            raise InputError(
                f"an Application needs whole epochs from 1, and epoch_s in steps of {STEP_S}"
            )

    @property
    def window_s(self) -> int:
        return self.epoch_s * self.epochs
