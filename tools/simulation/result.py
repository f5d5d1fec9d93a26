"""The result of a run, as `--json` prints it and `result.json` keeps it."""

from typing import Any

from pydantic import model_validator

from eegtwin.tools.results import Figures, Result
from eegtwin.tools.scenario.schema import Scenario

_OLD_UNJUDGED = "Not judged, because this run has no figure for it: "


class Samples(Figures):
    """One channel at one instant is one sample. The last four add up to the first."""

    acquired: int
    delivered: int
    skipped: int
    lost: int
    pending: int

    @property
    def lost_percent(self) -> float:
        return 100 * self.lost / max(self.acquired, 1)


class Energy(Figures):
    total: float
    parts: dict[str, float]


class PrdSeconds(Figures):
    """Seconds of one channel: in the PRD, flat, or with nothing received or the channel off."""

    scored: int
    flat: int
    unscored: int


class LatencyMs(Figures):
    mean: float | None
    max: float | None


class LinkUse(Figures):
    connected_fraction: float
    drops: int
    packets: int
    failed_packets: int
    offered_kbps: float
    delivered_kbps: float


class BufferUse(Figures):
    peak_kib: float
    overflowed_samples: int
    thinned_samples: int


class BatteryUse(Figures):
    capacity_j: float
    emptied: bool


class RecordingInfo(Figures):
    name: str
    synthetic: bool
    sha256: str | None
    sample_rate_hz: float
    rows: int
    missing_rows: int
    gaps: int


class Decisions(Figures):
    """Those that the full data give, and how many of them what arrived missed or changed."""

    due: int
    missing: int
    changed: int
    threshold: float


class StepUse(Figures):
    threshold_percent: float
    channels_on: int
    flops: int  # of a decision: pre-processing, features and SVM
    balanced_accuracy: float
    decisions: int


class BciUse(Figures):
    """Decisions that arrived. The accuracy is that of training's nested folds, not of this run."""

    decisions: int
    classes: dict[str, int]
    expected_accuracy: float | None
    lacks_cues: bool = False  # so that the decisions mean nothing
    steps: list[StepUse]


class Interval(Figures):
    """The 5th, 50th and 95th percentiles."""

    low: float
    median: float
    high: float


class Influence(Figures):
    """How far the battery life moves when one figure falls by its tolerance."""

    part: str
    figure: str
    grade: str
    tolerance_percent: float
    life_change_percent: float


class Uncertainty(Figures):
    runs: int
    battery_life_h: Interval
    lost_percent: Interval
    passed_share: float
    lives_h: list[float]
    influences: list[Influence]


class WaveformInfo(Figures):
    start_s: float
    stop_s: float
    battery_v: float


class RunResult(Result):
    duration_s: float
    battery_life_h: float
    mean_power_mw: float
    energy_j: Energy
    samples: Samples
    lost_percent: float
    gap_percent: float
    clipped_samples: int
    bits_per_sample: float
    prd_percent: float | None
    prd_seconds: PrdSeconds
    fidelity: dict[str, float | None]
    commonest_share: dict[str, float | None]
    decisions: dict[str, Decisions]
    latency_ms: LatencyMs
    link: LinkUse
    buffer: BufferUse
    battery: BatteryUse
    cpu_load: float
    channels: list[str]
    recording: RecordingInfo
    bci: BciUse | None = None
    uncertainty: Uncertainty | None = None
    waveform: WaveformInfo | None = None
    scenario: Scenario

    @model_validator(mode="before")
    @classmethod
    def _fill_in_unjudged(cls, saved: Any) -> Any:
        """A result saved before that key existed has it only as a warning, in fixed words."""
        if isinstance(saved, dict) and isinstance(warnings := saved.get("warnings"), list):
            old = [text for text in warnings if str(text).startswith(_OLD_UNJUDGED)]
            return {"unjudged": old, **saved}
        return saved

    @property
    def parts_mw(self) -> dict[str, float]:
        """The mean power of each part."""
        return {
            part: 1e3 * joules / self.duration_s for part, joules in self.energy_j.parts.items()
        }
