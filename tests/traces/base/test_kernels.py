import json
import os
import subprocess
import sys

import numba
import numpy as np
import pytest

from eegtwin.traces.base import kernel_cache

KERNEL = "from eegtwin.traces.base.kernels import kernel\n"
# Each is one change to the files that the kernel `outer` is made of, and its result after it.
INNER = f"""{KERNEL}import enum, typing, numpy as np
STEP = 1
TABLE = np.array([10, 20])
class Mode(enum.IntEnum):
    ON = 100
class Pair(typing.NamedTuple):
    first: int
    second: int
@kernel
def inner(pair: Pair):
    '''Add things up.'''
    return STEP + TABLE[0] + Mode.ON.value + pair.first * 1000
def check():
    raise ValueError('a message')
"""
OUTER = f"{KERNEL}import inner\n@kernel\ndef outer(pair): return inner.inner(pair)"
EDITS = {
    "a message": ("'a message'", "'another message'", None),
    "a docstring": ("Add things up.", "Add.\n\n    And more lines.", None),
    "a kernel": ("* 1000", "* 2000", 2111),
    "a constant": ("STEP = 1", "STEP = 2", 1112),
    "an array": ("[10, 20]", "[30, 20]", 1131),
    "an enum": ("ON = 100", "ON = 200", 1211),
    "an order of fields": ("first: int\n    second", "second: int\n    first", 1111),
}
SCRIPT = """
import importlib, json, sys
from pathlib import Path
from eegtwin.traces.base.kernels import on_first_compile
sys.dont_write_bytecode = True
for source in json.load(sys.stdin):
    Path("inner.py").write_text(source)
    for name in ("inner", "outer"):
        sys.modules.pop(name, None)
    importlib.invalidate_caches()
    import inner, outer
    compiled = []
    with on_first_compile(lambda: compiled.append(True)):
        print(json.dumps([outer.outer(inner.Pair(first=1, second=5)), bool(compiled)]))
"""


def python(script, folder, stdin=""):
    words = [sys.executable, "-c", script]
    return subprocess.check_output(words, cwd=folder, input=stdin, text=True).splitlines()


@pytest.mark.slow
def test_a_kernel_is_compiled_again_only_if_what_it_is_made_of_changes(tmp_path):
    (tmp_path / "outer.py").write_text(OUTER)
    sources, expected = [INNER], [[1111, True]]
    for old, new, result in EDITS.values():
        sources += [INNER.replace(old, new), INNER]
        expected += [[result or 1111, bool(result)], [1111, bool(result)]]
    assert list(map(json.loads, python(SCRIPT, tmp_path, json.dumps(sources)))) == expected
    assert python(SCRIPT, tmp_path, json.dumps([INNER])) == ["[1111, false]"]  # a new process


def load_probe(folder):
    """Return the probe kernel's result, and whether it had to be compiled."""
    scope, path = {"__name__": __name__}, folder / "probe.py"
    path.write_text("def number(): return 123456")
    exec(compile(path.read_text(), path, "exec"), scope)
    compiled = kernel_cache.compile_cached(scope["number"])
    return compiled(), not compiled.stats.cache_hits


DAMAGE = {
    "empty": lambda content: b"",
    "cut": lambda content: content[: len(content) // 2],
    "zeros": lambda content: bytes(len(content)),
    # The constant in the machine code, which Numba would load and run without a word.
    "changed": lambda content: content.replace((123456).to_bytes(4, "little"), b"\1\2\3\4"),
}


@pytest.fixture
def cache(tmp_path, monkeypatch):
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path / "cache"))
    return tmp_path / "cache"


@pytest.mark.skipif(not kernel_cache.IS_TESTED_NUMBA, reason="the check patches Numba")
@pytest.mark.parametrize(
    ("suffix", "damage"), [("nbi", "empty"), ("nbi", "zeros"), ("nbc", "cut"), ("nbc", "changed")]
)
def test_a_damaged_cache_is_compiled_again(tmp_path, cache, suffix, damage):
    load_probe(tmp_path)
    (path,) = cache.rglob(f"*.{suffix}")
    path.write_bytes(DAMAGE[damage](path.read_bytes()))
    assert load_probe(tmp_path) == (123456, True)
    assert load_probe(tmp_path) == (123456, False)


