"""What the tests of the benches share."""

import shutil

import pytest

from eegtwin.hdl.core import SHIPPED_RTL

needs_icarus = pytest.mark.skipif(not shutil.which("iverilog"), reason="Icarus is not installed")


def edited_core(folder, old, new):
    """Return a copy of the sources, in a path with a space, with one piece of text replaced."""
    copy = shutil.copytree(SHIPPED_RTL, folder / "my core")
    [path] = [path for path in copy.glob("*.v") if old in path.read_text()]
    path.write_text(path.read_text().replace(old, new))
    return copy
