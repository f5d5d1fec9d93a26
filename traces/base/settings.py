"""The base class of all that users write as TOML, and the error messages for mistakes in it."""

import functools
import json
import re
import tomllib
import typing
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Annotated, Any, Literal, Self, TypeVar

import pydantic
from pydantic_core import ErrorDetails

from eegtwin.traces.base.errors import InputError, Mistake, SettingError
from eegtwin.traces.base.mistakes import all_mistakes
from eegtwin.traces.base.shell import split_words
from eegtwin.traces.base.text import read_text
from eegtwin.traces.base.unknown_keys import setting_key, unknown_key

BACKSLASH_HINT = "In double quotes a backslash starts an escape; write / or use single quotes."
# Common mistakes: a pattern to look for in the invalid line, and the advice to give.
_TOML_HINTS = {
    r"[“”„‘’]": "Use straight quotes, as in a plain text editor.",  # noqa: RUF001
    r"\\": BACKSLASH_HINT,
    r"= *[+-]?[0-9]+,[0-9]": "Write numbers with a decimal point and no thousands separators.",
    r"^```": "Delete the Markdown fence (the line of three backticks).",
    r"= *[^\W\d]": "Put text in quotes.",
}
_Table = TypeVar("_Table", bound="Settings")
_MAX_NAMES = 512
_MAX_RESPELLED = 256  # booleans in a file, each of which takes another reading of it
# tomllib takes quadratic time and memory for the parts of one key.
_DEEP_KEY = re.compile(r"(?:\.[ \t]*+(?:[\w-]++|\"[^\"\n]*+\"|'[^'\n]*+')[ \t]*+){64}")


def folded(value: Any) -> Any:
    """Return a value in a form to compare: a quoted number as a number, and text in lower case."""
    if not isinstance(value, str):
        return value
    for number in (int, float):
        with suppress(ValueError):
            return number(value)
    return value.strip().casefold()


def spelled(name: Any, known: Iterable[Any]) -> Any:
    """Return the one of `known` that `name` stands for, or else `name` as it is.

    Letter case does not count, unless it is all that tells two known names apart.
    """
    matches = [one for one in known if folded(one) == folded(name)]
    return matches[0] if len(matches) == 1 else name


def _as_names(value: Any) -> Any:
    if isinstance(value, int | float):
        raise ValueError("it takes names, such as O1,O2, and not a count")
    return as_list(value)


def as_list(value: Any) -> Any:
    """Return a value that was typed as A,B as a list."""
    if isinstance(value, str):
        return [item.strip() for item in value.strip("[]").split(",") if item.strip()]
    return [value] if isinstance(value, int | float) else value


def _as_count_or_names(value: Any) -> int | tuple[str, ...]:
    if isinstance(value, str) and isinstance(count := folded(value), int):
        value = count  # `load_scenario` undoes this for an EEG channel of that name
    value = value if isinstance(value, int) else as_list(value)
    are_names = isinstance(value, list | tuple) and all(isinstance(one, str) for one in value)
    if not (are_names or isinstance(value, int)) or isinstance(value, bool):
        raise ValueError("it takes names, such as O1,O2, or a count")
    if not 1 <= (len(value) if are_names else value) <= _MAX_NAMES:
        raise ValueError(f"it takes 1 to {_MAX_NAMES} names, or a count in that range")
    return tuple(value) if are_names else int(value)


# On a command line a list is typed as A,B.
Names = Annotated[tuple[str, ...], pydantic.BeforeValidator(_as_names)]
CountOrNames = Annotated[int | tuple[str, ...], pydantic.BeforeValidator(_as_count_or_names)]
Numbers = Annotated[tuple[int, ...], pydantic.BeforeValidator(as_list)]
# A program's arguments may be typed as they are in a shell.
Arguments = Annotated[
    tuple[str, ...],
    pydantic.BeforeValidator(lambda value: split_words(value) if isinstance(value, str) else value),
]


