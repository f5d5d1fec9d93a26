"""A standard-cell library: the cells to map to, its supply and its wires."""

from pathlib import Path

import numpy as np

from eegtwin.hdl.energy.cell import Cell, is_plain
from eegtwin.hdl.energy.syntax import Group, parse_liberty
from eegtwin.hdl.energy.tables import Units
from eegtwin.traces.base.errors import InputError
from eegtwin.traces.base.kernels import Floats, Integers
from eegtwin.traces.base.text import read_text

# About what the default wire-load model of IHP's 130 nm library gives.
ASSUMED_WIRE_PF_PER_PIN = 0.002
_LARGEST_BYTES = 2**29


def read_library(path: str | Path) -> "Library":
    return Library(parse_liberty(read_text(path, _LARGEST_BYTES), str(path)))


class Library:
    def __init__(self, group: Group) -> None:
        self.group, self.name = group, group.name
        usable = [Cell(cell) for cell in group.all("cell") if is_plain(cell)]
        self._need(usable, "has no gates or flip-flops that synthesis may use")
        usable = [cell for cell in usable if _has(cell, "internal_power")]
        self._need(usable, "has no power tables (internal_power)")
        usable = [cell for cell in usable if _has(cell, "timing")]
        self._need(usable, "has no timing tables")
        self._need([cell for cell in usable if cell.flip_flop], "has no usable D flip-flop")

        self.units = Units.of(group)
        self.supply_v = self._supply() * self.units.volts
        self.wire_model = self._named("wire_load", "default_wire_load")

        # Speed is no aim at a few hundred cycles a second, so each function gets its weakest cell.
        usable.sort(key=lambda cell: (cell.area_um2, sum(self.pin_loads_pf(cell)), cell.name))
        gates: dict[bytes, Cell] = {}
        for cell in usable:
            if not cell.flip_flop:
                gates.setdefault(cell.levels.tobytes(), cell)
        self._need(gates.get(bytes([1, 0])), "has no usable inverter")
        self._need(gates.get(bytes([0, 1])), "has no usable buffer")
        joining = [table for table in gates if len(table) == 4 and sum(table) % 2]
        self._need(joining, "has no usable AND, OR, NAND or NOR of two inputs")
        self.buffer = gates[bytes([0, 1])]
        flip_flops = [cell for cell in usable if cell.flip_flop]
        self.cells = {cell.name: cell for cell in (*gates.values(), *flip_flops)}

    def leakage_nw(self, cell: Cell) -> float:
        return self.units.nw * cell.leakage(self.group.amount("default_cell_leakage_power", 0))

    def pin_loads_pf(self, cell: Cell) -> list[float]:
        loads = []
        for pin in cell.inputs.values():
            default = self.group.amount("default_input_pin_cap", 0)
            edges = [pin.amount(f"{edge}_capacitance", default) for edge in ("rise", "fall")]
            loads.append(self.units.pf * pin.amount("capacitance", sum(edges) / 2))
        return loads

    def wire_pf(self, fanouts: Integers) -> Floats:
        """Return the capacitance of nets that reach so many pins."""
        if not (model := self.wire_model):
            return ASSUMED_WIRE_PF_PER_PIN * fanouts.astype(np.float64)
        points = {0.0: 0.0}
        for words in model.attributes.get("fanout_length", []):
            numbers = model.numbers("fanout_length", ",".join(words))
            if len(numbers) < 2:
                raise model.fault("has a fanout_length with no length")
            points[numbers[0]] = numbers[1]
        known, lengths = np.array(sorted(points.items())).T
        beyond = model.amount("slope", 0) * np.maximum(fanouts - known[-1], 0)
        length = np.interp(fanouts, known, lengths) + beyond
        return np.asarray(length * model.amount("capacitance", 0) * self.units.pf)

    def _supply(self) -> float:
        supply = self.group.amount("nom_voltage", 0)
        if conditions := self._named("operating_conditions", "default_operating_conditions"):
            supply = conditions.amount("voltage", supply)
        if not supply:
            raise self.group.fault("states no supply voltage (nom_voltage)")
        return supply

    def _named(self, kind: str, attribute: str) -> Group | None:
        name = self.group.text(attribute)
        return next((group for group in self.group.all(kind) if group.name == name), None)

    def _need(self, found: object, problem: str) -> None:
        if not found:
            raise InputError(
                f"{self.group.place}: the library {self.name} {problem}. Name a whole "
                "standard-cell library that was characterised for power."
            )


def _has(cell: Cell, kind: str) -> bool:
    return any(group.groups for pin in cell.outputs.values() for group in pin.all(kind))
