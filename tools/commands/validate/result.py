"""The result of `eegtwin validate`."""

from typing import Literal

from eegtwin.tools.results import Figures, Result

Role = Literal["fit", "test", "shown"]
Quantity = Literal[
    "throughput_kbps",
    "charge_uc",
    "energy_uj",
    "mean_current_ua",
    "mean_current_ma",
    "mean_power_mw",
]


class ValidatedPoint(Figures):
    """One published figure, the model's value for it, and the model's error."""

    name: str
    role: Role
    chip: str
    conditions: str
    quantity: Quantity
    published: float
    model: float
    error_percent: float
    limit_percent: float | None  # None for a point that is only shown
    evidence: str
    source: str
    note: str


class ValidationResult(Result):
    """Every published point, with a check for each one that has a limit."""

    points: list[ValidatedPoint]
