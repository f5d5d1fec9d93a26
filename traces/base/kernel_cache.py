"""Keep compiled kernels on disk, through Numba's hook for cache locators.

Numba's own cache watches only the file that a kernel is in. It would miss a change to a kernel or
constant that comes from another file, and it would recompile for a change to a comment. This cache
goes by a fingerprint of exactly what is compiled in.
"""

import contextlib
import enum
import functools
import hashlib
import threading
import typing
from collections.abc import Callable, Iterator
from pathlib import Path
from types import CodeType, FunctionType, ModuleType
from typing import Any, Self

import numba
import numpy as np

from eegtwin.traces.base.builds import cache_error, cache_folder
from eegtwin.traces.base.output import new_scratch_folder

# The options and patches that Numba does not document are used only on versions that were tested
# with them. A later version gives the same results without them, more slowly.
IS_TESTED_NUMBA = numba.version_info.short <= (0, 68)
# A kernel allocates nothing, so it need not count references. That makes its calls cheap.
OPTIONS = {"error_model": "numpy", **({"_nrt": False} if IS_TESTED_NUMBA else {})}
KERNEL_OPTIONS = {**OPTIONS, "no_cfunc_wrapper": True}
if IS_TESTED_NUMBA:
    from eegtwin.traces.base.kernel_compiler.pipeline import KernelCompiler

    KERNEL_OPTIONS["pipeline_class"] = KernelCompiler

_hook_lock = threading.Lock()
_located: set[Callable[..., Any]] = set()


def compile_cached(function: Callable[..., Any]) -> Callable[..., Any]:
    """Return Numba's version of `function`, which is compiled or loaded at its first call."""
    options = {**KERNEL_OPTIONS, "nogil": True}
    with _own_locator():
        compiled: Callable[..., Any] = numba.njit(cache=True, **options)(function)
    if function not in _located:  # Numba ignored the hook, and its own cache could be stale
        compiled = numba.njit(**options)(function)
    elif IS_TESTED_NUMBA:
        from eegtwin.traces.base.numba_patches import patch_cache

        patch_cache(compiled)
    return compiled


def compile_callback(function: Callable[..., Any], signature: Any) -> Any:
    """Return `function` as a Numba `cfunc`, whose `address` a C library can call."""
    if not IS_TESTED_NUMBA:
        return numba.cfunc(signature, **OPTIONS)(function)
    from numba.core.ccallback import CFunc

    from eegtwin.traces.base.numba_patches import patch_cache

    # `numba.cfunc` would load the cached code at once, before its files can be checked.
    callback = CFunc(function, (signature.args, signature.return_type), {}, dict(OPTIONS))
    with _own_locator():
        callback.enable_caching()
    patch_cache(callback)
    callback.compile()
    return callback


@contextlib.contextmanager
def _own_locator() -> Iterator[None]:
    """Set Numba's global hook only for a moment, so that users' own code is left alone."""
    with _hook_lock:
        usual = getattr(numba.config, "CACHE_LOCATOR_CLASSES", "")
        numba.config.CACHE_LOCATOR_CLASSES = f"{__name__}.{KernelLocator.__name__}"
        try:
            yield
        finally:
            numba.config.CACHE_LOCATOR_CLASSES = usual


class KernelLocator:
    """Tell Numba where a kernel's compiled code is kept, and whether it is up to date."""

    def __init__(self, function: Callable[..., Any], source: str) -> None:
        self._folder = str(_writable_folder(Path(source).parent))
        self._stamp = _fingerprint(function, set()) + _compiler_stamp()
        self._py_file = source  # Numba names it in a warning

    @classmethod
    def from_function(cls, function: Callable[..., Any], source: str) -> Self:
        """Return the locator of `function`, whose file is `source`."""
        _located.add(function)
        return cls(function, source)

    def get_cache_path(self) -> str:
        """Return the folder of the compiled code."""
        return self._folder

    def ensure_cache_path(self) -> None:
        """Make the folder again, if it has been deleted."""
        Path(self._folder).mkdir(parents=True, exist_ok=True)

    def get_source_stamp(self) -> str:
        """Return a value that changes whenever the kernel must be compiled again."""
        return self._stamp

    def get_disambiguator(self) -> str:
        """Return a part of the file name, which keeps code with bounds checks apart."""
        return "checked" if numba.config.BOUNDSCHECK else "kernel"


@functools.cache
def _writable_folder(package: Path) -> Path:
    """Return `NUMBA_CACHE_DIR`, or else the package's `__pycache__`, or else our own cache."""
    name = f"{package.name}-{hashlib.sha256(bytes(package)).hexdigest()[:16]}"
    chosen = [Path(numba.config.CACHE_DIR, name)] if numba.config.CACHE_DIR else []
    for folder in (*chosen, package / "__pycache__", None):
        folder = folder or cache_folder() / "kernels" / name
        try:
            folder.mkdir(parents=True, exist_ok=True)
            new_scratch_folder(folder).rmdir()
            return folder
        except OSError as error:
            failure = error
    raise cache_error(failure)


@functools.cache
def _compiler_stamp() -> str:
    """Return a value that changes with the options, and with the source of our own pipeline."""
    files = sorted(Path(__file__).with_name("kernel_compiler").glob("*.py"))
    return repr(KERNEL_OPTIONS) + hashlib.sha256(b"".join(map(Path.read_bytes, files))).hexdigest()


def _fingerprint(function: Callable[..., Any], seen: set[object]) -> str:
    """Hash a function's code and types, and the constants and functions that it uses.

    `seen` has the functions that are hashed already. Without it, a kernel that reads a field with
    its own name would seem to use itself, and the hashing would never end.
    """
    seen.add(function)
    parts = [*function.__annotations__.values(), function.__defaults__]
    codes, scopes = [function.__code__], [function.__globals__]
    for code in codes:  # the list grows by the comprehensions inside the function
        codes += [one for one in code.co_consts if isinstance(one, CodeType)]
        constants = [one for one in code.co_consts if not isinstance(one, CodeType)]
        parts += [code.co_code, code.co_names]
        parts += [one for one in constants if one is not function.__doc__ or one is None]
    names = [name for code in codes for name in code.co_names]
    for scope in scopes:  # and this one by the modules whose members it uses
        for value in (scope[name] for name in names if name in scope):
            if not isinstance(value, ModuleType):
                parts.append(value)
            elif not any(vars(value) is known for known in scopes):
                scopes.append(vars(value))
    return hashlib.sha256(_describe(parts, seen).encode()).hexdigest()


def _describe(value: Any, seen: set[object]) -> str:
    """Return text that is the same in every process, and changes if the compiled code would."""
    value = getattr(value, "__wrapped__", value)
    if isinstance(value, np.ndarray):
        return f"{value.dtype}{value.shape}{hashlib.sha256(value.tobytes()).hexdigest()}"
    if isinstance(value, list | tuple):
        return f"({','.join(_describe(one, seen) for one in value)})"
    if isinstance(value, type) or typing.get_args(value):
        return _describe_type(value)
    if isinstance(value, FunctionType) and not value.__module__.startswith("numpy"):
        return value.__qualname__ if value in seen else _fingerprint(value, seen)
    return getattr(value, "__name__", None) or repr(value)


@functools.cache  # many kernels take the same large records
def _describe_type(kind: Any) -> str:
    if typing.get_args(kind):
        return _describe(typing.get_args(kind), set())
    if isinstance(kind, enum.EnumType):
        return repr(kind.__members__)
    fields = [*getattr(kind, "__annotations__", {}).items()]
    return f"{kind.__module__}.{kind.__name__}{_describe(fields, set())}"
