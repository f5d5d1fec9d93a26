"""The knob on people that it never saw: the paper's REI, and the bits that it saves."""

from dataclasses import dataclass

import numpy as np

from eegtwin.firmware_model.codecs.sensing import MAX_BITS, side_bits
from eegtwin.firmware_model.knob.model import Front, Knob
from eegtwin.firmware_model.knob.table import choose_settings
from eegtwin.tools.commands.knob.outcomes import Outcomes
from eegtwin.tools.commands.pareto.curves import Curve
from eegtwin.traces.base.errors import InputError
from eegtwin.traces.base.kernels import Floats, Integers


@dataclass(frozen=True, slots=True)
class UnderBounds:
    """PRD as [bound, segment]. As in the paper, a bound counts M × b alone."""

    bounds_bits: Integers
    traditional: Floats
    static_table: Floats
    knob: Floats
    lower_bound: Floats

    def rei_percent(self, prds: Floats) -> float:
        """Equation 15 for each segment, then their mean."""
        room = (self.traditional - self.lower_bound).mean(axis=0)
        return float(
            100 * np.mean((self.traditional - prds).mean(axis=0)[room > 0] / room[room > 0])
        )


def under_bounds(knob: Knob, static: Front, l1: Outcomes, categories: Integers) -> UnderBounds:
    """The bounds are those that 16 bits use up exactly, so that the grid does not handicap them."""
    traditional = np.flatnonzero(l1.settings[:, 1] == MAX_BITS)
    bounds_bits, alike = l1.bits[traditional], np.zeros_like(categories)
    tables = [
        (
            choose_settings([static], [1], max_bits=bound),
            choose_settings(knob.fronts["l1"], knob.shares, max_bits=bound),
        )
        for bound in bounds_bits
    ]
    return UnderBounds(
        bounds_bits=bounds_bits,
        traditional=l1.prd_percent[traditional],
        static_table=np.array([l1.under(table, alike) for table, _ in tables]),
        knob=np.array([l1.under(table, categories) for _, table in tables]),
        lower_bound=np.array(
            [l1.prd_percent[l1.bits <= bound].min(axis=0) for bound in bounds_bits]
        ),
    )


@dataclass(frozen=True, slots=True)
class AtTarget:
    """Bits are for one segment, side information included."""

    target_prd_percent: float
    prd_percent: float
    bits: float
    fixed_bits: float

    @property
    def saved_percent(self) -> float:
        return 100 * (1 - self.bits / self.fixed_bits)


def at_target(
    knob: Knob, learned: Outcomes, categories: Integers, target: float, adc_bits: int, channels: int
) -> AtTarget | None:
    """Set the knob beside the best fixed (M, b), picked in hindsight for the same mean PRD."""
    try:
        table = choose_settings(knob.fronts["learned"], knob.shares, target_prd_percent=target)
    except InputError:
        return None
    prd = float(learned.under(table, categories).mean())
    fixed = Curve.front_of(learned.bits.astype(float), learned.prd_percent.mean(axis=1))
    fixed_bits = np.interp(prd, fixed.prd_percent[::-1], fixed.energy_uj[::-1])
    return AtTarget(
        target_prd_percent=target,
        prd_percent=prd,
        bits=table.prod(axis=1)[categories].mean() + side_bits(adc_bits, len(table), channels),
        fixed_bits=float(fixed_bits) + side_bits(adc_bits, 1, channels),
    )
