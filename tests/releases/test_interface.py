"""A program written against a release keeps working."""

import json

import pytest

from eegtwin import tools
from tests.releases.interface import REQUIRED, promises
from tests.releases.samples import RELEASES

pytestmark = pytest.mark.parametrize("release", RELEASES, ids=lambda folder: folder.name)


def promised(release):
    return set((release / "interface.txt").read_text().splitlines())


def test_no_export_argument_flag_or_key_has_gone(release):
    missing = promised(release) - set(promises())
    assert not sorted(line for line in missing if not line.startswith(REQUIRED))


def test_nothing_that_was_released_needs_a_new_argument(release):
    earlier = promised(release)
    released = {line.split()[1] for line in earlier if line.startswith(("export", "command"))}
    added = [line.split() for line in set(promises()) - earlier]
    assert not [words for words in added if words[0] == REQUIRED and words[1] in released]


def key_paths(value, prefix=""):
    if isinstance(value, dict):
        return {path for key in value for path in key_paths(value[key], f"{prefix}.{key}")}
    return {prefix}


@pytest.mark.parametrize(
    ("folder", "call"), [("run", tools.run), ("sync", tools.sync_nodes), ("link", tools.link)]
)
def test_tables_of_a_result_keep_their_keys(release, folder, call):
    """The names of parts and phases are keys too, though no class lists them."""
    saved = json.loads((release / folder / "result.json").read_text())
    saved.pop("waveform", None)
    again = call(tools.load_scenario(release / folder / "result.json"))
    assert not key_paths(saved) - key_paths(again.model_dump())
