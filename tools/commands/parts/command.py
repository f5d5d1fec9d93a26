"""`eegtwin parts` as a Python call: each figure with its source and grade."""

from collections.abc import Sequence
from pathlib import Path

from eegtwin.firmware_model.power.parts.files import (
    KINDS,
    is_part_file,
    library,
    load_part,
    part_name,
)
from eegtwin.firmware_model.power.parts.kinds import template
from eegtwin.firmware_model.power.parts.part import Figure, LookupTable, Part, PartKind
from eegtwin.tools.report.document import Document, Table
from eegtwin.tools.report.out_folder import claim
from eegtwin.tools.report.page import write_result
from eegtwin.tools.results import Figures, Result
from eegtwin.traces.base.errors import InputError
from eegtwin.traces.base.nearest import nearest

_CHIP_CURRENTS = (
    "A chip's currents are for the whole chip at 3 V, with its DC/DC converter on. Figures named "
    "ldo_* are with its LDO instead."
)


class ListedPart(Figures):
    """One part as it is listed, with the tolerance of every figure filled in."""

    name: str
    kind: str
    description: str
    figures: dict[str, Figure]
    tables: dict[str, LookupTable] = {}  # noqa: RUF012 (pydantic copies it)


class PartsResult(Result):
    """The result of `eegtwin parts`."""

    parts: list[ListedPart]


def parts(names: Sequence[str] = (), *, out: str | Path | None = None) -> PartsResult:
    """Look up parts, such as chips, cells and converters, with their figures.

    Args:
        names: Names of built-in parts, kinds of part such as "cell", or your own part files.
            Default: every built-in part.
        out: A folder for `result.json` and `report.html`. Default: no files are written.

    Returns:
        The parts. Each figure comes with its source and its grade, such as "datasheet" or
        "assumed".
    """
    folder = claim(out, "parts", filter(is_part_file, names))
    found = [part for name in names for part in _parts_named(name)] or library()
    result = PartsResult(parts=[_listed(part) for part in found])
    if folder:
        write_result(folder, result, parts_document(result, in_full=bool(names)), [])
    return result


def part_template(kind: str) -> str:
    """Return a part file with example figures, for you to edit and save.

    Args:
        kind: "chip", "front_end", "load", "memory", "cell", "converter", "cycles" or "classifier".

    Returns:
        The text of the TOML file.
    """
    if known := _kind_named(kind):
        return template(known)
    raise InputError(f"--new {kind} is not a kind of part; use one of {', '.join(KINDS)}")


def _kind_named(name: str) -> PartKind | None:
    typed = name.casefold().replace("-", "_")
    return next((kind for kind in KINDS if typed in (kind, f"{kind}s")), None)


def _parts_named(name: str) -> list[Part]:
    """Return the library's parts of a kind, or the part with this name or path."""
    if kind := _kind_named(name):
        return [part for part in library() if part.kind == kind]
    names = [part.name for part in library()]
    if not is_part_file(name) and part_name(name) not in names:
        hint = f"; the nearest is {near}" if (near := nearest(name, [*names, *KINDS])) else ""
        raise InputError(
            f"the part {name!r} is not in the library{hint}. Name a part that `eegtwin parts` "
            f"lists, a kind ({', '.join(KINDS)}), or a .toml part file."
        )
    return [load_part(name)]


def _listed(part: Part) -> ListedPart:
    figures = {
        name: figure.model_copy(update={"tolerance_percent": round(100 * figure.tolerance, 6)})
        for name, figure in part.figures.items()
    }
    return ListedPart(
        name=part.name,
        kind=part.kind,
        description=part.description,
        figures=figures,
        tables=dict(part.tables),
    )


def parts_document(result: PartsResult, *, in_full: bool) -> Document:
    """Return the report: a list of the parts, then the figures of each.

    The terminal shows the figures only `in_full`, and the list only if there are several parts.
    """
    rows = [(part.name, part.kind, part.description) for part in result.parts]
    listing = Table("The parts" if in_full else "The library", ("Name", "Kind", "What it is"), rows)
    has_chip = any(part.kind == "chip" for part in result.parts)
    lead = (
        _CHIP_CURRENTS
        if has_chip
        else (
            "Each figure has a tolerance, a source and a grade: measured, datasheet, fitted or "
            "assumed."
        )
    )
    return Document(
        title="Parts",
        lead=lead
        if in_full
        else "To see the figures of a part, run `eegtwin parts NAME` or `eegtwin parts KIND`.",
        tables=[
            *([listing] if len(rows) > 1 else []),
            *(_figures_table(part, brief=in_full) for part in result.parts),
        ],
    )


def _figures_table(part: ListedPart, *, brief: bool) -> Table:
    figures = [
        (name, f"{one.value:.10g}", f"{one.tolerance_percent:g}", one.grade, one.source)
        for name, one in part.figures.items()
    ]
    tables = [(name, "a table", "", one.grade, one.source) for name, one in part.tables.items()]
    return Table(
        f"{part.name} ({part.kind}): {part.description}",
        ("Figure", "Value", "± %", "Grade", "Source"),
        figures + tables,
        numeric=(1, 2),
        brief=brief,
    )
