"""The manual links to, and names, only what exists."""

import re
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
PAGES = [*sorted(ROOT.glob("*.md")), *sorted(ROOT.glob("docs/**/*.md"))]
each_page = pytest.mark.parametrize("page", PAGES, ids=lambda page: str(page.relative_to(ROOT)))
PATH = re.compile(r"`((?:traces|radio|firmware_model|hdl|host|tools|tests)/[\w/.]*)`")


def prose(page):
    return re.sub(r"(?ms)^```.*?^```$", "", page.read_text(encoding="utf-8"))


def anchors(page):
    """The names that GitHub gives to a page's headings."""
    headings = re.findall(r"(?m)^#+ (.*)$", prose(page))
    return {re.sub(r"[^\w\- ]", "", heading.lower()).replace(" ", "-") for heading in headings}


def links(page):
    """Each link within the repository, as its file and its anchor."""
    for target in re.findall(r"\]\(([^)\s]+)", prose(page)):
        if "://" not in target:
            path, _, anchor = target.partition("#")
            yield (page.parent / path).resolve() if path else page.resolve(), anchor


@each_page
def test_every_link_leads_to_a_file_and_a_heading(page):
    assert not [
        f"{path}#{anchor}"
        for path, anchor in links(page)
        if not path.exists() or (anchor and anchor not in anchors(path))
    ]


def test_the_readme_lists_every_page_and_every_picture_is_shown():
    assert {*PAGES} - {path for path, _ in links(ROOT / "README.md")} <= {ROOT / "README.md"}
    assert {*ROOT.glob("docs/images/*")} <= {path for page in PAGES for path, _ in links(page)}


@each_page
def test_every_path_exists(page):
    paths = PATH.findall(page.read_text(encoding="utf-8"))
    assert not [path for path in paths if "NAME" not in path and not (ROOT / path).exists()]


def test_each_function_on_a_samples_path_is_in_a_file_that_the_path_names():
    page = (ROOT / "docs/background/architecture.md").read_text(encoding="utf-8")
    steps = re.findall(r"(?m)^\| \d+ \|([^|]*)\|([^|]*)\|", page)
    files = [ROOT / path for cell, _ in steps for path in PATH.findall(cell)]
    source = "".join(path.read_text(encoding="utf-8") for path in files)
    defined = set(re.findall(r"(?:def|class) (\w+)", source))
    named = {name for _, cell in steps for name in re.findall(r"(?<=[`.])\w+(?=[`.])", cell)}
    assert len(named) > 30
    assert not named - defined
