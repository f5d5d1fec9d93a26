"""`eegtwin firmware export`: write a copy of the reference firmware for the user to edit."""

import os
from pathlib import Path

from eegtwin.firmware_model.c.build import SOURCES, source_files
from eegtwin.firmware_model.c.makefile import makefile_text
from eegtwin.firmware_model.c.targets import TARGETS
from eegtwin.tools.report.document import Document, Table
from eegtwin.tools.results import Result
from eegtwin.traces.base.errors import InputError
from eegtwin.traces.base.output import staged
from eegtwin.traces.base.shell import command_line


class FirmwareExportResult(Result):
    """What `export_firmware` returns: the files, relative to the folder, and the make targets."""

    files: list[str]
    targets: list[str]


def export_firmware(folder: str | Path) -> FirmwareExportResult:
    """Write the reference firmware's C sources and a Makefile, for you to edit or port.

    Args:
        folder: The folder to write to. No file in it is replaced.

    Returns:
        The files that were written, and the Makefile's targets.
    """
    contents = {path.relative_to(SOURCES): path.read_bytes() for path in source_files(SOURCES)}
    contents[Path("Makefile")] = makefile_text().encode()
    for name in sorted({path.parts[0] for path in contents}):
        if os.path.lexists(Path(folder, name)):
            raise InputError(f"{Path(folder, name)} exists, and may hold edits; name a new folder")
    with staged(Path(folder)) as scratch:
        for path, content in contents.items():
            (scratch / path).parent.mkdir(parents=True, exist_ok=True)
            (scratch / path).write_bytes(content)
    files = sorted(path.as_posix() for path in contents)
    return FirmwareExportResult(files=files, targets=list(TARGETS))


def export_document(result: FirmwareExportResult, folder: Path) -> Document:
    """Return the report, which says how to build the copy and how to test it."""
    rows = [(f"make {target}", spec.description) for target, spec in TARGETS.items()]
    check = ["eegtwin", "hil", "emulated:board", "--stress", "--source-dir", str(folder)]
    return Document(
        title=f"Wrote {len(result.files)} files to {folder}",
        lead=f"Test your edits with: {command_line(check)}",
        tables=[Table("To build it in that folder", (), rows)],
    )
