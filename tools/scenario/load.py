"""Load a scenario from a preset, a TOML file or a saved result, apply overrides, and check it."""

import copy
import hashlib
import json
import tomllib
from collections.abc import Iterable, Mapping
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

from eegtwin.firmware_model.power.settings import MAIN
from eegtwin.tools import results
from eegtwin.tools.scenario.hardware import fit_together
from eegtwin.tools.scenario.mistakes import mistakes_in, placed
from eegtwin.tools.scenario.paths import replace_paths, value_at
from eegtwin.tools.scenario.presets import PRESETS, preset_named
from eegtwin.tools.scenario.schema import (
    FORMAT,
    MAIN_RAIL_KEYS,
    Scenario,
    SourceFile,
    as_it_was_run,
    implied_by,
)
from eegtwin.traces.base.errors import InputError, Mistake, SettingError
from eegtwin.traces.base.settings import (
    BACKSLASH_HINT,
    check_format,
    folded,
    read_toml,
    spelled,
    validated,
)
from eegtwin.traces.base.text import read_text
from eegtwin.traces.recordings.read import read_recording, recording_files

_RECORDING_SUFFIXES = (
    *(".edf", ".bdf", ".csv", ".gz", ".zip", ".xdf"),
    *(".vhdr", ".vmrk", ".eeg", ".fif", ".set", ".fdt", ".gdf"),
)


def load_scenario(
    source: str | Path | Scenario | None = None, settings: Mapping[str, Any] | None = None
) -> Scenario:
    """Read a scenario, override some of its keys, and check it.

    Args:
        source: A TOML file, the `result.json` of a run, a preset's name such as "ads1299", or a
            `Scenario`. Default: every key at its default.
        settings: The keys to override, by their dotted names, such as `{"radio.phy": "1M"}`.

    Returns:
        The scenario. Paths in a file are read as relative to that file, and are returned as
        absolute paths.

    Raises:
        InputError: The source cannot be read, or a setting is wrong. For wrong settings, its
            attribute `mistakes` lists all that can be found without reading a recording.
    """
    table: dict[str, Any] = {}
    settings = dict(settings or {})
    source_file = SourceFile()
    # Settings that an override implies also take priority over the file.
    settings |= {key: value for key, value in implied_by(settings).items() if key not in settings}
    given = [*settings]
    if isinstance(source, Scenario):
        table, source_file = source.model_dump(exclude_unset=True), source._source
    elif source is not None and (not preset_named(source) or Path(source).is_file()):
        table = _read(Path(source), needs_its_recording="recording.path" not in settings)
        source_file = SourceFile(
            str((saved_result_at(source) or Path(source)).absolute()), name=str(source)
        )
        _make_paths_absolute(table, Path(source).parent)
    else:
        preset = preset_named(source or "") or "default"
        settings, source_file = {**PRESETS[preset], **settings}, SourceFile(preset=preset)
    overridden = [*source_file.overridden]
    mistakes: list[Mistake] = []
    for key, value in settings.items():
        known = _with_known_table(table, key)
        overridden += [known] if key in given else []
        for name in _names_of_setting(table, known):
            try:
                _assign(table, name, _with_paths_as_text(value))
            except SettingError as error:
                mistakes += error.mistakes
    source_file = replace(source_file, overridden=tuple(dict.fromkeys(overridden)))
    _make_paths_absolute(table, Path())
    scenario = None
    with suppress(SettingError):
        scenario = validated(Scenario, table)
    if mistakes or not scenario:
        mistakes += mistakes_in(table, source_file, fit_together)
        raise SettingError.of(placed(mistakes, table, source_file))
    if _is_a_recorded_label(typed := value_at(table, "sampler.channels"), scenario):
        scenario = load_scenario(scenario, {"sampler.channels": [typed]})
    scenario._source = source_file
    return scenario


def load_preset(name: str, settings: Mapping[str, Any]) -> Scenario:
    """Return a preset with `settings`. Unlike in `load_scenario`, no file of that name hides it."""
    scenario = load_scenario(None, {**PRESETS[name], **settings})
    scenario._source = SourceFile(preset=name)
    return scenario


def _is_a_recorded_label(typed: Any, scenario: Scenario) -> bool:
    """Tell whether a quoted number in `sampler.channels` is the name of one of the recording's."""
    source = scenario.recording
    if not (source.path and isinstance(typed, str) and isinstance(scenario.sampler.channels, int)):
        return False
    with suppress(InputError):  # the command will report it
        return any(one.label == typed for one in read_recording(source.path, stated=source).columns)
    return False


def _with_known_table(table: dict[str, Any], key: str) -> str:
    """Return `key`, with the name of its rail or load spelled as `table` has it."""
    section, *names = key.split(".")
    if not (names and Scenario.entry_type(section)):
        return key
    known = {*entries} if isinstance(entries := table.get(section), dict) else set()
    if section == "rails" and MAIN not in map(folded, known):
        known.add(MAIN)
    return ".".join([section, spelled(names[0], known), *names[1:]])


def _names_of_setting(table: dict[str, Any], key: str) -> list[str]:
    """Return `key`, and its other name if it is a setting of the main rail that `table` has too."""
    for own_key, other in MAIN_RAIL_KEYS.items():
        names = [f"rails.main.{own_key}", other]
        if key == names[0] or (key == other and value_at(table, names[0]) is not None):
            return names
    return [key]


