"""Fidelity: the share of an application's decisions that what arrived leaves unchanged."""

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
from eegtwin.traces.base.errors import InputError, nearest
from eegtwin.traces.base.kernels import Floats
from eegtwin.traces.recordings.recording import Recording

_ROWS_AT_ONCE = 1 << 16


@dataclass(frozen=True, slots=True)
class BoundApplication:
    name: str
    application: Application
    channels: list[int]
    threshold: float


def bind_applications(
    scenario: Scenario, recording: Recording, sampler: Sampler, duration_ns: int, notes: list[str]
) -> tuple[BoundApplication, ...]:
    """Find each application's channels and threshold, and add to `notes` what was assumed."""
    applications, workloads = find_applications(scenario.applications), []
    notes += [
        f"thresholds.{name} is not used; the nearest name is {nearest(name, applications)}."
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
                f"With no thresholds.{name}, the recording's median is used: {threshold:.4g}."
            )
        workloads.append(BoundApplication(name, application, channels, threshold))
    return tuple(workloads)


def channels_for(
    name: str, application: Application, recording: Recording, rate_hz: int, rows: int
) -> list[int]:
    """Return the numbers of an application's channels, if these rows can serve it."""
    try:
        picked = recording.pick(application.channels).channels
    except InputError as error:
        raise InputError(f"{name} reads {', '.join(application.channels)}, but {error}") from None
    if rate_hz <= 2 * application.highest_hz:
        raise InputError(
            f"{name} looks at frequencies up to {application.highest_hz:g} Hz, so "
            f"sampler.rate_hz = {rate_hz} is too low; use more than {2 * application.highest_hz:g}"
        )
    if rows < application.window_s * rate_hz:
        raise InputError(
            f"too little data: {name} needs {application.window_s} s for one decision, and there "
            f"are {rows / rate_hz:g} s of {recording.name}. Use a longer recording or run."
        )
    return [recording.channels.index(channel) for channel in picked]


def full_scores(application: Application, sampler: Sampler, channels: list[int]) -> Floats:
    """Return a row of scores for each decision in one pass of the recording, or in one window."""
    rate_hz = sampler.clock.rate_hz
    rows = max(sampler.codes.shape[1], int(application.window_s * rate_hz))
    scorer, pieces = Scorer(application, rate_hz), []
    for start in range(0, rows, _ROWS_AT_ONCE):
        codes = sampler.read(start, min(start + _ROWS_AT_ONCE, rows))[channels]
        pieces.append(scorer.feed(sampler.microvolts(codes, channels)))
    return np.vstack([piece for piece in pieces if piece.size])


def median_score(name: str, scores: list[Floats]) -> float:
    pooled = np.concatenate([some.ravel() for some in scores])
    if np.isnan(pooled).all():
        raise InputError(
            f"{name} gives no score on this signal; check that its channels are not flat"
        )
    return float(np.nanmedian(pooled))


class Fidelity:
    """A sink that runs one application twice: on what was sampled, and on what arrived."""

    def __init__(self, sampler: Sampler, workload: BoundApplication) -> None:
        self._sampler, self._workload = sampler, workload
        self._scorers = [Scorer(workload.application, sampler.clock.rate_hz) for _ in range(2)]
        self._next_row = self._missing = self._equal = 0
        self._due: Counter[float] = Counter()

    @property
    def fidelity(self) -> float | None:
        return self._equal / self._due.total() if self._due else None

    @property
    def commonest_share(self) -> float | None:
        return max(self._due.values()) / self._due.total() if self._due else None

    @property
    def decisions(self) -> Decisions:
        due = self._due.total()
        return Decisions(
            due=due,
            missing=self._missing,
            changed=due - self._missing - self._equal,
            threshold=self._workload.threshold,
        )

    def take(self, rows: Rows) -> None:
        self._advance(int(rows.index[-1]) + 1, rows)

    def finish(self, total_rows: int) -> None:
        self._advance(total_rows, Rows.empty(len(self._sampler.channels)))

    def _advance(self, stop_row: int, rows: Rows) -> None:
        sampler, channels = self._sampler, self._workload.channels
        codes = np.where(rows.origins[channels] == Origin.OFF, np.nan, rows.codes[channels])
        for start in range(self._next_row, stop_row, _ROWS_AT_ONCE):
            stop = min(start + _ROWS_AT_ONCE, stop_row)
            first, last = np.searchsorted(rows.index, [start, stop])
            received = np.full((len(channels), stop - start), np.nan)
            received[:, rows.index[first:last] - start] = codes[:, first:last]
            full, ours = (
                decide(
                    confidence_interval(scorer.feed(sampler.microvolts(signal, channels))),
                    self._workload.threshold,
                )
                for scorer, signal in zip(
                    self._scorers, (sampler.read(start, stop)[channels], received), strict=True
                )
            )
            is_due = ~np.isnan(full)
            self._due.update(full[is_due].tolist())
            self._missing += int(np.isnan(ours[is_due]).sum())
            self._equal += int((ours == full).sum())
        self._next_row = max(self._next_row, stop_row)
