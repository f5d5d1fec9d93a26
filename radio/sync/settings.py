"""The `sync` table of a scenario."""

from typing import Literal

from pydantic import Field

from eegtwin.traces.base.settings import Names, Settings


class SyncSettings(Settings):
    """For `eegtwin sync`: two nodes, their clocks, and the air between them."""

    pair: Names = Field(
        ("C4", "A1"),
        min_length=2,
        max_length=2,
        description="What --pair sets: the primary, less the secondary.",
    )
    primary_channels: Names | None = Field(
        None,
        examples=[["AF3", "F7", "F3", "FC5", "T7", "P7", "O1"]],
        description="In place of pair: the first node's channels. The second has the rest.",
    )
    method: Literal["none", "two-way"] = Field("two-way", description="none shares only a start.")
    interval_s: float = Field(10.0, ge=0.05, le=86_400, description="Between two exchanges.")
    precoding: bool = Field(True, description="Tomlinson-Harashima, on replies and on data.")
    bandwidth_mhz: float = Field(80.0, ge=0.1, le=2000, description="An exchange's symbol rate.")
    snr_db: float = Field(30.0, ge=0, le=100, description="E/N0 of a whole training sequence.")
    data_snr_db: float = Field(40.0, ge=0, le=100, description="E/N0 of one symbol of data.")
    delay_spread_ns: float = Field(
        25.0, ge=0, le=10_000, description="RMS, of Rayleigh taps. 0 is one steady path."
    )
    distance_m: float = Field(0.18, ge=0, le=100, description="Between the nodes.")
    lost_fraction: float = Field(
        0.01, ge=0, le=0.7, description="Of sync messages, beside the channel's own loss."
    )
    late_fraction: float = Field(
        0.001, ge=0, le=0.2, description="Of time stamps, which then come 20 µs to 1 ms late."
    )
    skew_ppm: float = Field(
        40.0, ge=-1000, le=1000, description="How much faster the primary's clock runs."
    )
    offset_s: float = Field(0.25, ge=-1e4, le=1e4, description="How far it is ahead at first.")
    temperature_swing_c: float = Field(
        2.0, ge=0, le=50, description="The most that a crystal wanders from its mean."
    )
    drift_ppm_per_c: float = Field(
        0.5, ge=0, le=10, description="As a watch crystal has at skin temperature."
    )
    jitter_ns: float = Field(10.0, ge=0, le=1e4, description="RMS, on each arrival's stamp.")
    timer_resolution_ns: float = Field(62.5, ge=0, le=1e5, description="0 is no rounding.")
    wait_s: float = Field(
        4.0, ge=0, le=600, description="How long the secondary waits for the primary's samples."
    )