class Settings(pydantic.BaseModel):
    """A frozen table of settings. A field's description is its line in the manual."""

    model_config = pydantic.ConfigDict(
        frozen=True, extra="forbid", allow_inf_nan=False, defer_build=True
    )

    @pydantic.field_validator("*", mode="before")
    @classmethod
    def _read_as_typed(cls, value: Any, info: pydantic.ValidationInfo) -> Any:
        """Refuse a boolean in place of a number, and take a choice in any letter case."""
        kind = cls.model_fields[info.field_name or ""].annotation
        takes_any = kind in (bool, Any) or any(map(_section, (kind, *typing.get_args(kind))))
        if not takes_any and _holds_boolean(value):
            raise ValueError("true and false are not values of this setting")
        if not (choices := choices_of(cls, info.field_name or "")):
            return value
        if isinstance(value, dict):
            return {key: spelled(one, choices) for key, one in value.items()}
        return spelled(value, choices)

    @classmethod
    def parse(cls, table: Mapping[str, Any], place: str = "") -> Self:
        """Build the settings from `table`, or raise SettingError with all of its mistakes.

        `place` says where the table came from, such as a file name, and starts the message.
        """
        with suppress(pydantic.ValidationError):
            return cls.model_validate(table)
        mistakes = all_mistakes(table, functools.partial(validated, cls))
        raise SettingError.of(replace(one, place=place) for one in mistakes)

    @classmethod
    def dotted_keys(cls) -> Iterator[str]:
        """Yield the full name of every setting, such as `radio.kind`, through all nested tables."""
        for name, field in cls.model_fields.items():
            if section := _section(field.annotation):
                yield from (f"{name}.{key}" for key in section.dotted_keys())
            else:
                yield name

    def dotted_values(self) -> Iterator[tuple[str, Any]]:
        """Yield the full name and the value of every setting, in named tables too."""
        for name, value in self:
            if isinstance(value, Settings):
                tables = {name: value}
            elif self.entry_type(name):
                tables = {f"{name}.{entry}": table for entry, table in value.items()}
            else:
                yield name, value
                continue
            for prefix, table in tables.items():
                yield from ((f"{prefix}.{key}", inner) for key, inner in table.dotted_values())

    @classmethod
    def entry_type(cls, name: str) -> "type[Settings] | None":
        """Return the class of the tables `[name.NAME]`, or None if `name` holds no such tables."""
        kind = cls.model_fields[name].annotation if name in cls.model_fields else None
        return _section(typing.get_args(kind)[1]) if typing.get_origin(kind) is dict else None


def validated(settings: type[_Table], table: Mapping[str, Any]) -> _Table:
    """Build `settings` from `table`, or raise SettingError for what one pass finds wrong."""
    try:
        return settings.model_validate(table)
    except pydantic.ValidationError as error:
        by_key: dict[str, Mistake] = {}
        for details in error.errors():
            for one in _mistakes_of(settings, details):
                by_key.setdefault(one.key, one)  # a value can fail each type of a union
        missing = {".".join(map(str, e["loc"])) for e in error.errors() if e["type"] == "missing"}
        misspelled = missing & {key for one in by_key.values() for key in one.meant}
        raise SettingError.of(by_key[key] for key in by_key if key not in misspelled) from None


def _mistakes_of(settings: type[Settings], error: ErrorDetails) -> Sequence[Mistake]:
    """Turn one of pydantic's errors into mistakes. A table's own check may name their keys."""
    path, value = [*map(str, error["loc"])], error["input"]
    if isinstance(own := error.get("ctx", {}).get("error"), SettingError):
        return own.mistakes
    if error["type"] != "extra_forbidden":
        return [Mistake(setting_key(settings, path), _explain(settings, error))]
    table = ".".join(path)
    while isinstance(value, dict) and value:  # an unknown table is one mistake, at its first key
        inner, value = next(iter(value.items()))
        path.append(str(inner))
    return [replace(unknown_key(settings, path), related=(table,))]


