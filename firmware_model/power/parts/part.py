"""A part, and the figures that each kind of part must have."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Literal, Self

from pydantic import Field

from eegtwin.traces.base.settings import Settings

PartKind = Literal["chip", "front_end", "memory", "cell", "converter", "cycles", "classifier"]
Grade = Literal["measured", "datasheet", "fitted", "assumed"]

# How far a figure of each grade may be off, either way, unless it has a tolerance of its own.
TOLERANCE_PERCENT: dict[Grade, float] = {
    "measured": 5,
    "datasheet": 10,
    "fitted": 15,
    "assumed": 30,
}

TX_LEVEL = re.compile(r"tx_(-?\d+)_dbm_ma")  # a chip may give its current at any TX power
FIGURES: dict[PartKind, tuple[str, ...]] = {
    "chip": (
        *("tx_0_dbm_ma", "rx_1m_ma", "rx_2m_ma", "turnaround_ma", "overhead_ma", "cpu_ma"),
        *("ldo_tx_0_dbm_ma", "ldo_rx_1m_ma", "ldo_cpu_ma", "sleep_ua", "clock_mhz", "ram_kib"),
        *("wake_us", "ramp_us", "wind_down_us", "guard_us", "stack_cycles_per_packet"),
        *("sensitivity_1m_dbm", "sensitivity_2m_dbm"),
        *("sensitivity_coded_s2_dbm", "sensitivity_coded_s8_dbm"),
        *("lowest_supply_v", "highest_supply_v"),
    ),
    "front_end": ("channels", "fixed_mw", "per_channel_mw"),
    "memory": (
        *("capacity_kib", "standby_ua", "on_chip"),
        *("write_us_per_byte", "write_ma", "read_us_per_byte", "read_ma"),
    ),
    "cell": ("capacity_mah", "nominal_v", "usable_fraction", "rated_load_ma"),
    "converter": ("efficiency", "quiescent_ua", "linear"),
    "cycles": (
        *("wake_per_instant", "read_per_sample", "random_per_sample", "even_per_sample"),
        *("filter_per_tap", "raw_per_sample", "lossless_per_sample", "lossless_per_frame"),
        *("frame_per_byte", "per_frame", "transform_per_sample", "per_product"),
        *("bernoulli_per_entry", "gaussian_per_entry", "per_measurement", "features_per_sample"),
        "per_flop",
    ),
    "classifier": ("node_nj", "support_vector_nj", "leakage_nw"),
}
OPTIONAL = {
    *("sensitivity_coded_s2_dbm", "sensitivity_coded_s8_dbm"),  # absent with no coded PHY
    "leakage_nw",
}
FRACTIONS = {"efficiency", "usable_fraction"}
# Counts, switches and limits say what a part is. They are not estimates, so they never vary.
EXACT = {
    *("channels", "capacity_kib", "ram_kib", "on_chip", "linear", "clock_mhz"),
    *("lowest_supply_v", "highest_supply_v", "rated_load_ma"),
}
# For these a grade's tolerance would be absurd: 30 % of -96 dBm is 29 dB.
OWN_TOLERANCE_PERCENT = {
    "nominal_v": 5.0,
    **{name: 2.0 for name in FIGURES["chip"] if name.endswith("_dbm")},
}
ABOVE_ZERO = FRACTIONS | {
    *("tx_0_dbm_ma", "rx_1m_ma", "cpu_ma", "clock_mhz"),
    *("channels", "capacity_kib", "capacity_mah", "nominal_v"),
}


class Figure(Settings):
    """One number of a part, with its source and a grade that says how far it can be trusted."""

    value: float = Field(ge=-1e9, le=1e9)
    grade: Grade = "assumed"
    source: str = "not given"
    tolerance_percent: float | None = Field(None, ge=0, lt=100)

    @property
    def tolerance(self) -> float:
        """How far the value may be off either way, as a fraction of it."""
        given = self.tolerance_percent
        return (TOLERANCE_PERCENT[self.grade] if given is None else given) / 100


@dataclass(frozen=True, slots=True, kw_only=True)
class Part:
    """The figures of a chip or a cell, or the firmware's cycle counts. `part[name]` is a value."""

    name: str
    kind: PartKind
    description: str
    figures: Mapping[str, Figure]

    def __getitem__(self, name: str) -> float:
        return self.figures[name].value

    def with_figures(self, **figures: Figure) -> Self:
        """Return a copy of the part with these figures added or replaced."""
        return replace(self, figures={**self.figures, **figures})

    def scaled(self, factors: Mapping[str, float]) -> Self:
        """Return a copy of the part with these figures multiplied. A fraction is capped at 1."""
        figures = dict(self.figures)
        for name, factor in factors.items():
            value = min(self[name] * factor, 1.0) if name in FRACTIONS else self[name] * factor
            figures[name] = figures[name].model_copy(update={"value": value})
        return replace(self, figures=figures)
