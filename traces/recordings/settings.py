"""What a user may state about a recording's file, where the reader would get it wrong."""

import re
from collections.abc import Mapping
from typing import Any, Self

from pydantic import Field, field_validator

from eegtwin.traces.base.settings import as_list
from eegtwin.traces.recordings.labels import microvolts_per
from eegtwin.traces.tables.settings import TableSettings

_FACTOR_AND_UNIT = re.compile(r"([0-9.]+(?:e[+-]?[0-9]+)?)?\s*[x×*]?\s*(.*)", re.I | re.S)


class LayoutSettings(TableSettings):
    """The layout and rate of a recording's file. What is left at None is taken from the file."""

    rate_hz: float | None = Field(
        None,
        gt=0,
        examples=[250.0],
        description="The sample rate of the file in Hz, if the file does not state it. The flag "
        "--rate-hz sets this key. The simulated ADC's rate is sampler.rate_hz.",
    )
    columns: tuple[str, ...] | None = Field(
        None,
        min_length=1,
        examples=[["2-9", "left ear"]],
        description="The columns of the file that hold EEG. Give labels, column numbers counted "
        "from 1, or ranges such as 2-9. Default: detected.",
    )
    unit: str | None = Field(
        None,
        examples=["0.02235 uV"],
        description="What a value of 1 in the file means: V, mV, uV or nV. For raw ADC counts, "
        "give the size of one count, such as 0.02235 uV. Default: the unit that the file states, "
        "or uV for a text file that states none.",
    )
    stream: str | None = Field(
        None,
        coerce_numbers_to_str=True,
        examples=["obci_eeg1"],
        description="The name or number of the stream to read from an XDF file (a Lab Streaming "
        "Layer recording). Default: the stream of type EEG.",
    )

    @classmethod
    def of(cls, layout: Mapping[str, Any] | None) -> Self:
        """Check the argument `layout` of a command that takes no scenario."""
        return cls.parse(layout or {}, "[recording]")

    @property
    def unit_uv(self) -> float | None:
        """The µV that a value of 1 in the file stands for, if `unit` is stated."""
        return None if self.unit is None else _microvolts_in(self.unit)

    @field_validator("columns", mode="before")
    @classmethod
    def _numbers_as_text(cls, typed: Any) -> Any:
        listed = as_list(typed)
        if not isinstance(listed, list | tuple):
            return listed
        return [str(one) if isinstance(one, int) else one for one in listed]

    @field_validator("unit", mode="before")
    @classmethod
    def _check_unit(cls, unit: Any) -> Any:
        if unit is not None and not 1e-12 <= _microvolts_in(str(unit)) <= 1e12:
            raise ValueError("it takes V, mV, uV or nV, or a step such as 0.02235uV")
        return unit


def _microvolts_in(unit: str) -> float:
    """Return the µV in a text such as `mV` or `0.5 uV`, or 0 if it is no voltage."""
    match = _FACTOR_AND_UNIT.fullmatch(unit.strip())
    try:
        return float(match[1] or 1) * (microvolts_per(match[2]) or 0) if match else 0.0
    except ValueError:
        return 0.0
