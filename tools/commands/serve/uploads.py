"""Recordings that the page uploads. They lie in a temporary folder until the server stops."""

import contextlib
import os
import re
import shutil
import tempfile
import zipfile
from collections.abc import Collection
from pathlib import Path

from eegtwin.tools.report.document import printable
from eegtwin.traces.base.errors import InputError
from eegtwin.traces.base.limits import check_file_size
from eegtwin.traces.base.text import content_size
from eegtwin.traces.recordings.read import recording_files

MAX_UPLOAD_BYTES = 256 * 2**20
MAX_UNPACKED_BYTES = 4 * MAX_UPLOAD_BYTES
_MAX_NAME_BYTES = 200
# What Windows does not allow in a name, and its names of devices.
_UNSAFE = re.compile(r'[<>:"|?*]|[. ]$|^(?=(con|prn|aux|nul|com\d|lpt\d)(\.|$))', re.IGNORECASE)


class Uploads:
    """The uploaded files, each alone in a folder under `folder`, so that it keeps its name."""

    def __init__(self, folder: Path) -> None:
        self._folder = folder

    def new_path(self, name: str) -> Path:
        """Return where to save a file that the browser calls `name`."""
        name = _UNSAFE.sub("_", printable(re.split(r"[/\\]", name)[-1]))
        name = name.encode()[-_MAX_NAME_BYTES:].decode(errors="ignore")
        return Path(tempfile.mkdtemp(dir=self._folder), name or "recording")

    def check(self, path: Path) -> None:
        """Delete a saved file and raise InputError, if it unpacks to too much or names a file."""
        try:
            _check(path)
        except InputError:
            shutil.rmtree(path.parent, ignore_errors=True)
            raise

    def holds(self, path: str | None) -> bool:
        """Tell whether `path` is that of an upload."""
        return path is not None and Path(path).is_relative_to(self._folder)

    def keep_only(self, paths: Collection[Path | str | None]) -> None:
        """Delete every upload but these."""
        for folder in {*self._folder.iterdir()} - {Path(path).parent for path in paths if path}:
            shutil.rmtree(folder, ignore_errors=True)

    def without_folders(self, message: str) -> str:
        """Return a message with each upload called by its name, as the user knows it."""
        separator = re.escape(os.sep)
        return re.sub(rf"{re.escape(str(self._folder))}{separator}\w+{separator}", "", message)


def _check(path: Path) -> None:
    size = content_size(path)
    with contextlib.suppress(zipfile.BadZipFile), zipfile.ZipFile(path) as archive:
        size = sum(member.file_size for member in archive.infolist())
    check_file_size(f"Unpacked, {path.name}", size, MAX_UNPACKED_BYTES)
    if any(file != path for file in recording_files(path)):
        raise InputError(f"{path.name} points to other files; upload them all in a ZIP archive")
