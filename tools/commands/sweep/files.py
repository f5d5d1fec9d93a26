"""A sweep's input files: list them, detect changes, fingerprint runs and relocate the files."""

import contextlib
import functools
import hashlib
import json
from collections.abc import Callable, Iterable, Mapping
from pathlib import Path

from eegtwin.tools.commands.sweep.grid import SweepGrid
from eegtwin.tools.scenario.files import files_at, named_files
from eegtwin.tools.scenario.load import load_scenario, paths_in, sha256_of
from eegtwin.tools.scenario.schema import Scenario
from eegtwin.tools.version import VERSION
from eegtwin.traces.base.errors import InputError
from eegtwin.traces.base.user_code import code_files

_FOLDERS = "traces", "radio", "firmware_model", "host", "tools"


def input_files_of(grid: SweepGrid) -> set[str]:
    """Return every file that any run may name. Raises InputError if one does not exist."""
    names = {*named_files(grid.base), *filter(None, grid.recordings)}
    if grid.recordings != [None] or "recording.path" in grid.values:
        names -= {grid.base.recording.path} - {*grid.recordings}
    for key, values in grid.values.items():
        for value in (value for value in values if isinstance(value, str | list | tuple)):
            with contextlib.suppress(InputError):  # its runs are counted as invalid
                names.update(named_files(load_scenario(None, {key: value})))
    for name in names:
        if not Path(name).exists():
            raise InputError(f"{name} does not exist; check the name")
    return names


def file_stamps(names: Iterable[str]) -> dict[Path, tuple[int, int]]:
    """Return each file's size and modification time."""
    stats = {path: path.stat() for name in names for path in files_at(name)}
    return {path: (stat.st_size, stat.st_mtime_ns) for path, stat in stats.items()}


def check_unchanged(names: Iterable[str], stamps: Mapping[Path, tuple[int, int]]) -> None:
    """Raise InputError if a file differs from its entry in `stamps`.

    Otherwise an outcome from the new contents could be saved under the old contents' fingerprint.
    """
    for path, stamp in file_stamps(names).items():
        if stamp != stamps.get(path, stamp):
            raise InputError(f"{path} changed during the sweep. Run the same command again.")


def relocate_files(scenario: Scenario, paths: Mapping[str, str]) -> Scenario:
    """Return the scenario with its files renamed. `paths` maps each old path to the new one."""
    settings: dict[str, object] = {
        key: paths[table[name]]
        for table, name, key in paths_in(scenario.model_dump())
        if table[name] in paths
    }
    if "channel.trace" in settings:
        settings["channel.kind"] = scenario.channel.kind
    if scenario.applications:
        parts = (name.rpartition(":") for name in scenario.applications)
        settings["applications"] = [paths.get(at, at) + colon + name for at, colon, name in parts]
    return load_scenario(scenario, settings)


def new_fingerprinter() -> Callable[[Scenario], str]:
    """Return a function that gives a run's fingerprint, the key of its outcome in the store.

    The fingerprint is a hash of everything that decides the outcome: the scenario, the files and
    user code that it names, and eegtwin's own code and data.
    """
    product = hashlib.sha256(VERSION.encode())
    for folder in _FOLDERS:
        for path in sorted(code_files(f"eegtwin.{folder}")[-1].parent.rglob("*")):
            if path.suffix in (".py", ".toml", ".json"):
                product.update(path.read_bytes())

    @functools.cache
    def hashes_of(name: str) -> list[str]:
        return [sha256_of(path) for path in files_at(name)]

    @functools.cache
    def files_of_module(module: str) -> list[str]:
        return [str(path) for path in code_files(module)] if module else []

    def fingerprint(scenario: Scenario) -> str:
        modules = (name.rpartition(":")[0] for name in scenario.applications if ".py:" not in name)
        names = [*named_files(scenario), *(name for m in modules for name in files_of_module(m))]
        inputs = scenario.model_dump(exclude_unset=True), [hashes_of(name) for name in names]
        digest = product.copy()
        digest.update(json.dumps(inputs, sort_keys=True).encode())
        return digest.hexdigest()

    return fingerprint
