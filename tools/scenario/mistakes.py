"""List all the mistakes of a scenario, under the keys that the user typed and with their places."""

import os
from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from typing import Any

from eegtwin.firmware_model.packets.described import is_format_file, path_of_format
from eegtwin.firmware_model.power.settings import MAIN
from eegtwin.host.applications.find import find_applications
from eegtwin.tools.scenario.paths import replace_paths, value_at
from eegtwin.tools.scenario.schema import MAIN_RAIL_KEYS, Scenario, SourceFile
from eegtwin.traces.base.errors import OVERRIDE, InputError, Mistake
from eegtwin.traces.base.mistakes import all_mistakes, keys_overlap, named_table_of
from eegtwin.traces.base.settings import as_list, validated


def mistakes_in(
    table: dict[str, Any], source: SourceFile, check: Callable[[Scenario], object]
) -> list[Mistake]:
    """Return what is wrong in a scenario's table: its values, what `check` refuses, and its names.

    No recording is read, and no user's code is run.
    """
    found = all_mistakes(table, lambda rest: check(validated(Scenario, rest)), names_of)
    keys = {key for one in found for key in names_of(one.key)}
    for one in (*_absent_files(table), *_unknown_names(table)):
        found += [] if any(keys_overlap(one.key, key) for key in keys) else [one]
    return list(dict.fromkeys(_as_typed(one, table, source) for one in found))


def placed(mistakes: Iterable[Mistake], table: dict[str, Any], source: SourceFile) -> list[Mistake]:
    """Return the mistakes with where each came from: those of the file, then those of overrides."""

    def place_of(mistake: Mistake) -> str:
        keys = [*names_of(mistake.key)]
        if all(value_at(table, key) is None for key in keys):  # other keys call for this one
            keys += [*mistake.related, *named_table_of(mistake.key)]
        is_override = any(keys_overlap(key, one) for key in keys for one in source.overridden)
        return OVERRIDE if is_override else source.name

    found = [replace(one, place=place_of(one)) for one in mistakes]
    return sorted(found, key=lambda one: one.place == OVERRIDE)


def names_of(key: str) -> tuple[str, ...]:
    """Return both names of a setting of the main rail, and the one name of any other."""
    pairs = ((f"rails.{MAIN}.{own}", other) for own, other in MAIN_RAIL_KEYS.items())
    return next((pair for pair in pairs if key in pair), (key,))


def _as_typed(mistake: Mistake, table: dict[str, Any], source: SourceFile) -> Mistake:
    """Return a mistake in a setting of the main rail under the name that the user gave it."""
    names = names_of(mistake.key)
    typed = [key for key in names if key in source.overridden]
    typed = typed or [key for key in names if value_at(table, key) is not None]
    if len(typed) != 1 or typed[0] in mistake.related:
        return mistake
    return replace(mistake, key=typed[0], message=mistake.message.replace(mistake.key, typed[0]))


def _absent_files(table: dict[str, Any]) -> list[Mistake]:
    found = []

    def note(key: str, path: str) -> str:
        if not os.path.exists(path):  # noqa: PTH110 (Path raises for too long a name)
            found.append(Mistake(key, f"{key} names {path}, which does not exist"))
        return path

    replace_paths(table, note)
    return found


def _unknown_names(table: dict[str, Any]) -> Iterator[Mistake]:
    """Yield a mistake for each name of a built-in application or format that there is not."""
    names = as_list(table.get("applications"))
    for name in names if isinstance(names, list | tuple) else ():
        if isinstance(name, str) and ":" not in name:
            yield from _refusal("applications", find_applications, [name])
    name = value_at(table, "packet.format")
    if name and isinstance(name, str) and not is_format_file(name):
        yield from _refusal("packet.format", path_of_format, name)


def _refusal(key: str, find: Callable[[Any], object], name: Any) -> Iterator[Mistake]:
    try:
        find(name)
    except InputError as error:
        yield Mistake(key, str(error))
