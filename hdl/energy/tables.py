"""A liberty file's units and look-up tables. Values are converted to ns, pF, pJ, nW and volts."""

import re
from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.interpolate import RegularGridInterpolator

from eegtwin.hdl.energy.syntax import Group
from eegtwin.traces.base.kernels import Floats

_PREFIXES = {"": 1.0, "m": 1e-3, "u": 1e-6, "n": 1e-9, "p": 1e-12, "f": 1e-15}


@dataclass(frozen=True, slots=True, kw_only=True)
class Units:
    """The factors that convert the file's numbers to ns, pF, volts and nW."""

    ns: float
    pf: float
    volts: float
    nw: float

    @classmethod
    def of(cls, library: Group) -> Self:
        """Read the units that a library group declares."""

        def unit(name: str, symbol: str, default: str = "") -> float:
            text = library.text(name, default).casefold()
            found = re.fullmatch(rf"([1-9]\d*(?:\.\d*)?)[\s,]*([munpf]?){symbol}", text)
            if not found:
                raise library.error(f"needs a {name} that liberty allows, not {text or 'none'}")
            return float(found[1]) * _PREFIXES[found[2]]

        return cls(
            ns=unit("time_unit", "s", "1ns") * 1e9,
            pf=unit("capacitive_load_unit", "f") * 1e12,
            volts=unit("voltage_unit", "v", "1V"),
            nw=unit("leakage_power_unit", "w") * 1e9,
        )

    @property
    def pj(self) -> float:
        """The factor for the power tables, which in fact hold the energy of one transition."""
        return self.pf * self.volts**2


class LookupTable:
    """A table of delay, slew or energy, indexed by input slew and output load.

    It is interpolated and extrapolated linearly. `unit` is the factor that converts its values.
    """

    def __init__(self, group: Group, library: Group, units: Units, unit: float) -> None:
        is_power = group.kind.endswith("power")
        # A timing template and a power template may share a name. The table's own kind wins.
        kind = "power_lut_template" if is_power else "lu_table_template"
        offered = [*library.all("lu_table_template"), *library.all(kind)]
        templates = {template.name: template for template in offered}
        if group.name not in (*templates, "scalar"):
            raise group.error(f"names no {kind} of the library")
        template = templates.get(group.name, group)

        axes, self._is_load = [], []
        for number in "123":
            if not (variable := template.text(f"variable_{number}")):
                break
            is_load = "capacitance" in variable
            if not is_load and "transition" not in variable:
                raise group.error(f"depends on {variable}, which is neither a slew nor a load")
            index = f"index_{number}"
            axis = np.array((group if index in group.attributes else template).numbers(index))
            if np.any(np.diff(axis) <= 0):
                raise group.error(f"has an {index} that does not rise")
            axes.append(axis * (units.pf if is_load else units.ns))
            self._is_load += [is_load] * (len(axis) > 1)

        values = unit * np.array(group.numbers("values"))
        if values.size != (points := np.prod([len(axis) for axis in axes], dtype=int)):
            raise group.error(f"has {values.size} values for {points} points")
        axes = [axis for axis in axes if len(axis) > 1]
        self._first = float(values[0])
        if axes:
            grid = values.reshape([len(axis) for axis in axes])
            self._grid = RegularGridInterpolator(axes, grid, bounds_error=False, fill_value=None)

    def at(self, slew_ns: Floats, load_pf: Floats) -> Floats:
        """Return the table's value for each pair of slew and load."""
        if not self._is_load:
            return np.full(len(slew_ns), self._first)
        points = np.column_stack([load_pf if is_load else slew_ns for is_load in self._is_load])
        return np.asarray(self._grid(points))
