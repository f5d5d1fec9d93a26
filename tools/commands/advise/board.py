"""The changes to try in the rest of the board: its loads, its chip, its memory and its standby."""

from collections.abc import Iterator
from typing import Any

from eegtwin.firmware_model.power.board import Board
from eegtwin.firmware_model.power.parts.files import library
from eegtwin.firmware_model.power.settings import MAIN
from eegtwin.tools.commands.advise.candidate import Candidate
from eegtwin.tools.scenario.schema import Scenario
from eegtwin.tools.scenario.title import part_label

_PERIOD_MS = 1000  # for a load that has been on all the time


def board_candidates(scenario: Scenario, board: Board) -> Iterator[Candidate]:
    """Yield the changes of each load, of the chip, of an external memory and of the standby."""
    yield from _loads(scenario, board)
    yield from _parts(board)
    yield from _standby(scenario, board)


def _loads(scenario: Scenario, board: Board) -> Iterator[Candidate]:
    for load in (one for one in board.loads if one.mean_a or one.bytes_per_s):
        name, table = load.name, scenario.loads[load.name]
        halved: dict[str, Any] = {"on_ms": _PERIOD_MS / 2, "period_ms": _PERIOD_MS}
        if table.on_ms is not None:
            halved = {"on_ms": table.on_ms / 2}
        removed: dict[str, Any] = {"current_ma": 0, **({"standby_ua": 0} if load.off_a else {})}
        if load.bytes_per_s:
            halved["bytes_per_s"], removed["bytes_per_s"] = load.bytes_per_s / 2, 0
        for description, changed, caveat in (
            (
                f"Keep the load {name} on for half as long",
                halved,
                f"{name} is on for half as long.",
            ),
            (f"Remove the load {name}", removed, f"The board no longer has {name}."),
        ):
            settings = {f"loads.{name}.{key}": value for key, value in changed.items()}
            yield Candidate(f"load {name}", description, settings, [caveat])


def _parts(board: Board) -> Iterator[Candidate]:
    chip, memory = board.parts.chip, board.parts.memory
    has_own_memory = board.memories and not memory["on_chip"]
    for part in library():
        label = part_label(part.name)
        if part.kind == "chip" and part.name != chip.name:
            caveats = ["The firmware must be ported."]
            yield Candidate("chip", f"Use the {label} chip", {"radio.chip": part.name}, caveats)
        if part.kind == "memory" and part.name != memory.name and has_own_memory:
            if board.radio.kind != "none":
                yield Candidate("memory", f"Buffer in {label}", {"buffer.memory": part.name})
            elif not part["on_chip"] and part["capacity_kib"] >= board.stored_kib:
                yield Candidate("memory", f"Log to {label}", {"buffer.memory": part.name})


def _standby(scenario: Scenario, board: Board) -> Iterator[Candidate]:
    usage = scenario.usage
    if usage.active_fraction == 1:
        return
    if usage.standby != "off":
        caveats = ["A phone cannot wake the headset: it needs a button or a timer."]
        yield Candidate(
            "standby", "Switch the chip off in standby", {"usage.standby": "off"}, caveats
        )
    if usage.standby == "connected":
        caveats = ["Each recording starts with a new connection."]
        yield Candidate(
            "standby", "Advertise in standby", {"usage.standby": "advertising"}, caveats
        )
    needed = [MAIN]  # the chip's rail, and those that feed it
    while (source := board.rails[needed[-1]].source) in board.rails:
        needed.append(source)
    for name in scenario.rails:
        if name not in needed and name not in board.off_in_standby:
            description = f"Switch the {name} rail off in standby"
            yield Candidate(
                f"standby of {name}", description, {f"rails.{name}.off_in_standby": True}
            )