def _with_paths_as_text(value: Any) -> Any:
    if isinstance(value, list | tuple):
        return type(value)(map(_with_paths_as_text, value))
    return str(value) if isinstance(value, Path) else value


def as_scenario_spells(base: Scenario, key: str, value: Any) -> Any:
    """Return a typed name, boolean or quoted number as a scenario holds it, or a list of them.

    Any other value comes back as it is, and so does one that `base` cannot have.
    """
    items = value if isinstance(value, list | tuple) else [value]
    if not any(isinstance(one, str) for one in items):
        return value
    try:
        held = value_at(load_scenario(base, {key: value}).model_dump(), key)
    except InputError:
        return value
    if isinstance(held, bool):
        return held
    respelled = [spelled(one, held if isinstance(held, tuple) else [held]) for one in items]
    return type(value)(respelled) if items is value else respelled[0]


def parse_assignments(assignments: Iterable[str]) -> dict[str, Any]:
    """Turn the KEY=VALUE texts of `--set` into settings for `load_scenario`."""
    settings, mistakes = {}, []
    for assignment in assignments:
        key, equals, text = (part.strip() for part in assignment.partition("="))
        if not (key and equals):
            message = f"--set {assignment} is not KEY=VALUE. Write it like --set radio.phy=1M"
            mistakes.append(Mistake(key, message))
        settings[key] = parse_value(text)
    if mistakes:
        raise SettingError.of(mistakes)
    return settings


def parse_value(text: str) -> Any:
    """Read a TOML value. What is not valid TOML is taken as a string, so it needs no quotes."""
    try:
        return tomllib.loads(f"value = {text}")["value"]
    except (ValueError, RecursionError):
        return text


def saved_result_at(source: str | Path) -> Path | None:
    """Return the result file that `source` names: itself, or the one in an output folder.

    Return None if `source` is a preset, or a file that is not JSON.
    """
    path = Path(source) / "result.json" if Path(source).is_dir() else Path(source)
    return path if not preset_named(source) and path.suffix.casefold() == ".json" else None


def load_result(path: Path) -> dict[str, Any]:
    """Read a `result.json`. Raise InputError unless it has a scenario and a known format."""
    text = read_text(path)
    try:
        saved = json.loads(text)
    except (ValueError, RecursionError) as error:
        raise InputError(
            f"{path} is not valid JSON: {error}. Run its scenario again to make a new one."
        ) from None
    if not isinstance(saved, dict) or not isinstance(saved.get("scenario"), dict):
        raise InputError(
            f"{path} holds no scenario. Give a scenario file, or a result.json from `eegtwin run`."
        )
    check_format(saved.get("format"), results.FORMAT, path)
    return saved


def sha256_of(path: Path) -> str:
    """Return the SHA-256 hash of a file, in hexadecimal."""
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def recording_sha256(path: Path) -> str:
    """Return the hash of a recording's file or, if it has several, the hash of their hashes."""
    hashes = [sha256_of(file) for file in recording_files(path)]
    return hashes[0] if len(hashes) == 1 else hashlib.sha256("".join(hashes).encode()).hexdigest()


def _check_unchanged(saved: dict[str, Any], place: Path) -> None:
    """Raise InputError if the recording of a saved result has changed since it was saved."""
    try:
        path, sha256 = Path(saved["scenario"]["recording"]["path"]), saved["recording"]["sha256"]
    except (KeyError, TypeError):
        return  # the result had no recording
    if path.is_file() and recording_sha256(path) != sha256:
        raise InputError(
            f"{path} has changed since {place} was saved, so that run cannot be repeated. "
            "To run on the file as it is now, name it with --eeg."
        )


def _read(path: Path, *, needs_its_recording: bool) -> dict[str, Any]:
    if not path.exists():
        raise InputError(
            f"there is no scenario file or preset {path}. "
            f"The presets are {', '.join(PRESETS)}; `eegtwin init FILE` writes a scenario file."
        )
    if path.suffix.casefold() in _RECORDING_SUFFIXES:
        raise InputError(f"{path} is not a scenario. If it is a recording, put it after --eeg.")
    if result_path := saved_result_at(path):
        saved = load_result(result_path)
        if needs_its_recording:
            _check_unchanged(saved, result_path)
        table = as_it_was_run(saved["scenario"])
    else:
        table = read_toml(path)
    check_format(table.get("format", FORMAT), FORMAT, path)
    return dict(table)


def _assign(table: dict[str, Any], key: str, value: Any) -> None:
    *sections, name = key.split(".", 2)  # an EEG channel's name may hold dots
    for section in sections:
        table = table.setdefault(section, {})
        if not isinstance(table, dict):
            raise SettingError(
                f"unknown key {key}: {section} is a single value, not a table of keys", key
            )
    table[name] = copy.deepcopy(value)  # a later key may write into it


def _make_paths_absolute(table: dict[str, Any], folder: Path) -> None:
    replace_paths(table, lambda key, typed: str(_absolute_path(key, typed, folder)))


def _absolute_path(key: str, typed: str, folder: Path) -> Path:
    with suppress(OSError):
        if (folder / typed).exists():
            return (folder / typed).absolute()
    if set(typed) & set("\0\b\f\n\r\t"):
        raise SettingError(f"{key} = {typed!r} holds a control character. {BACKSLASH_HINT}", key)
    path = Path(typed.replace("\\", "/"))  # as typed on Windows
    with suppress(RuntimeError):  # in a name such as ~$a.csv, the ~ is not a home folder
        path = path.expanduser()
    return (folder / path).absolute()
