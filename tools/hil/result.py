"""The result of `eegtwin hil`, and what each part of the test adds to it."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Generic, Literal, TypeVar

from eegtwin.host.devices.interfaces import LossEvidence
from eegtwin.tools.commands.calibrate.result import LiveMeterFigures
from eegtwin.tools.commands.record.signal_meter import ChannelFigures
from eegtwin.tools.hil.image.figures import ImageFigures
from eegtwin.tools.report.document import Table
from eegtwin.tools.report.page import Plot
from eegtwin.tools.results import Check, Figures, Result
from eegtwin.tools.scenario.schema import Scenario

PartFigures = TypeVar("PartFigures", bound=Figures)


class FrameMismatch(Figures):
    """The first difference between a board's frames and the model's.

    `frame` counts the frames compared, from 0. `sample` counts rows from the start of the run. The
    EEG channel and the sample are null if no sample differs, or if none can be read. `field` names
    the first field that differs, and `byte` is the first byte in it that does.
    """

    frame: int
    channel: str | None = None
    sample: int | None = None
    reason: str
    case: str = "the scenario"
    field: str | None = None
    byte: int | None = None
    expected_hex: str = ""
    actual_hex: str = ""


class StressGroup(Figures):
    """The outcome of one group of cases in the stress series."""

    name: str
    cases: int
    shrunk_cases: int  # that were made smaller to fit the board's memory
    failed_cases: int
    frames_compared: int


class BoardFigures(Figures):
    """What a board did in the scenario and in the stress series, and what neither exercised."""

    name: str
    rows: int
    outages: int
    dropped_samples: int | None
    instructions_per_sample: dict[str, float]  # by stage, if the board counts them
    count_unit: Literal["instructions", "cycles"] = "instructions"  # what it counts there
    not_exercised: list[str] = []  # noqa: RUF012 (pydantic copies it)
    stress: list[StressGroup] = []  # noqa: RUF012


class LinkFigures(Figures):
    """A link's loss, as `eegtwin trace` reports it. Only the time in range counts for the loss."""

    duration_s: float
    connected_fraction: float
    lost_percent: float | None
    lossy_seconds_percent: float | None


class HeadsetFigures(Figures):
    """What a headset's stream showed. `drift_doubt_ppm` is the uncertainty of the drift.

    If the device changed its mode, the nominal rate and the signal are those of the longest part.
    """

    duration_s: float
    sample_rate_hz: int
    measured_rate_hz: float | None
    drift_ppm: float | None
    drift_doubt_ppm: float | None
    lost_percent: float  # of the samples
    gap_percent: float  # of the time
    gaps: int
    loss_counted_by: LossEvidence | None = "counter"
    silent_end_s: float  # since the last row
    connections: int
    signal: dict[str, ChannelFigures]
    link: LinkFigures
    scenario_link: LinkFigures


class CurrentFigures(Figures):
    """The battery current that a meter measured, and the current that the twin predicts."""

    capture: str
    meter: str
    duration_s: float
    missing_fraction: float
    battery_v: float
    measured_current_ua: float
    predicted_current_ua: float
    error_percent: float  # above 0 if the device draws more than predicted
    battery_life_h: float  # at the measured current
    predicted_battery_life_h: float
    live: LiveMeterFigures | None = None  # None for a file
    window_s: tuple[float, float] | None = None  # the part of a live capture that the mean is of


class HilResult(Result):
    """The result of a hardware test. It has `board`, `image` or `headset`, and perhaps `current`.

    No signal can be injected into a commercial headset, so it has no frames to compare.
    `repeat` is a command line that runs the same test.
    """

    device: str
    frames_compared: int = 0
    mismatches: int = 0
    first_mismatch: FrameMismatch | None = None
    board: BoardFigures | None = None
    image: ImageFigures | None = None
    headset: HeadsetFigures | None = None
    current: CurrentFigures | None = None
    repeat: str = ""
    scenario: Scenario


@dataclass(frozen=True, kw_only=True)
class Findings(Generic[PartFigures]):
    """The outcome of one part of a test: of the board, the headset or the battery current."""

    figures: PartFigures
    checks: list[Check]
    warnings: list[str]
    unjudged: list[str] = field(default_factory=list)  # why a check could not be made
    tables: list[Table]
    plots: list[Plot]
    files: Mapping[str, Callable[[Path], object]] = field(default_factory=dict)  # for --out
