"""Read and write part files. Built-in parts are found by name, and a user's own by path."""

import functools
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any, get_args

from pydantic import field_validator

from eegtwin.firmware_model.power.parts.kinds import FORMAT, MODE_PREFIX, declared_name, rules_of
from eegtwin.firmware_model.power.parts.part import (
    FRACTIONS,
    TABLE_OF_FIGURE,
    Figure,
    LookupTable,
    Part,
    PartKind,
)
from eegtwin.traces.base.errors import InputError, Mistake, SettingError, about
from eegtwin.traces.base.mistakes import all_mistakes
from eegtwin.traces.base.nearest import nearest
from eegtwin.traces.base.settings import Settings, check_format, read_toml, toml_value, validated

KINDS: tuple[PartKind, ...] = get_args(PartKind)
_LIBRARY = Path(__file__).with_name("library")
_ABOVE_ZERO = {
    *("efficiency", "usable_fraction", "tx_0_dbm_ma", "rx_1m_ma", "cpu_ma", "clock_mhz"),
    *("channels", "capacity_kib", "capacity_mah", "nominal_v", "supply_v", "digital_supply_v"),
    *("reference_v", "bits", "highest_rate_hz"),
}
# For these a grade's tolerance would be absurd: 30 % of -96 dBm is 29 dB.
_VOLTAGE_TOLERANCE_PERCENT, _SENSITIVITY_TOLERANCE_PERCENT = 5.0, 2.0
_USABLE_TOLERANCE_PERCENT = 10.0  # as for the library's LiPo. The capacity has a tolerance too.


class PartFile(Settings):
    """The contents of a part file. `base` names a built-in part that supplies missing figures."""

    format: int = FORMAT
    kind: PartKind | None = None
    base: str | None = None
    description: str = ""
    figures: dict[str, Figure] = {}  # noqa: RUF012 (pydantic copies it)
    tables: dict[str, LookupTable] = {}  # noqa: RUF012

    @field_validator("figures", mode="before")
    @classmethod
    def _accept_bare_numbers(cls, figures: Any) -> Any:
        if not isinstance(figures, dict):
            return figures
        return {k: v if isinstance(v, dict) else {"value": v} for k, v in figures.items()}


@functools.cache
def _library_part(name: str) -> Part:
    return _read(_LIBRARY / f"{name}.toml", name)


def built_in_part(name: str) -> Part | None:
    """Return the library's part of this name, in any letter case, or None if it has none."""
    return _library_part(name.casefold()) if name.casefold() in _library_names() else None


def library() -> list[Part]:
    """Return all the built-in parts, sorted by kind and then by name."""
    parts = [_library_part(name) for name in _library_names()]
    return sorted(parts, key=lambda part: KINDS.index(part.kind))


@functools.cache
def _library_names() -> list[str]:
    return sorted(path.stem for path in _LIBRARY.glob("*.toml"))


def part_name(name: str) -> str:
    """Return a built-in part's name as the library spells it, and any other name as it is."""
    return name.casefold() if name.casefold() in _library_names() else name


def is_part_file(name: str) -> bool:
    """Return whether `name` is the path of a part file, and not the name of a built-in part."""
    return name.casefold().endswith(".toml")


