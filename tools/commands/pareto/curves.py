"""Pareto curves of PRD against energy, and the two ways in which the paper compares them."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from eegtwin.traces.base.kernels import Floats
from eegtwin.traces.base.pareto_front import pareto_order


@dataclass(frozen=True, slots=True)
class Curve:
    energy_uj: Floats
    prd_percent: Floats

    @classmethod
    def front_of(cls, energy_uj: Floats, prd_percent: Floats) -> Self:
        order = pareto_order(energy_uj.ravel(), prd_percent.ravel())
        return cls(energy_uj.ravel()[order], prd_percent.ravel()[order])

    def at(self, energy_uj: Floats) -> Floats:
        return np.asarray(np.interp(energy_uj, self.energy_uj, self.prd_percent))

    def area(self, start_uj: float, stop_uj: float) -> float:
        edges_uj = np.unique(np.clip([start_uj, stop_uj, *self.energy_uj], start_uj, stop_uj))
        return float(np.trapezoid(self.at(edges_uj), edges_uj))

    def turning_point_uj(self, rival: "Curve") -> float:
        """Return the energy from which `rival` first does better."""
        edges_uj = np.unique(np.maximum([*self.energy_uj, *rival.energy_uj], rival.energy_uj[0]))
        lead = rival.at(edges_uj) - self.at(edges_uj)
        if (lead > 0).all():
            return float(edges_uj[-1])
        first = int((lead <= 0).argmax())
        pair = slice(first, first - 2 if first > 1 else None, -1)
        return float(np.interp(0, lead[pair], edges_uj[pair]))
