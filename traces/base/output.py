"""Write output files so that they appear together or not at all, and explain write errors."""

import contextlib
import errno
import itertools
import os
import shutil
import sys
from collections.abc import Iterator
from pathlib import Path

from eegtwin.traces.base.errors import InputError

NO_ROOM = errno.ENOSPC, errno.EDQUOT, errno.EFBIG


def write_error(path: str | Path, error: OSError) -> InputError:
    """Return the error to raise when `path` cannot be written."""
    is_full = error.errno in NO_ROOM
    advice = "Free some space, or write elsewhere." if is_full else "Write elsewhere."
    if sys.platform == "win32" and isinstance(error, PermissionError):
        advice = "Close any program that has it open, or write elsewhere."
    return InputError(f"cannot write {path}: {error.strerror or error}. {advice}")


def folder_error(folder: Path, reason: str | None) -> InputError:
    """Return the error to raise when `folder` cannot be made or written to."""
    return InputError(f"cannot write to the folder {folder}: {reason}. Name another folder.")


def unused_path(folder: Path, pattern: str) -> Path:
    """Return the first free name in `folder`, with 1, 2 and so on for the `{}` of `pattern`.

    It is for what cannot be made again, and so must not be replaced when a CI job reuses --out.
    """
    paths = (folder / pattern.format(number) for number in itertools.count(1))
    return next(path for path in paths if not os.path.lexists(path))


def check_can_be_folder(folder: Path) -> None:
    """Raise InputError, before any work is done, if `folder` could not be made or written to."""
    nearest = next((one for one in (folder, *folder.parents) if os.path.lexists(one)), folder)
    if not (nearest.is_dir() and os.access(nearest, os.W_OK)):
        why = "cannot be written to" if nearest.is_dir() else "is a file"
        raise folder_error(folder, f"{nearest} {why}")


def new_scratch_folder(parent: Path) -> Path:
    """Make a hidden folder with a new name, or raise OSError.

    On Windows, `tempfile` retries for hours in a folder that it may not write to, and what is moved
    out of its folders stays private to the user.
    """
    folder = parent / f".unfinished-{os.urandom(6).hex()}"
    folder.mkdir(mode=0o777 if sys.platform == "win32" else 0o700)
    return folder


@contextlib.contextmanager
def staged(folder: Path) -> Iterator[Path]:
    """Yield a scratch folder. Its files move into `folder` only if the `with` block succeeds."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
        scratch = new_scratch_folder(folder)
    except OSError as error:
        raise folder_error(folder, error.strerror) from None
    try:
        yield scratch
        for file in sorted(scratch.iterdir()):
            file.replace(folder / file.name)
    except OSError as error:
        if failed := failed_file(scratch, error):
            raise write_error(folder / failed, error) from None
        raise
    finally:
        shutil.rmtree(scratch, ignore_errors=True)


def failed_file(folder: Path, error: OSError) -> str | None:
    """Return the name of the file in `folder` that `error` is about, or None if there is none."""
    if isinstance(error.filename, str | Path):
        path = Path(error.filename)
        return path.name if path.parent.absolute() == folder.absolute() else None
    if error.errno not in (*NO_ROOM, errno.EIO):
        return None
    # An error on an open file does not name it. Take the file that was changed last.
    changes = [
        (path.stat().st_mtime_ns, path.stat().st_ino, path.name) for path in folder.iterdir()
    ]
    return max(changes)[2] if changes else None
