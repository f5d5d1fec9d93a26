"""A cell at one temperature: its voltage, resistance and capacity as it discharges.

The depth of discharge runs from 0 (full) to 1 (empty).
"""

import numpy as np

from eegtwin.firmware_model.power.parts.part import Part
from eegtwin.traces.base.kernels import Floats
from eegtwin.traces.base.units import HOUR_S

DEPTHS = np.linspace(0, 1, 201)  # at which a discharge is solved
_MONTH_S = 30.44 * 24 * HOUR_S
_LEAST_MAH = 1e-30  # keeps the arithmetic finite
_LEAST_CAPACITY = 0.05  # the share that is left under any load


class Cell:
    """The figures of the part `part` at `temperature_c`. Arrays have a value for each of DEPTHS.

    A cell has two resistances. A coin cell sags by about 110 Ω under a continuous load, as its
    chemistry falls behind, but by only 15 Ω more in a pulse of a few milliseconds.
    """

    def __init__(self, part: Part, temperature_c: float) -> None:
        self.part, self._temperature_c = part, temperature_c
        usable_mah = max(part["capacity_mah"] * part["usable_fraction"], _LEAST_MAH)
        self.charge_c = 1e-3 * HOUR_S * usable_mah
        self.open_circuit_v = self._look_up("open_circuit_v", 100 * DEPTHS, part["nominal_v"])
        self.self_discharge_per_s = part.get("self_discharge_percent_per_month") / 100 / _MONTH_S
        self._cold_factor = self._look_up("resistance_by_temperature", np.array([temperature_c]), 1)
        self.steady_ohm = self.pulse_ohm(DEPTHS)
        if "steady_resistance_ohm" in part.figures:
            self.steady_ohm = self._cold_factor * part["steady_resistance_ohm"]
        table = part.tables.get("capacity_by_load")
        self._loads_ma, self._shares = table.curve(temperature_c) if table else np.ones((2, 1))

    def pulse_ohm(self, depths: Floats) -> Floats:
        """Return the resistance to a short pulse, once these shares of the charge are drawn."""
        flat_ohm = self.part.get("resistance_ohm")
        return self._cold_factor * self._look_up("resistance_by_depth_ohm", 100 * depths, flat_ohm)

    @property
    def loses_capacity_under_load(self) -> bool:
        """Whether its capacity is given against the load. That figure already counts the sag."""
        return self._loads_ma.size > 1

    @property
    def highest_known_load_ma(self) -> float:
        """The heaviest load at which the capacity is known."""
        is_plotted = self.loses_capacity_under_load
        return float(self._loads_ma[-1]) if is_plotted else self.part["rated_load_ma"]

    @property
    def known_temperatures_c(self) -> tuple[float, ...]:
        """The temperatures at which the capacity is known. The nearest holds beyond them."""
        table = self.part.tables.get("capacity_by_load")
        return table.columns if table else ()

    def capacity_share(self, load_a: Floats) -> Floats:
        """Return the share of `charge_c` that the cell gives under a continuous load.

        It is linear in the logarithm of the load. Beyond the table it keeps its last slope.
        """
        known, loads = np.log(self._loads_ma), np.log(np.maximum(1e3 * load_a, 1e-30))
        shares = np.interp(loads, known, self._shares)
        if self.loses_capacity_under_load:
            slope = min((self._shares[-1] - self._shares[-2]) / (known[-1] - known[-2]), 0)
            shares += slope * np.maximum(loads - known[-1], 0)
        return np.maximum(shares, _LEAST_CAPACITY)

    def _look_up(self, table_name: str, at: Floats, default: float) -> Floats:
        """Interpolate one of the part's tables, or return `default` if it has no such table."""
        if table := self.part.tables.get(table_name):
            return np.interp(at, *table.curve(self._temperature_c))
        return np.full(at.shape, float(default))
