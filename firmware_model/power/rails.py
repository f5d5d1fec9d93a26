"""The power tree: rails, the converters that make them, and the currents that flow in them.

Voltages here are magnitudes, so a negative rail works like a positive one. Each quantity is an
array, with a value for each state of the cell, so that a whole discharge is solved at once.
"""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from eegtwin.firmware_model.power.parts.part import Part
from eegtwin.firmware_model.power.settings import BATTERY
from eegtwin.traces.base.kernels import Floats

_LOWEST_V = 0.01  # a rail that has collapsed stays here, so that a current can still be computed
_MAX_ITERATIONS, _SETTLED_V = 60, 1e-9

ByRail = Mapping[str, Floats]


class Draw(NamedTuple):
    """What the load `name` takes from a rail: a constant current, a constant power, or both."""

    name: str
    rail: str
    current_a: float = 0.0
    power_w: float = 0.0

    def times(self, factor: float) -> "Draw":
        """Return the draw multiplied by `factor`."""
        return Draw(self.name, self.rail, self.current_a * factor, self.power_w * factor)


class Rail:
    """One rail, and the converter that makes it from `source`.

    `set_v` is the voltage that the converter is set to, with its sign. A converter that does not
    regulate ignores it. `source_v` is the nominal voltage of the source, with its sign too.
    """

    def __init__(
        self, name: str, source: str, converter: Part, *, set_v: float, source_v: float
    ) -> None:
        self.name, self.source, self.converter, self.source_v = name, source, converter, source_v
        self.regulates = bool(converter.get("regulates", 1))
        self.inverts, self._is_linear = bool(converter.get("inverts")), bool(converter["linear"])
        self.steps_up = self.regulates and bool(converter.get("steps_up", not self._is_linear))
        self.steps_down = bool(converter.get("steps_down", 1))
        self.nominal_v = set_v if self.regulates else -source_v if self.inverts else source_v
        self._dropout_ohm = converter.get("dropout_ohm")
        self._quiescent_a = 1e-6 * converter["quiescent_ua"]
        table = converter.tables.get("efficiency_by_load")
        curve = table.curve(abs(self.nominal_v / source_v)) if table else None
        self._curve = curve and self._lossy_curve(1e-3 * curve[0], curve[1])

    def _lossy_curve(self, loads_a: Floats, efficiencies: Floats) -> tuple[Floats, Floats, float]:
        """Return loads from 0 up, each with the converter's loss added, and the last efficiency.

        A plotted efficiency has the quiescent current in it. Between the plot's points, and down to
        no load, the input power is a straight line against the load.
        """
        ratio = 1 if self._is_linear else abs(self.source_v / self.nominal_v)
        above_idle_a = np.maximum(loads_a / efficiencies - self._quiescent_a * ratio, loads_a)
        return np.append(0, loads_a), np.append(0, above_idle_a), efficiencies[-1]

    def output_v(self, input_v: Floats, load_a: Floats | float) -> Floats:
        """Return the rail's voltage. A converter that cannot reach its target passes its input."""
        target_v = abs(self.nominal_v) if self.regulates else np.inf
        if not self.steps_up:
            return np.clip(input_v - load_a * self._dropout_ohm, _LOWEST_V, target_v)
        return np.maximum(0 * input_v if self.steps_down else input_v, target_v)

    def input_a(
        self, input_v: Floats, output_v: Floats, load_a: Floats, idle_input_v: Floats
    ) -> Floats:
        """Return the current that the converter takes. `idle_input_v` is its input with no load."""
        if self._curve is None:
            lossy_a = load_a / self.converter["efficiency"]
        else:
            loads_a, above_idle_a, last_efficiency = self._curve
            lossy_a = np.interp(load_a, loads_a, above_idle_a)
            lossy_a += np.maximum(load_a - loads_a[-1], 0) / last_efficiency
        if self._is_linear:
            return lossy_a + self._quiescent_a
        # A buck whose input has sunk below its target stops switching, and is then only a wire.
        is_wire = (idle_input_v <= abs(self.nominal_v)) & (not self.steps_up)
        switching_a = lossy_a * output_v / input_v
        if not self.steps_up:  # one that its load has pulled into dropout passes at least that load
            is_in_dropout = output_v < abs(self.nominal_v)
            switching_a = np.where(is_in_dropout, np.maximum(switching_a, load_a), switching_a)
        return np.where(is_wire, load_a, switching_a) + self._quiescent_a


@dataclass(frozen=True, slots=True)
class OperatingPoint:
    """The voltage and the total load of each rail and of the cell, and each converter's input."""

    volts: ByRail
    load_a: ByRail
    input_a: ByRail

    def power_w(self, draw: Draw) -> Floats:
        """Return the power that one draw takes from its rail."""
        return draw.current_a * self.volts[draw.rail] + draw.power_w


def solve(
    rails: Sequence[Rail], draws: Iterable[Draw], open_circuit_v: Floats, cell_ohm: Floats | float
) -> OperatingPoint:
    """Return the voltages and currents with these draws. Each of `rails` comes after its source.

    Currents depend on voltages, and voltages sag with currents, so the two are computed in turn. A
    cell that cannot give the power is left at half of `open_circuit_v`, where it gives the most.
    """
    idle = volts = _voltages(rails, open_circuit_v, {})
    current_a, power_w = dict.fromkeys(idle, 0.0), dict.fromkeys(idle, 0.0)
    for draw in draws:
        current_a[draw.rail] += draw.current_a
        power_w[draw.rail] += draw.power_w
    for _ in range(_MAX_ITERATIONS):
        load_a = {name: current_a[name] + power_w[name] / volts[name] for name in volts}
        input_a = {}
        for rail in reversed(rails):
            name, source = rail.name, rail.source
            input_a[name] = rail.input_a(volts[source], volts[name], load_a[name], idle[source])
            load_a[source] = load_a[source] + input_a[name]
        point = OperatingPoint(volts, load_a, input_a)
        cell_v = np.maximum(open_circuit_v - cell_ohm * load_a[BATTERY], open_circuit_v / 2)
        volts = _voltages(rails, cell_v, load_a)
        if all(np.abs(volts[name] - point.volts[name]).max() < _SETTLED_V for name in volts):
            break
    return point


def _voltages(rails: Sequence[Rail], cell_v: Floats, load_a: ByRail) -> dict[str, Floats]:
    volts = {BATTERY: cell_v}
    for rail in rails:
        volts[rail.name] = rail.output_v(volts[rail.source], load_a.get(rail.name, 0.0))
    return volts


@dataclass(frozen=True, slots=True, kw_only=True)
class SupplyRange:
    """The voltage that a part needs: on `rail`, or between that and a `negative_rail`.

    `keys` are the scenario's settings that decide whether it gets that, the likeliest first.
    """

    part: str
    rail: str
    negative_rail: str | None = None
    lowest_v: float
    highest_v: float
    keys: tuple[str, ...]

    def volts(self, point: OperatingPoint) -> Floats:
        """Return the voltage across the part."""
        below_v = point.volts[self.negative_rail] if self.negative_rail else 0.0
        return point.volts[self.rail] + below_v
