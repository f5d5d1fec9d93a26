"""The keys of a packet format's TOML file. docs/guides/packets.md explains them."""

import re
from collections.abc import Callable, Iterator
from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, BeforeValidator, Field, field_validator, model_validator

from eegtwin.firmware_model.packets.framing import FramingName
from eegtwin.firmware_model.packets.wire_types import TEXT, NumberType, data_bytes, find_checksum
from eegtwin.traces.base.settings import CountOrNames, Settings
from eegtwin.traces.recordings.labels import numbered_channels

FORMAT = 1
MAX_PACKET_BYTES = 1 << 16
# Each kind of field, and the further keys that it may have.
_FIELD_KEYS = {
    "bytes": (),
    "samples": ("count",),
    "counter": ("step",),
    "time": ("tick_hz",),
    "skip": ("fill",),
    "checksum": ("from_byte", "order"),
}
_SIG_UUID = "{:0>8}-0000-1000-8000-00805f9b34fb"


def _checked_by(parse: Callable[[str], object]) -> AfterValidator:
    """Return a validator that keeps a text as it was written, if `parse` accepts it."""

    def check(text: str) -> str:
        parse(text)
        return text

    return AfterValidator(check)


def _full_uuid(text: str) -> str:
    digits = text.lower().removeprefix("0x").replace("-", "")
    if re.fullmatch("[0-9a-f]{4}|[0-9a-f]{8}", digits):
        return _SIG_UUID.format(digits)
    if not (
        match := re.fullmatch("([0-9a-f]{8})" + "([0-9a-f]{4})" * 3 + "([0-9a-f]{12})", digits)
    ):
        raise ValueError("a UUID has 32 hex digits, or 4 if it is a short one such as ff01")
    return "-".join(match.groups())


def short_uuid(uuid: str) -> str | None:
    """Return the four hex digits of a full UUID that has a 16-bit form, or else None."""
    return uuid[4:8] if uuid == _SIG_UUID.format(uuid[4:8]) else None


def _as_commands(value: Any) -> Any:
    return [value] if isinstance(value, str) else value


Data = Annotated[str, _checked_by(data_bytes)]
Commands = Annotated[tuple[Data, ...], BeforeValidator(_as_commands)]
TypeName = Annotated[
    str, AfterValidator(str.lower), _checked_by(lambda name: name == TEXT or NumberType.named(name))
]
Uuid = Annotated[str, AfterValidator(_full_uuid)]


class _InnerTable(Settings):
    """A table inside the file."""

    @model_validator(mode="before")
    @classmethod
    def _check_is_table(cls, table: Any) -> Any:
        if not isinstance(table, dict):
            raise ValueError(
                f"it should be a table, with keys such as {next(iter(cls.model_fields))}"
            )
        return table


class PacketField(_InnerTable):
    """One field of a packet. Exactly one of the first six keys is set, and that is its `kind`."""

    bytes: Data | None = None
    samples: TypeName | None = None
    counter: TypeName | None = None
    time: TypeName | None = None
    skip: int | None = Field(None, ge=1, le=MAX_PACKET_BYTES)
    checksum: Annotated[str, _checked_by(find_checksum)] | None = None

    count: int | None = Field(None, ge=1)
    step: int = Field(1, ge=1, le=1 << 24)
    tick_hz: float = Field(0.0, ge=1, le=1e10)
    fill: Data | None = None
    from_byte: int = Field(0, ge=0)
    order: Literal["be", "le"] = "be"

    @property
    def kind(self) -> str:
        """What the field is, such as `counter`."""
        return next(kind for kind in _FIELD_KEYS if getattr(self, kind) is not None)

    @property
    def type_name(self) -> str | None:
        """The type of its numbers, if it holds any."""
        return self.samples or self.counter or self.time

    def __str__(self) -> str:
        return f"{self.kind} {getattr(self, self.kind)}"

    @model_validator(mode="after")
    def _check(self) -> Self:
        if sum(getattr(self, kind) is not None for kind in _FIELD_KEYS) != 1:
            raise ValueError(
                f"each field must have exactly one of the keys {', '.join(_FIELD_KEYS)}"
            )
        if stray := self.model_fields_set - {self.kind, *_FIELD_KEYS[self.kind]}:
            raise ValueError(f"a {self.kind} field takes no {min(stray)}; remove that key")
        if self.time and not self.tick_hz:
            raise ValueError("a time field needs tick_hz, such as 1000 for milliseconds")
        if (self.counter or self.time or "").startswith("f"):
            raise ValueError(f"a {self.kind} field holds a whole number; use a type such as u16le")
        return self


class BleTable(_InnerTable):
    """The `[ble]` table: where a BLE board sends its packets, and takes its commands."""

    notify: Uuid
    name: str = ""
    service: Uuid | None = None
    write: Uuid | None = None


class FormatFile(Settings):
    """A packet format. A packet is `header`, then `row` × `rows_per_packet`, then `footer`."""

    format: Literal[1] = 1
    sample_rate_hz: int = Field(ge=1, le=16_000)
    channels: CountOrNames
    uv_per_count: float = Field(1.0, ge=1e-6, le=1e9)
    zero_count: float = Field(0.0, ge=-(2**32), le=2**32)
    adc_bits: int | None = Field(None, ge=2, le=32)
    framing: FramingName = "sync"
    separator: str = Field(",", min_length=1, max_length=8)
    decimals: int = Field(0, ge=0, le=12)
    rows_per_packet: int = Field(1, ge=1, le=MAX_PACKET_BYTES)
    header: tuple[PacketField, ...] = ()
    row: tuple[PacketField, ...] = ()
    footer: tuple[PacketField, ...] = ()
    baud: int | None = Field(None, ge=1, le=100_000_000)
    start: Commands = ()
    stop: Commands = ()
    command_gap_s: float = Field(0.0, ge=0, le=10)
    replies: dict[Data, Data] = {}  # noqa: RUF012 (pydantic copies it)
    python: str | None = Field(None, min_length=1)
    ble: BleTable | None = None

    @property
    def channel_names(self) -> tuple[str, ...]:
        """The EEG channels' names in wire order: `ch1`, `ch2`, ... if the file gives a count."""
        if isinstance(self.channels, int):
            return numbered_channels(self.channels)
        return self.channels

    @property
    def sample_type(self) -> str | None:
        """The name of the samples' type. A format that Python decodes may have none."""
        return next((field.samples for field in self.row if field.samples), None)

    def fields(self) -> Iterator[tuple[str, PacketField]]:
        """Yield each field in wire order, with the name of the list that it is in."""
        for part in ("header", "row", "footer"):
            yield from ((part, field) for field in getattr(self, part))

    @field_validator("header", "row", "footer", mode="before")
    @classmethod
    def _check_is_list(cls, value: Any) -> Any:
        if not isinstance(value, list | tuple) or not all(isinstance(one, dict) for one in value):
            raise ValueError(
                'it must be a list of fields, such as [{ bytes = "A0" }, { skip = 2 }]'
            )
        return value

    @field_validator("channels")
    @classmethod
    def _check_names(cls, channels: int | tuple[str, ...]) -> int | tuple[str, ...]:
        names = () if isinstance(channels, int) else channels
        if len({*names}) < len(names) or not all(
            one.strip() and one.isprintable() for one in names
        ):
            raise ValueError(
                "each channel name must be printable, not empty, and different from the others"
            )
        return channels
