"""Arrays that may be larger than memory.

An array of over `IN_MEMORY_BYTES` is mapped from an unnamed file in the temporary folder. Code goes
through it with `pieces`, so that only a small part is in memory at a time.
"""

import contextlib
import math
import mmap
import os
import pickle
import shutil
import tempfile
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any, Generic, TypeVar

import numpy as np
from numpy.typing import NDArray

from eegtwin.traces.base.errors import InputError
from eegtwin.traces.base.output import NO_ROOM

Scalar = TypeVar("Scalar", bound=np.generic)
Item = TypeVar("Item")
IN_MEMORY_BYTES = 2**25
PIECE_VALUES = 2**20
_CHANNELS_PER_COPY = 32


def new_array(shape: tuple[int, ...], kind: type[Scalar]) -> NDArray[Scalar]:
    """Return an array of zeros. To bound its memory, use `pieces` or call `release` regularly."""
    size = math.prod(shape) * np.dtype(kind).itemsize
    if size <= IN_MEMORY_BYTES:
        return np.zeros(shape, kind)
    _check_free_space(size)
    with _explain_full_disk(), tempfile.TemporaryFile() as file:
        file.truncate(size)
        if hasattr(os, "posix_fallocate"):  # else a full disk would later kill the process
            os.posix_fallocate(file.fileno(), 0, size)
        return np.ndarray(shape, kind, buffer=mmap.mmap(file.fileno(), size))


def release(*arrays: NDArray[Any]) -> None:
    """Free the memory of those arrays that are mapped from files, or are views of such arrays.

    The values stay in the file, and are loaded again when they are next used.
    """
    if hasattr(mmap, "MADV_DONTNEED"):
        for mapped in {owner for owner in map(_owner, arrays) if isinstance(owner, mmap.mmap)}:
            mapped.madvise(mmap.MADV_DONTNEED)


def in_memory(span: NDArray[Scalar]) -> NDArray[Scalar]:
    """Return a short span of time of a [channel, row] array, in a form that is cheap to read.

    The system maps a file in blocks of up to 2 MiB, so to read a few rows of 256 channels can map
    512 MiB. Such a span is copied a few channels at a time. Any other is returned as it is.
    """
    if len(span) <= _CHANNELS_PER_COPY or not isinstance(_owner(span), mmap.mmap):
        return span
    copy = np.empty(span.shape, span.dtype)
    for first in range(0, len(span), _CHANNELS_PER_COPY):
        copy[first : first + _CHANNELS_PER_COPY] = span[first : first + _CHANNELS_PER_COPY]
        release(span)
    return copy


def _owner(array: object) -> object:
    """Return the object that owns an array's memory, through any number of views."""
    return _owner(array.base) if isinstance(array, np.ndarray) else array


def pieces(*arrays: NDArray[Any]) -> Iterator[slice]:
    """Yield slices that cover the last axis, and call `release` on the arrays after each one.

    All the arrays must have the same length along that axis.
    """
    first = arrays[0]
    step = max(PIECE_VALUES // math.prod(first.shape[:-1]), 1)
    for start in range(0, first.shape[-1], step):
        yield slice(start, min(start + step, first.shape[-1]))
        release(*arrays)


def median(values: NDArray[np.float64]) -> float:
    """Return the median of a one-dimensional array, with at most one copy of it in memory."""
    copy = np.empty(len(values))
    for piece in pieces(values):
        copy[piece] = values[piece]
    return float(np.median(copy, overwrite_input=True))


def join_columns(blocks: Iterable[NDArray[np.float64]], columns: int) -> NDArray[np.float64]:
    """Join blocks of [row, column] into one array of [column, row].

    The number of rows need not be known in advance.
    """
    with _explain_full_disk(), tempfile.SpooledTemporaryFile(IN_MEMORY_BYTES) as spool:
        for block in blocks:
            if spool.tell() > IN_MEMORY_BYTES:
                _check_free_space(spool.tell() + 2 * block.nbytes)
            spool.write(block.tobytes())
        row_bytes = 8 * columns
        joined = new_array((columns, spool.tell() // row_bytes), np.float64)
        spool.seek(0)
        for piece in pieces(joined):
            data = spool.read((piece.stop - piece.start) * row_bytes)
            joined[:, piece] = np.frombuffer(data).reshape(-1, columns).T
    return joined


class SpooledQueue(Generic[Item]):
    """A first-in, first-out queue that moves to a temporary file once it is large. Close it."""

    def __init__(self) -> None:
        self._spool = tempfile.SpooledTemporaryFile(IN_MEMORY_BYTES)  # noqa: SIM115
        self._start = self._end = 0

    def __bool__(self) -> bool:
        return self._start < self._end

    def put(self, item: Item) -> None:
        """Add a copy of `item` at the end."""
        with _explain_full_disk():
            self._spool.seek(self._end)
            pickle.dump(item, self._spool)
            self._end = self._spool.tell()

    def get(self) -> Item:
        """Remove the oldest item, and return it."""
        self._spool.seek(self._start)
        item: Item = pickle.load(self._spool)
        self._start = self._spool.tell()
        if not self:
            self._start = self._end = 0
        return item

    def close(self) -> None:
        """Free the memory or the file."""
        self._spool.close()


@contextlib.contextmanager
def scratch_folder(size: int = 0) -> Iterator[Path]:
    """Yield a temporary folder with room for `size` bytes, and remove it afterwards."""
    _check_free_space(size)
    with _explain_full_disk(), tempfile.TemporaryDirectory(prefix="eegtwin-") as folder:
        yield Path(folder)


@contextlib.contextmanager
def _explain_full_disk() -> Iterator[None]:
    try:
        yield
    except OSError as error:
        if error.errno not in NO_ROOM:
            raise
        raise InputError(
            f"cannot write a scratch file in {tempfile.gettempdir()}: {error.strerror}. "
            "Free some space, or set TMPDIR to a folder on a larger disk."
        ) from None


def _check_free_space(size: int) -> None:
    folder = tempfile.gettempdir()
    if size > (free := shutil.disk_usage(folder).free):
        raise InputError(
            f"the signal needs {size / 1e9:,.1f} GB of scratch space, but {folder} has "
            f"{free / 1e9:,.1f} GB free; set TMPDIR to a folder on a larger disk, or use a "
            "shorter recording"
        )
