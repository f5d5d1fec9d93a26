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
    """The radio chip, which also runs the firmware, and its link to the receiver.

    In BLE terms the headset is the peripheral, and the phone or PC is the central.
    """

    kind: Literal["ble", "epoc", "per-bit", "none"] = Field(
        "ble",
        description="The type of link. `ble` is Bluetooth Low Energy. `epoc` is the link of an "
        "Emotiv EPOC headset, which sends each row once, with no retry. `per-bit` is an ideal "
        "radio with a fixed energy for each bit. `none` has no radio, and logs to buffer.memory.",
    )
    chip: str = Field(
        "nrf52840",
        description="The radio chip. Give a name from `eegtwin parts chip`, or a part file.",
    )
    supply_v: float = Field(
        3.0,
        ge=0.01,
        le=100,
        description="The voltage of the main rail, which feeds the radio chip and the memory, in "
        "V.",
    )
    regulator: Literal["dcdc", "ldo"] = Field(
        "dcdc",
        description="Which of the chip's internal regulators is used: the DC/DC converter or the "
        "linear one.",
    )
    tx_power_dbm: float = Field(
        0.0, description="The transmit power, in dBm. It must be within the chip's range."
    )
    phy: Phy = Field(
        "2M",
        description="The BLE physical layer (PHY): 1 Mbit/s, 2 Mbit/s, or one of the two slower "
        "coded PHYs for long range.",
    )
    interval_ms: float = Field(
        50.0,
        gt=0,
        description="The BLE connection interval, in ms: 7.5 to 4000, in steps of 1.25. It is the "
        "time between two connection events.",
    )
    mtu: int = Field(
        247,
        description="The ATT MTU in bytes, 23 to 517. One notification carries 3 bytes less than "
        "this.",
    )
    dle_bytes: int = Field(
        251,
        description="The largest payload of one BLE packet, in bytes. It is 27 without Data "
        "Length Extension (DLE), and up to 251 with it.",
    )
    encrypted: bool = Field(
        True,
        description="Whether the link is encrypted. That adds a 4-byte message integrity check "
        "(MIC) to each BLE packet that carries data.",
    )
    event_length_ms: float | None = Field(
        None,
        ge=1e-3,
        le=4000,
        examples=[7.5],
        description="The longest that one connection event may last, in ms. Default: the "
        "connection interval.",
    )
    max_packets_per_event: int | None = Field(
        None,
        ge=1,
        le=2**31,
        examples=[4],
        description="The most BLE packets that the headset may send in one connection event. "
        "Default: the central's limit, if it has one.",
    )
    peripheral_latency: int = Field(
        0,
        description="How many connection events in a row the headset may skip when it has nothing "
        "to send, 0 to 499.",
    )
    supervision_timeout_ms: float | None = Field(
        None,
        examples=[4000.0],
        description="How long the link may be silent before the connection is dropped, in ms. "
        "Default: 4000, or longer if the connection interval needs it.",
    )
    sleep_clock_ppm: float = Field(
        20.0,
        ge=0,
        le=500,
        description="The accuracy of the headset's sleep clock, in ppm. With a less accurate "
        "clock, the radio must listen for longer before each connection event.",
    )
    channel_map: Numbers | None = Field(
        None,
        examples=[[9, 10, 21, 22, 23]],
        description="The BLE data channels in use, numbered 0 to 36. Default: all 37.",
    )
    central: Central = Field(
        "any",
        description="The phone or PC that the headset connects to. `any` accepts whatever the "
        "Bluetooth specification allows. The others apply that system's own limits to the "
        "settings above, and a warning tells you what they changed.",
    )
    central_clock_ppm: float = Field(
        50.0,
        ge=0,
        le=500,
        description="The accuracy of the central's sleep clock, in ppm. It has the same effect as "
        "sleep_clock_ppm.",
    )
    central_tx_power_dbm: float = Field(
        8.0,
        ge=-40,
        le=20,
        description="The central's transmit power, in dBm. It matters only if "
        "channel.path_loss_db is set.",
    )
    fast_advertising_ms: float = Field(
        20.0,
        description="The advertising interval for the first 30 s after the connection drops, in "
        "ms.",
    )
    slow_advertising_ms: float = Field(
        417.5, description="The advertising interval after those 30 s, and in standby, in ms."
    )
    energy_per_bit_uj: float = Field(
        0.4,
        ge=0,
        le=1e3,
        description="The energy to send one bit, in µJ. It is used by the per-bit radio, and by "
        "codec.energy_bound_uj.",
    )
    bitrate_kbps: float = Field(
        1000.0, ge=1e-3, le=1e6, description="The bit rate of the per-bit radio, in kbit/s."
    )


class ChannelSettings(Settings):
    """The radio channel: packet loss, outages and interference between headset and receiver."""

    kind: Literal["clean", "office", "kitchen", "trace"] = Field(
        "clean",
        description="The radio environment. `clean` loses nothing. `office` has short bursts of "
        "packet loss. `kitchen` adds long outages, in which the wearer is out of range. `trace` "
        "replays the file named in channel.trace.",
    )
    trace: str | None = Field(
        None,
        examples=["loss-trace.csv"],
        description="A loss trace to replay: a CSV file of packet loss over time, from `eegtwin "
        "trace` or `eegtwin record`. Setting this also sets kind to trace, unless you give a kind.",
    )
    missed_fraction: float = Field(
        0.5,
        ge=0,
        le=1,
        description="BLE only: the fraction of lost packets that are not heard at all, 0 to 1. "
        "Such a loss ends the connection event at once. The other lost packets arrive with a CRC "
        "error, and can be repeated in the same event.",
    )
    path_loss_db: float | None = Field(
        None,
        ge=0,
        le=200,
        examples=[80.0],
        description="BLE only: the signal loss between headset and receiver, in dB. A weak signal "
        "causes bit errors. Default: a strong signal, with no bit errors.",
    )
    fading_db: float = Field(
        4.0,
        ge=0,
        le=30,
        description="How much path_loss_db varies from packet to packet, as a standard deviation "
        "in dB.",
    )
    wifi_channels: Numbers = Field(
        (),
        description="BLE only: the Wi-Fi channels that are in use nearby, 1 to 13. A BLE packet "
        "that collides with Wi-Fi is lost.",
    )
    wifi_busy_fraction: float = Field(
        0.3,
        ge=0,
        le=1,
        description="The fraction of the time for which Wi-Fi is transmitting on wifi_channels, 0 "
        "to 1.",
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
