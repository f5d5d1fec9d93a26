"""The `sync` table of a scenario."""

from typing import Literal

from pydantic import Field

from eegtwin.traces.base.settings import Names, Settings


class SyncSettings(Settings):
    """For `eegtwin sync` only: a headset made of two nodes with no wire between them.

    The nodes are called the primary and the secondary. Each has its own clock, and the secondary
    tracks the primary's clock by exchanging radio messages with it.
    """

    pair: Names = Field(
        ("C4", "A1"),
        min_length=2,
        max_length=2,
        description="The electrode of the primary and the electrode of the secondary. The signal "
        "that is sent is the first minus the second. The flag --pair sets this key.",
    )
    primary_channels: Names | None = Field(
        None,
        examples=[["AF3", "F7", "F3", "FC5", "T7", "P7", "O1"]],
        description="Use this in place of pair for a headset in two halves. It names the "
        "primary's EEG channels, and the secondary gets all the others.",
    )
    method: Literal["none", "two-way"] = Field(
        "two-way",
        description="How the clocks are kept together. `two-way` exchanges time-stamped messages "
        "at intervals. With `none` the nodes start together, and then drift apart.",
    )
    interval_s: float = Field(
        10.0, ge=0.05, le=86_400, description="The time between two sync exchanges, in seconds."
    )
    precoding: bool = Field(
        True,
        description="Whether the sender cancels echoes in advance (Tomlinson-Harashima "
        "precoding), in sync replies and in data.",
    )
    bandwidth_mhz: float = Field(
        80.0,
        ge=0.1,
        le=2000,
        description="The bandwidth (symbol rate) of the sync messages, in MHz. More bandwidth "
        "gives more exact time stamps. BLE has 1 MHz: no BLE chip has the default of 80.",
    )
    snr_db: float = Field(
        30.0,
        ge=0,
        le=100,
        description="The signal-to-noise ratio of a sync message, in dB. It is E/N0 for the whole "
        "training sequence by which the arrival is timed.",
    )
    data_snr_db: float = Field(
        40.0,
        ge=0,
        le=100,
        description="The signal-to-noise ratio of data packets, in dB. It is E/N0 for one symbol.",
    )
    delay_spread_ns: float = Field(
        25.0,
        ge=0,
        le=10_000,
        description="How far the echoes of a message are spread in time, in ns RMS. The echoes "
        "have Rayleigh fading. 0 means one steady path, with no echoes.",
    )
    distance_m: float = Field(
        0.18, ge=0, le=100, description="The distance between the two nodes, in metres."
    )
    lost_fraction: float = Field(
        0.01,
        ge=0,
        le=0.7,
        description="The fraction of sync messages that are lost, in addition to the losses of "
        "[channel].",
    )
    late_fraction: float = Field(
        0.001,
        ge=0,
        le=0.2,
        description="The fraction of time stamps that are taken late, by 20 µs to 1 ms.",
    )
    skew_ppm: float = Field(
        40.0,
        ge=-1000,
        le=1000,
        description="How much faster the primary's clock runs than the secondary's, in ppm.",
    )
    offset_s: float = Field(
        0.25,
        ge=-1e4,
        le=1e4,
        description="How far the primary's clock is ahead of the secondary's at the start, in "
        "seconds.",
    )
    temperature_swing_c: float = Field(
        2.0,
        ge=0,
        le=50,
        description="How far each crystal's temperature wanders from its mean, at most, in °C.",
    )
    drift_ppm_per_c: float = Field(
        0.5,
        ge=0,
        le=10,
        description="How much a crystal's frequency changes with temperature, in ppm per °C. The "
        "default is that of a watch crystal at skin temperature.",
    )
    jitter_ns: float = Field(
        10.0,
        ge=0,
        le=1e4,
        description="The random error in the time stamp of each message's arrival, in ns RMS.",
    )
    timer_resolution_ns: float = Field(
        62.5,
        ge=0,
        le=1e5,
        description="The tick of the timer that takes the time stamps, in ns. With 0 they are not "
        "rounded.",
    )
    wait_s: float = Field(
        4.0,
        ge=0,
        le=600,
        description="For a pair: how long the secondary waits for the primary's samples beyond "
        "the length of one frame, in seconds. After that, the frame is lost.",
    )
