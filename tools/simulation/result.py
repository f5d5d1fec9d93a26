"""The result of a run, as `--json` prints it and `result.json` keeps it."""

from typing import Any

from pydantic import field_validator, model_validator

from eegtwin.host.devices.interfaces import LossEvidence
from eegtwin.tools.results import Figures, Problem, Result
from eegtwin.tools.scenario.schema import Scenario, as_it_was_run

_OLD_UNJUDGED = "Not judged, because this run has no figure for it: "


class Samples(Figures):
    """What became of the samples. A sample is one EEG channel's value in one row.

    Each one that was `acquired` was then `delivered`, `skipped` on purpose or `lost`, or was still
    `pending` in the headset when the run ended.
    """

    acquired: int
    delivered: int
    skipped: int
    lost: int
    pending: int

    @property
    def lost_percent(self) -> float:
        """The lost samples as a percentage of those acquired."""
        return 100 * self.lost / max(self.acquired, 1)


class Energy(Figures):
    """The energy drawn from the battery in joules: in all, and by the name of the load."""

    total: float
    parts: dict[str, float]


class PrdSeconds(Figures):
    """Counts of seconds, over all EEG channels, by whether they are part of the PRD.

    PRD is the percentage root-mean-square difference. A `flat` second has a constant signal, and so
    no PRD. In an `unscored` one nothing was received, or the EEG channel was off.
    """

    scored: int
    flat: int
    unscored: int


class LatencyMs(Figures):
    """The time from sampling to arrival, or None if nothing arrived."""

    mean: float | None
    max: float | None


class LinkUse(Figures):
    """How the radio link did. `offered_kbps` is the rate at which the headset made frames."""

    connected_fraction: float
    drops: int
    packets: int
    failed_packets: int
    offered_kbps: float
    delivered_kbps: float


class PacketUse(Figures):
    """The packets of a `packet.format`.

    `misplaced_rows` arrived, but a real receiver would put them at a wrong time or drop them,
    because the packets do not show how many were lost before them.
    """

    format: str
    bytes_per_packet: float
    field_bytes: int | None = None  # of a binary packet, before any stuffing and delimiter
    packets_per_s: float
    loss_counted_by: LossEvidence | None
    misplaced_rows: int


class BufferUse(Figures):
    """The buffer's peak use, and the samples that it lost or that were taken out to make room."""

    peak_kib: float
    overflowed_samples: int
    thinned_samples: int


class LevelUse(Figures):
    """One level of link-aware firmware, and the share of the run's time that arrived at it.

    A level of decimation has the `data_fraction` that it keeps of the EEG channels that are on. A
    level of a lossy codec has that codec's settings. If EEG channels differ, they are the highest.
    """

    time_fraction: float
    data_fraction: float | None = None
    target_prd_percent: float | None = None
    max_error_uv: float | None = None
    energy_bound_uj: float | None = None
    measurements: int | None = None
    bits: int | None = None


class LinkAwareUse(Figures):
    """What link-aware firmware did. `levels` starts with level 0, which is for a good link."""

    levels: list[LevelUse]


class BatteryUse(Figures):
    """What the battery gives this board, and whether it ran out during the run.

    The board stops at the depth of discharge `used_fraction`. `limit` says why, unless the cell is
    simply empty. `last_peak_current_ma` is the peak current then, at the lowest voltage.
    `self_discharge_mah` is what the cell loses by itself meanwhile, beside the `delivered_mah`.
    """

    capacity_j: float
    emptied: bool
    delivered_mah: float | None = None
    self_discharge_mah: float | None = None
    used_fraction: float | None = None
    limit: str | None = None
    last_peak_current_ma: float | None = None


class RailUse(Figures):
    """One rail, or the cell's terminals, which have no `source` and no `converter`.

    `input_j` is the sum of `loss_j`, `loads_j`, and the `input_j` of the rails that it feeds. The
    rail is `assumed` if it was added for a front end with no `sampler.rail`.
    """

    source: str | None
    converter: str | None
    assumed: bool
    voltage_v: float
    mean_current_ma: float
    peak_current_ma: float
    input_j: float
    loss_j: float
    loads_j: dict[str, float]
    loads_ma: dict[str, float] = {}  # noqa: RUF012 (pydantic copies it)


