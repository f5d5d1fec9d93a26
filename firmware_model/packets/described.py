"""Load a packet format from its file, from the library or from a capture, and check it."""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from eegtwin.firmware_model.packets.format_file import FORMAT, FormatFile
from eegtwin.firmware_model.packets.framing import FRAMINGS, Framing
from eegtwin.firmware_model.packets.hooks import Hooks
from eegtwin.firmware_model.packets.layout import ByteLayout, LineLayout, new_layout
from eegtwin.firmware_model.packets.scale import Scale, scale_of
from eegtwin.traces.base.errors import InputError
from eegtwin.traces.base.settings import check_format, read_toml, spelled

TEMPLATE = Path(__file__).with_name("template.toml")
_LIBRARY = Path(__file__).with_name("library")


@dataclass(frozen=True, slots=True, kw_only=True)
class DescribedFormat:
    """A packet format that has been checked. It has no `layout` if its Python file decodes."""

    name: str
    file: FormatFile
    layout: ByteLayout | LineLayout | None
    scale: Scale
    hooks: Hooks | None = None

    @property
    def framing(self) -> Framing:
        """How its packets are told apart."""
        return FRAMINGS[self.file.framing]

    @property
    def packet_s(self) -> float:
        """The time from one packet to the next."""
        return self.file.rows_per_packet / self.file.sample_rate_hz

    def fresh_hook(self, name: str) -> Hooks | None:
        """Run the Python file again if it defines `name`, so that each stream has its own state."""
        return Hooks(self.hooks.path) if self.hooks and name in self.hooks else None

    def to_table(self) -> dict[str, Any]:
        """Return what a capture stores of the format, for `from_table`."""
        keys = self.file.model_dump(mode="json", exclude_unset=True)
        return {"name": self.name, "needs_python": self.layout is None, "keys": keys}


def shipped_formats() -> dict[str, Path]:
    """Return the file of each format in the library, by its name."""
    return {path.stem: path for path in sorted(_LIBRARY.glob("*.toml"))}


def format_name(name: str) -> str:
    """Return a shipped format's name as the library spells it, and a file's as it is."""
    known = str(spelled(name, shipped_formats()))
    return name if known != name and Path(name).is_file() else known


def is_format_file(name: str) -> bool:
    """Return whether `name` is a path, and not the name of a format in the library."""
    return any(mark in name for mark in "./\\")


def load_format(name: str | Path) -> DescribedFormat:
    """Load the format with this name or path. Its Python file, if it names one, is run."""
    path = path_of_format(name)
    file = _parse(read_toml(path), str(path))
    if file.python and not (file.python.endswith(".py") and (path.parent / file.python).is_file()):
        raise InputError(
            f"{path}: python names {file.python}, which is not an existing .py file; give its "
            "path from the folder of the format file"
        )
    hooks = Hooks(path.parent / file.python) if file.python else None
    return _checked(path.name if is_format_file(str(name)) else path.stem, file, hooks, str(path))


def from_table(table: Mapping[str, Any], place: str) -> DescribedFormat:
    """Return the format that a capture stores. No code is run, whatever the capture names."""
    name, keys = table.get("name"), table.get("keys")
    if not isinstance(name, str) or not isinstance(keys, dict):
        raise InputError(f"{place} holds no packet format; name one with --format")
    if table.get("needs_python"):
        raise InputError(
            f"{place} needs the Python file of the format {name} to be decoded. For safety, "
            "eegtwin never runs code that only a capture names. Name the format with --format."
        )
    return _checked(name, _parse(keys, place), None, place)


def format_files(name: str | Path) -> list[Path]:
    """Return the files that loading a format reads, without running any. It may not be valid."""
    try:
        path = path_of_format(name)
        python = read_toml(path).get("python")
    except InputError:
        return []
    return [path, *([path.parent / python] if isinstance(python, str) and python else [])]


def path_of_format(name: str | Path) -> Path:
    """Return the file of the format with this name or path, or raise InputError."""
    shipped = shipped_formats()
    if (known := format_name(str(name))) in shipped:
        return shipped[known]
    if not Path(name).is_file():
        raise InputError(
            f"there is no packet format {name}. Give the path of a format file (`eegtwin init "
            f"--packet FILE` writes one), or one of the built-in formats: {', '.join(shipped)}."
        )
    return Path(name)


def _parse(table: Mapping[str, Any], place: str) -> FormatFile:
    check_format(table.get("format", FORMAT), FORMAT, place)
    if isinstance(ble := table.get("ble"), dict) and (keys := ble.keys() & FormatFile.model_fields):
        raise InputError(
            f"{place}: the key {min(keys)} is below the line [ble], so TOML puts it in that "
            "table; move it above that line"
        )
    return FormatFile.parse(table, place)


def _checked(name: str, file: FormatFile, hooks: Hooks | None, place: str) -> DescribedFormat:
    try:
        layout = None if hooks and "decode" in hooks else new_layout(file)
        scale = scale_of(file)
    except InputError as error:
        raise InputError(f"{place}: {error}") from None
    return DescribedFormat(name=name, file=file, layout=layout, scale=scale, hooks=hooks)
