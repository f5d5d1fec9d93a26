"""docs/reference/python.md is up to date, and leaves out no export or parameter."""

import re
import runpy
from pathlib import Path

import pytest

from eegtwin import tools

DOCS = Path(__file__).parents[1] / "docs"
pytestmark = pytest.mark.slow  # every export is imported


@pytest.fixture
def generator():
    return runpy.run_path(str(DOCS / "make_python_reference.py"))


def test_the_page_is_what_make_docs_writes(generator):
    assert generator["page"]() == (DOCS / "reference/python.md").read_text(encoding="utf-8")


def test_a_parameter_that_is_not_explained_is_refused(generator, monkeypatch):
    monkeypatch.setattr(tools.run, "__doc__", tools.run.__doc__.replace(" runs: ", " runs "))
    with pytest.raises(ValueError, match=r"run and its docstring differ in \['runs'\]"):
        generator["page"]()


def test_an_export_that_is_in_no_group_is_refused(generator):
    del generator["GROUPS"]["Simulate a design"]["run"]
    with pytest.raises(ValueError, match=r"exports differ in \['run'\]"):
        generator["page"]()


def test_the_pages_example_runs(generator, capsys):
    exec(re.search(r"(?s)```python\n(.*?)```", generator["INTRODUCTION"])[1], {})
    assert re.fullmatch(r"\d+ hours at [\d.]+ mA\n", capsys.readouterr().out)
