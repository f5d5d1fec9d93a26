"""Finding other people's programs, and keeping what they built."""

import hashlib
import os
import shutil
import sys
import tempfile
from collections.abc import Callable, Iterable
from pathlib import Path

from platformdirs import user_cache_path

from eegtwin.traces.errors import InputError


def need_program(program: str, debian_package: str, brew_package: str | None = None) -> str:
    """Return the program's path. With no `brew_package`, macOS has it among Apple's own tools."""
    path = shutil.which(program)
    if path is None:
        macos = f"brew install {brew_package}" if brew_package else "xcode-select --install"
        install = macos if sys.platform == "darwin" else f"sudo apt-get install {debian_package}"
        raise InputError(f"{program} is not installed. Run: {install}")
    return path


def cached(name: str, inputs: Iterable[str | bytes], build: Callable[[Path], None]) -> Path:
    """Return a folder that `build` has filled, now or for the same `inputs` before.

    The folder takes its name only once it is whole, so a build may be killed or run twice at once.
    """
    digest = hashlib.sha256()
    for item in inputs:
        digest.update(hashlib.sha256(item.encode() if isinstance(item, str) else item).digest())
    root = Path(os.environ.get("EEGTWIN_CACHE") or user_cache_path("eegtwin")).absolute()
    folder = root / f"{name}-{digest.hexdigest()[:16]}"
    if not folder.is_dir():
        try:
            root.mkdir(parents=True, exist_ok=True)
            scratch = Path(tempfile.mkdtemp(prefix=".unfinished-", dir=root))
        except OSError as error:
            raise InputError(
                f"cannot keep builds in {root}: {error.strerror}. Set EEGTWIN_CACHE to a folder."
            ) from None
        try:
            build(scratch)
            scratch.rename(folder)
        except OSError:
            if not folder.is_dir():
                raise
        finally:
            shutil.rmtree(scratch, ignore_errors=True)
    return folder
