"""Kernels: the functions that Numba compiles, and the types that they take.

A kernel takes numbers, arrays and records, and allocates nothing: its caller owns all memory.
It does not check array bounds. CONTRIBUTING.md says how to debug one.
"""

import functools
import typing
from collections.abc import Callable
from contextlib import AbstractContextManager
from typing import Any, Self, TypeVar, cast

import numba
import numpy as np
from numba.core import event
from numba.extending import overload
from numpy.typing import NDArray

from eegtwin.traces.base.kernel_cache import KERNEL_OPTIONS, compile_cached
from eegtwin.traces.base.kernel_debugging import interpreted

Function = TypeVar("Function", bound=Callable[..., Any])

Bytes = NDArray[np.uint8]
Codes = NDArray[np.int32]  # ADC codes, or any other signed 32-bit values
Integers = NDArray[np.int64]
Floats = NDArray[np.float64]
Flags = NDArray[np.bool_]
Records = NDArray[np.void]

INLINED = {**KERNEL_OPTIONS, "forceinline": True}


def kernel(function: Function) -> Function:
    """Compile `function` at its first call, or load the code that an earlier run compiled."""
    if numba.config.DISABLE_JIT:
        return cast(Function, interpreted(function))
    compiled = functools.cache(lambda: compile_cached(function))

    @functools.wraps(function)
    def call(*arguments: Any) -> Any:
        return compiled()(*arguments)

    # Other kernels get a copy with no Python entry point, which is compiled as a part of them.
    overload(call, jit_options=INLINED, strict=False)(lambda *_: function)
    return cast(Function, call)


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
        """Return the struct's layout, for an array of these records."""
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
