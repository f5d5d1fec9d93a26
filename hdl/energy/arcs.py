"""Choose which of a cell's liberty tables apply when an input changes in a given state.

A group whose `when` condition holds is preferred to one with no condition. The energies of several
supply pins add up. An input pin's own energy table counts whenever a flip-flop's pin changes. For a
gate it counts only for changes that do not reach the output, unless its `when` says otherwise.
"""

import functools
from dataclasses import dataclass

import numpy as np

from eegtwin.hdl.energy.cell import MAX_OUTPUTS, Cell, by_rail
from eegtwin.hdl.energy.library import Library
from eegtwin.hdl.energy.syntax import Group
from eegtwin.hdl.energy.tables import LookupTable
from eegtwin.traces.base.kernels import Flags, Integers

SLOTS = 1 + MAX_OUTPUTS  # the input's own energy, then each output's change
NO_ARC = -1

_EDGES = ("fall", "rise")

Tables = tuple[LookupTable, ...]  # several that apply equally, so their mean is taken


@dataclass(frozen=True, slots=True, kw_only=True)
class Arc:
    """The tables for one effect of an input's edge: an output's change, or the pin's own energy."""

    pin: int
    pin_level: int  # after the change
    energy: tuple[Tables, ...]  # for each supply pin
    output: int = 0
    output_level: int = 0
    delay: Tables = ()
    slew: Tables = ()


class Arcs:
    """A cell's distinct arcs, and `index[pin, state, slot]` into them."""

    def __init__(self, cell: Cell, library: Library) -> None:
        self._cell, self._library = cell, library
        self._table = functools.cache(self._read_table)
        self._holds = functools.cache(self._read_condition)
        self.next_states = np.array([cell.next_states(i) for i in range(len(cell.inputs))])
        self.index: Integers = np.full((*self.next_states.shape, SLOTS), NO_ARC)
        numbers: dict[Arc, int] = {}
        for pin, state in np.ndindex(self.next_states.shape):
            for slot, arc in self._arcs(pin, state).items():
                self.index[pin, state, slot] = numbers.setdefault(arc, len(numbers))
        self.arcs = list(numbers)

    def _arcs(self, pin: int, state: int) -> dict[int, Arc]:
        cell, pin_level = self._cell, 1 - ((state >> pin) & 1)
        name, pin_group = list(cell.inputs.items())[pin]
        arcs = {}
        for output, group in enumerate(cell.outputs.values()):
            level = int(cell.levels[output, self.next_states[pin, state]])
            if level == cell.levels[output, state]:
                continue
            edge = _EDGES[level]
            against = "negative_unate" if level == pin_level else "positive_unate"
            timings = _from_pin(group.all("timing"), name)
            timings = [one for one in timings if one.text("timing_sense") != against] or timings
            timings = self._choose(timings, state) or timings
            powers = by_rail(_from_pin(group.all("internal_power"), name))
            arcs[1 + output] = Arc(
                pin=pin,
                pin_level=pin_level,
                energy=self._energy([self._choose(rail, state) or rail for rail in powers], level),
                output=output,
                output_level=level,
                delay=self._tables(timings, f"cell_{edge}"),
                slew=self._tables(timings, f"{edge}_transition"),
            )
        own = pin_group.all("internal_power")
        if arcs and not cell.flip_flop:
            own = [group for group in own if group.text("when")]
        if energy := self._energy([self._choose(rail, state) for rail in by_rail(own)], pin_level):
            arcs[0] = Arc(pin=pin, pin_level=pin_level, energy=energy)
        return arcs

    def _choose(self, groups: list[Group], state: int) -> list[Group]:
        holding = [group for group in groups if self._holds(group)[state]]
        return [group for group in holding if group.text("when")] or holding

    def _energy(self, rails: list[list[Group]], level: int) -> tuple[Tables, ...]:
        found = (self._tables(rail, f"{_EDGES[level]}_power", "power") for rail in rails)
        return tuple(tables for tables in found if tables)

    def _tables(self, groups: list[Group], *kinds: str) -> Tables:
        return tuple(self._table(table) for group in groups for table in group.all(*kinds))

    def _read_table(self, group: Group) -> LookupTable:
        units = self._library.units
        unit = units.pj if group.kind.endswith("power") else units.ns
        return LookupTable(group, self._library.group, units, unit)

    def _read_condition(self, group: Group) -> Flags:
        return self._cell.truth_table(group, "when", "1")


def _from_pin(groups: list[Group], pin: str) -> list[Group]:
    """Return the groups that name this pin, or else those that name none, or else all."""
    related = [(group, group.text("related_pin").split()) for group in groups]
    return (
        [group for group, pins in related if pin in pins]
        or [group for group, pins in related if not pins]
        or groups
    )
