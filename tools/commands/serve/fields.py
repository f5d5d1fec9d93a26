"""The fields of the workbench's forms, made from the scenario's schema.

The page must not name a path or code on the computer that serves it. So a setting that holds text
is locked, unless it is listed here as harmless or is limited to a list of choices.
"""

import functools
import re
import types
import typing
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any, Literal

from pydantic.fields import FieldInfo

from eegtwin.firmware_model.packets.described import shipped_formats
from eegtwin.firmware_model.power.front_end import MODES
from eegtwin.firmware_model.power.parts.files import library
from eegtwin.host.applications.find import BUILT_IN
from eegtwin.tools.scenario.load import parse_value
from eegtwin.tools.scenario.paths import NAMED_PART_KEYS, PART_KEYS
from eegtwin.tools.scenario.schema import Scenario
from eegtwin.tools.scenario.spelling import RAIL_KEYS
from eegtwin.tools.scenario.write import toml_key
from eegtwin.traces.base.settings import Settings, toml_value

Control = Literal["text", "choice", "choices", "rail", "locked"]

COMMON_KEYS = (
    *("battery.capacity_mah", "battery.cell", "sampler.front_end", "sampler.gain"),
    *("sampler.channels", "sampler.rate_hz", "sampler.bits", "duration_s"),
    *("codec.kind", "codec.frame_ms", "radio.kind", "radio.chip"),
    *("radio.interval_ms", "radio.phy", "radio.tx_power_dbm", "channel.kind"),
)
_BRACKETS: dict[type, str] = {dict: "{}", tuple: "[]"}
_HARMLESS_TEXT = (
    *("recording.delimiter", "recording.columns", "recording.unit", "recording.stream"),
    "sampler.channels",
)
# A run does not read these, so the page leaves them as they are.
_HIDDEN_TABLES = "sync", "image"
_OTHER_COMMANDS = "For `eegtwin hil", "For `eegtwin profile"  # how such a description starts
_PART_FILE = re.compile(r" Give a name from .*, or a part file\.$")  # the page takes no file
# Patterns for the flags that messages offer, and what the page has for each.
_FLAGS = {
    r"--rate-hz": "recording.rate_hz",
    r"(?:add|give) --set|--set takes": "set",
    r"--set (?=\w+\.)": "",
    r"leave out --eeg to use": "use",
    r"Leave out --eeg to use": "Use",
}


@dataclass(frozen=True, slots=True, kw_only=True)
class Field:
    """One setting in a form. `key` is its dotted name, with * for the name of a rail or a load.

    A `choice` takes one of `choices`, `choices` takes any of them, and a `rail` the name of one.
    """

    key: str
    control: Control
    description: str
    default: Any
    example: Any = None
    choices: tuple[Any, ...] = ()
    shape: type = object  # dict or tuple, if it holds one
    holds_text: bool = False

    @property
    def hint(self) -> str:
        """The first sentence of the description, and the one that gives the default."""
        first, *others = re.split(r"(?<=\.) (?=[A-Z0-9`])", self.description)
        return " ".join([first, *(one for one in others if one.startswith("Default: "))])

    def parse(self, text: str) -> Any:
        """Return the value that typed text stands for. The scenario's own checks judge it later."""
        if not (text := text.strip()):
            return self.default
        if self.holds_text and (self.shape is not tuple or not text.startswith("[")):
            return text
        brackets = _BRACKETS.get(self.shape)
        if brackets and not text.startswith(brackets[0]):
            value = parse_value(brackets[0] + text + brackets[1])
            return text if isinstance(value, str) else value
        return parse_value(text)

    def show(self, value: Any) -> str:
        """Return a value as text. For a field that is typed in, `parse` reads it back."""
        if isinstance(value, dict):
            return ", ".join(f"{toml_key(key)} = {toml_value(one)}" for key, one in value.items())
        if isinstance(value, list | tuple):
            is_plain = not any(isinstance(one, str) and not one.isalnum() for one in value)
            is_count = len(value) == 1 and str(value[0]).isdigit() and self.holds_text
            if self.control != "text" or (is_plain and not is_count):
                return ", ".join(map(self.show, value))
            return toml_value(value)
        if isinstance(value, bool):
            return toml_value(value)
        if isinstance(value, float):
            return repr(value).removesuffix(".0")
        if self.control != "text" and Path(str(value)).is_absolute():
            return Path(value).name
        return "" if value is None else str(value)


