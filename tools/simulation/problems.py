"""Find the reasons why a board cannot be built as its scenario describes it."""

import math
from collections.abc import Iterator, Sequence

import numpy as np

from eegtwin.firmware_model.headset import Headset
from eegtwin.firmware_model.power.board import Board
from eegtwin.firmware_model.power.discharge import TOLERANCE_V, idle_point
from eegtwin.firmware_model.power.rails import Rail
from eegtwin.firmware_model.power.settings import BATTERY
from eegtwin.firmware_model.power.wiring import ASSUMED_RAIL
from eegtwin.tools.report.document import figure
from eegtwin.tools.results import Problem
from eegtwin.tools.simulation.design import Design
from eegtwin.tools.simulation.power_figures import PowerFigures

# The settings that could be changed to solve a problem, the likeliest first, and its message.
_Finding = tuple[Sequence[str], str]
_CPU_KEYS = (
    *("codec.cycles_per_sample", "sampler.rate_hz", "sampler.channels", "codec.kind"),
    *("codec.frame_ms", "codec.cycles", "radio.chip"),
)


def find_problems(design: Design, headset: Headset, power: PowerFigures) -> list[Problem]:
    """Return the problems of a headset whose run is over.

    A problem's key is the first of its settings that the scenario has changed. If it has changed
    none of them, the problem only warns.
    """
    scenario, board = design.scenario, headset.ledger.board
    findings = [
        *_ram(board, _codec_kib(design), scenario.codec.segment),
        *_cpu(headset),
        *_memory(headset),
        *_rate(board, scenario.sampler.rate_hz),
        *(one for rail in board.rails.values() for one in _converter(board, rail, power)),
        *_supplies(board),
        *_cell(board, power),
    ]
    problems = []
    for keys, message in findings:
        changed = [key for key in keys if scenario.is_changed(key)]
        # Of two names for a setting of the main rail, the one outside `rails` is always there.
        unchanged = [key for key in keys if not key.startswith("rails.main.")]
        problems.append(
            Problem(key=[*changed, *unchanged][0], message=message, only_warns=not changed)
        )
    return problems


def _codec_kib(design: Design) -> float:
    """Return the RAM that a lossy codec needs in the reference firmware, or 0 for any other."""
    if design.segment_codec is None:
        return 0
    from eegtwin.firmware_model.c.parameters import parameters_of, ram_bytes

    active = np.flatnonzero(design.rate_table.rates[0])
    if parameters := parameters_of(design.segment_codec, design.scenario.seed):
        return ram_bytes(parameters.of_channels(active), active.size, design.sampler.bits) / 1024
    return 0


def _ram(board: Board, codec_kib: float, segment: int) -> Iterator[_Finding]:
    chip, buffer_kib = board.parts.chip, board.stored_kib * bool(board.parts.memory["on_chip"])
    ram = f"the {chip['ram_kib']:g} KiB of the {chip.name}"
    if buffer_kib >= chip["ram_kib"]:
        message = (
            f"A buffer of {buffer_kib:g} KiB leaves no room in {ram}. "
            "Lower buffer.size_kib, or set buffer.memory to flash."
        )
        yield ["buffer.size_kib"], message
    elif buffer_kib + codec_kib >= chip["ram_kib"]:
        beside = f" beside a buffer of {buffer_kib:g} KiB" * bool(buffer_kib)
        message = (
            f"The codec needs {codec_kib:.1f} KiB of RAM{beside}, which leaves no room in {ram}. "
            f"Use fewer channels{', or a lower buffer.size_kib' * bool(buffer_kib)}"
            f"{', or codec.segment = 128' * (segment > 128)}."
        )
        keys = ["buffer.size_kib"] * bool(buffer_kib)
        yield [*keys, "codec.segment", "sampler.channels", "codec.kind"], message


def _cpu(headset: Headset) -> Iterator[_Finding]:
    load, lost_rows = headset.cpu_load, int(headset.state.cpu.overwritten_rows)
    if load > 1 or lost_rows:
        lost = f", and lost {lost_rows * len(headset.sampler.channels):,} samples" * bool(lost_rows)
        message = (
            f"The firmware needs {load:.3g} times the CPU time that the "
            f"{headset.ledger.board.parts.chip.name} has{lost}. Use a lower rate, fewer channels, "
            "a simpler codec or a faster chip."
        )
        yield _CPU_KEYS, message


def _memory(headset: Headset) -> Iterator[_Finding]:
    buffer = headset.buffer
    if (load := buffer.written_bytes * buffer.write_ns_per_byte / max(headset.sampled_ns, 1)) > 1:
        message = (
            f"The {headset.ledger.board.parts.memory.name} is too slow: writing the frames takes "
            f"{load:.3g} times as long as the run. Choose a faster buffer.memory, or send less "
            "data."
        )
        yield ["buffer.memory"], message


