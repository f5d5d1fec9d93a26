import subprocess
import sys

KERNEL = "from eegtwin.traces.kernels import kernel\n"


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
