"""Run a user's Python code: log each file before it runs, and report its failures as bad input."""

import ast
import contextlib
import functools
import importlib
import logging
import runpy
import sys
import threading
from collections.abc import Iterator
from importlib.machinery import ModuleSpec
from pathlib import Path
from typing import Any

from eegtwin.traces.base.errors import DetailedError, InputError, Terminated

LOADING_TIMEOUTS = 3  # loading a file may take this many times as long as a call, for its imports

_log = logging.getLogger(__name__)
_loading = threading.RLock()  # loading a script changes sys.path and sys.modules
_neighbours: set[str] = set()  # the modules that scripts have imported from their own folders


class UserCodeError(InputError):
    """A user's code raised an exception, or tried to end the program."""


class DetailedCodeError(UserCodeError, DetailedError):
    """A `UserCodeError` with further lines, such as a compiler's messages or a traceback."""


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
            f"{what_failed} (it called sys.exit({error.code!r})); remove that call"
        ) from error
    except BaseException as error:
        raise UserCodeError(f"{what_failed} ({type(error).__name__}: {error}); {advice}") from error


def run_script(path: str) -> dict[str, Any]:
    """Run a Python file and return its globals. It can import the files in its own folder.

    Those are loaded afresh each time, so that no edit is missed and no state is carried over.
    """
    folder = Path(path).absolute().parent
    with _loading:
        for name in [name for name in _neighbours if _has_module(folder, name)]:
            _neighbours.remove(name)
            sys.modules.pop(name, None)
        importlib.invalidate_caches()
        with importing_from(folder):
            return runpy.run_path(path)


@contextlib.contextmanager
def importing_from(folder: Path) -> Iterator[None]:
    """Within the block, let a user's code import the files in `folder`. Other threads wait."""
    with _loading:
        loaded, writes_no_bytecode = list(sys.modules), sys.dont_write_bytecode
        sys.path.insert(0, str(folder))
        sys.dont_write_bytecode = True  # a .pyc file misses an edit within the same second
        try:
            yield
        finally:
            sys.path.remove(str(folder))
            sys.dont_write_bytecode = writes_no_bytecode
            new = set(sys.modules).difference(loaded) if len(sys.modules) > len(loaded) else ()
            _neighbours.update(name for name in new if _has_module(folder, name))


def _has_module(folder: Path, name: str) -> bool:
    return any(map(Path.is_file, _module_files(folder.joinpath(*name.split(".")))))


def _module_files(stem: Path) -> tuple[Path, Path]:
    """Return the two files that a module at this place could be: a plain one, or a package."""
    return stem.with_name(f"{stem.name}.py"), stem / "__init__.py"


def imported_neighbours(path: str) -> list[Path]:
    """Return the files of its own folder that a Python file imports, without running any."""
    folder = Path(path).absolute().parent
    found, queue = dict[Path, None](), [Path(path).absolute()]
    for file in queue:
        for stem in _imported_stems(file, folder):
            for candidate in _module_files(stem):
                if candidate not in found and candidate.is_file():
                    found[candidate] = None
                    queue.append(candidate)
    return list(found)


def _imported_stems(file: Path, folder: Path) -> Iterator[Path]:
    """Yield where each module that `file` imports would be, if it were in `folder`."""
    try:
        tree = ast.parse(file.read_bytes())
    except (OSError, SyntaxError, ValueError):  # running it will give the error
        return
    for node in ast.walk(tree):
        if not isinstance(node, ast.Import | ast.ImportFrom):
            continue
        level, package = getattr(node, "level", 0), getattr(node, "module", None) or ""
        start = file.parents[min(level, len(file.parents)) - 1] if level else folder
        for alias in node.names:
            names = f"{package}.{alias.name}".strip(".").split(".")
            yield from (start.joinpath(*names[: depth + 1]) for depth in range(len(names)))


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
        announce_file(path)


@functools.cache
def announce_file(path: Path) -> None:
    """Log that the code in this C or Python file is about to run, unless that has been said."""
    _log.info("Running the %s code in %s.", "C" if path.suffix == ".c" else "Python", path)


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
