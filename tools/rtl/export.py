"""`eegtwin rtl export` as a Python call."""

import shutil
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
    """Write the Verilog sources, and the knob as the words to load. No file is replaced."""
    trained, sources = load_knob(knob), source_files()
    sizes, names = Sizes.to_hold(trained.cascade), [*(path.name for path in sources), _IMAGE]
    if taken := [name for name in names if Path(folder, name).exists()]:
        raise InputError(f"{Path(folder, taken[0])} exists, and may hold edits; name a new folder")
    words = table_words(trained.cascade, usual_settings(trained), sizes)
    fits = ", ".join(f"{name} = {size}" for name, size in sizes.parameters.items())
    lines = [f"// A word a line from address 0, for {fits}", *(f"{word:04x}" for word in words)]
    with staged(Path(folder)) as scratch:
        for path in sources:
            shutil.copyfile(path, scratch / path.name)
        (scratch / _IMAGE).write_text("\n".join(lines) + "\n", encoding="utf-8")
    return ExportResult(files=names, parameters=sizes.parameters)
