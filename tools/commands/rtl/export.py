"""`eegtwin rtl export`: write a copy of the core's Verilog and tables for the user to edit."""

import os
import re
from pathlib import Path

from eegtwin.hdl.core import Sizes
from eegtwin.hdl.tables_file import FILE_NAME, Tables, tables_text
from eegtwin.tools.commands.rtl.core_setup import load_core_setup
from eegtwin.tools.report.document import Document
from eegtwin.tools.results import Result
from eegtwin.traces.base.errors import InputError
from eegtwin.traces.base.output import staged


class ExportResult(Result):
    """What `export_rtl` returns: the names of the files, and the Verilog parameters in them."""

    files: list[str]
    parameters: dict[str, int]


def export_rtl(folder: str | Path, *, knob: str | Path | None = None) -> ExportResult:
    """Write the sources, sized for the knob, and the knob as `tables.hex`. No file is replaced."""
    core = load_core_setup(knob, None)
    sizes, names = core.sizes, [*(path.name for path in core.sources), FILE_NAME]
    if taken := [name for name in names if os.path.lexists(Path(folder, name))]:
        raise InputError(f"{Path(folder, taken[0])} exists, and may hold edits; name a new folder")
    text = tables_text(Tables(core.cascade, core.settings, sizes))
    with staged(Path(folder)) as scratch:
        for path in core.sources:
            (scratch / path.name).write_text(_with_default_sizes(path, sizes), encoding="utf-8")
        (scratch / FILE_NAME).write_text(text, encoding="utf-8")
    return ExportResult(files=names, parameters=sizes.parameters)


def export_document(result: ExportResult, folder: Path) -> Document:
    """Return the report, which lists the files that were written."""
    return Document(title=f"Wrote {folder}", lead=", ".join(result.files), tables=[])


def _with_default_sizes(source: Path, sizes: Sizes) -> str:
    """Return a source's text with `sizes` as the defaults of its parameters.

    The RAM's layout depends on the parameters, so they must match those of `tables.hex`.
    """
    text = source.read_text(encoding="utf-8")
    for name, size in sizes.parameters.items():
        text = re.sub(rf"(parameter integer {name} *= )\d+", rf"\g<1>{size}", text)
    return text
