"""The keys of a scenario, which describes one design on one radio channel with one recording."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, ClassVar, Literal

from pydantic import Field, PrivateAttr, ValidationInfo, field_validator, model_validator

from eegtwin.firmware_model.power.settings import (
    MAIN,
    BatterySettings,
    LoadSettings,
    RailSettings,
    UsageSettings,
)
from eegtwin.firmware_model.settings import (
    BciSettings,
    BufferSettings,
    CodecSettings,
    DecimationSettings,
    FirmwareSettings,
    LinkAwareSettings,
    PacketSettings,
    SamplerSettings,
)
from eegtwin.host.renode.settings import ImageSettings
from eegtwin.radio.settings import ChannelSettings, RadioSettings
from eegtwin.radio.sync.settings import SyncSettings
from eegtwin.traces.base.errors import SettingError
from eegtwin.traces.base.limits import MAX_RUN_S
from eegtwin.traces.base.settings import Names, Settings, folded
from eegtwin.traces.recordings.settings import LayoutSettings

FORMAT = 1
_MAX_NAME = 40
PacketFormatName = Literal["frames", "epoc-reports", "described"]
# Two settings of the main rail have two names each: the key in `[rails.main]`, and this one.
MAIN_RAIL_KEYS = {"voltage_v": "radio.supply_v", "converter": "battery.converter"}


def implied_by(settings: Mapping[str, Any]) -> dict[str, str]:
    """Return the settings that `settings` imply, by dotted key.

    For example, a `channel.trace` implies `channel.kind = trace`. An explicit setting takes
    priority.
    """
    implied = {}
    if settings.get("channel.trace"):
        implied["channel.kind"] = "trace"
    if folded(settings.get("radio.kind")) == "epoc":
        implied["codec.kind"] = "raw"
    if settings.get("codec.source"):
        implied["codec.kind"] = "custom"
    if folded(settings.get("radio.kind")) == "none":
        implied["buffer.memory"] = "flash"
    return implied


class _RecordingFile(Settings):
    path: str | None = Field(
        None, examples=["rest.edf"], description="What --eeg sets. Default: synthetic EEG."
    )


class RecordingSettings(LayoutSettings, _RecordingFile):  # the last base's keys are listed first
    """The EEG at the electrodes."""


class RequireSettings(Settings):
    """Limits. A run that breaks one exits with status 1."""

    min_battery_life_h: float | None = Field(None, ge=0, examples=[24.0], description="")
    max_prd_percent: float | None = Field(
        None, ge=0, examples=[10.0], description="Fails if nothing is left to compare."
    )
    max_lost_percent: float | None = Field(
        None, ge=0, le=100, examples=[1.0], description="Outages included. Fails if all is pending."
    )
    max_gap_percent: float | None = Field(
        None,
        ge=0,
        le=100,
        examples=[1.0],
        description="Time of which nothing arrived, pending too.",
    )
    max_error_uv: float | None = Field(
        None, ge=0, examples=[1.0], description="Received minus source: the RMS in 1 to 40 Hz."
    )
    max_latency_ms: float | None = Field(
        None, ge=0, examples=[1500.0], description="Of the slowest sample that arrived."
    )
    max_mean_current_ma: float | None = Field(
        None, ge=0, examples=[2.0], description="At the cell, standby included."
    )
    max_peak_current_ma: float | None = Field(
        None, ge=0, examples=[15.0], description="At the cell, with everything on at once."
    )
    max_front_end_noise_uv: float | None = Field(
        None, ge=0, examples=[0.5], description="The RMS at the rate and the gain in use."
    )
    max_rate_error_percent: float | None = Field(
        None, ge=0, examples=[2.0], description="hil only. A headset's rate. Default: 2."
    )
    max_drift_ppm: float | None = Field(
        None, ge=0, examples=[500.0], description="hil only. A headset's clock against the host's."
    )
    max_noise_uv: float | None = Field(
        None, ge=0, examples=[5.0], description="hil only. The worst channel's RMS, without hum."
    )
    max_hum_uv: float | None = Field(
        None, ge=0, examples=[2.0], description="hil only. The worst RMS at 50 or 60 Hz."
    )
    max_flat_percent: float | None = Field(
        None, ge=0, le=100, examples=[20.0], description="hil only. Of any channel. Default: 20."
    )
    max_railed_percent: float | None = Field(
        None, ge=0, le=100, examples=[10.0], description="hil only. Of any channel. Default: 10."
    )
    max_current_error_percent: float | None = Field(
        None, ge=0, examples=[20.0], description="hil --current only. Either way. Default: 20."
    )
    max_cycles_per_sample: float | None = Field(
        None, ge=0, examples=[100.0], description="profile only. The encoder's mean."
    )
    max_flash_bytes: int | None = Field(
        None, ge=0, examples=[8192], description="profile only. The encoder's code and constants."
    )
    max_stack_bytes: int | None = Field(
        None, ge=0, examples=[1024], description="profile only. The deepest that it went."
    )


@dataclass(frozen=True)
class SourceFile:
    """The file that a scenario was read from, kept so that no output replaces it.

    A scenario that began as a `preset` has no file. Both are ignored when scenarios are compared.
    """

    path: str | None = field(default=None, compare=False)
    name: str = field(default="", compare=False)  # the path as it was typed
    overridden: tuple[str, ...] = field(default=(), compare=False)  # keys that were set beside it
    preset: str | None = field(default=None, compare=False)


class Scenario(Settings):
    """Everything that fixes a run. Make one with `load_scenario`."""

    format: Literal[1] = Field(1, description="The version of this file's format.")
    seed: int = Field(0, ge=0, lt=2**63, description="Fixes every random draw.")
    duration_s: float | None = Field(
        None,
        ge=1e-3,
        le=MAX_RUN_S,
        examples=[3600.0],
        description="Default: the recording's length. A longer run repeats the recording.",
    )
    applications: Names = Field(
        (), description="mci, depression, or your own as FILE.py:OBJECT or MODULE:OBJECT."
    )
    thresholds: dict[str, float] = Field(
        {}, examples=[{"mci": 1.02}], description="Default: the recording's median score."
    )
    recording: RecordingSettings = Field(default_factory=RecordingSettings)
    sampler: SamplerSettings = Field(default_factory=SamplerSettings)
    decimation: DecimationSettings = Field(default_factory=DecimationSettings)
    link_aware: LinkAwareSettings = Field(default_factory=LinkAwareSettings)
    codec: CodecSettings = Field(default_factory=CodecSettings)
    packet: PacketSettings = Field(default_factory=PacketSettings)
    firmware: FirmwareSettings = Field(default_factory=FirmwareSettings)
    bci: BciSettings = Field(default_factory=BciSettings)
    buffer: BufferSettings = Field(default_factory=BufferSettings)
    radio: RadioSettings = Field(default_factory=RadioSettings)
    channel: ChannelSettings = Field(default_factory=ChannelSettings)
    battery: BatterySettings = Field(default_factory=BatterySettings)
    rails: dict[str, RailSettings] = Field({}, examples=[{"analog": {}}])
    loads: dict[str, LoadSettings] = Field({}, examples=[{"imu": {}}])
    usage: UsageSettings = Field(default_factory=UsageSettings)
    sync: SyncSettings = Field(default_factory=SyncSettings)
    image: ImageSettings = Field(default_factory=ImageSettings)
    require: RequireSettings = Field(default_factory=RequireSettings)

    _UNKNOWN_TABLE_HINT: ClassVar[str] = "A sensor, an LED or any other load goes in [loads.NAME]."
    _source: SourceFile = PrivateAttr(default_factory=SourceFile)

    def is_changed(self, key: str) -> bool:
        """Return whether the setting with this dotted key differs from its default."""
        *names, last = key.split(".")
        table: Any = self
        for name in names:
            table = table.get(name) if isinstance(table, dict) else getattr(table, name)
        return table is not None and getattr(table, last) != type(table).model_fields[last].default

    @field_validator("rails", "loads")
    @classmethod
    def _check_names(cls, tables: dict[str, Any], info: ValidationInfo) -> dict[str, Any]:
        for name in tables:
            if "." in name or not name.isprintable() or not 1 <= len(name.strip()) <= _MAX_NAME:
                raise SettingError(
                    f"{name!r} cannot name a rail or a load: "
                    f"use 1 to {_MAX_NAME} printable characters and no dot, as in 3v3",
                    f"{info.field_name}.{name}",
                )
        return tables

    @model_validator(mode="before")
    @classmethod
    def _add_what_is_implied(cls, table: Any) -> Any:
        # It loads Numba, and the Tab key should not wait for that to list the keys.
        from eegtwin.tools.scenario.spelling import with_known_spellings

        table = with_known_spellings(table)
        sections = {name: keys for name, keys in table.items() if isinstance(keys, dict)}
        given = {f"{name}.{key}": keys[key] for name, keys in sections.items() for key in keys}
        for dotted, value in implied_by(given).items():
            name, key = dotted.split(".")
            if name in sections or name not in table:
                table = {**table, name: {key: value, **sections.get(name, {})}}
        return cls._copy_main_rail(table, given.get(f"rails.{MAIN}"))

    @classmethod
    def _copy_main_rail(cls, table: dict[str, Any], main: Any) -> dict[str, Any]:
        """Give what `[rails.main]` sets to the keys that are other names for the same settings."""
        main = main.model_dump() if isinstance(main, RailSettings) else main
        for own_key, dotted in MAIN_RAIL_KEYS.items() if isinstance(main, dict) else ():
            name, key = dotted.split(".")
            section, value = table.get(name, {}), main.get(own_key)
            if isinstance(section, Settings):
                section = section.model_dump(exclude_unset=True)
            if value is None or not isinstance(section, dict):
                continue
            default = getattr(cls.model_fields[name].get_default(call_default_factory=True), key)
            if folded(section.get(key, default)) not in (default, folded(value)):
                raise SettingError(
                    f"rails.main.{own_key} = {value!r} and {dotted} = {section[key]!r} are two "
                    "names for one setting; leave one out",
                    f"rails.main.{own_key}",
                    dotted,
                )
            table = {**table, name: {**section, key: value}}
        return table


def as_it_was_run(saved: dict[str, Any]) -> dict[str, Any]:
    """Return the scenario of a saved result, with the settings that it takes to repeat its signal.

    A result has every key of its version. One that lacks these keys was run with no noise and no
    high-pass filter, with each failed packet as a CRC error, and with no limit on an iPhone's
    packets.
    """
    earlier: dict[str, dict[str, float]] = {
        "sampler": {"noise_uv": 0.0, "high_pass_hz": 0.0},
        "channel": {"missed_fraction": 0.0},
    }
    if isinstance(radio := saved.get("radio"), dict) and radio.get("central") == "ios":
        earlier["radio"] = {"max_packets_per_event": 2**31}
    for name, settings in earlier.items():
        if isinstance(section := saved.get(name), dict):
            saved = {**saved, name: settings | section}
    return saved


def packet_format_name(scenario: Scenario) -> PacketFormatName:
    """Return the format of the headset's packets. No other code derives it from the radio."""
    if scenario.packet.format:
        return "described"
    return "epoc-reports" if scenario.radio.kind == "epoc" else "frames"
