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
        None,
        examples=["rest.edf"],
        description="The EEG file to play, such as an EDF, BDF or CSV file. The flag --eeg sets "
        "this key. Default: synthetic EEG.",
    )


class RecordingSettings(LayoutSettings, _RecordingFile):  # the last base's keys are listed first
    """The EEG that the simulated electrodes pick up.

    The layout of a file is detected. Use `eegtwin inspect FILE` to see how it is read, and set the
    keys after `path` only where that is wrong.
    """


class RequireSettings(Settings):
    """Limits that the design must meet, for example in CI.

    If a limit is broken, the command exits with status 1. A limit that is left out is not checked,
    unless it has a default.
    """

    min_battery_life_h: float | None = Field(
        None, ge=0, examples=[24.0], description="The shortest battery life allowed, in hours."
    )
    max_prd_percent: float | None = Field(
        None,
        ge=0,
        examples=[10.0],
        description="The highest PRD allowed, in percent. PRD (percentage root-mean-square "
        "difference) is the error that decimation and the codec add, relative to the signal. The "
        "check fails if no samples arrive that can be compared.",
    )
    max_lost_percent: float | None = Field(
        None,
        ge=0,
        le=100,
        examples=[1.0],
        description="The largest share of samples that may be lost, in percent. Samples lost in "
        "an outage count. Samples that still wait in the headset at the end do not, but the check "
        "fails if nothing arrived at all.",
    )
    max_gap_percent: float | None = Field(
        None,
        ge=0,
        le=100,
        examples=[1.0],
        description="The largest share of the time for which no EEG arrives, in percent. This is "
        "stricter than max_lost_percent, because samples that still wait in the headset at the "
        "end count too.",
    )
    max_error_uv: float | None = Field(
        None,
        ge=0,
        examples=[1.0],
        description="The largest error allowed between the source EEG and the received EEG, in µV "
        "RMS. It is measured from 1 to 40 Hz, and includes the error that sampling adds.",
    )
    max_latency_ms: float | None = Field(
        None,
        ge=0,
        examples=[1500.0],
        description="The longest time allowed from taking a sample to its arrival, in ms. Lost "
        "samples do not count.",
    )
    max_mean_current_ma: float | None = Field(
        None,
        ge=0,
        examples=[2.0],
        description="The highest mean battery current allowed, in mA. The mean includes time in "
        "standby.",
    )
    max_peak_current_ma: float | None = Field(
        None,
        ge=0,
        examples=[15.0],
        description="The highest peak battery current allowed, in mA. The peak assumes that "
        "everything is on at once, with the cell at its mean voltage. If only a nearly empty cell "
        "takes the peak over this limit, you get a warning and no failure.",
    )
    max_front_end_noise_uv: float | None = Field(
        None,
        ge=0,
        examples=[0.5],
        description="The highest noise allowed for the front end, in µV RMS, at the sample rate "
        "and gain in use.",
    )
    max_rate_error_percent: float | None = Field(
        None,
        ge=0,
        examples=[2.0],
        description="For `eegtwin hil`: how far a device's measured sample rate may be from its "
        "nominal rate, in percent. Default: 2.",
    )
    max_drift_ppm: float | None = Field(
        None,
        ge=0,
        examples=[500.0],
        description="For `eegtwin hil`: how far a device's sample clock may drift from this "
        "computer's clock, in ppm.",
    )
    max_noise_uv: float | None = Field(
        None,
        ge=0,
        examples=[5.0],
        description="For `eegtwin hil`: the highest noise allowed on any EEG channel, in µV RMS. "
        "Offset, slope and mains hum are removed first.",
    )
    max_hum_uv: float | None = Field(
        None,
        ge=0,
        examples=[2.0],
        description="For `eegtwin hil`: the highest mains hum (50 or 60 Hz) allowed on any EEG "
        "channel, in µV RMS.",
    )
    max_flat_percent: float | None = Field(
        None,
        ge=0,
        le=100,
        examples=[20.0],
        description="For `eegtwin hil`: the largest share of seconds in which an EEG channel may "
        "be flat, in percent. Flat means that it moves by one ADC code at most. Default: 20.",
    )
    max_railed_percent: float | None = Field(
        None,
        ge=0,
        le=100,
        examples=[10.0],
        description="For `eegtwin hil`: the largest share of an EEG channel's samples that may "
        "lie within 1 % of either end of the ADC's range, in percent. Default: 10.",
    )
    max_current_error_percent: float | None = Field(
        None,
        ge=0,
        examples=[20.0],
        description="For `eegtwin hil --current`: how far the measured mean current may be above "
        "or below the predicted current, in percent. Default: 20.",
    )
    max_cycles_per_sample: float | None = Field(
        None,
        ge=0,
        examples=[100.0],
        description="For `eegtwin profile`: the most CPU cycles that the encoder may take for a "
        "sample, on average.",
    )
    max_flash_bytes: int | None = Field(
        None,
        ge=0,
        examples=[8192],
        description="For `eegtwin profile`: the most flash that the encoder's code and constants "
        "may take, in bytes.",
    )
    max_stack_bytes: int | None = Field(
        None,
        ge=0,
        examples=[1024],
        description="For `eegtwin profile`: the most stack that the encoder may use, in bytes.",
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
    """All the settings of one simulation. Make one with `load_scenario`.

    Each table of a scenario file is an attribute, as in `scenario.radio.interval_ms`. A scenario
    cannot be changed. To get a changed copy, call `load_scenario(scenario, {"radio.phy": "1M"})`.
    """

    format: Literal[1] = Field(
        1, description="The version of the scenario file format. Leave it as it is."
    )
    seed: int = Field(
        0,
        ge=0,
        lt=2**63,
        description="The seed for everything that is random, such as packet loss and noise. The "
        "same seed gives the same result.",
    )
    duration_s: float | None = Field(
        None,
        ge=1e-3,
        le=MAX_RUN_S,
        examples=[3600.0],
        description="The time to simulate, in seconds. If the recording is shorter, it is "
        "repeated. The run ends early if the battery empties. Default: the length of the "
        "recording, or 300 s of synthetic EEG.",
    )
    applications: Names = Field(
        (),
        description="Programs that analyse the received EEG. The result says how often each one "
        "decides as it would on the full data. The built-in ones are mci and depression, which "
        "are test workloads and not diagnoses. Name your own as FILE.py:OBJECT or MODULE:OBJECT.",
    )
    thresholds: dict[str, float] = Field(
        {},
        examples=[{"mci": 1.02}],
        description="For each application, the score that it compares with to make a decision. "
        "Default: the median of its scores on the recording.",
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
                    f"{name!r} cannot name a rail or a load. "
                    f"Use 1 to {_MAX_NAME} printable characters and no dot, such as 3v3.",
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
                    "names for one setting, but their values differ. Remove one of them.",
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
