"""Find a scenario's parts, check that they and its radio fit together, and list all that is wrong.

Nothing here reads a recording or runs a user's code.
"""

from collections.abc import Iterable, Mapping
from dataclasses import replace
from operator import attrgetter
from typing import Any

from eegtwin.firmware_model.power.board import Board
from eegtwin.firmware_model.power.parts.files import load_part
from eegtwin.firmware_model.power.parts.part import Part, PartKind, Parts
from eegtwin.firmware_model.power.settings import MAIN
from eegtwin.firmware_model.power.wiring import check_rail_name
from eegtwin.radio.ble.parameters import check_connection, negotiate
from eegtwin.radio.settings import RadioSettings
from eegtwin.tools.scenario.paths import NAMED_PART_KEYS, PART_KEYS, value_at
from eegtwin.tools.scenario.schema import MAIN_RAIL_KEYS, Scenario, SourceFile
from eegtwin.traces.base.errors import OVERRIDE, Mistake, SettingError, about
from eegtwin.traces.base.mistakes import all_mistakes, keys_overlap
from eegtwin.traces.base.settings import validated


def check_hardware(scenario: Scenario) -> tuple[Parts, RadioSettings, list[str]]:
    """Raise SettingError unless the parts and the radio's settings fit together.

    Return the parts, the radio's settings as the BLE central grants them, and warnings about those.
    """
    try:
        return _fit_together(scenario)
    except SettingError as error:
        table = scenario.model_dump(exclude_unset=True)
        mistakes = mistakes_in(table, scenario._source)
        if len(mistakes) > 1:
            raise SettingError.of(placed(mistakes, table, scenario._source)) from None
        raise SettingError.of(mistakes or error.mistakes) from None


def mistakes_in(table: Mapping[str, Any], source: SourceFile) -> list[Mistake]:
    """Return all that is wrong in an unchecked scenario's values, parts, rails and radio."""
    found = all_mistakes(table, lambda rest: _fit_together(validated(Scenario, rest)), _names_of)
    return list(dict.fromkeys(_as_typed(one, table, source) for one in found))


def placed(
    mistakes: Iterable[Mistake], table: Mapping[str, Any], source: SourceFile
) -> list[Mistake]:
    """Return the mistakes with where each came from: those of the file, then those of overrides."""

    def place_of(mistake: Mistake) -> str:
        keys = [*_names_of(mistake.key)]
        if all(value_at(table, key) is None for key in keys):  # other keys call for this one
            keys += mistake.related
        is_override = any(keys_overlap(key, one) for key in keys for one in source.overridden)
        return OVERRIDE if is_override else source.name

    found = [replace(one, place=place_of(one)) for one in mistakes]
    return sorted(found, key=lambda one: one.place == OVERRIDE)


def _names_of(key: str) -> tuple[str, ...]:
    """Return both names of a setting of the main rail, and the one name of any other."""
    pairs = ((f"rails.{MAIN}.{own}", other) for own, other in MAIN_RAIL_KEYS.items())
    return next((pair for pair in pairs if key in pair), (key,))


def _as_typed(mistake: Mistake, table: Mapping[str, Any], source: SourceFile) -> Mistake:
    """Return a mistake in a setting of the main rail under the name that the user gave it."""
    names = _names_of(mistake.key)
    typed = [key for key in names if key in source.overridden]
    typed = typed or [key for key in names if value_at(table, key) is not None]
    if len(typed) != 1 or typed[0] in mistake.related:
        return mistake
    return replace(mistake, key=typed[0], message=mistake.message.replace(mistake.key, typed[0]))


def _fit_together(scenario: Scenario) -> tuple[Parts, RadioSettings, list[str]]:
    for name, load in scenario.loads.items():  # before another mistake in a load can hide this
        check_rail_name(f"loads.{name}.rail", load.rail, dict.fromkeys([MAIN, *scenario.rails]))
    parts = _find_parts(scenario)
    radio, notes = _granted_radio(scenario)
    new_board(scenario, parts, radio)
    return parts, radio, notes


def new_board(scenario: Scenario, parts: Parts, radio: RadioSettings) -> Board:
    """Return the scenario's board, with these parts and the radio's settings as granted."""
    """Return the board of a scenario. `radio` has the settings that the central grants."""
    return Board(
        parts,
        sampler=scenario.sampler,
        buffer=scenario.buffer,
        radio=radio,
        battery=scenario.battery,
        rails=scenario.rails,
        loads=scenario.loads,
        usage=scenario.usage,
    )


def _find_parts(scenario: Scenario) -> Parts:
    """Load each part that the scenario names, and scale the cell to `battery.capacity_mah`."""
    found = {
        kind: _part_at(attrgetter(key)(scenario), kind, key) for kind, key in PART_KEYS.items()
    }
    capacity_mah = scenario.battery.capacity_mah or found["cell"]["capacity_mah"]
    scale = capacity_mah / found["cell"]["capacity_mah"]
    in_proportion = "capacity_mah", "rated_load_ma", "max_load_ma"
    found["cell"] = found["cell"].scaled(dict.fromkeys(in_proportion, scale))
    return Parts(**{str(kind): part for kind, part in found.items()}, named=named_parts(scenario))


def named_parts(scenario: Scenario) -> dict[str, Part]:
    """Load the parts of the scenario's loads, and of its rails other than the main one."""
    return {
        f"{section}.{name}": _part_at(part, kind, f"{section}.{name}.{key}")
        for section, (key, kind) in NAMED_PART_KEYS.items()
        for name, table in getattr(scenario, section).items()
        if (part := getattr(table, key)) and (section, name) != ("rails", MAIN)
    }


def _part_at(name: str, kind: PartKind, key: str) -> Part:
    with about(key):
        return load_part(name, kind, key)


def _granted_radio(scenario: Scenario) -> tuple[RadioSettings, list[str]]:
    """Check the radio's settings. Return those that the BLE central grants, and any warnings."""
    channel = scenario.channel
    if scenario.radio.kind == "ble":
        return negotiate(scenario.radio)
    check_connection(scenario.radio)
    if channel.path_loss_db is not None or channel.wifi_channels:
        raise SettingError(
            "channel.path_loss_db and channel.wifi_channels act only on BLE; "
            "leave them out, or set radio.kind = ble",
            "channel.wifi_channels" if channel.wifi_channels else "channel.path_loss_db",
            "radio.kind",
        )
    return scenario.radio, []
