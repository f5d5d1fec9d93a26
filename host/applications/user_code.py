"""Running a user's Python: each file is named first, and whatever ends it early is bad input."""

import contextlib
import functools
import logging
import sys
from collections.abc import Iterator
from importlib.machinery import ModuleSpec
from pathlib import Path

from eegtwin.traces.base.errors import InputError, Terminated

_log = logging.getLogger(__name__)


class UserCodeError(InputError):
    """A user's code raised an exception, or tried to end the program."""


@contextlib.contextmanager
def as_bad_input(what_failed: str, way_out: str) -> Iterator[None]:
    """Catch `sys.exit` too, which would end a CI job with no limit checked."""
    try:
        yield
    except (KeyboardInterrupt, Terminated):
        raise
    except SystemExit as error:
        raise UserCodeError(
            f"{what_failed} (it called sys.exit({error.code!r})); take that call out"
        ) from error
    except BaseException as error:
        raise UserCodeError(
            f"{what_failed} ({type(error).__name__}: {error}); {way_out}"
        ) from error


def code_files(place: str) -> list[Path]:
    """Return the files that loading FILE.py or MODULE runs, in order, without running any."""
    if place.endswith(".py"):
        return [Path(place).absolute()] if Path(place).is_file() else []
    files, names, folders = [], place.split("."), None
    for depth in range(1, len(names) + 1):
        if not (spec := _find_spec(".".join(names[:depth]), folders)):
            break
        if spec.has_location and spec.origin:
            files.append(Path(spec.origin))
        folders = list(spec.submodule_search_locations or ())
    return files


def announce(place: str) -> None:
    for path in code_files(place):
        _announce_once(path)


@functools.cache
def _announce_once(path: Path) -> None:
    _log.info("Running the Python code in %s.", path)


def _find_spec(module: str, folders: list[str] | None) -> ModuleSpec | None:
    """`importlib.util.find_spec` would run the packages above the module."""
    if loaded := getattr(sys.modules.get(module), "__spec__", None):
        return loaded if isinstance(loaded, ModuleSpec) else None
    for finder in sys.meta_path:
        # A namespace package inside another looks for its parent among the loaded modules.
        with contextlib.suppress(ImportError, KeyError, ValueError):
            if spec := finder.find_spec(module, folders):
                return spec
    return None
