"""Warnings about a run's cell, front end, memory and usage."""

import math
from collections.abc import Iterator

from eegtwin.firmware_model.acquisition.sampler import EPOC_RANGE_UV
from eegtwin.firmware_model.headset import Headset
from eegtwin.firmware_model.power.board import Board
from eegtwin.firmware_model.power.parts.files import is_part_file
from eegtwin.firmware_model.power.wiring import ASSUMED_RAIL
from eegtwin.tools.report.document import figure, share, span
from eegtwin.tools.scenario.schema import Scenario
from eegtwin.tools.simulation.power_figures import PowerFigures
from eegtwin.tools.simulation.result import LogUse
from eegtwin.traces.base.units import HOUR_S

_MOSTLY_USED = 0.85  # a board that stops before this share of its cell's charge gets a warning
_SAME_RATE = 0.2  # a rate that is 20 % off makes the noise about 10 % wrong
_WARM_C = 25  # a cell's capacity hardly changes up to this far above the warmest figure


def board_warnings(scenario: Scenario, headset: Headset, power: PowerFigures) -> Iterator[str]:
    """Yield the warnings about a board whose run is over."""
    board, active_s = headset.ledger.board, scenario.usage.active_s
    yield from _front_end_warnings(scenario, board)
    yield from _cell_warnings(scenario, board, power)
    if board.memories > 1 and not board.parts.memory["on_chip"]:
        yield (
            f"A buffer of {board.stored_kib:g} KiB needs {board.memories:,} "
            f"{board.parts.memory.name} chips. The budget includes all of them."
        )
    if active_s and power.active_h * HOUR_S < active_s:
        yield f"The battery does not last for one recording of {span(active_s)}."


def _front_end_warnings(scenario: Scenario, board: Board) -> Iterator[str]:
    front_end, sampler = board.front_end, scenario.sampler
    rail, name = board.rails.get(ASSUMED_RAIL), front_end.part.name
    # Every report says so among its rails. It is a warning once the user describes the hardware.
    if rail and any(map(scenario.is_changed, ("sampler.front_end", "rails"))):
        yield (
            f"The {name} is assumed to get its {rail.nominal_v:g} V from the cell through its own "
            f"converter ({rail.converter.name}). To power it from one of your rails, set "
            "sampler.rail."
        )
    row = front_end.noise_row if is_part_file(sampler.front_end) else None
    if row and not math.isclose(row[0], sampler.rate_hz, rel_tol=_SAME_RATE):
        yield (
            f"The noise table of {name} has no row for {sampler.rate_hz:,} Hz, so its noise at "
            f"{row[0]:,g} Hz is used. Add a row for that rate."
        )
    is_described = all(map(scenario.is_changed, ("sampler.front_end", "sampler.bits")))
    if is_described and front_end.figure("reference_v") and not (sampler.gain or sampler.step_uv):
        yield (
            "sampler.gain is not set, so the ADC has a default input range of "
            f"{EPOC_RANGE_UV / 1000:.1f} mV, and not your front end's. That affects the signal "
            "error and the compression. Set the gain, even if it is fixed."
        )
    if sampler.gain and not sampler.step_uv and sampler.bits < front_end.figure("bits"):
        yield (
            f"sampler.bits = {sampler.bits} keeps only the top bits of the {name}'s "
            f"{front_end.figure('bits'):g}, so one ADC step is {figure(front_end.step_uv, 'µV')}."
        )


def _cell_warnings(scenario: Scenario, board: Board, power: PowerFigures) -> Iterator[str]:
    cell, discharge, name = board.cell, power.discharge, board.parts.cell.name
    if discharge.limit and 0 < discharge.used_fraction < _MOSTLY_USED:
        yield (
            f"The board stops with {share(1 - discharge.used_fraction)} of the cell's charge "
            f"left, because {discharge.limit.reason}."
        )
    if (load_ma := 1e3 * discharge.lasting_a) > cell.highest_known_load_ma:
        has_bursts = discharge.lasting_a > discharge.recording_a
        when = ", while the loads that stay on for over 2 s are on," * has_bursts
        yield (
            f"The load of {load_ma:.2f} mA{when} exceeds the {cell.highest_known_load_ma:g} mA at "
            f"which the cell {name} is rated, so expect a shorter life than this. To model that, "
            "give the cell's part file a capacity_by_load table that reaches this load."
        )
    last_ma = 1e3 * discharge.last_peak_a
    for limit_ma, what in (
        (scenario.require.max_peak_current_ma, "require.max_peak_current_ma"),
        (cell.part.get("max_pulse_ma"), f"the pulse rating of the cell {name}"),
    ):
        if limit_ma and power.peak_current_ma <= limit_ma < last_ma:
            yield (
                f"As the cell's voltage falls, the peak current rises to {figure(last_ma, 'mA')}. "
                f"That is above {what}, {limit_ma:g} mA."
            )
    known_c, temperature_c = cell.known_temperatures_c, scenario.battery.temperature_c
    is_known = known_c and known_c[0] <= temperature_c <= known_c[-1] + _WARM_C
    if scenario.is_changed("battery.temperature_c") and not is_known:
        nearest_c = min(known_c, key=lambda one: abs(one - temperature_c), default=None)
        used = "its default figures" if nearest_c is None else f"its figures for {nearest_c:g} °C"
        yield f"The cell {name} has no figures for {temperature_c:g} °C, so {used} are used."


def log_warnings(log: LogUse | None, memory: str, active_h: float) -> Iterator[str]:
    """Yield a warning if a board's log is full, or will be before its battery is empty."""
    if log and log.full_after_h is not None and (log.is_full or log.full_after_h < active_h):
        later = (
            "Later samples were lost."
            if log.is_full
            else "The battery lasts longer than the log does."
        )
        yield (
            f"The log of {log.capacity_kib:,.10g} KiB in the {memory} is full after "
            f"{span(log.full_after_h * HOUR_S)} of recording. {later}"
        )
