"""A scenario that is being edited: the one that was opened, and the changes made to it since."""

import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from eegtwin.firmware_model.power.settings import BATTERY, MAIN
from eegtwin.tools.commands.serve.fields import field_for, without_flags
from eegtwin.tools.scenario.mistakes import names_of
from eegtwin.tools.scenario.paths import NAMED_PART_KEYS
from eegtwin.tools.scenario.schema import Scenario
from eegtwin.traces.base.errors import InputError, Mistake, SettingError
from eegtwin.traces.base.settings import spelled

MAX_TEXT = 4000  # characters in one field
_MAX_TABLES = 64  # rails, and loads
# What a new rail or load starts with, so that it runs at once.
_NEW_TABLES: dict[str, dict[str, Any]] = {
    "rails": {"voltage_v": 1.8, "converter": "ldo"},
    "loads": {"current_ma": 1.0},
}


class Draft:
    """The settings that a user has entered, good or bad. They act on `opened` as `--set` does.

    The only files and code on offer are those that `trusted` names, by default `opened`.
    """

    def __init__(self, opened: Scenario, trusted: Scenario | None = None) -> None:
        self.opened, self.trusted = opened, trusted or opened
        self._trusted_values = [item for item in self.trusted.dotted_values() if _is_field(item[0])]
        self._values = dict(opened.dotted_values())  # of the last scenario that could be run
        self._edits: dict[str, Any] = {}  # the latest is last
        self._typed: dict[str, str] = {}
        self._blamed: dict[Mistake, list[str]] = {}  # so that a later edit does not take the blame
        self._tables: dict[str, dict[str, dict[str, Any]]] = {
            section: {
                name: table.model_dump(exclude_unset=True)
                for name, table in getattr(opened, section).items()
            }
            for section in NAMED_PART_KEYS
        }

    def names(self, section: str) -> list[str]:
        """Return the names of the `rails` or the `loads`."""
        return list(self._tables[section])

    def value(self, key: str) -> Any:
        """Return a setting as it was entered, or else as the scenario has it."""
        if key in self._edits:
            return self._edits[key]
        section, *names = key.split(".")
        if section in self._tables:
            if len(names_of(key)) > 1 and self._values.get(key) is not None:
                return self._values[key]
            return self._tables[section][names[0]].get(names[1], field_for(key).default)
        return self._values[key]

    def text(self, key: str) -> str:
        """Return a setting as it was typed, or else as text."""
        return self._typed.get(key, field_for(key).show(self.value(key)))

    def choices(self, key: str) -> list[Any]:
        """Return what a setting may be: a built-in name, or a file that `trusted` names."""
        field = field_for(key)
        if field.control == "rail":
            known: list[Any] = [MAIN, *self._tables["rails"], BATTERY, self.value(key)]
        else:
            known = list(field.choices)
            for other, value in self._trusted_values:
                if field_for(other).choices == field.choices:
                    known += value if isinstance(value, tuple) else [value]
        named = [one for one in dict.fromkeys(known) if one is not None]
        return [None, *named] if field.default is None else named

    def enter(self, key: str, entered: Any) -> None:
        """Take what the page sends for a field. Raise InputError if the field cannot send that."""
        section, *names = key.split(".")
        if not _is_field(key) or (section in self._tables and names[0] not in self.names(section)):
            raise InputError(f"the page has no field {key}")
        field = field_for(key)
        if field.control == "text" and isinstance(entered, str):
            if len(entered) > MAX_TEXT:
                raise InputError(f"{key} takes up to {MAX_TEXT:,} characters")
            self._edit(key, field.parse(entered))
            self._typed[key] = entered
            return
        chosen = entered if field.control == "choices" and isinstance(entered, list) else [entered]
        if field.control in ("text", "locked") or not all(
            map(self.choices(key).__contains__, chosen)
        ):
            raise InputError(f"{key} cannot be set to that here; set it in the scenario's file")
        self._edit(key, entered)
        if field.key == "loads.*.part" and entered and names[0] not in self.opened.loads:
            self._tables[section][names[0]].clear()  # its first current would override the part's

    def apply(self, settings: Mapping[str, Any]) -> None:
        """Take settings that eegtwin itself has worked out. Nothing from the page may come here."""
        for key, value in settings.items():
            section, *names = key.split(".")
            if section in self._tables and len(names) == 1:
                self.remove(section, names[0])
                self._tables[section][names[0]] = dict(value)
                continue
            if section in self._tables:
                self._tables[section].setdefault(names[0], {})
            self._edit(key, value)

    def use_recording(self, path: Path | None) -> None:
        """Play another recording, or synthetic EEG. What was said of the last file is dropped."""
        keys = [f"recording.{name}" for name in type(self.opened.recording).model_fields]
        self.apply({key: None for key in keys if self.value(key) is not None})
        self._edit("recording.path", path and str(path))

    def add(self, section: str, name: str) -> None:
        """Add a rail or a load. Raise InputError if its name cannot be used."""
        tables, name = self._tables[section], name.strip()
        if not name:
            raise InputError("Give it a name first.")
        if spelled(name, tables) in tables:
            raise InputError("That name is in use.")
        if len(tables) >= _MAX_TABLES:
            raise InputError(f"The page takes up to {_MAX_TABLES} {section}.")
        is_main = section == "rails" and spelled(name, [MAIN]) == MAIN
        Scenario.parse({section: {name: _NEW_TABLES[section]}})  # only to check the name
        tables[MAIN if is_main else name] = {} if is_main else dict(_NEW_TABLES[section])

    def remove(self, section: str, name: str) -> None:
        """Remove a rail or a load, and all that was entered for it."""
        self._tables[section].pop(name, None)
        for key in [key for key in self._edits if key.startswith(f"{section}.{name}.")]:
            del self._edits[key]
            self._typed.pop(key, None)

    def settings(self) -> dict[str, Any]:
        """Return the overrides that turn `opened` into this draft."""
        tables = {
            section: {name: dict(table) for name, table in named.items()}
            for section, named in self._tables.items()
        }
        return {**tables, **self._edits}

    def accept(self, scenario: Scenario) -> None:
        """Note the scenario as it was run, in which one setting may have fixed others."""
        self._values, self._blamed = dict(scenario.dotted_values()), {}

    def mistakes(self, error: InputError) -> dict[str, str]:
        """Return the messages of an error by the key to mark. A message with no field is at ""."""
        found = error.mistakes if isinstance(error, SettingError) else [Mistake("", str(error))]
        self._blamed = {one: self._blamed.get(one) or self._keys_to_mark(one) for one in found}
        by_key: dict[str, list[str]] = {}
        for mistake, keys in self._blamed.items():
            for key in keys:
                by_key.setdefault(key, []).append(without_flags(mistake.message))
        return {key: " ".join(messages) for key, messages in by_key.items()}

    def _keys_to_mark(self, mistake: Mistake) -> list[str]:
        """Return the edited key that caused a mistake, and the key that its message says to change.

        So the user can undo the one, or correct the other.
        """
        parts = mistake.key.split(".")
        fields = (".".join(parts[:count]) for count in (3, 2, 1))
        own = next((key for key in fields if _is_field(key)), None)
        if own in self._edits:
            return [own]
        edited = [key for key in reversed(self._edits) if _is_field(key)]
        said = " ".join([without_flags(mistake.message), *mistake.related])
        named = (key for key in edited if re.search(rf"{re.escape(key)}\b", said))
        cause = next(named, None) or own or next(iter(edited), "")
        others = (key for key in re.findall(r"\w+\.\w+", said) if key != cause and _is_field(key))
        return list(dict.fromkeys([cause, own or next(others, cause)]))

    def _edit(self, key: str, value: Any) -> None:
        for stale in names_of(key):
            self._edits.pop(stale, None)
            self._typed.pop(stale, None)
        self._edits[key] = value


def differences(old: Scenario, new: Scenario) -> list[tuple[str, str, str]]:
    """Return each setting, rail and load that differs: its key, and its two values as text.

    A rail or a load has no old value, and its new one is "added" or "removed".
    """
    before, after = dict(old.dotted_values()), dict(new.dotted_values())
    rows = []
    for key in dict.fromkeys([*before, *after]):
        if key in before and key in after:
            if before[key] != after[key] and _is_field(key):
                show = field_for(key).show
                rows.append((key, show(before[key]) or "default", show(after[key]) or "default"))
        else:
            rows.append((key.rpartition(".")[0], "", "added" if key in after else "removed"))
    return list(dict.fromkeys(rows))


def _is_field(key: str) -> bool:
    try:
        field_for(key)
    except KeyError:
        return False
    return True
