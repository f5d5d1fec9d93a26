"""The files that a scenario reads."""

from collections.abc import Iterator
from pathlib import Path

from eegtwin.firmware_model.packets.described import format_files
from eegtwin.tools.scenario.load import paths_in
from eegtwin.tools.scenario.schema import Scenario

_MODEL_FILE_NAMES = "knob.json", "model.json"


def named_files(scenario: Scenario) -> Iterator[str]:
    """Yield each path that the scenario names: of data, models, parts, packets and code."""
    yield from (holder[name] for holder, name, _ in paths_in(scenario.model_dump()))
    if scenario.packet.format:  # the first of its files is among the paths, unless it is shipped
        yield from map(str, format_files(scenario.packet.format)[1:])
    yield from (name.rpartition(":")[0] for name in scenario.applications if ".py:" in name)


def files_at(name: str | Path) -> list[Path]:
    """Return the existing files that a path stands for: itself, or the models in that folder."""
    path = Path(name)
    return [one for one in (path, *(path / file for file in _MODEL_FILE_NAMES)) if one.is_file()]


def input_files(scenario: Scenario) -> list[Path]:
    """Return the file that the scenario was read from, and all that it names."""
    names = [*named_files(scenario), *filter(None, [scenario._source.path])]
    return [path for name in names for path in files_at(name)]
