"""Write a scenario as TOML, with comments that come from the schema and so cannot go stale."""

import os
import typing
from pathlib import Path

from pydantic.fields import FieldInfo

from eegtwin.tools.scenario.paths import replace_paths
from eegtwin.tools.scenario.schema import Scenario
from eegtwin.traces.base.errors import InputError
from eegtwin.traces.base.settings import Settings, toml_value

_HEAD = """\
# An eegtwin scenario. Any key may be left out, and --set KEY=VALUE overrides any key.
# A key that is commented out shows an example. `eegtwin parts` lists the parts."""


def write_scenario(scenario: Scenario, path: str | Path) -> None:
    """Write a commented scenario file. An existing file is never replaced."""
    write_new(path, scenario_toml(scenario))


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
    return "\n".join([_HEAD, "", *_lines(scenario)]) + "\n"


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


def _lines(settings: Settings, prefix: str = "") -> list[str]:
    """Return the lines of a table. `prefix` goes before each key that has a value."""
    lines = []
    for name, field in type(settings).model_fields.items():
        value = getattr(settings, name)
        if isinstance(value, Settings):
            lines += ["", f"# {value.__doc__}", f"[{name}]", *_lines(value)]
        elif entry_type := settings.entry_type(name):
            lines += ["", f"# {entry_type.__doc__}", *_named_tables(name, value, field, entry_type)]
        elif isinstance(value, dict):  # as dotted keys, to which a user can add more
            mark, entries = ("", value) if value else ("# ", (field.examples or [{}])[0])
            rows = [f"{mark}{name}.{toml_key(key)} = {toml_value(v)}" for key, v in entries.items()]
            lines += [_commented(rows[0], field), *rows[1:]]
        elif value is None:
            lines.append(_commented(f"# {name} = {toml_value((field.examples or [''])[0])}", field))
        else:
            lines.append(_commented(f"{prefix}{name} = {toml_value(value)}", field))
    return lines


def _named_tables(
    section: str, tables: dict[str, Settings], field: FieldInfo, entry_type: type[Settings]
) -> list[str]:
    """Return the lines of each `[section.NAME]`. If there is none, return a commented example."""
    if not tables:
        name = next(iter((field.examples or [["NAME"]])[0]))
        example = _lines(entry_type(), prefix="# ")
        return [f"# [{section}.{name}]", *example]
    blocks = [["", f"[{section}.{toml_key(name)}]", *_lines(one)] for name, one in tables.items()]
    return [line for block in blocks for line in block][1:]


def _commented(line: str, field: FieldInfo) -> str:
    is_choice = typing.get_origin(field.annotation) is typing.Literal
    choices = typing.get_args(field.annotation) if is_choice else ()
    comment = f"{' | '.join(map(str, choices))}. " if len(choices) > 1 else ""
    comment += field.description or ""
    return f"{line:<32}  # {comment}" if comment else line


def toml_key(name: str) -> str:
    """Return a name as a TOML key, in quotes if it needs them."""
    return name if name.isascii() and name.isalnum() else toml_value(name)
