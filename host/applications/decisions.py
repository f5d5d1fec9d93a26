"""Score a received signal, which may have gaps, and turn the scores into decisions."""

import functools

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from eegtwin.host.applications.application import STEP_S, Application
from eegtwin.traces.base.kernels import Floats
from eegtwin.traces.base.user_code import UserCodeError, as_bad_input

BELOW, UNDECIDED, ABOVE = -1.0, 0.0, 1.0  # and NaN where there is no decision
SIGNIFICANCE = 0.05
MIN_PRESENT = 0.8  # the share of each EEG channel that an epoch needs; gaps are interpolated


class Scorer:
    """Runs an application on a signal that arrives in pieces, and scores an epoch every 10 s."""

    def __init__(self, application: Application, rate_hz: int) -> None:
        self._application, self._rate_hz = application, rate_hz
        self._signal_uv = np.zeros((len(application.channels), 0))
        self._scores: Floats | None = None

    def feed(self, signal_uv: Floats) -> Floats:
        """Add samples, and return a row of scores for each decision that they complete.

        `signal_uv` is [EEG channel, sample], with NaN where a sample is missing. An epoch with too
        many missing samples scores NaN.
        """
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
        has_gaps = np.isnan(signal_uv).any()
        scores = self._score_with_gaps(epochs_uv) if has_gaps else self._score(epochs_uv)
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
        shape = epochs_uv.shape
        advice = f"make it accept an array of shape {shape}, which is [epoch, channel, sample]"
        with (
            as_bad_input("an application's score function failed", advice),
            np.errstate(all="ignore"),
        ):
            scores = np.asarray(self._application.score(epochs_uv, self._rate_hz), float)
        if scores.shape[:1] != shape[:1] or not scores.size:
            raise UserCodeError(
                f"an application gave scores of shape {scores.shape} for {len(epochs_uv)} epochs; "
                "return one score, or one row of them, for each epoch"
            )
        return np.where(np.isfinite(scores), scores, np.nan).reshape(len(epochs_uv), -1)

    def _score_with_gaps(self, epochs_uv: Floats) -> Floats:
        present = (~np.isnan(epochs_uv)).mean(axis=2)
        is_usable = present.min(axis=1) >= MIN_PRESENT
        if not is_usable.any():
            return np.full((len(epochs_uv), self._scores_per_epoch), np.nan)
        filled_uv, rows = epochs_uv[is_usable], np.arange(epochs_uv.shape[2])
        for epoch, channel in np.argwhere(present[is_usable] < 1):
            signal = filled_uv[epoch, channel]
            gaps = np.isnan(signal)
            signal[gaps] = np.interp(rows[gaps], rows[~gaps], signal[~gaps])
        scored = self._score(filled_uv)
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
    """Return ABOVE, BELOW, UNDECIDED or NaN for each interval from `confidence_interval`.

    This is a two-tailed t-test, which rejects exactly the thresholds outside the interval.
    """
    low, high = interval
    sides = np.where(low > threshold, ABOVE, np.where(high < threshold, BELOW, UNDECIDED))
    return np.where(np.isnan(low), np.nan, sides)
