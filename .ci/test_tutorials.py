"""The tutorials, done in order in a fresh clone, with only the extras that they install."""

import pytest

from tests.tutorials import ROOT, TUTORIALS, follow


@pytest.fixture(scope="module")
def installed(shell, clone, venv):
    shell("pip install --quiet --editable .", clone, venv=venv)
    return venv


@pytest.mark.parametrize("page", TUTORIALS, ids=lambda page: page.stem)
def test_a_tutorial_gives_the_output_and_the_plots_that_it_shows(shell, clone, installed, page):
    def run(script, folder, status):
        return "\n".join(shell(script, folder, venv=installed, status=status))

    complaints, pictures = follow(clone / page.relative_to(ROOT), clone, run)
    assert not complaints, "\n".join(complaints)
    assert pictures
    assert all(path.is_file() for path in pictures)
