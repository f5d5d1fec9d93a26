"""The `radio` and `channel` tables of a scenario."""

from typing import Literal, Self

from pydantic import Field, model_validator

from eegtwin.traces.base.errors import SettingError
from eegtwin.traces.base.settings import Numbers, Settings

Phy = Literal["1M", "2M", "coded-s2", "coded-s8"]
Central = Literal[
    "any",
    "ios",
    "ios-10",
    "macos",
    "android",
    "android-high",
    "android-balanced",
    "android-low-power",
    "bluez",
]


class RadioSettings(Settings):
    """The radio chip and its link."""

    kind: Literal["ble", "epoc", "per-bit", "none"] = Field(
        "ble",
        description="epoc sends each instant once; per-bit is ideal; none logs to buffer.memory.",
    )
    chip: str = Field("nrf52840", description="A chip's name, or a part file.")
    supply_v: float = Field(
        3.0, ge=0.01, le=100, description="Of the main rail, which feeds the chip and the memory."
    )
    regulator: Literal["dcdc", "ldo"] = Field("dcdc", description="The chip's own regulator.")
    tx_power_dbm: float = Field(0.0, description="Within the range of the chip.")
    phy: Phy = Field("2M", description="The physical layer of a connection.")
    interval_ms: float = Field(50.0, gt=0, description="7.5 to 4000, in steps of 1.25.")
    mtu: int = Field(247, description="The ATT MTU, 23 to 517.")
    dle_bytes: int = Field(251, description="The largest link-layer payload, 27 (no DLE) to 251.")
    encrypted: bool = Field(True, description="Adds a 4-byte MIC to each packet with data.")
    event_length_ms: float | None = Field(
        None,
        ge=1e-3,
        le=4000,
        examples=[7.5],
        description="Ends an event early. Default: the interval.",
    )
    max_packets_per_event: int | None = Field(
        None,
        ge=1,
        le=2**31,
        examples=[4],
        description="Default: the central's limit, if it has one.",
    )
    peripheral_latency: int = Field(0, description="Events that an idle link may skip, 0 to 499.")
    supervision_timeout_ms: float | None = Field(
        None,
        examples=[4000.0],
        description="Silence that ends a connection. Default: 4000, or more if the interval needs.",
    )
    sleep_clock_ppm: float = Field(20.0, ge=0, le=500, description="Widens the receive window.")
    channel_map: Numbers | None = Field(
        None, examples=[[9, 10, 21, 22, 23]], description="Data channels in use. Default: all 37."
    )
    central: Central = Field("any", description="A phone or PC may overrule the settings above.")
    central_clock_ppm: float = Field(50.0, ge=0, le=500, description="Widens the window too.")
    central_tx_power_dbm: float = Field(
        8.0, ge=-40, le=20, description="Matters only with channel.path_loss_db."
    )
    fast_advertising_ms: float = Field(20.0, description="The interval for 30 s after a drop.")
    slow_advertising_ms: float = Field(417.5, description="The interval from then on.")
    energy_per_bit_uj: float = Field(0.4, ge=0, le=1e3, description="For per-bit.")
    bitrate_kbps: float = Field(1000.0, ge=1e-3, le=1e6, description="For per-bit.")


class ChannelSettings(Settings):
    """What happens to packets in the air."""

    kind: Literal["clean", "office", "kitchen", "trace"] = Field(
        "clean", description="office has bursts of loss; kitchen adds long outages."
    )
    trace: str | None = Field(
        None, examples=["loss-trace.csv"], description="The file that kind = trace replays."
    )
    missed_fraction: float = Field(
        0.5,
        ge=0,
        le=1,
        description="BLE only. The share of kind's losses that are not heard at all.",
    )
    path_loss_db: float | None = Field(
        None, ge=0, le=200, examples=[80.0], description="BLE only. Default: a strong signal."
    )
    fading_db: float = Field(
        4.0, ge=0, le=30, description="The spread of the path loss from packet to packet."
    )
    wifi_channels: Numbers = Field((), description="BLE only. Busy Wi-Fi channels, 1 to 13.")
    wifi_busy_fraction: float = Field(
        0.3, ge=0, le=1, description="The share of time that Wi-Fi is on the air."
    )

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.kind == "trace" and not self.trace:
            raise SettingError(
                "channel.kind = trace needs a file; set channel.trace",
                "channel.trace",
                "channel.kind",
            )
        if any(not 1 <= number <= 13 for number in self.wifi_channels):
            raise SettingError(
                f"channel.wifi_channels = {list(self.wifi_channels)} is not possible: "
                "2.4 GHz Wi-Fi has channels 1 to 13",
                "channel.wifi_channels",
            )
        return self
