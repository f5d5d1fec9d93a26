"""A standard-cell library: the cells to map to, its supply and its wires."""

from pathlib import Path

import numpy as np

from eegtwin.hdl.energy.cell import Cell, is_usable
from eegtwin.hdl.energy.syntax import Group, parse_liberty
from eegtwin.hdl.energy.tables import Units
from eegtwin.traces.base.errors import InputError
from eegtwin.traces.base.kernels import Floats, Integers
from eegtwin.traces.base.text import read_text

# About what the default wire-load model of IHP's 130 nm library gives.
ASSUMED_WIRE_PF_PER_PIN = 0.002
_MAX_BYTES = 2**29


def read_library(path: str | Path) -> "Library":
    """Read a liberty (.lib) file, which may be compressed."""
    return Library(parse_liberty(read_text(path, _MAX_BYTES), str(path)))


class Library:
    """A standard-cell library, checked to have everything that the energy estimate needs.

    `cells` holds the cells that synthesis may use: one gate for each logic function, and every
    flip-flop.
    """

    def __init__(self, group: Group) -> None:
        self.group, self.name = group, group.name
        usable = [Cell(cell) for cell in group.all("cell") if is_usable(cell)]
        self._require(usable, "has no gates or flip-flops that synthesis may use")
        usable = [cell for cell in usable if _has_tables(cell, "internal_power")]
        self._require(usable, "has no power tables (internal_power)")
        usable = [cell for cell in usable if _has_tables(cell, "timing")]
        self._require(usable, "has no timing tables")
        self._require([cell for cell in usable if cell.flip_flop], "has no usable D flip-flop")

        self.units = Units.of(group)
        self.supply_v = self._supply() * self.units.volts
        self.wire_model = self._named("wire_load", "default_wire_load")

        # Speed is irrelevant at a few hundred cycles a second: use each function's smallest cell.
        usable.sort(key=lambda cell: (cell.area_um2, sum(self.pin_loads_pf(cell)), cell.name))
        gates: dict[bytes, Cell] = {}
        for cell in usable:
            if not cell.flip_flop:
                gates.setdefault(cell.levels.tobytes(), cell)
        self._require(gates.get(bytes([1, 0])), "has no usable inverter")
        self._require(gates.get(bytes([0, 1])), "has no usable buffer")
        and_like = [table for table in gates if len(table) == 4 and sum(table) % 2]
        self._require(and_like, "has no usable AND, OR, NAND or NOR of two inputs")
        self.buffer = gates[bytes([0, 1])]
        flip_flops = [cell for cell in usable if cell.flip_flop]
        self.cells = {cell.name: cell for cell in (*gates.values(), *flip_flops)}

    def leakage_nw(self, cell: Cell) -> float:
        """Return the leakage power of one instance of this cell."""
        default = self.group.non_negative("default_cell_leakage_power", 0)
        return self.units.nw * cell.leakage(default)

    def pin_loads_pf(self, cell: Cell) -> list[float]:
        """Return the capacitance of each of the cell's input pins."""
        loads = []
        for pin in cell.inputs.values():
            default = self.group.non_negative("default_input_pin_cap", 0)
            edges = [pin.non_negative(f"{edge}_capacitance", default) for edge in ("rise", "fall")]
            loads.append(self.units.pf * pin.non_negative("capacitance", sum(edges) / 2))
        return loads

    def wire_pf(self, fanouts: Integers) -> Floats:
        """Return the wire capacitance of each net, estimated from how many pins it drives."""
        if not (model := self.wire_model):
            return ASSUMED_WIRE_PF_PER_PIN * fanouts.astype(np.float64)
        points = {0.0: 0.0}
        for words in model.attributes.get("fanout_length", []):
            numbers = model.numbers("fanout_length", ",".join(words))
            if len(numbers) < 2:
                raise model.error("has a fanout_length with no length")
            points[numbers[0]] = numbers[1]
        known, lengths = np.array(sorted(points.items())).T
        beyond = model.non_negative("slope", 0) * np.maximum(fanouts - known[-1], 0)
        length = np.interp(fanouts, known, lengths) + beyond
        return np.asarray(length * model.non_negative("capacitance", 0) * self.units.pf)

    def describe_wires(self) -> str:
        """Say in words how `wire_pf` estimates the wires, for a report."""
        if self.wire_model:
            return f"the library's default wire-load model, {self.wire_model.name}"
        return f"an assumed {1e3 * ASSUMED_WIRE_PF_PER_PIN:g} fF for each pin that a net reaches"

    def _supply(self) -> float:
        supply = self.group.non_negative("nom_voltage", 0)
        if conditions := self._named("operating_conditions", "default_operating_conditions"):
            supply = conditions.non_negative("voltage", supply)
        if not supply:
            raise self.group.error("states no supply voltage (nom_voltage)")
        return supply

    def _named(self, kind: str, attribute: str) -> Group | None:
        name = self.group.text(attribute)
        return next((group for group in self.group.all(kind) if group.name == name), None)

    def _require(self, found: object, problem: str) -> None:
        if not found:
            raise InputError(
                f"{self.group.location}: the library {self.name} {problem}. Name a whole "
                "standard-cell library that was characterised for power."
            )


def _has_tables(cell: Cell, kind: str) -> bool:
    return any(group.groups for pin in cell.outputs.values() for group in pin.all(kind))
