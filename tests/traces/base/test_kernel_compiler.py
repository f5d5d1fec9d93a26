"""The pipeline for kernels must give the results of Numba's own, which is the peer here."""

import re
import subprocess
import sys
from typing import NamedTuple

import numba
import numpy as np
import pytest
from numba.core import codegen, event

from eegtwin.traces.base import kernel_cache
from eegtwin.traces.base.kernels import Record, kernel

pytestmark = pytest.mark.skipif(not kernel_cache.IS_TESTED_NUMBA, reason="it uses private names")


class Counter(Record):
    calls: int
    is_on: bool


class Window(NamedTuple):
    values: np.ndarray
    bounds: tuple[int, int]
    is_reversed: bool


def compiled(function):
    """Return a root that is compiled now, and never read from disk."""
    return numba.njit(**kernel_cache.KERNEL_OPTIONS, nogil=True)(function)


def loops(count):
    """Set variables once, but not before every use; and swap two that a loop carries."""
    first, second, total = 0, 1, 0
    for index in range(count):
        if index % 3 == 0:
            kept = index * index
        total += kept
        if index == 5:
            continue
        first, second = second, first + second
    while total > 100:
        last = total
        total //= 2
    return first, second, total, last


def operators(whole, narrow, unsigned, real):
    whole -= narrow * 3
    return (
        (whole // 7, whole % -7, whole >> 2, narrow << 40, whole / 0, whole // 0),
        (unsigned + whole, unsigned >> 60, unsigned > whole, (whole < 0) + True, narrow**2),
        (real**2, real**-3, real**0.5, real**narrow, real % -2, min(real, whole)),
    )


@pytest.mark.slow
@pytest.mark.parametrize(
    ("function", "arguments"),
    [(loops, (11,)), (operators, (-100, np.int8(-5), np.uint64(2**64 - 1), 1.1))],
)
def test_results_and_their_types_are_those_of_numbas_own_pipeline(function, arguments):
    peer = numba.njit(**kernel_cache.OPTIONS)(function)
    assert repr(compiled(function)(*arguments)) == repr(peer(*arguments))


@kernel
def _pick(window, counter):
    counter.calls += counter.is_on
    start, stop = window.bounds
    if start == stop:
        raise ValueError("an empty window")
    return window.values[stop - 1 if window.is_reversed else start], start < stop


@kernel
def _pick_twice(window, counter):
    return max(_pick(window, counter)[0], 0) + _pick(window, counter)[0]


def pick_three_times(window, counter):
    return _pick_twice(window, counter) + _pick(window, counter)[0]


@pytest.mark.slow
@pytest.mark.parametrize("compile_", [compiled, numba.njit], ids=["a root", "a user's function"])
def test_callees_take_tuples_arrays_and_records_and_pass_on_errors(compile_):
    root, counter = compile_(pick_three_times), Counter.new(is_on=True)
    values = np.arange(10, 30, dtype=np.int32)[::2]
    assert root(Window(values, (2, 5), False), counter) == 3 * 14
    assert root(Window(values, (2, 5), True), counter) == 3 * 18
    assert counter.calls == 6
    with pytest.raises(ValueError, match="an empty window"):
        root(Window(values, (2, 2), True), counter)


@kernel
def _leaf(value):
    return value + 1


@kernel
def _branch(value):
    return _leaf(value) * _leaf(5)


@pytest.mark.slow
def test_a_callee_is_compiled_once_and_only_the_root_becomes_machine_code(monkeypatch):
    compiled(lambda: 0)()  # Numba compiles its own runtime first
    made, make = [], codegen.JITCodeLibrary._finalize_specific

    def note_and_make(library):
        made.append(library.name)
        make(library)

    monkeypatch.setattr(codegen.JITCodeLibrary, "_finalize_specific", note_and_make)
    root = compiled(lambda value: _branch(value) + _leaf(value))
    with event.install_recorder("numba:compile") as recorder:
        assert root(2) == 21
    names = [one.data["dispatcher"].py_func.__name__ for _, one in recorder.buffer if one.is_start]
    assert names == ["<lambda>", "_branch", "_leaf"]
    assert len(made) == 1
    assert not re.search("^define.*(_leaf|_branch)", root.inspect_llvm(root.signatures[0]), re.M)


PROBE = """
from eegtwin.traces.base.kernels import kernel
@kernel
def show(value): print(value)
@kernel
def show_total(values): show(values.sum())
"""
SCRIPT = """
import numpy, probe, sys
probe.show_total(numpy.arange(5))
print("numba.np.arraymath" in sys.modules)
"""


@pytest.mark.slow
def test_a_callee_can_print_and_a_later_run_does_not_import_the_compiler(tmp_path):
    (tmp_path / "probe.py").write_text(PROBE)
    words = [sys.executable, "-c", SCRIPT]
    runs = [subprocess.check_output(words, cwd=tmp_path, text=True).split() for _ in range(2)]
    assert runs == [["10", "True"], ["10", "False"]]