def _rate(board: Board, rate_hz: int) -> Iterator[_Finding]:
    front_end = board.front_end
    if rate_hz > (highest_hz := front_end.figure("highest_rate_hz", math.inf)):
        mode = f" in its {front_end.mode} mode" if front_end.mode != "hr" else ""
        message = (
            f"The {front_end.part.name} samples at {highest_hz:,g} Hz at most{mode}, not at "
            f"{rate_hz:,} Hz. Lower sampler.rate_hz, or choose another sampler.front_end."
        )
        yield ["sampler.rate_hz"], message


def _converter(board: Board, rail: Rail, power: PowerFigures) -> Iterator[_Finding]:
    """Yield the problems with one converter's direction, output voltage and load."""
    if rail.name == ASSUMED_RAIL:
        return
    part, keys = rail.converter, board.converter_keys(rail.name)
    what = f"The {part.name} of the rail {rail.name}"
    output_v, input_v = abs(rail.nominal_v), abs(rail.source_v)
    highest_input_v = float(idle_point(board).volts[rail.source][0])
    # Not `radio.supply_v`: a scenario with no rails takes the default buck for any small switcher.
    direction_keys = (*keys, f"rails.{rail.name}.voltage_v")
    change = f"{rail.source_v:g} V of {rail.source} to {rail.nominal_v:g} V"
    if (rail.nominal_v * rail.source_v < 0) != rail.inverts:
        way_out = "Use an ldo or a buck." if rail.inverts else "Put a charge-pump before it."
        yield direction_keys, f"{what} cannot turn the {change}. {way_out}"
    elif rail.regulates and not rail.steps_up and output_v > input_v:
        yield direction_keys, f"{what} cannot raise the {change}. Use a boost or a buck-boost."
    elif not rail.steps_down and output_v < highest_input_v - TOLERANCE_V:
        message = (
            f"{what} cannot lower the {highest_input_v:.3g} V that {rail.source} has with a full "
            f"cell to {rail.nominal_v:g} V. Use a buck or a buck-boost."
        )
        yield direction_keys, message
    lowest_v, highest_v = part.get("lowest_output_v"), part.get("highest_output_v", math.inf)
    if not lowest_v <= output_v <= highest_v:
        message = f"{what} gives {_volts(lowest_v, highest_v)}, not {output_v:g} V."
        yield (*board.voltage_keys(rail.name), *keys), message
    if (peak_ma := power.rails[rail.name].peak_current_ma) > part.get("max_load_ma", math.inf):
        message = f"{what} gives {part['max_load_ma']:g} mA at most, and its load peaks at "
        yield keys, f"{message}{figure(peak_ma, 'mA')}. Use a stronger converter."


def _supplies(board: Board) -> Iterator[_Finding]:
    """Yield each part whose supply is outside its range with a full cell and no load."""
    idle = idle_point(board)
    for supply in board.supply_ranges():
        volts = float(supply.volts(idle)[0])
        if not supply.lowest_v - TOLERANCE_V <= volts <= supply.highest_v + TOLERANCE_V:
            rails = " and ".join(filter(None, [supply.rail, supply.negative_rail]))
            source = "the full cell" if rails == BATTERY else rails
            message = (
                f"{supply.part[0].upper()}{supply.part[1:]} needs "
                f"{_volts(supply.lowest_v, supply.highest_v)}, and gets {volts:.3g} V "
                f"from {source}."
            )
            yield supply.keys, message


def _cell(board: Board, power: PowerFigures) -> Iterator[_Finding]:
    """Yield the problems with the cell's lasting current, its peak, and its sag under both."""
    cell, discharge = board.parts.cell, power.discharge
    load_keys = [
        f"loads.{load.name}.{key}"
        for load in sorted(board.loads, key=lambda load: -load.peak_a)
        for key in ("current_ma", "part")
    ]
    load_ma, keys = 1e3 * discharge.lasting_a, ("battery.cell", "battery.capacity_mah", *load_keys)
    for current_ma, name, what in (
        (load_ma, "max_load_ma", "continuously"),
        (power.peak_current_ma, "max_pulse_ma", "in a pulse"),
    ):
        if current_ma > cell.get(name, math.inf):
            message = (
                f"The {cell['capacity_mah']:g} mAh {cell.name} gives {figure(cell[name], 'mA')} "
                f"at most {what}, and the board takes {figure(current_ma, 'mA')}. "
                "Use a larger cell, or draw less."
            )
            yield keys, message
    if discharge.limit and discharge.used_fraction == 0:
        message = (
            f"The board cannot start on a full {cell.name}: under its peak of "
            f"{figure(power.peak_current_ma, 'mA')}, {discharge.limit.reason}."
        )
        yield ("battery.cell", *discharge.limit.keys, *load_keys), message


def _volts(lowest_v: float, highest_v: float) -> str:
    if lowest_v == highest_v:
        return f"{lowest_v:g} V"
    if math.isinf(highest_v):
        return f"at least {lowest_v:g} V"
    return f"{lowest_v:g} to {highest_v:g} V" if lowest_v else f"at most {highest_v:g} V"