class UsageFigures(Figures):
    """The recording that was simulated, and the cell's mean current in and between recordings."""

    recorded_s: float
    recording_ma: float
    standby_ma: float  # with start-up and reconnection


class LogUse(Figures):
    """The memory of a board with no radio. `full_after_h` counts hours of recording."""

    capacity_kib: float
    used_kib: float
    is_full: bool
    full_after_h: float | None


class RecordingInfo(Figures):
    """The recording that was played. `missing_rows` and `gaps` are those in the file itself."""

    name: str
    synthetic: bool
    sha256: str | None
    sample_rate_hz: float
    rows: int
    missing_rows: int
    gaps: int


class CustomCodecUse(Figures):
    """How a user's codec did. `is_exact` is whether it gives every sample back if no frame is lost.

    `refused_frames` arrived, but its decoder refused them because it had missed an earlier one.
    """

    is_exact: bool
    refused_frames: int


class PolicyUse(Figures):
    """What a user's policy did. `interval_ms` is the BLE connection interval at the end."""

    loads_on_fraction: dict[str, float]
    interval_changes: int
    interval_ms: float | None


class Decisions(Figures):
    """Counts of one application's decisions.

    `due` are those that the full signal gives. With the received signal, some of them were
    `missing`, and some `changed`.
    """

    due: int
    missing: int
    changed: int
    threshold: float


class StepUse(Figures):
    """One step (one classifier) of a BCI model, and how many of its decisions arrived."""

    threshold_percent: float
    channels_on: int
    flops: int  # of a decision: pre-processing, features and SVM
    balanced_accuracy: float
    decisions: int


class BciUse(Figures):
    """The decisions that arrived from a brain-computer interface (BCI) headset.

    `expected_accuracy` comes from the nested cross-validation in training, not from this run.
    """

    decisions: int
    classes: dict[str, int]
    expected_accuracy: float | None
    lacks_cues: bool = False  # if true, the model ran without cues and its decisions mean nothing
    steps: list[StepUse]


class Interval(Figures):
    """The 5th, 50th and 95th percentiles."""

    low: float
    median: float
    high: float


class Influence(Figures):
    """How much the battery life changes when one figure of a part falls by its tolerance."""

    part: str
    figure: str
    grade: str
    tolerance_percent: float
    life_change_percent: float


class Uncertainty(Figures):
    """The spread of results over `--runs` runs, each with its own seed and figures of parts."""

    runs: int
    battery_life_h: Interval
    lost_percent: Interval
    passed_share: float
    lives_h: list[float]
    influences: list[Influence]


class WaveformInfo(Figures):
    """The span of the run that the current waveform covers, and the battery's voltage."""

    start_s: float
    stop_s: float
    battery_v: float


class SignalFigures(Figures):
    """How the received signal compares with what was sampled, and how late it came."""

    prd_percent: float | None
    prd_seconds: PrdSeconds
    error_uv: float | None = None
    band_error_percent: float | None = None
    error_judged_fraction: float | None = None  # the share of what arrived that those two cover
    front_end_noise_uv: float | None = None
    fidelity: dict[str, float | None]
    commonest_share: dict[str, float | None]
    decisions: dict[str, Decisions]
    latency_ms: LatencyMs