def test_a_later_numba_is_not_patched_and_still_has_a_cache(tmp_path, cache, monkeypatch):
    monkeypatch.setattr(kernel_cache, "IS_TESTED_NUMBA", False)
    monkeypatch.setitem(sys.modules, "eegtwin.traces.base.numba_patches", None)  # cannot be used
    assert [load_probe(tmp_path) for _ in range(2)] == [(123456, True), (123456, False)]


RUN = """
from eegtwin.tools.cli.app import app
app(["run", "--json", "--set=duration_s=20"])
"""
AS_A_LATER_NUMBA = """
import sys, numba
numba.version_info = numba.version_info._replace(short=(0, 999))
for private in ("kernel_compiler", "numba_patches"):
    sys.modules[f"eegtwin.traces.base.{private}"] = None  # cannot be imported
"""


@pytest.mark.slow
@pytest.mark.long
def test_a_later_numba_gives_the_same_run_with_its_own_pipeline(tmp_path, monkeypatch):
    usual = python(RUN, tmp_path)
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path / "cache"))
    assert python(AS_A_LATER_NUMBA + RUN, tmp_path) == usual


def test_nothing_is_cached_if_numba_ignores_the_hook(tmp_path, cache, monkeypatch):
    def njit_without_hook(njit=numba.njit, **options):
        numba.config.CACHE_LOCATOR_CLASSES = ""
        return njit(**options)

    monkeypatch.setattr(numba, "njit", njit_without_hook)
    assert [load_probe(tmp_path) for _ in range(2)] == [(123456, True)] * 2


def test_the_hook_is_not_left_on_for_users_own_code(tmp_path, cache):
    load_probe(tmp_path)
    assert not numba.config.CACHE_LOCATOR_CLASSES


# A run that loses data also simulates two minutes of its link, which is slow in plain Python.
WITH_A_SHORT_LINK_TRIAL = """
from eegtwin.radio import steady
from eegtwin.tools.cli.app import main
steady._MIN_DURATION_NS //= 12
main()
"""


@pytest.mark.slow
@pytest.mark.parametrize(
    "settings",
    [
        "decimation.default_rate=0.5 decimation.methods.O2=random channel.wifi_channels=[6]",
        "codec.kind=transform radio.kind=per-bit",
        "codec.kind=adaptive-cs",
        "radio.kind=epoc channel.kind=office",
    ],
)
@pytest.mark.long
def test_plain_python_gives_the_results_of_compiled_kernels(settings, tmp_path):
    signal_uv = np.random.default_rng(0).normal(0, 3, (3 * 128, 2)).cumsum(axis=0)
    np.savetxt(tmp_path / "eeg.csv", signal_uv, "%.2f", ",", header="O1,O2", comments="")
    words = [sys.executable, "-c", WITH_A_SHORT_LINK_TRIAL, "run", "--json"]
    words += ["--eeg", tmp_path / "eeg.csv", "--rate-hz", "128"]
    words += [f"--set={setting}" for setting in settings.split()]
    compiled, plain = (
        subprocess.check_output(words, env=os.environ | {"NUMBA_DISABLE_JIT": value})
        for value in "01"
    )
    assert json.loads(plain) == json.loads(compiled)


@pytest.mark.slow
def test_bounds_checks_have_a_cache_of_their_own_and_catch_an_overrun(tmp_path, monkeypatch):
    (tmp_path / "probe.py").write_text(f"{KERNEL}@kernel\ndef second(values): return values[1]")
    script = """
import numpy as np, probe
try: print(probe.second(np.arange(2)[:1]))
except IndexError: print("caught")
"""
    for checks, printed in (("0", "1"), ("1", "caught")):
        monkeypatch.setenv("NUMBA_BOUNDSCHECK", checks)
        assert python(script, tmp_path) == [printed]


@pytest.mark.slow
def test_a_kernel_may_read_a_field_that_has_its_own_name(tmp_path):
    (tmp_path / "probe.py").write_text(f"{KERNEL}@kernel\ndef size(values): return values.size")
    assert python("import numpy, probe; print(probe.size(numpy.zeros(3)))", tmp_path) == ["3"]
