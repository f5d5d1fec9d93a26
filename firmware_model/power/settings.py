"""The tables of a scenario that describe the board's power: cell, rails, loads and usage."""

from typing import Literal, Self

from pydantic import Field, model_validator

from eegtwin.traces.base.errors import SettingError
from eegtwin.traces.base.settings import Settings

BATTERY = "battery"  # the name of the cell's terminals, as a load's rail or a rail's source
MAIN = "main"  # the rail of the radio chip and the memory
_YEAR_S = 366 * 86_400


class BatterySettings(Settings):
    """The cell, and the converter between it and the main rail."""

    cell: str = Field("lipo", description="A cell's name, or a part file.")
    capacity_mah: float | None = Field(
        None, gt=0, le=1e12, examples=[250.0], description="Default: the cell's own."
    )
    converter: str = Field("buck", description="Of the main rail: a name, or a part file.")
    temperature_c: float = Field(
        20.0, ge=-60, le=100, description="A cold cell has less capacity and more resistance."
    )


class RailSettings(Settings):
    """A supply rail, and the converter that makes it. The rail called main is always there."""

    voltage_v: float | None = Field(
        None,
        ge=-100,
        le=100,
        examples=[5.0],
        description="May be negative. For main it is radio.supply_v.",
    )
    converter: str | None = Field(
        None,
        examples=["boost"],
        description="A name, or a part file. For main it is battery.converter.",
    )
    source: str = Field(BATTERY, description="battery, or another rail.")
    efficiency: float | None = Field(
        None, ge=0.01, le=1, examples=[0.9], description="At every load. Default: the converter's."
    )
    quiescent_ua: float | None = Field(
        None, ge=0, le=1e6, examples=[1.0], description="Default: the converter's."
    )
    off_in_standby: bool = Field(False, description="Off with all its loads between recordings.")


class LoadSettings(Settings):
    """Anything else on the board that draws current, such as a sensor or an LED."""

    part: str | None = Field(None, examples=["bmi270"], description="A name, or a part file.")
    current_ma: float | None = Field(
        None, ge=0, le=1e5, examples=[0.7], description="While it is on. Default: the part's."
    )
    rail: str = Field(MAIN, description="A rail, or battery.")
    on_ms: float | None = Field(
        None, ge=0, examples=[50.0], description="In each period_ms. Default: always on."
    )
    period_ms: float | None = Field(
        None, ge=0.01, le=1e3 * _YEAR_S, examples=[1000.0], description="Goes with on_ms."
    )
    standby_ua: float | None = Field(
        None,
        ge=0,
        le=1e8,
        examples=[3.5],
        description="While it is off, and between recordings. Default: the part's, or 0.",
    )
    bytes_per_s: float = Field(
        0.0, ge=0, le=1e7, description="A sensor's data, which is sent with each frame."
    )


class UsageSettings(Settings):
    """A board that records for part of the time. By default it never stops."""

    active_s: float | None = Field(
        None, ge=1e-3, examples=[10800.0], description="The time that it records in each period."
    )
    period_s: float | None = Field(
        None, gt=0, le=_YEAR_S, examples=[86400.0], description="From one start to the next."
    )
    standby: Literal["off", "advertising", "connected"] = Field(
        "off", description="What the radio chip does between recordings."
    )
    startup_s: float = Field(
        0.3, ge=0, le=3600, description="All is on for this long before each recording."
    )

    @model_validator(mode="after")
    def _check(self) -> Self:
        keys = "usage.active_s", "usage.period_s"
        if (self.active_s is None) != (self.period_s is None):
            missing_first = keys[::-1] if self.active_s else keys
            raise SettingError(
                "usage.active_s and usage.period_s go together; set both", *missing_first
            )
        if self.active_s and self.period_s and self.active_s > self.period_s:
            raise SettingError(
                f"usage.active_s = {self.active_s:g} is longer than usage.period_s = "
                f"{self.period_s:g}, which runs from the start of one recording to the next",
                *keys,
            )
        return self

    @property
    def active_fraction(self) -> float:
        """The share of calendar time in which the board records."""
        return self.active_s / self.period_s if self.active_s and self.period_s else 1.0

    def recorded_s(self, calendar_s: float) -> float:
        """Return how much of `calendar_s` is spent recording, if it starts with a recording."""
        if not (self.active_s and self.period_s):
            return calendar_s
        periods, rest_s = divmod(calendar_s, self.period_s)
        return periods * self.active_s + min(rest_s, self.active_s)
