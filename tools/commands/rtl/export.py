"""`eegtwin rtl export` as a Python call."""

import os
import re
from pathlib import Path

from eegtwin.hdl.core import Sizes
from eegtwin.hdl.tables_file import FILE_NAME, Tables, tables_text
from eegtwin.tools.commands.rtl.subject import load_subject
from eegtwin.tools.results import Result
from eegtwin.traces.base.errors import InputError
from eegtwin.traces.base.output import staged


class ExportResult(Result):
    files: list[str]
    parameters: dict[str, int]


def export_rtl(folder: str | Path, *, knob: str | Path | None = None) -> ExportResult:
    """Write the sources, sized for the knob, and the knob as words to load. No file is replaced."""
    subject = load_subject(knob, None)
    sizes, names = subject.sizes, [*(path.name for path in subject.sources), FILE_NAME]
    if taken := [name for name in names if os.path.lexists(Path(folder, name))]:
        raise InputError(f"{Path(folder, taken[0])} exists, and may hold edits; name a new folder")
    text = tables_text(Tables(subject.cascade, subject.settings, sizes))
    with staged(Path(folder)) as scratch:
        for path in subject.sources:
            (scratch / path.name).write_text(_sized(path, sizes), encoding="utf-8")
        (scratch / FILE_NAME).write_text(text, encoding="utf-8")
    return ExportResult(files=names, parameters=sizes.parameters)


def _sized(source: Path, sizes: Sizes) -> str:
    """The memory map moves with the parameters, so their defaults must be those of the words."""
    text = source.read_text(encoding="utf-8")
    for name, size in sizes.parameters.items():
        text = re.sub(rf"(parameter integer {name} *= )\d+", rf"\g<1>{size}", text)
    return text