def _explain(settings: type[Settings], error: ErrorDetails) -> str:
    key, value = ".".join(map(str, error["loc"])), error["input"]
    reason = error["msg"].removeprefix("Value error, ").replace("Input should", "it should")
    reason = reason.partition(", unable to parse")[0]
    if error["type"] == "missing":
        return f"{key} is missing; add it"
    if error["type"] in ("model_type", "dict_type") and key:
        if entry := settings.entry_type(section := str(error["loc"][0])):
            example = f"{section}.NAME.{next(iter(entry.model_fields))}"
            return (
                f"{section} holds named tables, so {key} = {value!r} is not possible; write a key "
                f"such as {example}"
            )
        inner = (one for one in settings.dotted_keys() if one.startswith(f"{key}."))
        if example := next(inner, ""):
            return f"{key} is a table, not a value; set a key such as {example}"
    is_a_table = len(error["loc"]) < 2  # whose own check names the keys
    if is_a_table and isinstance(value, dict) and error["type"] == "value_error":
        return reason
    return f"{key} = {value!r} is not possible: {reason}"


@functools.cache
def choices_of(settings: type[Settings], name: str) -> tuple[Any, ...]:
    """Return the values that a setting, or each entry of it, is limited to. Most have none."""
    kind = settings.model_fields[name].annotation
    literals = (one for one in (kind, *typing.get_args(kind)) if typing.get_origin(one) is Literal)
    return typing.get_args(next(literals, None))


def _holds_boolean(value: Any) -> bool:
    if isinstance(value, dict | list):
        return any(map(_holds_boolean, value.values() if isinstance(value, dict) else value))
    return isinstance(value, bool)


def _section(kind: Any) -> type[Settings] | None:
    """Return the type annotation `kind` if it is a nested table of settings, or else None."""
    is_section = typing.get_origin(kind) is None and isinstance(kind, type)
    return kind if is_section and issubclass(kind, Settings) else None


def read_toml(path: Path) -> dict[str, Any]:
    """Read a TOML file. If it is not valid, raise InputError with a hint on how to correct it."""
    text = read_text(path)
    if _DEEP_KEY.search(text):
        raise InputError(f"{path} has a key that is nested over 64 deep; check that it is TOML")
    try:
        with suppress(tomllib.TOMLDecodeError):
            return parse_toml(text)
        return parse_toml(text.replace("\xa0", " "))  # as in text copied from a web page
    except (ValueError, RecursionError) as error:
        place = re.search(r"at line ([0-9]+), column [0-9]+\)$", str(error))
        line = text.split("\n")[int(place[1]) - 1 if place else -1]
        hints = (hint for pattern, hint in _TOML_HINTS.items() if re.search(pattern, line))
        raise InputError(
            f"{path} is not valid TOML: {error}. {next(hints, 'Correct that line.')}"
        ) from None


def parse_toml(text: str) -> dict[str, Any]:
    """Parse TOML in which true and false may have any letter case.

    Only a word at which the parser stops is changed, so text in quotes stays as it is.
    """
    for _ in range(_MAX_RESPELLED):
        try:
            return tomllib.loads(text)
        except tomllib.TOMLDecodeError as error:
            place = re.fullmatch(r"Invalid value \(at line (\d+), column (\d+)\)", str(error))
            if not place:
                raise
            lines, row, column = text.split("\n"), int(place[1]) - 1, int(place[2]) - 1
            if not (word := re.match(r"(?ai)(true|false)\b", lines[row][column:])):
                raise
            lines[row] = lines[row][:column] + word[0].lower() + lines[row][column + word.end() :]
            text = "\n".join(lines)
    return tomllib.loads(text)


def toml_value(value: Any) -> str:
    """Return a number, boolean, string or list as TOML text. JSON spells these as TOML does."""
    return json.dumps(value, ensure_ascii=False).replace("\x7f", "\\u007f")


def check_format(found: object, known: int, place: object) -> None:
    """Raise InputError unless a file's format version, `found`, is the `known` one.

    This refuses a file that a later version wrote, before any of it is misread.
    """
    if folded(found) != known or isinstance(found, bool):
        raise InputError(
            f"{place} has format {found!r}, but this eegtwin reads format {known}. "
            + (
                f"Write format = {known}."
                if isinstance(folded(found), str)
                else "If a later version wrote it, upgrade eegtwin."
            )
        )
