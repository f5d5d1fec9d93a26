"""Write a scenario as TOML, with comments that come from the schema and so cannot go stale."""

import os
import textwrap
import typing
from pathlib import Path
from typing import Any

from pydantic.fields import FieldInfo

from eegtwin.tools.scenario.paths import replace_paths
from eegtwin.tools.scenario.presets import PRESETS, SUMMARIES
from eegtwin.tools.scenario.schema import Scenario
from eegtwin.traces.base.errors import InputError
from eegtwin.traces.base.settings import Settings, toml_value

_WIDTH = 100
# report/ownership.py recognises a scenario that a command wrote by these first words.
_HEAD = """\
## An eegtwin scenario: a board, its firmware and its radio link. Run it with `eegtwin run FILE`.
## You may delete any key, and it then takes its default. `--set KEY=VALUE` overrides a key for one
## command, as in `--set radio.interval_ms=100`. Paths are relative to this file.
## Lines with ## explain. A line with a single # is an example: remove the # to use it."""


def write_scenario(scenario: Scenario, path: str | Path) -> None:
    """Write a scenario as a TOML file, with every key and a comment that explains it.

    Args:
        scenario: The settings to write, from `load_scenario`.
        path: The file to write. Missing folders are created.

    Raises:
        InputError: The file exists already, or cannot be written.
    """
    preset = scenario._source.preset
    origin = []
    if preset and PRESETS[preset]:
        origin = [*_comment(f"This file began as the preset {preset}: {SUMMARIES[preset]}"), "\n"]
    write_new(path, "\n".join(origin) + scenario_toml(scenario))


def write_new(path: str | Path, text: str) -> None:
    """Write a text file, and raise InputError if there is one already."""
    try:
        Path(path).parent.mkdir(parents=True, exist_ok=True)
        # TOML cannot hold a file name that is not UTF-8.
        with Path(path).open("x", encoding="utf-8", errors="replace") as file:
            file.write(text)
    except OSError as error:
        raise InputError(f"cannot write {path}: {error.strerror}. Name a new file.") from None


def write_portable(path: Path, scenario: Scenario, folder: Path) -> None:
    """Write a scenario to `path`, with its own paths relative to `folder`.

    `folder` is where the file will finally be, as `path` may be in a scratch folder.
    """
    table = scenario.model_dump()
    replace_paths(table, lambda _, name: _relative_path(folder, name))
    # TOML cannot hold a file name that is not UTF-8, and that must not make the command fail.
    path.write_text(scenario_toml(Scenario.parse(table)), "utf-8", "replace")


def scenario_toml(scenario: Scenario) -> str:
    """Return the text of a scenario file that has every key, with comments."""
    lines = _lines(scenario)
    if scenario.packet.format and not scenario.is_changed("codec.kind"):
        # A packet format replaces the default codec, and a run warns of a file that names one.
        at = lines.index(f"kind = {toml_value(scenario.codec.kind)}", lines.index("[codec]"))
        lines[at] = f"# {lines[at]}"
    return "\n".join([_HEAD, *lines]) + "\n"


def _relative_path(folder: Path, name: str) -> str:
    """Return `name` relative to `folder`.

    It is left as it is if it is not an absolute path, or if it shares only the root with `folder`.
    """
    if not Path(name).is_absolute():
        return name
    # Resolve links first, because the operating system follows a link before it applies "..".
    path, start = Path(name).parent.resolve() / Path(name).name, folder.resolve()
    if path.parts[:2] != start.parts[:2]:
        return name
    return Path(os.path.relpath(path, start)).as_posix()


def _lines(settings: Settings, prefix: str = "", *, explained: bool = True) -> list[str]:
    """Return the lines of a table. `prefix` goes before each key that has a value."""
    lines = []
    for name, field in type(settings).model_fields.items():
        value = getattr(settings, name)
        if isinstance(value, Settings):
            lines += ["", "", *_comment(value.__doc__), f"[{name}]", *_lines(value)]
        elif entry_type := settings.entry_type(name):
            lines += ["", "", *_comment(entry_type.__doc__)]
            lines += _named_tables(name, value, field, entry_type)
        else:
            lines += ["", *_comment(_explanation(field, value))] if explained else []
            lines += _assignments(name, value, field, prefix)
    return lines


def _assignments(name: str, value: Any, field: FieldInfo, prefix: str) -> list[str]:
    """Return the lines that set a key. A key with no value gets an example, commented out."""
    if isinstance(value, dict):  # as dotted keys, to which a user can add more
        mark, entries = ("", value) if value else ("# ", (field.examples or [{}])[0])
        return [f"{mark}{name}.{toml_key(key)} = {toml_value(v)}" for key, v in entries.items()]
    if value is None:
        return [f"# {name} = {toml_value((field.examples or [''])[0])}"]
    return [f"{prefix}{name} = {toml_value(value)}"]


def _named_tables(
    section: str, tables: dict[str, Settings], field: FieldInfo, entry_type: type[Settings]
) -> list[str]:
    """Return the lines of each `[section.NAME]`. If there is none, return a commented example.

    Only the first table explains its keys.
    """
    if not tables:
        name = next(iter((field.examples or [["NAME"]])[0]))
        return [f"# [{section}.{name}]", *_lines(entry_type(), prefix="# ")]
    lines = []
    for number, (name, table) in enumerate(tables.items()):
        lines += ["", f"[{section}.{toml_key(name)}]", *_lines(table, explained=not number)]
    return lines[1:]


def _explanation(field: FieldInfo, value: Any) -> str:
    """Return a key's description and its choices, and its default if it has another value."""
    sentences = [field.description or ""]
    is_choice = typing.get_origin(field.annotation) is typing.Literal
    if is_choice and len(choices := typing.get_args(field.annotation)) > 1:
        sentences.append(f"Choices: {', '.join(map(str, choices))}.")
    if field.default not in (value, None, (), {}):
        sentences.append(f"Default: {toml_value(field.default)}.")
    return " ".join(sentences)


def _comment(text: str | None) -> list[str]:
    """Return text as comment lines. Two marks tell them from a key that is commented out."""
    words = " ".join((text or "").split())
    return [f"## {line}" for line in textwrap.wrap(words, _WIDTH - 3, break_on_hyphens=False)]


def toml_key(name: str) -> str:
    """Return a name as a TOML key, in quotes if it needs them."""
    return name if name.isascii() and name.isalnum() else toml_value(name)
