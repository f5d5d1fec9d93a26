"""Names in a scenario that refer to something else, and may be typed in any letter case.

A setting with a list of choices needs nothing here: `Settings` matches those.
"""

from collections.abc import Callable
from functools import partial
from typing import Any

from eegtwin.firmware_model.packets.described import format_name
from eegtwin.firmware_model.power.front_end import MODES
from eegtwin.firmware_model.power.parts.files import part_name
from eegtwin.firmware_model.power.settings import BATTERY, MAIN
from eegtwin.host.applications.find import BUILT_IN, short_name
from eegtwin.tools.scenario.paths import NAMED_PART_KEYS, PART_KEYS
from eegtwin.traces.base.settings import as_list, spelled

RAIL_KEYS = (
    *("sampler.rail", "sampler.negative_rail", "sampler.digital_rail"),
    *("rails.*.source", "loads.*.rail"),
)


def with_known_spellings(table: dict[str, Any]) -> dict[str, Any]:
    """Return an unchecked scenario with its names respelled. An unknown one stays as typed."""
    table = _with_applications(table)
    if isinstance(rails := table.get("rails"), dict):
        rails = table["rails"] = {_rail_name(name, rails): rail for name, rail in rails.items()}
    rail_name = partial(spelled, known={MAIN, BATTERY, *(rails if isinstance(rails, dict) else ())})
    spellers: dict[str, Callable[[str], str]] = {
        **dict.fromkeys(PART_KEYS.values(), part_name),
        **{f"{section}.*.{key}": part_name for section, (key, _) in NAMED_PART_KEYS.items()},
        **dict.fromkeys(RAIL_KEYS, rail_name),
        "sampler.mode": partial(spelled, known=[*MODES, *MODES.values()]),
        "packet.format": format_name,
    }
    for key, spell in spellers.items():
        table = _respelled(table, key.split("."), spell)
    return table


def _respelled(value: Any, path: list[str], spell: Callable[[str], str]) -> Any:
    """Return a copy of `value` with `spell` applied to the text at `path`, where * is any key."""
    if not path:
        return spell(value) if isinstance(value, str) else value
    if not isinstance(value, dict):
        return value
    keys = [key for key in value if path[0] in (key, "*")]
    return value | {key: _respelled(value[key], path[1:], spell) for key in keys}


def _with_applications(table: dict[str, Any]) -> dict[str, Any]:
    table, names = dict(table), {*BUILT_IN}
    if isinstance(given := table.get("applications"), str | list | tuple):
        table["applications"] = [spelled(one, BUILT_IN) for one in as_list(given)]
        names |= {short_name(one) for one in table["applications"] if isinstance(one, str)}
    if isinstance(thresholds := table.get("thresholds"), dict):
        # Of two spellings the later one holds, because an override comes after the file's keys.
        table["thresholds"] = {spelled(name, names): one for name, one in thresholds.items()}
    return table


def _rail_name(name: str, rails: dict[str, Any]) -> str:
    """Return main for a name such as MAIN, unless its table shows that it is a rail of its own."""
    rail = rails[name]
    is_own = MAIN in rails or not isinstance(rail, dict) or "source" in rail
    return name if is_own else str(spelled(name, [MAIN]))
