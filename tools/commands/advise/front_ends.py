"""The changes to try in the front end: another mode, or another part on a supply that suits it."""

import contextlib
import math
from collections.abc import Iterator
from typing import Any

from eegtwin.firmware_model.power.board import Board
from eegtwin.firmware_model.power.front_end import MODES, FrontEnd
from eegtwin.firmware_model.power.parts.files import library
from eegtwin.firmware_model.power.parts.part import Part
from eegtwin.firmware_model.power.settings import BATTERY, MAIN
from eegtwin.firmware_model.settings import SamplerSettings
from eegtwin.tools.commands.advise.candidate import Candidate
from eegtwin.tools.commands.advise.supplies import (
    can_make,
    converter_settings,
    rail_key,
    real_converters,
)
from eegtwin.tools.scenario.schema import Scenario
from eegtwin.tools.scenario.title import part_label
from eegtwin.tools.simulation.design import Design
from eegtwin.traces.base.errors import InputError


def front_end_candidates(design: Design, board: Board) -> Iterator[Candidate]:
    """Yield the front end's other modes, and each mode of every other part in the library."""
    sampler, present = design.scenario.sampler, board.front_end
    for other in _in_each_mode(present.part, sampler):
        if other.mode != present.mode:
            settings = {"sampler.mode": other.mode, **_gain_and_noise(design, present, other)}
            description = f"Run the front end in its {MODES[other.mode]} mode"
            yield Candidate("front-end mode", description, settings)
    parts = [part for part in library() if part.kind == "front_end"]
    for part in sorted(parts, key=lambda part: part["channels"]):  # the smaller wins a tie
        if part.name != present.part.name:
            modes = list(_in_each_mode(part, sampler))
            for other in modes:
                swap = _swap(design, board, other, names_mode=len(modes) > 1)
                yield from _with_each_width(design, other, swap)


def _in_each_mode(part: Part, sampler: SamplerSettings) -> Iterator[FrontEnd]:
    for mode in MODES:
        with contextlib.suppress(InputError):  # it has no such mode
            yield FrontEnd(part, SamplerSettings(rate_hz=sampler.rate_hz, mode=mode))


def _swap(design: Design, board: Board, other: FrontEnd, *, names_mode: bool) -> Candidate:
    scenario, name = design.scenario, part_label(other.part.name)
    settings: dict[str, Any] = {"sampler.front_end": other.part.name}
    description, caveats = f"Use the {name} front end", []
    if names_mode or scenario.sampler.mode:
        settings["sampler.mode"] = other.mode
        description += f" in its {MODES[other.mode]} mode" * names_mode
    if 0 < other.figure("bits") < scenario.sampler.bits:
        settings["sampler.bits"] = int(other.figure("bits"))
        caveats.append(f"Its ADC has {other.figure('bits'):g} bits.")
    settings |= _gain_and_noise(design, board.front_end, other)
    channels = len(design.sampler.channels)
    if (chips := other.chips(channels)) != board.front_end.chips(channels) and chips > 1:
        caveats.append(f"The board needs {chips} of these chips.")
    if scenario.sampler.negative_rail:
        caveats.append("Check that it can run on a split supply.")
    if supply := next(_supplies(scenario, board, other), None):
        return Candidate("front end", description + supply[0], settings | supply[1], caveats)
    refusal = f"no rail of this board can give the {name} its {other.supply_v:g} V"
    return Candidate("front end", description, settings, refusal=refusal)


def _with_each_width(design: Design, other: FrontEnd, swap: Candidate) -> Iterator[Candidate]:
    """Yield a swap, and again with all the new part's bits if the old number may be too coarse.

    That is so only if the gain and the part's reference set the ADC's step.
    """
    sampler, bits = design.scenario.sampler, int(other.figure("bits"))
    is_step_fixed = design.described or sampler.step_uv or not sampler.gain
    if bits <= sampler.bits or is_step_fixed or swap.refusal:
        yield swap
        return
    yield swap._replace(description=f"{swap.description}, with {sampler.bits} of its {bits} bits")
    yield swap._replace(
        description=f"{swap.description}, with all its {bits} bits",
        settings=swap.settings | {"sampler.bits": bits},
    )


def _gain_and_noise(design: Design, present: FrontEnd, other: FrontEnd) -> dict[str, Any]:
    """Return what must replace a gain or a noise that the scenario gives for its own front end."""
    sampler, settings = design.scenario.sampler, dict[str, Any]()
    gain = present.gain if sampler.gain else None
    if gain and other.gains and gain not in other.gains:
        distances = {one: abs(math.log(one / gain)) for one in other.gains if one > 0}
        gain = settings["sampler.gain"] = min(distances, key=distances.__getitem__)
    if gain and design.described and other.part is not present.part:
        settings["sampler.step_uv"] = sampler.step_uv  # the packets keep their scale
    if sampler.noise_uv is not None:
        wanted = SamplerSettings(rate_hz=sampler.rate_hz, mode=other.mode, gain=gain, step_uv=1)
        if (noise_uv := FrontEnd(other.part, wanted).noise_uv) is not None:
            settings["sampler.noise_uv"] = noise_uv
    return settings


def _supplies(
    scenario: Scenario, board: Board, other: FrontEnd
) -> Iterator[tuple[str, dict[str, Any]]]:
    """Yield the ways to give `other` its analog supply, the least work first.

    Each is the end of a description, and its settings. The rail may do as it is, it may be set to
    another voltage if nothing else uses it, or the part may move to another rail.
    """
    sampler = scenario.sampler
    lowest_v, highest_v = other.figure("lowest_supply_v"), other.figure("highest_supply_v", 1e9)
    names = [name for name in (sampler.rail, sampler.negative_rail) if name]
    if not names or lowest_v <= sum(abs(board.nominal_v(name)) for name in names) <= highest_v:
        yield "", {}
    shared = {BATTERY, MAIN, sampler.digital_rail, *(load.rail for load in board.loads)}
    shared |= {rail.source for rail in board.rails.values()}
    if names and not shared & set(names):
        each_v = other.supply_v / len(names)
        changes = [_set_rail(scenario, board, name, each_v) for name in names]
        if all(changes):
            settings = {key: value for change in changes for key, value in change.items()}
            yield f", on {'±' * (len(names) > 1)}{each_v:g} V", settings
    for name, rail in board.rails.items() if len(names) == 1 else ():
        if lowest_v <= rail.nominal_v <= highest_v:
            yield f", on the {name} rail", {"sampler.rail": name}


def _set_rail(scenario: Scenario, board: Board, name: str, volts: float) -> dict[str, Any]:
    """Return the settings that bring a rail to `volts` with its own sign, or none if none can."""
    rail = board.rails[name]
    voltage_v = math.copysign(volts, rail.nominal_v)
    settings = {rail_key(scenario, name, "voltage_v"): voltage_v}
    if rail.regulates and can_make(board, rail, rail.converter, voltage_v):
        return settings
    fitting = [
        (key, part)
        for key, part in real_converters(scenario).items()
        if part.get("regulates", 1) and can_make(board, rail, part, voltage_v)
    ]
    if not fitting:
        return {}
    # An LDO is the usual choice for an analog supply, because it has no ripple.
    key, part = min(fitting, key=lambda one: (-one[1]["linear"], one[1]["quiescent_ua"]))
    return settings | converter_settings(scenario, rail, key, part)
