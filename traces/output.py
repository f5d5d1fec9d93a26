"""Output files that appear together or not at all."""

import contextlib
import shutil
import tempfile
from collections.abc import Iterator
from pathlib import Path

from eegtwin.traces.errors import InputError


def refuse_to_replace(source: str | Path | None, *outputs: Path) -> None:
    if source and any(path.exists() and path.samefile(source) for path in outputs):
        raise InputError(f"the output would replace its own input, {source}; name another --out")


@contextlib.contextmanager
def staged(folder: Path) -> Iterator[Path]:
    """Give a scratch folder whose files move into `folder` only if the block ends well."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
        scratch = Path(tempfile.mkdtemp(prefix=".unfinished-", dir=folder))
    except OSError as error:
        raise InputError(
            f"cannot write to the folder {folder}: {error.strerror}. Name another."
        ) from None
    try:
        yield scratch
        files = sorted(scratch.iterdir())
        for file in files:
            if (folder / file.name).is_dir():
                raise InputError(f"{folder / file.name} is a folder; move it, or write elsewhere.")
        for file in files:
            file.replace(folder / file.name)
    finally:
        shutil.rmtree(scratch, ignore_errors=True)
