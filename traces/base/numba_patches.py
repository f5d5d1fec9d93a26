"""Two improvements to Numba's cache that it has no hook for, so they use its private names.

`kernel_cache.py` applies them only to the versions of Numba that they were tested on.
"""

import io
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from numba.core.caching import IndexDataCacheFile

from eegtwin.traces.base.errors import InputError


def patch_cache(compiled: Any) -> None:
    """Make one kernel's cache check its files, and load them sooner."""
    cache = compiled._cache
    stamp = cache._impl.locator.get_source_stamp()
    cache._cache_file = _CheckedFiles(cache.cache_path, cache._impl.filename_base, stamp)
    # Numba would load its whole compiler, a third of a short run, only to read finished code.
    cache.load_overload = cache._load_overload


class _CheckedFiles(IndexDataCacheFile):  # type: ignore[misc]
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
        try:
            return super()._load_index() if _is_intact(self._index_path) else {}
        except (ImportError, AttributeError):  # it names a class that has moved since
            return {}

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
