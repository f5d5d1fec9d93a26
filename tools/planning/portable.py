"""A planned scenario as a file that can move with the files that it names."""

import os
from operator import attrgetter
from pathlib import Path

from eegtwin.tools.scenario.load import FILE_KEYS, PART_KEYS
from eegtwin.tools.scenario.schema import Scenario
from eegtwin.tools.scenario.write import scenario_toml


def portable_toml(scenario: Scenario, folder: Path) -> str:
    """Return the text of a scenario file in `folder`, whose paths start from there."""
    table = scenario.model_dump()
    for key in (*FILE_KEYS, *PART_KEYS.values()):
        if name := attrgetter(key)(scenario):
            section, field = key.split(".")
            table[section][field] = _seen_from(folder, name)
    table["applications"] = [_seen_from(folder, name) for name in scenario.applications]
    return scenario_toml(Scenario.parse(table))


def _seen_from(folder: Path, name: str) -> str:
    """A name that is no path stays, and so does a path that shares only the root with `folder`."""
    if not Path(name).is_absolute():
        return name
    # The system follows links before it follows "..".
    path, start = Path(name).parent.resolve() / Path(name).name, folder.resolve()
    if path.parts[:2] != start.parts[:2]:
        return name
    return Path(os.path.relpath(path, start)).as_posix()