@functools.cache
def all_fields() -> dict[str, Field]:
    """Return each field by its key, in the order of the schema."""
    return {field.key: field for field in _fields_of(Scenario, "")}


def field_for(key: str) -> Field:
    """Return the field of a dotted key such as `loads.imu.rail`. Raise KeyError if it has none."""
    section, *names = key.split(".")
    is_named = section in NAMED_PART_KEYS and len(names) == 2
    return all_fields()[f"{section}.*.{names[1]}" if is_named else key]


def section_of(key: str) -> str:
    """Return the name of the table that a key is in, or "" for one at the top of a scenario."""
    return key.partition(".")[0] if "." in key else ""


def without_flags(message: str) -> str:
    """Return a message that was written for the command line, with fields in place of its flags."""
    for pattern, words in _FLAGS.items():
        message = re.sub(pattern, words, message)
    return message


def _fields_of(table: type[Settings], prefix: str) -> Iterator[Field]:
    for name, info in table.model_fields.items():
        if name in (*_HIDDEN_TABLES, "format") and not prefix:
            continue
        if entry := table.entry_type(name):
            yield from _fields_of(entry, f"{name}.*.")
        elif isinstance(info.annotation, type) and issubclass(info.annotation, Settings):
            yield from _fields_of(info.annotation, f"{name}.")
        elif not (info.description or "").startswith(_OTHER_COMMANDS):
            yield _field(prefix + name, info)


def _field(key: str, info: FieldInfo) -> Field:
    kinds = list(_alternatives(info.annotation))
    shapes = [typing.get_origin(kind) for kind in kinds]
    choices = _named_choices().get(key) or next(
        (typing.get_args(kind) for kind in kinds if typing.get_origin(kind) is Literal), ()
    )
    choices = (False, True) if kinds == [bool] else choices
    holds_text = not all(map(_is_free_of_text, kinds))
    control: Control = "text"
    if choices:
        control = "choices" if tuple in shapes else "choice"
    elif key in RAIL_KEYS:
        control = "rail"
    elif holds_text and key not in _HARMLESS_TEXT:
        control = "locked"
    return Field(
        key=key,
        control=control,
        description=_PART_FILE.sub("", info.description or ""),
        default=info.default,
        example=(info.examples or [None])[0],
        choices=choices,
        shape=next((shape for shape in shapes if shape in (dict, tuple)), object),
        holds_text=holds_text,
    )


@functools.cache
def _named_choices() -> dict[str, tuple[str, ...]]:
    """Return the built-in names for each setting that takes a name, a path or code."""
    part_keys = {key: kind for kind, key in PART_KEYS.items()}
    part_keys |= {f"{table}.*.{key}": kind for table, (key, kind) in NAMED_PART_KEYS.items()}
    return {
        **{
            key: tuple(part.name for part in library() if part.kind == kind)
            for key, kind in part_keys.items()
        },
        "applications": tuple(BUILT_IN),
        "packet.format": tuple(shipped_formats()),
        "sampler.mode": tuple(MODES),
    }


def _alternatives(kind: Any) -> Iterator[Any]:
    """Yield each type that an annotation allows, other than None."""
    origin, arguments = typing.get_origin(kind), typing.get_args(kind)
    if origin is Annotated:
        yield from _alternatives(arguments[0])
    elif origin in (typing.Union, types.UnionType):
        for one in arguments:
            yield from _alternatives(one)
    elif kind is not types.NoneType:
        yield kind


def _is_free_of_text(kind: Any) -> bool:
    """Tell whether a type holds only numbers, booleans and fixed choices."""
    origin, arguments = typing.get_origin(kind), typing.get_args(kind)
    if origin in (dict, tuple):  # a table's keys name EEG channels or applications
        inner = arguments[1] if origin is dict else arguments[0]
        return all(map(_is_free_of_text, _alternatives(inner)))
    return origin is Literal or kind in (int, float, bool)
