"""Finding other people's programs, and keeping what they built."""

import atexit
import contextlib
import functools
import hashlib
import os
import shutil
import stat
import sys
import tempfile
from collections.abc import Callable, Iterable
from pathlib import Path

from platformdirs import user_cache_path

from eegtwin.traces.base.errors import InputError

_CHECKSUM_FILE = ".checksum"


def need_program(program: str, debian_package: str, brew_package: str | None = None) -> str:
    """Return the program's path. With no `brew_package`, macOS has it among Apple's own tools."""
    path = shutil.which(program)
    if path is None:
        macos = f"brew install {brew_package}" if brew_package else "xcode-select --install"
        install = macos if sys.platform == "darwin" else f"sudo apt-get install {debian_package}"
        raise InputError(f"{program} is not installed. Run: {install}")
    return path


def cache_folder() -> Path:
    """Return `EEGTWIN_CACHE`, or else the user's cache, or else a private temporary folder."""
    if named := os.environ.get("EEGTWIN_CACHE"):
        return Path(named).absolute()
    return _user_cache() or _temporary_cache(Path(tempfile.gettempdir()))


def cache_error(error: OSError) -> InputError:
    return InputError(
        f"cannot keep builds in {cache_folder()}: {error.strerror}. Set EEGTWIN_CACHE to a folder."
    )


def redirect_cache(variable: str, name: str) -> None:
    """If a library cannot write to the user's home, point its `variable` into our cache."""
    home = os.path.expanduser("~")  # noqa: PTH111 (pathlib raises for a user who has none)
    if not (os.access(home, os.W_OK) and _user_cache()):
        os.environ.setdefault(variable, str(cache_folder() / name))


def _user_cache() -> Path | None:
    try:
        folder = user_cache_path("eegtwin")
        if not folder.is_absolute():  # a "~" that stands for nothing
            return None
        folder.mkdir(parents=True, exist_ok=True)
    except (OSError, RuntimeError):
        return None
    return folder if os.access(folder, os.W_OK) else None


@functools.cache
def _temporary_cache(parent: Path) -> Path:
    """What is kept here is run, so a folder that anyone else could have filled is passed over."""
    if sys.platform != "win32":
        folder = parent / f"eegtwin-{os.geteuid()}"
        with contextlib.suppress(OSError):
            folder.mkdir(mode=0o700, exist_ok=True)
            status = folder.lstat()
            is_private = status.st_uid == os.geteuid() and status.st_mode & 0o777 == 0o700
            if is_private and stat.S_ISDIR(status.st_mode):
                return folder
    folder = Path(tempfile.mkdtemp(prefix="eegtwin-", dir=parent))
    atexit.register(shutil.rmtree, folder, ignore_errors=True)
    return folder


def cached(name: str, inputs: Iterable[str | bytes], build: Callable[[Path], None]) -> Path:
    """Return a folder that `build` has filled, now or for the same `inputs` before.

    The folder takes its name only once it is whole, so a build may be killed or run twice at once.
    One that has been damaged since is built again.
    """
    digest = hashlib.sha256()
    for item in inputs:
        digest.update(hashlib.sha256(item.encode() if isinstance(item, str) else item).digest())
    root = cache_folder()
    folder = root / f"{name}-{digest.hexdigest()[:16]}"
    if not _is_intact(folder):
        try:
            root.mkdir(parents=True, exist_ok=True)
            scratch = Path(tempfile.mkdtemp(prefix=".unfinished-", dir=root))
        except OSError as error:
            raise cache_error(error) from None
        try:
            build(scratch)
            (scratch / _CHECKSUM_FILE).write_bytes(_checksum(scratch))
            if not _is_intact(folder):  # another process may have built it meanwhile
                shutil.rmtree(folder, ignore_errors=True)
                scratch.rename(folder)
        except OSError:
            if not _is_intact(folder):
                raise
        finally:
            shutil.rmtree(scratch, ignore_errors=True)
    return folder


def _checksum(folder: Path) -> bytes:
    """It covers the right to run each file, which a cache restored from a zip file has lost."""
    digest = hashlib.sha256()
    for path in sorted(folder.rglob("*")):
        if path.is_file() and path.name != _CHECKSUM_FILE:
            digest.update(os.fsencode(path.relative_to(folder)))
            digest.update(bytes([path.stat().st_mode & stat.S_IXUSR]) + path.read_bytes())
    return digest.digest()


def _is_intact(folder: Path) -> bool:
    try:
        return (folder / _CHECKSUM_FILE).read_bytes() == _checksum(folder)
    except OSError:
        return False
