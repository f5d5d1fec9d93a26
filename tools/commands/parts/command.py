"""`eegtwin parts` as a Python call: each figure with its source and grade."""

from collections.abc import Sequence
from pathlib import Path

from eegtwin.firmware_model.power.parts.files import KINDS, is_part_file, library, load_part
from eegtwin.firmware_model.power.parts.kinds import template
from eegtwin.firmware_model.power.parts.part import Figure, LookupTable, Part
from eegtwin.tools.report.document import Document, Table
from eegtwin.tools.report.out_folder import claim
from eegtwin.tools.report.page import write_result
from eegtwin.tools.results import Figures, Result
from eegtwin.traces.base.errors import InputError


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
    """List these parts or part files, or else the whole library."""
    folder = claim(out, "parts", filter(is_part_file, names))
    found = [load_part(name) for name in names] or library()
    result = PartsResult(parts=[_listed(part) for part in found])
    if folder:
        write_result(folder, result, parts_document(result), [])
    return result


def part_template(kind: str) -> str:
    """Return the text of a part file of this kind, with example figures to replace."""
    for known in KINDS:
        if known == kind.casefold().replace("-", "_"):
            return template(known)
    raise InputError(f"--new {kind} is not a kind of part; use one of {', '.join(KINDS)}")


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


def parts_document(result: PartsResult) -> Document:
    """Return the report, which has a table of figures for each part."""
    return Document(
        title="Parts",
        lead="A chip's currents are for the whole chip at 3 V, behind its DC/DC unless named ldo_.",
        tables=[
            Table(
                f"{part.name} ({part.kind}): {part.description}",
                ("Figure", "Value", "± %", "Grade", "Source"),
                [
                    (name, f"{one.value:.10g}", f"{one.tolerance_percent:g}", one.grade, one.source)
                    for name, one in part.figures.items()
                ]
                + [
                    (name, "a table", "", one.grade, one.source)
                    for name, one in part.tables.items()
                ],
                numeric=(1, 2),
            )
            for part in result.parts
        ],
    )
