"""Run kernels as plain Python when `NUMBA_DISABLE_JIT=1`, so that a debugger can step into them.

Compiled code widens every integer to 64 bits when it reads one, and cuts it to size when it stores
one. NumPy does neither, so here a kernel's arrays are given those rules.
"""

import functools
from collections.abc import Callable
from typing import Any

import numpy as np


class _KernelArray(np.ndarray):
    """An array that reads and stores single values as compiled code does."""

    def __getitem__(self, index: Any) -> Any:
        value = super().__getitem__(index)
        is_narrow = isinstance(value, np.integer) and value.itemsize < 8
        return np.int64(value) if is_narrow else value

    def __setitem__(self, index: Any, value: Any) -> None:
        if isinstance(value, int) and self.dtype.kind in "iu":
            value %= 2**64  # Python's integers grow where compiled ones would wrap
        super().__setitem__(index, np.asarray(value).astype(self.dtype))

    def __iter__(self) -> Any:
        return (self[index] for index in range(len(self)))


def interpreted(function: Callable[..., Any]) -> Callable[..., Any]:
    """Return `function`, set up to give the same results in Python as when it is compiled."""

    @functools.wraps(function)
    def call(*arguments: Any) -> Any:
        with np.errstate(all="ignore"):  # hashes overflow on purpose
            result = function(*map(_as_in_kernel, arguments))
        return _as_python(result)

    return call


def _as_in_kernel(value: Any) -> Any:
    if isinstance(value, np.ndarray):
        return value.view(np.recarray if value.dtype.names else _KernelArray)
    if isinstance(value, np.void):  # one record of an array
        return value.view(np.dtype((np.record, value.dtype)))
    if isinstance(value, tuple):
        return getattr(value, "_make", tuple)(map(_as_in_kernel, value))
    return value


def _as_python(value: Any) -> Any:
    if isinstance(value, tuple):
        return tuple(map(_as_python, value))
    return value.item() if isinstance(value, np.number | np.bool_) else value
