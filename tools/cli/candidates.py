"""What the Tab key offers for each kind of argument.

Each function takes the text typed so far, and Typer keeps the candidates that start with it. If
none is left, the shell offers files. A key press waits for these, so each imports only its needs.
"""

from collections.abc import Iterable
from pathlib import Path
from typing import TYPE_CHECKING, cast, get_args

from eegtwin.host.devices.kinds import KINDS, emulated_kinds, kinds_by_protocol, kinds_on

if TYPE_CHECKING:
    from eegtwin.traces.base.settings import Settings


def presets() -> list[str]:
    """Return the presets' names."""
    from eegtwin.tools.scenario.presets import PRESETS

    return [*PRESETS]


def scenarios(incomplete: str) -> list[str]:
    """Return presets and files."""
    return _or_files(presets(), incomplete)


def part_kinds() -> list[str]:
    """Return the kinds of part."""
    from eegtwin.firmware_model.power.parts.files import KINDS as PART_KINDS

    return [*PART_KINDS]


def parts(incomplete: str) -> list[str]:
    """Return the kinds of part, the library's parts, and files."""
    from eegtwin.firmware_model.power.parts.files import library

    return _or_files([*part_kinds(), *(part.name for part in library())], incomplete)


def formats(incomplete: str) -> list[str]:
    """Return the shipped packet formats, and files."""
    from eegtwin.firmware_model.packets.described import shipped_formats

    return _or_files(shipped_formats(), incomplete)


def cores() -> list[str]:
    """Return the cores that `profile` emulates."""
    from eegtwin.firmware_model.cortex_m.cores import CORES

    return [core.name for core in CORES]


def protocols() -> list[str]:
    """Return what `decode` takes."""
    return [*kinds_by_protocol()]


def emulated() -> list[str]:
    """Return what `emulate` takes."""
    return [*emulated_kinds()]


def devices(incomplete: str) -> list[str]:
    """Return the kinds of device, and the emulated ones. Nothing is scanned for."""
    names = [f"{name}:" if name in kinds_on("serial") else name for name in KINDS]
    return _unfinished([*names, *(f"emulated:{kind}" for kind in emulated_kinds())], incomplete)


def tested_devices(incomplete: str) -> list[str]:
    """Return the devices that `hil` takes."""
    return devices(incomplete) + _unfinished(["emulated:board", "renode:"], incomplete)


def keys(incomplete: str) -> list[str]:
    """Return the scenario's tables, or the keys of the one that has been typed."""
    from eegtwin.tools.scenario.schema import Scenario

    table, dot, rest = incomplete.partition(".")
    if dot and (entry := Scenario.entry_type(table)):
        name, is_named, _ = rest.partition(".")
        found = [f"{table}.{name}.{key}" for key in entry.model_fields if is_named]
        return [key for key in found if key.startswith(incomplete)]
    named = [f"{name}." for name in Scenario.model_fields if Scenario.entry_type(name)]
    found = [key for key in Scenario.dotted_keys() if f"{key}." not in named] + named
    found = [key for key in found if key.startswith(incomplete)]
    heads = list(dict.fromkeys("".join(key.partition(".")[:2]) for key in found))
    return _unfinished(found if dot or len(heads) == 1 else heads, incomplete)


def assignments(incomplete: str) -> list[str]:
    """Return the keys of `--set KEY=VALUE`, or the values of the key that has been typed."""
    key, equals, typed = incomplete.partition("=")
    if not equals:
        found = keys(incomplete)
        if len(found) != 1:
            return found
        key = found[0]
    values = [f"{key}={value}" for value in _values_of(key, typed)]
    return values if equals or len(values) > 1 else _unfinished([f"{key}="], incomplete)


def layout(incomplete: str) -> list[str]:
    """Return the assignments of a command that takes only the keys of `[recording]`."""
    return assignments("recording." if "recording.".startswith(incomplete) else incomplete)


def variations(incomplete: str) -> list[str]:
    """Return the keys of `--vary KEY=A,B`, or the values that its list does not have yet."""
    start, comma, typed = incomplete.rpartition(",")
    if not comma:
        return assignments(incomplete)
    key, _, listed = start.partition("=")
    return [f"{start},{one}" for one in _values_of(key, typed) if one not in listed.split(",")]


def objectives(incomplete: str) -> list[str]:
    """Return the results and the settings that a sweep can minimise or maximise."""
    from eegtwin.tools.commands.sweep.figures import FIGURES

    return [*FIGURES, *keys(incomplete)]


def _values_of(key: str, typed: str) -> list[str]:
    """Return the values of a setting that has a list of them, and none for any other."""
    from eegtwin.traces.base.settings import choices_of

    table, name = _table_of(key), key.rpartition(".")[2]
    if not table or name not in table.model_fields:
        return []
    if table.model_fields[name].annotation is bool:
        return ["true", "false"]
    if choices := choices_of(table, name):
        return [*map(str, choices)]
    kind = table.model_fields[name].annotation
    return _names_for(key, typed) if str in (kind, *get_args(kind)) else []


def _table_of(key: str) -> "type[Settings] | None":
    from eegtwin.tools.scenario.schema import Scenario

    *tables, _ = key.split(".")
    if len(tables) == 1 and key in Scenario.dotted_keys():
        return cast("type[Settings]", Scenario.model_fields[tables[0]].annotation)
    return Scenario.entry_type(tables[0]) if len(tables) == 2 else None


def _names_for(key: str, typed: str) -> list[str]:
    """Return the parts or the packet formats that a setting may name."""
    from eegtwin.firmware_model.power.parts.files import library
    from eegtwin.tools.scenario.paths import NAMED_PART_KEYS, PART_KEYS

    if key == "packet.format":
        return formats(typed)
    section, *_, name = key.split(".")
    kinds = [kind for kind, known in PART_KEYS.items() if known == key]
    kinds += [
        kind
        for table, (known, kind) in NAMED_PART_KEYS.items()
        if (table, known) == (section, name)
    ]
    return _or_files((part.name for part in library() if part.kind in kinds), typed)


def _or_files(names: Iterable[str], incomplete: str) -> list[str]:
    """Return the names that match, with the files that the shell would then no longer offer."""
    if not (found := [name for name in names if name.startswith(incomplete)]):
        return []
    files = (
        path.name + "/" * path.is_dir()
        for path in Path().iterdir()
        if path.is_dir() or path.suffix.casefold() in (".toml", ".json")
    )
    return found + sorted(one for one in files if one.startswith(incomplete) and one[0] != ".")


def _unfinished(found: list[str], incomplete: str) -> list[str]:
    """Keep the shell from adding a space after an only candidate that needs more, such as `KEY=`.

    A second candidate that starts with it makes the shell stop there.
    """
    found = [one for one in found if one.startswith(incomplete)]
    if len(found) == 1 and (more := {"=": "VALUE", ".": "NAME", ":": "NAME"}.get(found[0][-1])):
        return [] if found[0] == incomplete else [found[0], found[0] + more]
    return found
