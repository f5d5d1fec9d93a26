"""Measure fidelity: the share of an application's decisions that stay the same after the link."""

from collections import Counter
from dataclasses import dataclass

import numpy as np

from eegtwin.firmware_model.acquisition.sampler import Sampler
from eegtwin.host.applications.application import Application
from eegtwin.host.applications.decisions import Scorer, confidence_interval, decide
from eegtwin.host.applications.find import find_applications
from eegtwin.host.rows import Origin, Rows
from eegtwin.tools.scenario.schema import Scenario
from eegtwin.tools.simulation.result import Decisions
from eegtwin.traces.base.errors import InputError, SettingError, about
from eegtwin.traces.base.kernels import Codes, Floats
from eegtwin.traces.base.nearest import way_out
from eegtwin.traces.recordings.recording import Recording

_ROWS_AT_ONCE = 1 << 16


@dataclass(frozen=True, slots=True)
class BoundApplication:
    """An application, with the indices of its EEG channels and its threshold in this design."""

    name: str
    application: Application
    channels: list[int]
    threshold: float


def bind_applications(
    scenario: Scenario, recording: Recording, sampler: Sampler, duration_ns: int, notes: list[str]
) -> tuple[BoundApplication, ...]:
    """Find each application's EEG channels and threshold, and add to `notes` what was assumed."""
    with about("applications"):
        applications, bound = find_applications(scenario.applications), []
    notes += [
        f"thresholds.{name} is not used; {way_out(name, applications)}."
        for name in scenario.thresholds
        if applications and name not in applications
    ]
    for name, application in applications.items():
        rows = sampler.clock.rows_before(duration_ns)
        channels = channels_for(name, application, recording, sampler.clock.rate_hz, rows)
        threshold = scenario.thresholds.get(name)
        if threshold is None:
            threshold = median_score(name, [full_scores(application, sampler, channels)])
            notes.append(
                f"thresholds.{name} is not set, so the median score on this recording is used: "
                f"{threshold:.4g}."
            )
        bound.append(BoundApplication(name, application, channels, threshold))
    return tuple(bound)


def channels_for(
    name: str, application: Application, recording: Recording, rate_hz: int, rows: int
) -> list[int]:
    """Return the indices in `recording` of an application's EEG channels.

    Raise InputError if one is missing, if the sample rate is too low for the application, or if
    `rows` are too few for one decision.
    """
    try:
        picked = recording.pick(application.channels).channels
    except InputError as error:
        raise InputError(f"{name} reads {', '.join(application.channels)}, but {error}") from None
    if rate_hz <= 2 * application.highest_hz:
        raise SettingError(
            f"{name} looks at frequencies up to {application.highest_hz:g} Hz, so "
            f"sampler.rate_hz = {rate_hz} is too low; use more than {2 * application.highest_hz:g}",
            "sampler.rate_hz",
        )
    if rows < application.window_s * rate_hz:
        raise InputError(
            f"too little data: {name} needs {application.window_s} s for one decision, and there "
            f"are {rows / rate_hz:g} s of {recording.name}. Use a longer recording or run."
        )
    return [recording.channels.index(channel) for channel in picked]


def full_scores(application: Application, sampler: Sampler, channels: list[int]) -> Floats:
    """Score the full signal, and return a row of scores for each decision.

    The recording is played once, or repeated for one window if it is shorter than that.
    """
    rate_hz = sampler.clock.rate_hz
    rows = max(sampler.codes.shape[1], int(application.window_s * rate_hz))
    scorer, pieces = Scorer(application, rate_hz), []
    for start in range(0, rows, _ROWS_AT_ONCE):
        codes = sampler.read(start, min(start + _ROWS_AT_ONCE, rows))[channels]
        pieces.append(scorer.feed(sampler.microvolts(codes, channels)))
    return np.vstack([piece for piece in pieces if piece.size])


def median_score(name: str, scores: list[Floats]) -> float:
    """Return the median of all `scores`, which is the default threshold of application `name`."""
    pooled = np.concatenate([some.ravel() for some in scores])
    if np.isnan(pooled).all():
        raise InputError(
            f"{name} gives no score on this signal; check that its channels are not flat"
        )
    return float(np.nanmedian(pooled))


class Fidelity:
    """A sink that runs one application twice: on what was sampled, and on what arrived.

    A decision is "due" wherever the sampled signal gives one.
    """

    def __init__(self, sampler: Sampler, bound: BoundApplication) -> None:
        self._sampler, self._bound = sampler, bound
        self._sampled_scorer = Scorer(bound.application, sampler.clock.rate_hz)
        self._received_scorer = Scorer(bound.application, sampler.clock.rate_hz)
        self._next_row = self._missing = self._equal = 0
        self._due: Counter[float] = Counter()  # how often the sampled signal gave each decision

    @property
    def fidelity(self) -> float | None:
        """The share of the due decisions that came out the same, or None if none was due."""
        return self._equal / self._due.total() if self._due else None

    @property
    def commonest_share(self) -> float | None:
        """The fidelity that always giving the commonest decision would have, as a baseline."""
        return max(self._due.values()) / self._due.total() if self._due else None

    @property
    def decisions(self) -> Decisions:
        """The numbers of decisions that were due, missing and changed."""
        due = self._due.total()
        return Decisions(
            due=due,
            missing=self._missing,
            changed=due - self._missing - self._equal,
            threshold=self._bound.threshold,
        )

    def take(self, rows: Rows) -> None:
        """Compare the decisions up to the last of these rows."""
        self._compare_until(int(rows.index[-1]) + 1, rows)

    def finish(self, total_rows: int) -> None:
        """Compare the remaining decisions, for which nothing more has arrived."""
        self._compare_until(total_rows, Rows.empty(len(self._sampler.channels)))

    def _compare_until(self, stop_row: int, rows: Rows) -> None:
        """Run both signals on to `stop_row`. `rows` is all that arrived of that stretch."""
        sampler, channels = self._sampler, self._bound.channels
        codes = np.where(rows.origins[channels] == Origin.OFF, np.nan, rows.codes[channels])
        for start in range(self._next_row, stop_row, _ROWS_AT_ONCE):
            stop = min(start + _ROWS_AT_ONCE, stop_row)
            first, last = np.searchsorted(rows.index, [start, stop])
            received = np.full((len(channels), stop - start), np.nan)
            received[:, rows.index[first:last] - start] = codes[:, first:last]
            reference = self._decide(self._sampled_scorer, sampler.read(start, stop)[channels])
            actual = self._decide(self._received_scorer, received)
            is_due = ~np.isnan(reference)
            self._due.update(reference[is_due].tolist())
            self._missing += int(np.isnan(actual[is_due]).sum())
            self._equal += int((actual == reference).sum())
        self._next_row = max(self._next_row, stop_row)

    def _decide(self, scorer: Scorer, codes: Codes | Floats) -> Floats:
        """Give `scorer` the next codes, and return the decisions that they complete."""
        scores = scorer.feed(self._sampler.microvolts(codes, self._bound.channels))
        return decide(confidence_interval(scores), self._bound.threshold)