def load_part(name: str, kind: PartKind | None = None, key: str = "the part") -> Part:
    """Load a built-in part or a part file, and check that it is of `kind`, if that is given.

    `key` is the setting that named the part, for error messages.
    """
    if is_part_file(name):
        part = _read(Path(name), Path(name).name)
    elif built_in := built_in_part(name):
        part = built_in
    else:
        names = [part.name for part in library() if kind in (part.kind, None)]
        hint = f"; the nearest is {near}" if (near := nearest(name, names)) else ""
        raise InputError(
            f"{key} = {name!r} is not in the library{hint}. "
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
    for name, table in part.tables.items():
        fields = table.model_dump().items()
        lines += ["", f"[tables.{name}]", *(f"{k} = {toml_value(v)}" for k, v in fields)]
    return "\n".join(lines) + "\n"


def _read(path: Path, name: str) -> Part:
    table = read_toml(path)
    check_format(table.get("format", FORMAT), FORMAT, path)
    with suppress(SettingError):
        return _part_of(table, name, path)
    mistakes = all_mistakes(table, lambda rest: _part_of(rest, name, path))
    raise SettingError.of(replace(one, place=str(path)) for one in mistakes)


def _part_of(table: Mapping[str, Any], name: str, path: Path) -> Part:
    file = validated(PartFile, table)
    with about("base", "kind"):
        if file.base and is_part_file(file.base):
            raise InputError(
                "base must be the name of a part in the library, not a file; `eegtwin parts` "
                "lists them"
            )
        base = load_part(file.base, file.kind, "base") if file.base else None
    if (kind := base.kind if base else file.kind) is None:
        needs = f"a base (a library part) or a kind ({', '.join(KINDS)})"
        raise SettingError(f"{path} needs {needs}", "kind", "base")
    _check_figures(kind, file.figures)
    _check_tables(kind, file.tables)
    figures, tables = _inherited(base, file) if base else ({}, {})
    figures = _with_defaults(kind, figures | file.figures, path)
    return Part(
        name=name,
        kind=kind,
        description=file.description or (base.description if base else ""),
        figures={name: _with_tolerance(kind, name, figure) for name, figure in figures.items()},
        tables=tables | file.tables,
    )


def _inherited(base: Part, file: PartFile) -> tuple[dict[str, Figure], dict[str, LookupTable]]:
    """Return the figures and tables of `base`, made to agree with those that `file` changes.

    A chip's LDO figure keeps its ratio to the DC/DC one, and a cell's curve to its figure. A front
    end's figure holds in every mode, and a converter's efficiency at every load.
    """
    ratios = {name: one.value / base[name] for name, one in file.figures.items() if base.get(name)}
    base = base.scaled(
        {f"ldo_{name}": ratio for name, ratio in ratios.items()}
        | {name: ratio for name, ratio in ratios.items() if name in TABLE_OF_FIGURE}
        | {"cutoff_v": ratios.get("nominal_v", 1)}
    )
    given = {*file.figures, *file.tables}

    def is_kept(name: str) -> bool:
        is_of_a_mode = MODE_PREFIX.match(name) and MODE_PREFIX.sub("", name) in given
        return not is_of_a_mode and not (name == "efficiency_by_load" and "efficiency" in given)

    return (
        {name: figure for name, figure in base.figures.items() if is_kept(name)},
        {name: table for name, table in base.tables.items() if is_kept(name)},
    )


def _with_defaults(kind: PartKind, figures: dict[str, Figure], path: Path) -> dict[str, Figure]:
    """Add an assumed value for each missing figure that has one. Refuse if another is missing."""
    missing = {name: rule for name, rule in rules_of(kind).figures.items() if name not in figures}
    if required := [name for name, rule in missing.items() if rule.is_required]:
        raise SettingError(
            f"{path} lacks {', '.join(required)}. Add them under [figures], or set base to a "
            "library part, which then supplies the missing figures.",
            *(f"figures.{name}" for name in required),
            "base",
        )
    defaults = {
        name: Figure(
            value=round(rule.default * (figures[rule.of].value if rule.of else 1), 6),
            source=f"Not given, so {rule.default:g} × {rule.of}" if rule.of else "A usual value",
        )
        for name, rule in missing.items()
        if rule.default is not None
    }
    return figures | defaults


def _with_tolerance(kind: PartKind, name: str, figure: Figure) -> Figure:
    tolerance_percent = figure.tolerance_percent
    if rules_of(kind).figures[declared_name(kind, name)].exact:
        tolerance_percent = 0.0
    elif tolerance_percent is None and name == "nominal_v":
        tolerance_percent = _VOLTAGE_TOLERANCE_PERCENT
    elif tolerance_percent is None and name == "usable_fraction":
        tolerance_percent = _USABLE_TOLERANCE_PERCENT
    elif tolerance_percent is None and name.endswith("_dbm"):
        tolerance_percent = _SENSITIVITY_TOLERANCE_PERCENT
    return figure.model_copy(update={"tolerance_percent": tolerance_percent})


def _check_figures(kind: PartKind, figures: dict[str, Figure]) -> None:
    known = rules_of(kind).figures
    for name, figure in figures.items():
        if (declared := declared_name(kind, name)) not in known:
            near = nearest(name, known)
            hint = (
                f"the nearest is {near}" if near else f"the possible figures are {', '.join(known)}"
            )
            message = f"a {kind} part has no figure {name}; {hint}"
            meant = (f"figures.{near}",) if near else ()
            raise SettingError.of([Mistake(f"figures.{name}", message, meant=meant)])
        is_above_zero = declared in _ABOVE_ZERO and (declared == name or kind != "chip")
        for is_invalid, rule in (
            (is_above_zero and figure.value <= 0, "above 0"),
            (declared in FRACTIONS and figure.value > 1, "at most 1"),
            (figure.value < 0 and not name.endswith("_dbm"), "0 or more"),
            (figure.value >= 0 and name.endswith("_dbm"), "below 0"),
            (declared == "channels" and figure.value % 1, "a whole number"),
        ):
            if is_invalid:
                raise SettingError(
                    f"{name} = {figure.value:g} is not possible; make it {rule}", f"figures.{name}"
                )


def _check_tables(kind: PartKind, tables: dict[str, LookupTable]) -> None:
    known = rules_of(kind).tables
    for name, table in tables.items():
        if declared_name(kind, name) not in known:
            raise SettingError(
                f"a {kind} part has no table {name}; its possible tables are: "
                f"{', '.join(known) or 'none'}",
                f"tables.{name}",
            )
        entries = [entry for row in table.rows for entry in row[1:]]
        first, last = table.rows[0][0], table.rows[-1][0]
        is_by_depth = name in ("open_circuit_v", "resistance_by_depth_ohm")
        for is_invalid, rule in (
            (min(entries) <= 0, "its entries must be above 0"),
            (
                name.endswith("_by_load") and first <= 0,
                "its loads (the first number of each row) must be above 0",
            ),
            (
                name in FRACTIONS and max(entries) > 1,
                "its entries are fractions, so they must be at most 1; write 90 % as 0.9",
            ),
            (
                name == "capacity_by_load" and max(entries) > 2,
                "its entries are fractions of the rated capacity; write 90 % as 0.9",
            ),
            (
                is_by_depth and (first, last) != (0, 100),
                "its rows must run from 0 to 100 % depth of discharge",
            ),
            (
                name == "open_circuit_v" and entries[0] < entries[-1],
                (
                    "the voltage rises from the first row to the last. Each row begins with a "
                    "depth of discharge, so the first row (0 %) must be the full cell"
                ),
            ),
        ):
            if is_invalid:
                raise SettingError(f"the table {name} is not possible: {rule}", f"tables.{name}")
