"""Find external programs, such as compilers, and cache what they build."""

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
from eegtwin.traces.base.output import new_scratch_folder
from eegtwin.traces.base.shell import split_words

_CHECKSUM_FILE = ".checksum"
_XCODE = "xcode-select --install"
_MINGW = "winget install BrechtSanders.WinLibs.POSIX.UCRT"
_ARM_ON_WINDOWS = "winget install Arm.GnuArmEmbeddedToolchain"
# Each tool's Debian package, and the commands that install it on macOS and on Windows.
_TOOLS = {
    "gcc": ("gcc", _XCODE, _MINGW),
    "g++": ("g++", _XCODE, _MINGW),
    "arm-gcc": ("gcc-arm-none-eabi", "brew install arm-none-eabi-gcc", _ARM_ON_WINDOWS),
    "newlib": ("libnewlib-arm-none-eabi", "brew install --cask gcc-arm-embedded", _ARM_ON_WINDOWS),
    "icarus": ("iverilog", "brew install icarus-verilog", "winget install Icarus.Verilog"),
    "qemu": (
        "qemu-system-arm",
        "brew install qemu",
        "winget install SoftwareFreedomConservancy.QEMU",
    ),
}


def install_hint(tool: str) -> str:
    """Return the command that installs a tool of `_TOOLS` on this system."""
    debian, macos, windows = _TOOLS[tool]
    return {"darwin": macos, "win32": windows}.get(sys.platform, f"sudo apt-get install {debian}")


def need_program(program: str, tool: str) -> str:
    """Return a program's path, or raise InputError with how to install its `tool`."""
    path = shutil.which(program)
    if path is None:
        where = "on the PATH" if sys.platform == "win32" else "installed"  # installers leave it out
        raise InputError(f"{program} is not {where}. Run: {install_hint(tool)}")
    return path


def host_compiler() -> list[str]:
    """Return the command of the C compiler for this computer: `CC`, or else cc, gcc or clang."""
    named = os.environ.get("CC", "")
    try:
        words = [named] if shutil.which(named) else split_words(named)  # a path may hold spaces
    except ValueError as error:
        raise InputError(
            f"CC={named} is not a command: {error}. Correct it, or unset it."
        ) from None
    if not words:
        return [need_program(next(filter(shutil.which, ("cc", "gcc", "clang")), "gcc"), "gcc")]
    # Python 3.11 adds .exe only to a name with no folder.
    path = shutil.which(words[0]) or shutil.which(f"{words[0]}.exe")
    if path is None:
        raise InputError(f"CC names {words[0]}, which is not installed. Install it, or unset CC.")
    return [path, *words[1:]]


def cache_folder() -> Path:
    """Return where builds are kept: `EEGTWIN_CACHE`, the user's cache or a temporary folder.

    The first of these that is available is used. The temporary folder is private to the user.
    """
    if named := os.environ.get("EEGTWIN_CACHE"):
        return Path(named).absolute()
    return _user_cache() or _temporary_cache(Path(tempfile.gettempdir()))


def cache_error(error: OSError) -> InputError:
    """Return the error to raise when the cache folder cannot be written."""
    return InputError(
        f"cannot keep builds in {cache_folder()}: {error.strerror}. Set EEGTWIN_CACHE to a folder "
        "that you can write to."
    )


def redirect_cache(variable: str, name: str) -> None:
    """Give a library a place for its cache, if the user's home or cache cannot be written.

    The library's environment `variable` is set to the subfolder `name` of our own cache, unless it
    is set already.
    """
    home = os.path.expanduser("~")  # noqa: PTH111 (pathlib raises for a user who has none)
    if not (os.access(home, os.W_OK) and _user_cache()):
        os.environ.setdefault(variable, str(cache_folder() / name))


def _user_cache() -> Path | None:
    """Return the platform's cache folder for eegtwin, or None if it cannot be written."""
    try:
        folder = user_cache_path("eegtwin")
        if not folder.is_absolute():  # "~" was not expanded: the user has no home
            return None
        folder.mkdir(parents=True, exist_ok=True)
    except (OSError, RuntimeError):
        return None
    return folder if os.access(folder, os.W_OK) else None


@functools.cache
def _temporary_cache(parent: Path) -> Path:
    """Return a folder in `parent` that only this user can write.

    Cached files are executed, so a folder that someone else could have filled is never used.
    """
    if hasattr(os, "geteuid"):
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


def cached_build(name: str, inputs: Iterable[str | bytes], build: Callable[[Path], None]) -> Path:
    """Return a folder that `build` has filled, reusing an earlier build with the same `inputs`.

    The folder gets its final name only when it is complete, so a build may be killed, or run in two
    processes at once. A folder that has been damaged since is built again.
    """
    digest = hashlib.sha256()
    for item in inputs:
        digest.update(hashlib.sha256(item.encode() if isinstance(item, str) else item).digest())
    root = cache_folder()
    folder = root / f"{name}-{digest.hexdigest()[:16]}"
    if not _is_intact(folder):
        try:
            root.mkdir(parents=True, exist_ok=True)
            scratch = new_scratch_folder(root)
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
    """Hash each file's name, content and execute bit. A cache restored from a zip loses the bit."""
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
