"""Unpack a ZIP archive, and find the one recording among its files."""

import contextlib
import enum
import zipfile
from collections.abc import Iterator
from pathlib import Path, PurePosixPath

from eegtwin.traces.base.errors import InputError
from eegtwin.traces.base.file_kinds import NUMPY, WORKBOOK, FileKind
from eegtwin.traces.base.large_arrays import scratch_folder
from eegtwin.traces.base.limits import check_unpacked_size
from eegtwin.traces.base.output import NO_ROOM
from eegtwin.traces.base.text import content_size, open_bytes, read_head
from eegtwin.traces.recordings.formats import FORMATS, find_format
from eegtwin.traces.recordings.labels import is_electrode
from eegtwin.traces.tables.reader import open_table

_SIGNATURES = b"PK\x03\x04", b"PK\x05\x06"
_MAX_FILES = 10_000
_LISTED_FILES = 10
_MIN_SIGNAL_ROWS = 50
# Other formats that are ZIP archives inside, by a name that they hold.
_KIND_BY_MEMBER = {
    "[Content_Types].xml": WORKBOOK,
    "mimetype": WORKBOOK,
    "session.raw": FileKind("a Power Profiler's capture of current", "name a recording of EEG"),
}


class _Likelihood(enum.IntEnum):
    """How much a file looks like a recording. Notes and lists of events often lie beside one."""

    NONE = enum.auto()
    FEW_NUMBERS = enum.auto()
    MANY_NUMBERS = enum.auto()
    SURE = enum.auto()


def is_archive(path: Path) -> bool:
    """Tell whether a file is a ZIP archive."""
    return read_head(path).startswith(_SIGNATURES)


@contextlib.contextmanager
def open_archive(path: Path) -> Iterator[tuple[Path, list[str]]]:
    """Yield the archive's recording as a temporary file, with notes for the user."""
    with _unpacked(path) as folder:
        files = sorted(one for one in folder.rglob("*") if one.is_file())
        if len(files) == 1:  # its reader can say best what is wrong with it
            yield files[0], []
            return
        ranks = {file: _likelihood(file) for file in files}
        best = max(ranks.values(), default=_Likelihood.NONE)

        def listed(some: list[Path]) -> str:
            names = [one.relative_to(folder).as_posix() for one in some]
            return ", ".join(names[:_LISTED_FILES]) + ", …" * (len(names) > _LISTED_FILES)

        if best is _Likelihood.NONE:
            raise InputError(
                f"{path} holds no recording that can be read (its files: {listed(files) or 'none'})"
                "; unpack it and name one file, to see why"
            )
        groups = [find_format(file).files(file) for file in files if ranks[file] is best]
        companions = {file for group in groups for file in group[1:]}
        found = sorted({group[0] for group in groups} - companions)
        if len(found) != 1:
            raise InputError(
                f"{path} holds {len(found):,} recordings ({listed(found)}); unpack it, and name one"
            )
        others = [one for one in files if _Likelihood.FEW_NUMBERS < ranks[one] < best]
        note = (
            f"The archive has several possible recordings. {listed(found)} is read, and not "
            f"{listed(others)}."
        )
        yield found[0], [note] if others else []


def _likelihood(file: Path) -> _Likelihood:
    try:
        if find_format(file) is not FORMATS["table"]:
            return _Likelihood.SURE
        table = open_table(file)
    except InputError:
        return _Likelihood.NONE
    if not table.numeric:
        return _Likelihood.NONE
    if len(table.first_rows) < _MIN_SIGNAL_ROWS:
        return _Likelihood.FEW_NUMBERS
    return _Likelihood.SURE if any(map(is_electrode, table.columns)) else _Likelihood.MANY_NUMBERS


@contextlib.contextmanager
def _unpacked(path: Path) -> Iterator[Path]:
    """Yield a temporary folder with the archive's files, but for those that systems hide.

    An error in the block names a file by its place in the archive.
    """
    with contextlib.ExitStack() as stack:
        with open_bytes(path) as file, _explain_damage(path), zipfile.ZipFile(file) as archive:
            members = [one for one in archive.infolist() if _is_visible(one)]
            size = sum(member.file_size for member in members)
            _check_members(path, members)
            check_unpacked_size(path, path.stat().st_size, size)
            folder = stack.enter_context(scratch_folder(size))
            files = [archive.extract(member, folder) for member in members]
        try:
            size = 0
            for name in files:  # a gzipped member grows again
                size += content_size(name)
                check_unpacked_size(path, path.stat().st_size, size)
            yield folder
        except InputError as error:
            raise InputError(str(error).replace(str(folder), str(path))) from None


def _is_visible(member: zipfile.ZipInfo) -> bool:
    parts = PurePosixPath(member.filename.replace("\\", "/")).parts
    return bool(parts) and not (member.is_dir() or "__MACOSX" in parts or parts[-1][0] == ".")


def _check_members(path: Path, members: list[zipfile.ZipInfo]) -> None:
    names = [member.filename for member in members]
    kind = next(filter(None, map(_KIND_BY_MEMBER.get, names)), None)
    if kind := NUMPY if names and all(name.endswith(".npy") for name in names) else kind:
        raise InputError(f"{path} is {kind.name}; {kind.advice}")
    if len(names) > _MAX_FILES or len(set(names)) < len(names):
        raise InputError(
            f"{path} holds over {_MAX_FILES:,} files, or two with the same name; unpack it, and "
            "name the recording"
        )
    if any(member.flag_bits & 1 for member in members):
        raise InputError(f"{path} needs a password; unpack it, and name the recording")


@contextlib.contextmanager
def _explain_damage(path: Path) -> Iterator[None]:
    try:
        yield
    except InputError:
        raise
    except NotImplementedError as error:
        raise InputError(
            f"{path} cannot be unpacked here ({error}); unpack it, and name the recording"
        ) from None
    except Exception as error:  # each method of packing has its own
        if isinstance(error, OSError) and error.errno in NO_ROOM:
            raise
        raise InputError(
            f"{path} is a cut or damaged ZIP archive ({error}); copy it again"
        ) from None
