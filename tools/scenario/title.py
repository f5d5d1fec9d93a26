"""Name a design and its parts, for the title of a report.

The text may hold the names of a user's files, so whatever shows it must escape it.
"""

import re
from pathlib import Path

from eegtwin.firmware_model.power.parts.files import built_in_part
from eegtwin.tools.scenario.schema import Scenario

_SPELLINGS = {"lipo": "LiPo"}  # of built-in parts whose description does not hold their name


def design_title(scenario: Scenario) -> str:
    """Return the design's name and parts: "board.toml (ADS1299, nRF52840, 300 mAh LiPo)"."""
    name, parts = design_name(scenario), design_parts(scenario)
    return f"{name} ({parts})" if name else parts


def design_name(scenario: Scenario) -> str | None:
    """Return the name of the preset or the file that `load_scenario` read the scenario from.

    A `result.json` or a `scenario.toml` comes with its folder, which is what tells it from others.
    A scenario that was built in Python, or parsed as part of a saved result, has no name.
    """
    source = scenario._source
    if not source.path:
        return source.preset and f"{source.preset} preset"
    path = Path(source.path)
    is_generic = path.name in ("result.json", "scenario.toml")
    return Path(path.resolve().parent.name, path.name).as_posix() if is_generic else path.name


def design_parts(scenario: Scenario) -> str:
    """Return the front end, the chip and the cell: "ADS1299, nRF52840, 300 mAh LiPo".

    No part file is read, because it may have changed since a result was saved. So a user's own cell
    has a capacity here only if the scenario sets one.
    """
    battery = scenario.battery
    built_in = built_in_part(battery.cell)
    capacity_mah = battery.capacity_mah or (built_in and built_in.get("capacity_mah"))
    cell = part_label(battery.cell)
    if capacity_mah:
        cell = f"{capacity_mah:,.10g} mAh {cell}"
    return f"{part_label(scenario.sampler.front_end)}, {part_label(scenario.radio.chip)}, {cell}"


def part_label(setting: str) -> str:
    """Return a built-in part's name as its maker spells it, or the name of a user's part file."""
    if part := built_in_part(setting):
        found = re.search(re.escape(part.name), part.description, re.IGNORECASE)
        return found[0] if found else _SPELLINGS.get(part.name, part.name)
    return Path(setting).name
