"""One standard cell as a small state machine.

Bit i of a state is input i, and a flip-flop's stored bit comes after its inputs.
"""

from collections import defaultdict
from statistics import fmean

import numpy as np

from eegtwin.hdl.energy.syntax import Group, evaluate
from eegtwin.traces.base.kernels import Flags, Integers

MAX_INPUTS = 6  # as many as ABC maps to
MAX_OUTPUTS = 2  # a flip-flop's Q and its inverse

_SPECIAL_FLAGS = ("dont_use", "pad_cell", "is_isolation_cell", "is_level_shifter", "always_on")
_SPECIAL_GROUPS = ("latch", "latch_bank", "ff_bank", "statetable", "bus", "bundle", "test_cell")


def pins_of(cell: Group, direction: str) -> dict[str, Group]:
    """Return a cell's pins of one direction, such as "input", keyed by name."""
    pins = [pin for pin in cell.all("pin") if pin.text("direction") == direction]
    return {name: pin for pin in pins for name in pin.names}


def is_usable(cell: Group) -> bool:
    """Return whether this is an ordinary gate or flip-flop, which synthesis may use."""
    outputs = pins_of(cell, "output").values()
    return (
        all(cell.text(flag).casefold() != "true" for flag in _SPECIAL_FLAGS)
        and not cell.all(*_SPECIAL_GROUPS)
        and not pins_of(cell, "inout")
        and len(cell.all("ff")) <= 1
        and 1 <= len(pins_of(cell, "input")) <= MAX_INPUTS
        and 1 <= len(outputs) <= (MAX_OUTPUTS if cell.all("ff") else 1)
        and all(pin.text("function") and not pin.text("three_state") for pin in outputs)
    )


class Cell:
    """A gate or flip-flop from the library, with the level of each output in every state."""

    def __init__(self, group: Group) -> None:
        self.group, self.name = group, group.name
        self.area_um2 = group.non_negative("area", 0)
        self.inputs, self.outputs = pins_of(group, "input"), pins_of(group, "output")
        self.flip_flop = next(iter(group.all("ff")), None)

        self.states = np.arange(1 << (len(self.inputs) + bool(self.flip_flop)))
        self._variables = {
            name: ((self.states >> bit) & 1) == 1 for bit, name in enumerate(self.inputs)
        }
        if self.flip_flop:
            stored = (self.states >> len(self.inputs)) == 1
            self._variables.update(zip(self.flip_flop.names, (stored, ~stored), strict=False))
        levels = {name: self.truth_table(pin, "function") for name, pin in self.outputs.items()}
        self._variables.update(levels)  # a `when` may name an output
        self.levels: Flags = np.array(list(levels.values()))  # [output, state]

    def truth_table(self, group: Group, name: str, default: str = "") -> Flags:
        """Return the value, in each state, of the expression in the attribute `name` of `group`."""
        expression = group.text(name) or default
        try:
            return evaluate(expression, self._variables)
        except ValueError as error:
            raise group.error(f"has the {name} {expression!r}, but {error}") from None

    def next_states(self, pin: int) -> Integers:
        """Return the state that follows each state when this input changes."""
        changed = self.states ^ (1 << pin)
        if not self.flip_flop:
            return changed
        bit = len(self.inputs)
        clock = self.truth_table(self.flip_flop, "clocked_on")
        sampled = self.truth_table(self.flip_flop, "next_state")
        stored = np.where(~clock & clock[changed], sampled, (self.states >> bit) == 1)
        stored |= self.truth_table(self.flip_flop, "preset", "0")[changed]
        stored &= ~self.truth_table(self.flip_flop, "clear", "0")[changed]
        return np.asarray((changed & ~(1 << bit)) | (stored.astype(np.int64) << bit))

    def leakage(self, default: float) -> float:
        """Return the file's figure for the whole cell, or else the mean over its states."""
        rails = by_rail(self.group.all("leakage_power"))
        if "cell_leakage_power" in self.group.attributes or not rails:
            return self.group.non_negative("cell_leakage_power", default)
        overall = [[group for group in rail if not group.text("when")] or rail for rail in rails]
        return sum(fmean(group.numbers("value")[0] for group in rail) for rail in overall)


def by_rail(groups: list[Group]) -> list[list[Group]]:
    """Split power groups by supply pin. Groups of one pin are alternatives; the pins add up."""
    rails = defaultdict(list)
    for group in groups:
        rails[group.text("related_pg_pin") or group.text("power_level")].append(group)
    return list(rails.values())
