"""Run a user's Python code: log each file before it runs, and report its failures as bad input."""

import contextlib
import functools
import logging
import runpy
import sys
from collections.abc import Iterator
from importlib.machinery import ModuleSpec
from pathlib import Path
from typing import Any

from eegtwin.traces.base.errors import InputError, Terminated

_log = logging.getLogger(__name__)


class UserCodeError(InputError):
    """A user's code raised an exception, or tried to end the program."""


@contextlib.contextmanager
def as_bad_input(what_failed: str, advice: str) -> Iterator[None]:
    """Turn an exception in the block into a `UserCodeError` that ends with `advice`.

    `sys.exit` is caught too, because it would end a CI job before any limit was checked.
    """
    try:
        yield
    except (KeyboardInterrupt, Terminated):
        raise
    except SystemExit as error:
        raise UserCodeError(
            f"{what_failed} (it called sys.exit({error.code!r})); take that call out"
        ) from error
    except BaseException as error:
        raise UserCodeError(f"{what_failed} ({type(error).__name__}: {error}); {advice}") from error


def run_script(path: str) -> dict[str, Any]:
    """Run a Python file and return its globals. It can import the files in its own folder."""
    folder = str(Path(path).absolute().parent)
    sys.path.insert(0, folder)
    try:
        return runpy.run_path(path)
    finally:
        sys.path.remove(folder)


def code_files(source: str) -> list[Path]:
    """Return the files that loading FILE.py or MODULE runs, in order, without running any."""
    if source.endswith(".py"):
        return [Path(source).absolute()] if Path(source).is_file() else []
    files, names, folders = [], source.split("."), None
    for depth in range(1, len(names) + 1):
        if not (spec := _find_spec(".".join(names[:depth]), folders)):
            break
        if spec.has_location and spec.origin:
            files.append(Path(spec.origin))
        folders = list(spec.submodule_search_locations or ())
    return files


def announce(source: str) -> None:
    """Log the files that loading FILE.py or MODULE will run. Each file is logged only once."""
    for path in code_files(source):
        _announce_once(path)


@functools.cache
def _announce_once(path: Path) -> None:
    _log.info("Running the Python code in %s.", path)


def _find_spec(module: str, folders: list[str] | None) -> ModuleSpec | None:
    """Find a module without running its parent packages. `importlib.util.find_spec` runs them."""
    if loaded := getattr(sys.modules.get(module), "__spec__", None):
        return loaded if isinstance(loaded, ModuleSpec) else None
    for finder in sys.meta_path:
        # A namespace package inside another looks for its parent among the loaded modules.
        with contextlib.suppress(ImportError, KeyError, ValueError):
            if spec := finder.find_spec(module, folders):
                return spec
    return None
