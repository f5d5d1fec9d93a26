"""The changes to try in a board's rails: their converters and their voltages."""

from collections.abc import Iterator
from typing import Any

from eegtwin.firmware_model.power.board import Board
from eegtwin.firmware_model.power.discharge import TOLERANCE_V, idle_point
from eegtwin.firmware_model.power.parts.files import is_part_file, library, load_part
from eegtwin.firmware_model.power.parts.part import Part
from eegtwin.firmware_model.power.rails import Rail
from eegtwin.firmware_model.power.settings import MAIN
from eegtwin.firmware_model.power.wiring import ASSUMED_RAIL
from eegtwin.tools.commands.advise.candidate import Candidate
from eegtwin.tools.scenario.schema import MAIN_RAIL_KEYS, Scenario
from eegtwin.tools.scenario.title import part_label
from eegtwin.traces.base.errors import listed

_USUAL_RAILS_V = 3.0, 2.5, 1.8


def supply_candidates(scenario: Scenario, board: Board) -> Iterator[Candidate]:
    """Yield the changes of each rail's converter and voltage, and of the chip's own regulator."""
    if board.parts.chip.get("has_dcdc", 1):
        other, name = (
            ("dcdc", "DC/DC converter") if board.radio.regulator == "ldo" else ("ldo", "LDO")
        )
        caveats = ["It needs an inductor beside the chip."] * (other == "dcdc")
        yield Candidate(
            "regulator", f"Use the chip's own {name}", {"radio.regulator": other}, caveats
        )
    for rail in board.rails.values():
        if rail.name != ASSUMED_RAIL:
            yield from _converters(scenario, board, rail)
            yield from _voltages(scenario, board, rail)


def rail_key(scenario: Scenario, rail: str, key: str) -> str:
    """Return the dotted key of a rail's setting. `rails.main` is used if the scenario has it."""
    if rail == MAIN and MAIN not in scenario.rails and key in MAIN_RAIL_KEYS:
        return MAIN_RAIL_KEYS[key]
    return f"rails.{rail}.{key}"


def real_converters(scenario: Scenario) -> dict[str, Part]:
    """Return the converters that could be fitted, by their names in a scenario.

    These are the scenario's own, and those of the library. Generic ones such as `buck` are left
    out: their figures are assumed, so nobody could buy the gain.
    """
    used = [scenario.battery.converter, *(rail.converter for rail in scenario.rails.values())]
    parts = {part.name: part for part in library() if part.kind == "converter"}
    own = {name: load_part(name) for name in used if name and is_part_file(name)}
    return {name: part for name, part in parts.items() if not _is_generic(part)} | own


def _is_generic(converter: Part) -> bool:
    is_wire = not converter.get("regulates", 1) and not converter.get("inverts")
    return not is_wire and all(one.grade == "assumed" for one in converter.figures.values())


def can_make(board: Board, rail: Rail, converter: Part, voltage_v: float) -> bool:
    """Return whether a converter can make `voltage_v` from the source of `rail`."""
    made = Rail(rail.name, rail.source, converter, set_v=voltage_v, source_v=rail.source_v)
    if (voltage_v * rail.source_v < 0) != made.inverts:
        return False
    if rail.source_v < 0 and converter is not rail.converter:
        return False  # a part file does not say whether it takes a negative input
    output_v, full_v = abs(voltage_v), float(idle_point(board).volts[rail.source][0])
    return not made.regulates or (
        (made.steps_up or output_v <= abs(rail.source_v))
        and (made.steps_down or output_v >= full_v - TOLERANCE_V)
        and converter.get("lowest_output_v") <= output_v <= converter.get("highest_output_v", 1e9)
    )


def converter_settings(scenario: Scenario, rail: Rail, name: str, part: Part) -> dict[str, Any]:
    """Return the settings that fit a converter, in place of any figures given for the old one."""
    settings: dict[str, Any] = {rail_key(scenario, rail.name, "converter"): name}
    for key in ("efficiency", "quiescent_ua"):
        if getattr(scenario.rails.get(rail.name), key, None) is not None:
            settings[rail_key(scenario, rail.name, key)] = part[key]
    return settings


def _converters(scenario: Scenario, board: Board, rail: Rail) -> Iterator[Candidate]:
    # A rail that follows its source now is regulated to its usual voltage, if it has one.
    voltage_v = board.radio.supply_v if rail.name == MAIN else rail.nominal_v
    for name, part in real_converters(scenario).items():
        if part.name == rail.converter.name or not can_make(board, rail, part, voltage_v):
            continue
        settings, caveats = converter_settings(scenario, rail, name, part), []
        description = f"Make the {rail.name} rail with the {part_label(part.name)}"
        if part.get("regulates", 1) and not rail.regulates:
            settings[rail_key(scenario, rail.name, "voltage_v")] = voltage_v
            description += f", at {voltage_v:g} V"
            caveats += _unknown_ranges(board, rail)
        elif rail.regulates and not part.get("regulates", 1):
            change = (
                f"The {rail.name} rail is no longer held at {voltage_v:g} V, but follows its "
                f"source of about {rail.source_v:.1f} V."
            )
            if (source := board.rails.get(rail.source)) and source.regulates:
                new_v = -source.nominal_v if part.get("inverts") else source.nominal_v
                change = f"The {rail.name} rail goes from {voltage_v:g} V to {new_v:g} V."
            caveats += [change, *_unknown_ranges(board, rail)]
            if not part.get("inverts"):
                description = f"Feed the {rail.name} rail straight from {rail.source}"
        if rail.converter["linear"] and not part["linear"] and _feeds_front_end(scenario, rail):
            caveats.append(
                "The front end gets the ripple of a switching converter, which is not modelled."
            )
        if _is_generic(rail.converter) and not is_part_file(rail.converter.name):
            caveats.append(
                f"The gain is relative to a generic {rail.converter.name}, whose figures are "
                "assumed."
            )
        yield Candidate(f"converter of {rail.name}", description, settings, caveats)


def _feeds_front_end(scenario: Scenario, rail: Rail) -> bool:
    return rail.name in (scenario.sampler.rail, scenario.sampler.negative_rail)


def _voltages(scenario: Scenario, board: Board, rail: Rail) -> Iterator[Candidate]:
    """Yield the usual voltages below a rail's own that everything on it is known to accept."""
    ranges = [one for one in board.supply_ranges() if one.rail == rail.name]
    if not rail.regulates or any(one.negative_rail for one in ranges):
        return
    lowest_v = max((one.lowest_v for one in ranges), default=0)
    fed = (one for one in board.rails.values() if one.source == rail.name)
    fed_v = max((one.nominal_v for one in fed if one.regulates and not one.steps_up), default=0)
    for voltage_v in _USUAL_RAILS_V if lowest_v else ():
        if lowest_v <= voltage_v < rail.nominal_v and voltage_v > fed_v:
            yield Candidate(
                f"voltage of {rail.name}",
                f"Lower the {rail.name} rail to {voltage_v:g} V",
                {rail_key(scenario, rail.name, "voltage_v"): voltage_v},
                _unknown_ranges(board, rail),
            )


def _unknown_ranges(board: Board, rail: Rail) -> list[str]:
    """Return a caveat if a load on the rail does not say which voltages it accepts."""
    names = [
        load.name
        for load in board.loads
        if load.rail == rail.name and not (load.part and load.part.get("lowest_supply_v"))
    ]
    return [f"Check that its loads can run at that voltage: {listed(names)}."] if names else []
