import shutil

import pytest

from eegtwin.hdl.core import SHIPPED_RTL, TOP, Sizes, source_files
from eegtwin.hdl.kit.contents import WRAPPER
from eegtwin.hdl.verilator import verilate


def lint(sources, sizes):
    done = verilate(["--lint-only", "-Wall", "--quiet"], TOP, sources, sizes)
    return done.stdout if done.returncode else ""


@pytest.mark.parametrize(
    "sizes", [Sizes(), Sizes(1, 1, 4), Sizes(4, 3, 6), Sizes(16, 15, 15)], ids=repr
)
def test_the_core_is_clean_under_every_warning(sizes):
    assert lint(source_files(), sizes) == ""


@pytest.mark.parametrize("sizes", [Sizes(4, 3, 6), Sizes(4, 15, 15)], ids=repr)
def test_the_apb_wrapper_is_clean_under_every_warning(sizes):
    options = ["--lint-only", "-Wall", "--quiet", str(WRAPPER)]
    assert verilate(options, WRAPPER.stem, source_files(), sizes).stdout == ""


def test_a_warning_is_reported(tmp_path):
    copy = shutil.copytree(SHIPPED_RTL, tmp_path / "rtl")
    path = copy / "knob_sum.v"
    path.write_text(path.read_text().replace("endmodule", "wire spare;\nendmodule"))
    assert "knob_sum.v" in lint(source_files(copy), Sizes())