class RunResult(SignalFigures, Result):
    """The result of `run`: the figures of one simulated headset, and its scenario.

    Energies, powers and currents are at the battery, and are means over its whole discharge. If the
    scenario has `[usage]`, they include the time between recordings, and `duration_s` and
    `battery_life_h` are calendar time. In a result that an earlier version saved, a figure that it
    did not have is None.

    Attributes:
        battery_life_h: The time until the battery is empty, in hours.
        battery_life_days: The same in days.
        active_h: The hours of recording in that time.
        mean_power_mw: The mean power.
        mean_current_ma: The mean current.
        peak_current_ma: The current with everything on at once.
        energy_j: The energy over `duration_s`: its `total`, and `parts` by name.
        rails: The voltage, currents and losses of each supply rail, by name.
        battery: The charge that this board gets from the battery, and whether the run emptied it.
        usage: With `[usage]`: the mean current while recording, and in standby.
        problems: The reasons why the board cannot be built as described, if there are any.
        duration_s: The time simulated. It is less than was asked for if the battery emptied.
        samples: How many samples were `acquired`, and then `delivered`, `skipped` on purpose,
            `lost`, or still `pending` in the headset at the end.
        lost_percent: The share of the acquired samples that were lost.
        gap_percent: The share of the time for which no EEG arrived.
        clipped_samples: How many samples were outside the ADC's range.
        bits_per_sample: The size of the codec's output, without the frame around it.
        latency_ms: The `mean` and the `max` of the time from taking a sample to its arrival.
        error_uv: The RMS difference between the source EEG and the received EEG, from 1 to 40 Hz.
        band_error_percent: That error, relative to the source's RMS in the same band.
        error_judged_fraction: The fraction of the received EEG on which those two were measured. It
            is below 1 in a long run.
        prd_percent: The error that decimation and the codec add, as a PRD (percentage
            root-mean-square difference). It is None if nothing could be compared.
        prd_seconds: How many seconds of signal the PRD covers, and how many were left out.
        front_end_noise_uv: The front end's own RMS noise.
        fidelity: For each application, the fraction of its decisions that are the same as on the
            full data.
        commonest_share: For each application, the fidelity that always giving its commonest
            decision would reach.
        decisions: For each application, how many decisions were due, missing and changed.
        link: The radio link's connected time, drops, packets and data rates.
        buffer: The buffer's peak use, and the samples that did not fit.
        cpu_load: The fraction of the CPU's time that the firmware needs. Above 1, samples are lost.
        packets: With `packet.format`: the size and the rate of your packets.
        custom_codec: With your own codec: whether it is lossless, and how many frames its decoder
            refused.
        link_aware: With link-aware firmware: the share of the time at each quality level.
        policy: With your own policy: how long each load was on, and the changes of connection
            interval.
        log: With no radio: how full the log is.
        bci: With `bci.model`: the decisions that arrived.
        uncertainty: With `runs`: the range of the battery life, and the figures that affect it
            most.
        waveform: With `waveform_s`: the time that `current.csv` covers, and the battery's voltage.
        channels: The names of the EEG channels.
        recording: The name, sample rate and length of the EEG that was played.
        scenario: The scenario that was run.
    """

    problems: list[Problem] = []  # noqa: RUF012 (pydantic copies it)
    duration_s: float
    battery_life_h: float
    battery_life_days: float | None = None
    active_h: float | None = None
    mean_power_mw: float
    mean_current_ma: float | None = None
    peak_current_ma: float | None = None
    energy_j: Energy
    rails: dict[str, RailUse] = {}  # noqa: RUF012
    usage: UsageFigures | None = None
    samples: Samples
    lost_percent: float
    gap_percent: float
    clipped_samples: int
    bits_per_sample: float
    link: LinkUse
    buffer: BufferUse
    packets: PacketUse | None = None
    custom_codec: CustomCodecUse | None = None
    link_aware: LinkAwareUse | None = None
    policy: PolicyUse | None = None
    log: LogUse | None = None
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
        """Recover `unjudged` from the warnings of a saved result that does not have that key."""
        if isinstance(saved, dict) and isinstance(warnings := saved.get("warnings"), list):
            old = [text for text in warnings if str(text).startswith(_OLD_UNJUDGED)]
            return {"unjudged": old, **saved}
        return saved

    @field_validator("scenario", mode="before")
    @classmethod
    def _as_it_was_run(cls, scenario: Any) -> Any:
        return as_it_was_run(scenario) if isinstance(scenario, dict) else scenario

    @property
    def recorded_s(self) -> float:
        """The time of recording that was simulated."""
        return self.usage.recorded_s if self.usage else self.duration_s

    @property
    def clipped_fraction(self) -> float:
        """The share of the acquired samples that were outside the ADC's range."""
        return self.clipped_samples / max(self.samples.acquired, 1)

    @property
    def parts_mw(self) -> dict[str, float]:
        """The mean power of each part."""
        return {
            part: 1e3 * joules / self.duration_s for part, joules in self.energy_j.parts.items()
        }
