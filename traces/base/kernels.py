"""How the project compiles with Numba.

A kernel takes numbers, arrays and records, and allocates nothing: its caller owns all memory.
"""

import functools
import io
import re
import typing
import zlib
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager
from pathlib import Path
from typing import Any, Self, TypeVar, cast

import numba
import numpy as np
from numba.core import caching, event
from numba.extending import overload
from numpy.typing import NDArray

from eegtwin.traces.base.builds import cache_error, cache_folder
from eegtwin.traces.base.errors import InputError

Function = TypeVar("Function", bound=Callable[..., Any])

Bytes = NDArray[np.uint8]
Codes = NDArray[np.int32]
Integers = NDArray[np.int64]
Floats = NDArray[np.float64]
Flags = NDArray[np.bool_]
Records = NDArray[np.void]

_OWN_IMPORT = re.compile(r"^from eegtwin\.([\w.]+) import (\([^)]*\)|.*)", re.MULTILINE)


# With no allocation there is nothing to count references to, which makes calls cheap.
_OPTIONS = {"error_model": "numpy", "_nrt": False, "no_cfunc_wrapper": True}


def kernel(function: Function) -> Function:
    """Compile `function` on first use. What Python calls is kept on disk."""
    compiled = functools.cache(lambda: _compile(function))

    @functools.wraps(function)
    def call(*arguments: Any) -> Any:
        return compiled()(*arguments)

    # Other kernels get a copy with no Python entry point, which compiles in half the time.
    options = {**_OPTIONS, "forceinline": True}
    overload(call, jit_options=options, strict=False)(lambda *_: function)
    return cast(Function, call)


class _OwnLocator(caching.InTreeCacheLocator):  # type: ignore[misc]
    """For a read-only install. Numba's own last resort needs a home that can be written to."""

    def __init__(self, function: Callable[..., Any], source: str) -> None:
        super().__init__(function, source)
        self._cache_path = str(cache_folder() / "kernels" / self.get_suitable_cache_subpath(source))
        try:
            self.ensure_cache_path()
        except OSError as error:
            raise cache_error(error) from None


class _Cache(caching.FunctionCache):  # type: ignore[misc]
    """Keeps code in `NUMBA_CACHE_DIR`, or else beside its source, or else in our own cache."""

    class _Places(caching.CompileResultCacheImpl):  # type: ignore[misc]
        _locator_classes = (
            caching.UserProvidedCacheLocator,
            caching.InTreeCacheLocator,
            _OwnLocator,
        )

    _impl_class = _Places


class _CheckedFiles(caching.IndexDataCacheFile):  # type: ignore[misc]
    """A kernel's cache files, each ending in its CRC-32. One that fails it counts as absent.

    Numba would run whatever machine code it finds.
    """

    def save(self, key: object, data: object) -> None:
        # The index is written first, so a killed process can leave it pointing at other code.
        super().save(key, (self._source_stamp, key, data))

    def load(self, key: object) -> object:
        saved = super().load(key)
        return saved[2] if saved and saved[:2] == (self._source_stamp, key) else None

    def _load_index(self) -> object:
        return super()._load_index() if _is_intact(self._index_path) else {}

    def _load_data(self, name: str) -> object:
        return super()._load_data(name) if _is_intact(self._data_path(name)) else None

    @contextmanager
    def _open_for_write(self, filepath: str) -> Iterator[io.BytesIO]:
        yield (content := io.BytesIO())
        try:
            with super()._open_for_write(filepath) as file:
                file.write(content.getvalue() + _crc_of(content.getvalue()))
        except OSError as error:
            raise InputError(
                f"cannot write {filepath}: {error.strerror}. Set NUMBA_CACHE_DIR to another folder."
            ) from None


def _crc_of(content: bytes) -> bytes:
    return b"CRC:" + zlib.crc32(content).to_bytes(4)  # the label keeps a file of zeros from passing


def _is_intact(path: str) -> bool:
    try:
        content = Path(path).read_bytes()
    except OSError:
        return False
    return content[-8:] == _crc_of(content[:-8])


def _compile(function: Function) -> Callable[..., Any]:
    compiled = numba.njit(nogil=True, **_OPTIONS)(function)
    cache = compiled._cache = _Cache(function)
    # Numba watches only a kernel's own file, yet compiles in what that file imports.
    source = Path(function.__code__.co_filename)
    root = source.parents[function.__module__.count(".") - 1]
    stamps = tuple(sorted(_stamps(source, root)))
    cache._cache_file = _CheckedFiles(cache.cache_path, cache._impl.filename_base, stamps)
    # It also loads its whole compiler, a third of a short run, only to read finished code.
    cache.load_overload = cache._load_overload
    return cast(Function, compiled)


@functools.cache
def _stamps(source: Path, root: Path) -> frozenset[tuple[int, int]]:
    """Return the time and size of `source` and of every project file behind its imports."""
    status = source.stat()
    stamps = {(status.st_mtime_ns, status.st_size)}
    for module, names in _OWN_IMPORT.findall(source.read_text(encoding="utf-8")):
        stem = root.joinpath(*module.split("."))
        for path in (stem, *(stem / name for name in re.findall(r"\w+", names))):
            if path.with_suffix(".py").is_file():
                stamps |= _stamps(path.with_suffix(".py"), root)
    return frozenset(stamps)


def on_first_compile(announce: Callable[[], None]) -> AbstractContextManager[object]:
    """Within the block, call `announce` once if a kernel is not on disk and must be compiled."""
    once = functools.cache(announce)

    class Listener(event.Listener):  # type: ignore[misc]
        def on_start(self, _: object) -> None:
            once()

        def on_end(self, _: object) -> None:
            pass

    return cast(AbstractContextManager[object], event.install_listener("numba:compile", Listener()))


class Record:
    """A C struct that Python and kernels share. Subclasses declare int, float and bool fields."""

    @classmethod
    @functools.cache
    def dtype(cls) -> np.dtype[np.void]:
        kinds = {int: np.int64, float: np.float64, bool: np.bool_}
        fields = [
            (name, kinds.get(hint) or hint.dtype())
            for name, hint in typing.get_type_hints(cls).items()
        ]
        return np.dtype(fields, align=True)

    @classmethod
    def new(cls, **values: Any) -> Self:
        """Return a record with these values, and zero in every other field."""
        record = np.zeros(1, cls.dtype()).view(np.recarray)[0]
        for name, value in values.items():
            record[name] = value
        return cast(Self, record)
