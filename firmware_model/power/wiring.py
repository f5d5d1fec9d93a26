"""Turn a scenario's `[rails.NAME]` tables into a power tree, and refuse one that is no tree."""

from collections.abc import Collection, Mapping
from dataclasses import replace
from graphlib import CycleError, TopologicalSorter

from eegtwin.firmware_model.power.parts.files import load_part
from eegtwin.firmware_model.power.parts.part import Figure, Part, Parts
from eegtwin.firmware_model.power.rails import Rail
from eegtwin.firmware_model.power.settings import BATTERY, MAIN, RailSettings
from eegtwin.traces.base.errors import SettingError

ASSUMED_RAIL = "front end (assumed)"  # for a front end with no `sampler.rail`
_LDO_HEADROOM_V = 0.3
_LOWEST_RAIL_V = 0.01
_IN_SCENARIO = "The scenario's rail"


def wire_rails(tables: Mapping[str, RailSettings], parts: Parts, main_v: float) -> dict[str, Rail]:
    """Return the rails by name, each after its source. `main_v` is the main rail's voltage."""
    main = tables.get(MAIN, RailSettings()).model_copy(update={"voltage_v": main_v})
    tables = {MAIN: main, **{name: table for name, table in tables.items() if name != MAIN}}
    for name, table in tables.items():
        if name in (BATTERY, ASSUMED_RAIL):
            raise SettingError(
                f"rails.{name}: eegtwin reserves that name; choose another name for this rail",
                f"rails.{name}",
            )
        check_rail_name(f"rails.{name}.source", table.source, tables)
    try:
        order = [*TopologicalSorter({n: [t.source] for n, t in tables.items()}).static_order()]
    except CycleError as error:
        raise SettingError(
            f"the rails feed each other in a loop: {' -> '.join(error.args[1])}. Set the source "
            "of one of them to battery.",
            *(f"rails.{name}.source" for name in error.args[1]),
        ) from None
    rails: dict[str, Rail] = {}
    for name in order[1:]:  # the first is the battery
        table = tables[name]
        converter = parts.converter if name == MAIN else parts.named.get(f"rails.{name}")
        if converter is None:
            raise SettingError(
                f"rails.{name} needs a converter, such as buck, boost or ldo",
                f"rails.{name}.converter",
            )
        if converter.get("regulates", 1) and abs(table.voltage_v or 0) < _LOWEST_RAIL_V:
            raise SettingError(
                f"rails.{name} needs a voltage_v other than 0; set it to the output voltage of "
                "the converter",
                f"rails.{name}.voltage_v",
                f"rails.{name}.converter",
            )
        source = rails.get(table.source)
        rails[name] = Rail(
            name,
            table.source,
            _with_overrides(converter, table),
            set_v=table.voltage_v or 0,
            source_v=source.nominal_v if source else parts.cell["nominal_v"],
        )
    return rails


def check_rail_name(key: str, name: str, rails: Collection[str]) -> None:
    """Raise InputError unless the setting `key` names the battery or one of `rails`."""
    if name != BATTERY and name not in rails:
        raise SettingError(
            f"{key} = {name!r} is not a rail; use one of {', '.join([BATTERY, *rails])}, "
            f"or add [rails.{name}]",
            key,
            f"rails.{name}",
        )


def assumed_rail(supply_v: float, parts: Parts) -> Rail:
    """Return a rail that gives a front end `supply_v` from the cell.

    A board with no switching converter on its main rail is taken to use an LDO here too, if the
    cell is high enough. Otherwise it is a buck-boost.
    """
    cell_v = parts.cell["nominal_v"]
    is_linear = parts.converter["linear"] and cell_v >= supply_v + _LDO_HEADROOM_V
    converter = load_part("ldo" if is_linear else "buck-boost")
    converter = _with_overrides(converter, RailSettings(quiescent_ua=0))
    return Rail(ASSUMED_RAIL, BATTERY, converter, set_v=supply_v, source_v=cell_v)


def _with_overrides(converter: Part, table: RailSettings) -> Part:
    """Return the converter with the efficiency and the quiescent current that its rail gives."""
    given = table.model_dump(include={"efficiency", "quiescent_ua"}, exclude_none=True)
    figures = {name: Figure(value=value, source=_IN_SCENARIO) for name, value in given.items()}
    converter = converter.with_figures(**figures)
    return replace(converter, tables={}) if "efficiency" in given else converter
