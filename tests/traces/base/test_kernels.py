import subprocess
import sys

import pytest

KERNEL = "from eegtwin.traces.base.kernels import kernel\n"


def test_a_cached_kernel_notices_a_change_in_a_file_that_it_imports(tmp_path):
    folder = tmp_path / "eegtwin/probe"
    folder.mkdir(parents=True)
    (folder / "outer.py").write_text(
        f"{KERNEL}from eegtwin.probe.inner import inner\n@kernel\ndef outer(): return inner()"
    )
    script = "from eegtwin.probe.outer import outer; print(outer())"
    for value in (1, 22):
        (folder / "inner.py").write_text(f"{KERNEL}@kernel\ndef inner(): return {value}")
        assert int(subprocess.check_output([sys.executable, "-c", script], cwd=tmp_path)) == value


DAMAGE = {
    "empty": lambda content: b"",
    "cut": lambda content: content[: len(content) // 2],
    "zeros": lambda content: bytes(len(content)),
    # The constant in the machine code, which Numba would load and run without a word.
    "changed": lambda content: content.replace((123456).to_bytes(4, "little"), b"\1\2\3\4"),
}


@pytest.mark.parametrize(
    ("suffix", "damage"), [("nbi", "empty"), ("nbi", "zeros"), ("nbc", "cut"), ("nbc", "changed")]
)
def test_a_damaged_cache_is_compiled_again(tmp_path, monkeypatch, suffix, damage):
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path / "cache"))
    (tmp_path / "probe.py").write_text(f"{KERNEL}@kernel\ndef number(): return 123456")
    script = (
        "from eegtwin.traces.base.kernels import on_first_compile; from probe import number\n"
        "with on_first_compile(lambda: print('compiled')): print(number())"
    )

    def run():
        return subprocess.check_output([sys.executable, "-c", script], cwd=tmp_path).split()

    run()
    (path,) = (tmp_path / "cache").rglob(f"*.{suffix}")
    path.write_bytes(DAMAGE[damage](path.read_bytes()))
    assert run() == [b"compiled", b"123456"]
    assert run() == [b"123456"]
