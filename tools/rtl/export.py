"""`eegtwin rtl export` as a Python call."""

import os
import re
from pathlib import Path

from eegtwin.firmware_model.knob.model import load_knob
from eegtwin.hdl.core import Sizes, source_files, table_words
from eegtwin.tools.results import Result
from eegtwin.tools.rtl.workload import usual_settings
from eegtwin.traces.errors import InputError
from eegtwin.traces.output import staged

_IMAGE = "tables.hex"


class ExportResult(Result):
    files: list[str]
    parameters: dict[str, int]


def export_rtl(folder: str | Path, *, knob: str | Path | None = None) -> ExportResult:
    """Write the sources, sized for the knob, and the knob as words to load. No file is replaced."""
    trained, sources = load_knob(knob), source_files()
    sizes, names = Sizes.to_hold(trained.cascade), [*(path.name for path in sources), _IMAGE]
    if taken := [name for name in names if os.path.lexists(Path(folder, name))]:
        raise InputError(f"{Path(folder, taken[0])} exists, and may hold edits; name a new folder")
    words = table_words(trained.cascade, usual_settings(trained), sizes)
    lines = [f"// A word a line from address 0, for {sizes}", *(f"{word:04x}" for word in words)]
    with staged(Path(folder)) as scratch:
        for path in sources:
            (scratch / path.name).write_text(_sized(path, sizes), encoding="utf-8")
        (scratch / _IMAGE).write_text("\n".join(lines) + "\n", encoding="utf-8")
    return ExportResult(files=names, parameters=sizes.parameters)


def _sized(source: Path, sizes: Sizes) -> str:
    """The memory map moves with the parameters, so their defaults must be those of the words."""
    text = source.read_text(encoding="utf-8")
    for name, size in sizes.parameters.items():
        text = re.sub(rf"(parameter integer {name} *= )\d+", rf"\g<1>{size}", text)
    return text
