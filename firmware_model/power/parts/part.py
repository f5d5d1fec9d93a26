"""A part: its figures and lookup tables, each with its source. kinds.toml says which it has."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Annotated, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from eegtwin.traces.base.kernels import Floats
from eegtwin.traces.base.settings import Settings

PartKind = Literal[
    "chip", "front_end", "load", "memory", "cell", "converter", "cycles", "classifier"
]
Grade = Literal["measured", "datasheet", "fitted", "assumed"]
Number = Annotated[float, Field(ge=-1e9, le=1e9)]

# How far a figure of each grade may be off, either way, unless it has a tolerance of its own.
TOLERANCE_PERCENT: dict[Grade, float] = {
    "measured": 5,
    "datasheet": 10,
    "fitted": 15,
    "assumed": 30,
}

FRACTIONS = {"efficiency", "usable_fraction", "digital_fraction", "efficiency_by_load"}
# When one of these figures is scaled, so is the table that gives the same thing in more detail.
TABLE_OF_FIGURE = {
    "efficiency": "efficiency_by_load",
    "nominal_v": "open_circuit_v",
    "resistance_ohm": "resistance_by_depth_ohm",
}


class Figure(Settings):
    """One number of a part, with its source and a grade that says how far it can be trusted."""

    value: Number
    grade: Grade = "assumed"
    source: str = "not given"
    tolerance_percent: float | None = Field(None, ge=0, lt=100)

    @property
    def tolerance(self) -> float:
        """How far the value may be off either way, as a fraction of it."""
        given = self.tolerance_percent
        return (TOLERANCE_PERCENT[self.grade] if given is None else given) / 100


class LookupTable(Settings):
    """A quantity that depends on one or two others, as in a data sheet's plot.

    Each row starts with its value of the first of those. After that it has an entry for each of
    `columns`, which are values of the second, or a single entry if there are no columns.
    """

    grade: Grade = "assumed"
    source: str = "not given"
    columns: tuple[Number, ...] = ()
    rows: tuple[tuple[Number, ...], ...] = Field(min_length=1)

    @model_validator(mode="after")
    def _check(self) -> Self:
        width = 1 + max(len(self.columns), 1)
        if any(len(row) != width for row in self.rows):
            raise ValueError(
                f"each row of this table needs {width} numbers: the value to look up, and then "
                "one entry for each column"
            )
        for axis in (self.columns, [row[0] for row in self.rows]):
            if (np.diff(axis) <= 0).any():
                raise ValueError(
                    "a table's columns, and the first numbers of its rows, must be in rising order"
                )
        return self

    def curve(self, column: float = 0.0) -> tuple[Floats, Floats]:
        """Return the rows' first numbers, and their entries interpolated at `column`."""
        entries = [np.interp(column, self.columns or [0], row[1:]) for row in self.rows]
        return np.array([row[0] for row in self.rows]), np.array(entries)

    def scaled(self, factor: float, highest: float) -> Self:
        """Return a copy with each entry multiplied, up to `highest`."""
        rows = [(row[0], *(min(one * factor, highest) for one in row[1:])) for row in self.rows]
        return self.model_copy(update={"rows": tuple(rows)})


@dataclass(frozen=True, slots=True, kw_only=True)
class Part:
    """The figures of a chip or a cell, or the firmware's cycle counts. `part[name]` is a value."""

    name: str
    kind: PartKind
    description: str
    figures: Mapping[str, Figure]
    tables: Mapping[str, LookupTable] = field(default_factory=dict)

    def __getitem__(self, name: str) -> float:
        return self.figures[name].value

    def get(self, name: str, default: float = 0.0) -> float:
        """Return the value of a figure that a part may leave out."""
        return self[name] if name in self.figures else default

    def with_figures(self, **figures: Figure) -> Self:
        """Return a copy of the part with these figures added or replaced."""
        return replace(self, figures={**self.figures, **figures})

    def scaled(self, factors: Mapping[str, float]) -> Self:
        """Return a copy of the part with these figures multiplied. A fraction is capped at 1."""
        figures, tables = dict(self.figures), dict(self.tables)
        for name, factor in factors.items():
            highest = 1.0 if name in FRACTIONS else np.inf
            if name in figures:
                value = min(self[name] * factor, highest)
                figures[name] = figures[name].model_copy(update={"value": value})
            if (table := TABLE_OF_FIGURE.get(name, "")) in tables:
                tables[table] = tables[table].scaled(factor, highest)
        return replace(self, figures=figures, tables=tables)


@dataclass(frozen=True, slots=True, kw_only=True)
class Parts:
    """The parts of one headset. `cycles` holds the firmware's cycle counts.

    `converter` makes the main rail. `named` has the parts of the other rails and of the loads,
    under the names of their tables: `rails.analog`, `loads.imu`.
    """

    chip: Part
    front_end: Part
    cycles: Part
    classifier: Part
    memory: Part
    cell: Part
    converter: Part
    named: Mapping[str, Part] = field(default_factory=dict)

    def by_role(self) -> dict[str, Part]:
        """Return every part, under the name of its field or of its table."""
        fixed = {name: getattr(self, name) for name in self.__dataclass_fields__ if name != "named"}
        return {**fixed, **self.named}

    def scaled(self, factors: Mapping[str, Mapping[str, float]]) -> "Parts":
        """Return a copy with figures multiplied. `factors` is keyed by role, then by figure."""
        parts = {role: part.scaled(factors.get(role, {})) for role, part in self.by_role().items()}
        named = {role: parts.pop(role) for role in self.named}
        return Parts(**parts, named=named)
