"""Read and write part files. Built-in parts are found by name, and a user's own by path."""

import functools
from pathlib import Path
from typing import Any

from pydantic import field_validator

from eegtwin.firmware_model.power.parts.part import (
    ABOVE_ZERO,
    EXACT,
    FIGURES,
    FRACTIONS,
    OPTIONAL,
    OWN_TOLERANCE_PERCENT,
    TX_LEVEL,
    Figure,
    Part,
    PartKind,
)
from eegtwin.traces.base.errors import InputError, nearest
from eegtwin.traces.base.settings import Settings, check_format, read_toml, toml_value

FORMAT = 1
_LIBRARY = Path(__file__).with_name("library")


class PartFile(Settings):
    """The contents of a part file. `base` names a built-in part that supplies missing figures."""

    format: int = FORMAT
    kind: PartKind | None = None
    base: str | None = None
    description: str = ""
    figures: dict[str, Figure] = {}  # noqa: RUF012 (pydantic copies it)

    @field_validator("figures", mode="before")
    @classmethod
    def _accept_bare_numbers(cls, figures: Any) -> Any:
        if not isinstance(figures, dict):
            return figures
        return {k: v if isinstance(v, dict) else {"value": v} for k, v in figures.items()}


@functools.cache
def _library_part(name: str) -> Part:
    return _read(_LIBRARY / f"{name}.toml", name)


def library() -> list[Part]:
    """Return all the built-in parts, sorted by kind and then by name."""
    parts = [_library_part(name) for name in _library_names()]
    return sorted(parts, key=lambda part: list(FIGURES).index(part.kind))


@functools.cache
def _library_names() -> list[str]:
    return sorted(path.stem for path in _LIBRARY.glob("*.toml"))


def is_part_file(name: str) -> bool:
    """Return whether `name` is the path of a part file, and not the name of a built-in part."""
    return name.casefold().endswith(".toml")


def load_part(name: str, kind: PartKind | None = None, key: str = "the part") -> Part:
    """Load a built-in part or a part file, and check that it is of `kind`, if that is given.

    `key` is the setting that named the part, for error messages.
    """
    if is_part_file(name):
        part = _read(Path(name), Path(name).name)
    elif name.casefold() in _library_names():
        part = _library_part(name.casefold())
    else:
        names = [part.name for part in library() if kind in (part.kind, None)]
        raise InputError(
            f"{key} = {name!r} is not in the library; the nearest is {nearest(name, names)}. "
            f"Use one of {', '.join(names)}, or the path of a .toml part file."
        )
    if kind not in (part.kind, None):
        raise InputError(
            f"{key} needs a part of kind {kind}, but {name} is a {part.kind}; see `eegtwin parts`"
        )
    return part


def part_toml(part: Part) -> str:
    """Return the text of a part file with every figure, so that it depends on no built-in part."""
    head = {"format": FORMAT, "kind": part.kind, "description": part.description}
    lines = [*(f"{key} = {toml_value(value)}" for key, value in head.items()), "", "[figures]"]
    for name, figure in part.figures.items():
        fields = figure.model_dump(exclude_none=True).items()
        lines.append(f"{name} = {{ {', '.join(f'{k} = {toml_value(v)}' for k, v in fields)} }}")
    return "\n".join(lines) + "\n"


def _read(path: Path, name: str) -> Part:
    table = read_toml(path)
    check_format(table.get("format", FORMAT), FORMAT, path)
    file = PartFile.parse(table, str(path))
    kind, figures, description = file.kind, file.figures, file.description
    if file.base:
        if is_part_file(file.base):
            raise InputError(f"{path}: base names a part of the library, not a file")
        base = load_part(file.base, kind, f"{path}: base")
        # When a DC/DC figure is changed, its LDO figure is scaled to keep the same ratio.
        ratios = {
            f"ldo_{name}": abs(figure.value) / base[name]
            for name, figure in figures.items()
            if f"ldo_{name}" in base.figures
        }
        kind, figures = base.kind, {**base.scaled(ratios).figures, **figures}
        description = description or base.description
    if kind is None:
        raise InputError(f"{path} needs a base (a library part) or a kind ({', '.join(FIGURES)})")
    _check_figures(kind, figures, path)
    figures = {name: _with_tolerance(name, figure) for name, figure in figures.items()}
    return Part(name=name, kind=kind, description=description, figures=figures)


def _with_tolerance(name: str, figure: Figure) -> Figure:
    if name in EXACT:
        return figure.model_copy(update={"tolerance_percent": 0.0})
    if figure.tolerance_percent is None and name in OWN_TOLERANCE_PERCENT:
        return figure.model_copy(update={"tolerance_percent": OWN_TOLERANCE_PERCENT[name]})
    return figure


def _check_figures(kind: PartKind, figures: dict[str, Figure], path: Path) -> None:
    for name, figure in figures.items():
        if name not in FIGURES[kind] and not (kind == "chip" and TX_LEVEL.fullmatch(name)):
            raise InputError(
                f"{path}: a {kind} has no figure {name}; "
                f"the nearest is {nearest(name, FIGURES[kind])}"
            )
        for is_invalid, rule in (
            (name in ABOVE_ZERO and figure.value <= 0, "above 0"),
            (name in FRACTIONS and figure.value > 1, "at most 1"),
            (figure.value < 0 and not name.endswith("_dbm"), "0 or more"),
            (figure.value >= 0 and name.endswith("_dbm"), "below 0"),
            (name == "channels" and figure.value % 1, "a whole number"),
        ):
            if is_invalid:
                raise InputError(
                    f"{path}: {name} = {figure.value:g} is not possible; make it {rule}"
                )
    if missing := [name for name in FIGURES[kind] if name not in figures and name not in OPTIONAL]:
        raise InputError(
            f"{path} lacks {', '.join(missing)}. Add them, or name a library part as its base."
        )
