"""Arrays that may outgrow memory. A large one lies in a nameless file in the temporary folder."""

import contextlib
import math
import mmap
import os
import shutil
import tempfile
from collections.abc import Iterable, Iterator
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

from eegtwin.traces.base.errors import InputError
from eegtwin.traces.base.output import NO_ROOM

Scalar = TypeVar("Scalar", bound=np.generic)
IN_MEMORY_BYTES = 2**25
PIECE_VALUES = 2**20


def new_array(shape: tuple[int, ...], kind: type[Scalar]) -> NDArray[Scalar]:
    """Return zeros. Whoever walks through them calls `release` now and then."""
    size = math.prod(shape) * np.dtype(kind).itemsize
    if size <= IN_MEMORY_BYTES:
        return np.zeros(shape, kind)
    _check_room(size)
    with _naming_the_folder(), tempfile.TemporaryFile() as file:
        file.truncate(size)
        if hasattr(os, "posix_fallocate"):  # a disk that fills under a map kills the process
            os.posix_fallocate(file.fileno(), 0, size)
        return np.ndarray(shape, kind, buffer=mmap.mmap(file.fileno(), size))


def release(*arrays: NDArray[Any]) -> None:
    """Give back the memory that these arrays, or those they are views of, take. Values stay."""
    if hasattr(mmap, "MADV_DONTNEED"):
        for mapped in {owner for owner in map(_owner, arrays) if isinstance(owner, mmap.mmap)}:
            mapped.madvise(mmap.MADV_DONTNEED)


def _owner(array: object) -> object:
    return _owner(array.base) if isinstance(array, np.ndarray) else array


def pieces(*arrays: NDArray[Any]) -> Iterator[slice]:
    """Walk along the last axis of arrays of one length, releasing them after each step."""
    first = arrays[0]
    step = max(PIECE_VALUES // math.prod(first.shape[:-1]), 1)
    for start in range(0, first.shape[-1], step):
        yield slice(start, min(start + step, first.shape[-1]))
        release(*arrays)


def median(values: NDArray[np.float64]) -> float:
    """Take one copy of a channel at most."""
    copy = np.empty(len(values))
    for piece in pieces(values):
        copy[piece] = values[piece]
    return float(np.median(copy, overwrite_input=True))


def join_columns(blocks: Iterable[NDArray[np.float64]], columns: int) -> NDArray[np.float64]:
    """Return [column, row] from blocks of [row, column], whose number is not known ahead."""
    with _naming_the_folder(), tempfile.SpooledTemporaryFile(IN_MEMORY_BYTES) as spool:
        for block in blocks:
            if spool.tell() > IN_MEMORY_BYTES:
                _check_room(spool.tell() + 2 * block.nbytes)
            spool.write(block.tobytes())
        row_bytes = 8 * columns
        joined = new_array((columns, spool.tell() // row_bytes), np.float64)
        spool.seek(0)
        for piece in pieces(joined):
            data = spool.read((piece.stop - piece.start) * row_bytes)
            joined[:, piece] = np.frombuffer(data).reshape(-1, columns).T
    return joined


@contextlib.contextmanager
def _naming_the_folder() -> Iterator[None]:
    try:
        yield
    except OSError as error:
        if error.errno not in NO_ROOM:
            raise
        raise InputError(
            f"cannot write a scratch file in {tempfile.gettempdir()}: {error.strerror}. "
            "Free some space, or set TMPDIR to a folder on a larger disk."
        ) from None


def _check_room(size: int) -> None:
    folder = tempfile.gettempdir()
    if size > (free := shutil.disk_usage(folder).free):
        raise InputError(
            f"the signal needs {size / 1e9:,.1f} GB of scratch space, and {folder} has "
            f"{free / 1e9:,.1f} GB free; set TMPDIR to a folder on a larger disk, or use less"
        )
