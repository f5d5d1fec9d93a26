"""The map of the code names only what exists."""

import re
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "CONTRIBUTING.md", *sorted(ROOT.glob("docs/*.md"))]
PATH = re.compile(r"`((?:traces|radio|firmware_model|hdl|host|tools|tests)/[\w/.]*)`")


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_every_path_exists(page):
    paths = PATH.findall(page.read_text(encoding="utf-8"))
    assert not [path for path in paths if "NAME" not in path and not (ROOT / path).exists()]


def test_each_function_on_a_samples_path_is_in_a_file_that_the_path_names():
    page = (ROOT / "docs/architecture.md").read_text(encoding="utf-8")
    steps = re.findall(r"(?m)^\| \d+ \|([^|]*)\|([^|]*)\|", page)
    files = [ROOT / path for cell, _ in steps for path in PATH.findall(cell)]
    source = "".join(path.read_text(encoding="utf-8") for path in files)
    defined = set(re.findall(r"(?:def|class) (\w+)", source))
    named = {name for _, cell in steps for name in re.findall(r"(?<=[`.])\w+(?=[`.])", cell)}
    assert len(named) > 30
    assert not named - defined
