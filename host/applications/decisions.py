"""From a signal with holes to scores, and from scores to decisions."""

import functools

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from eegtwin.host.applications.application import STEP_S, Application
from eegtwin.host.applications.user_code import UserCodeError, as_bad_input
from eegtwin.traces.base.kernels import Floats

BELOW, UNDECIDED, ABOVE = -1.0, 0.0, 1.0  # and NaN where there is no decision
SIGNIFICANCE = 0.05
LEAST_PRESENT = 0.8  # of each channel in an epoch; the holes are bridged by lines


class Scorer:
    """Take a signal in pieces, NaN where it is missing, and score an epoch every 10 s."""

    def __init__(self, application: Application, rate_hz: int) -> None:
        self._application, self._rate_hz = application, rate_hz
        self._signal_uv = np.zeros((len(application.channels), 0))
        self._scores: Floats | None = None

    def feed(self, signal_uv: Floats) -> Floats:
        """Return a row of scores for each decision that is now due."""
        application = self._application
        if self._signal_uv.size:
            signal_uv = np.hstack([self._signal_uv, signal_uv])
        epoch_rows, step_rows = int(application.epoch_s * self._rate_hz), STEP_S * self._rate_hz
        count = max((signal_uv.shape[1] - epoch_rows) // step_rows + 1, 0)
        self._signal_uv = signal_uv[:, count * step_rows :]
        if not count:
            return np.zeros((0, 1))
        by_channel_uv = sliding_window_view(signal_uv, epoch_rows, axis=1)[:, ::step_rows]
        epochs_uv = by_channel_uv.swapaxes(0, 1)
        scores = (
            self._score_with_holes(epochs_uv)
            if np.isnan(signal_uv).any()
            else self._score(epochs_uv)
        )
        if self._scores is not None:
            scores = np.vstack([self._scores, scores])
        stride = int(application.epoch_s // STEP_S)
        span = stride * (application.epochs - 1)
        self._scores = scores[max(len(scores) - span, 0) :]
        if len(scores) <= span:
            return np.zeros((0, 1))
        windows = sliding_window_view(scores, span + 1, axis=0)[:, :, ::stride]
        return windows.reshape(len(windows), -1)

    def _score(self, epochs_uv: Floats) -> Floats:
        way_out = (
            f"mend it to take an array of shape {epochs_uv.shape}, "
            "which is [epoch, channel, sample]"
        )
        with as_bad_input("an application's score failed", way_out), np.errstate(all="ignore"):
            scores = np.asarray(self._application.score(epochs_uv, self._rate_hz), float)
        if scores.shape[:1] != epochs_uv.shape[:1] or not scores.size:
            raise UserCodeError(
                f"an application gave scores of shape {scores.shape} for {len(epochs_uv)} epochs; "
                "return one score, or one row of them, for each epoch"
            )
        return np.where(np.isfinite(scores), scores, np.nan).reshape(len(epochs_uv), -1)

    def _score_with_holes(self, epochs_uv: Floats) -> Floats:
        present = (~np.isnan(epochs_uv)).mean(axis=2)
        is_usable = present.min(axis=1) >= LEAST_PRESENT
        if not is_usable.any():
            return np.full((len(epochs_uv), self._scores_per_epoch), np.nan)
        bridged_uv, rows = epochs_uv[is_usable], np.arange(epochs_uv.shape[2])
        for epoch, channel in np.argwhere(present[is_usable] < 1):
            signal = bridged_uv[epoch, channel]
            holes = np.isnan(signal)
            signal[holes] = np.interp(rows[holes], rows[~holes], signal[~holes])
        scored = self._score(bridged_uv)
        scores = np.full((len(epochs_uv), scored.shape[1]), np.nan)
        scores[is_usable] = scored
        return scores

    @functools.cached_property
    def _scores_per_epoch(self) -> int:
        shape = 1, len(self._signal_uv), int(self._application.epoch_s * self._rate_hz)
        return int(self._score(np.random.default_rng(0).normal(size=shape)).shape[1])


def confidence_interval(scores: Floats) -> Floats:
    """Return [2, decision]: the ends of the 95 % interval of each row's mean."""
    from scipy.special import stdtrit

    count, half_width = scores.shape[1], 0.0
    if count > 1:
        critical = stdtrit(count - 1, 1 - SIGNIFICANCE / 2)
        half_width = critical * scores.std(axis=1, ddof=1) / np.sqrt(count)
    means = scores.mean(axis=1)
    return np.array([means - half_width, means + half_width])


def decide(interval: Floats, threshold: float) -> Floats:
    """A two-tailed t-test rejects exactly the thresholds outside the interval."""
    low, high = interval
    sides = np.where(low > threshold, ABOVE, np.where(high < threshold, BELOW, UNDECIDED))
    return np.where(np.isnan(low), np.nan, sides)
